"""Objects in the particle map: ids, motion, coasting, and what the network misses."""

from dataclasses import replace

import numpy as np
import pytest
from occupancy_scenes import CAR, CRATE, WALL, cells, look, new_map, of_instance, raised

from benchmarks.simulation.blocks import CLASS_NAMES
from benchmarks.simulation.blocks_truth import distance_to_surface_m
from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import planar_pose

PAPER = {"detection_probability": 0.98, "clutter": 0.4, "occupied_weight": 0.8}
AWAY = planar_pose(0, 0, np.pi)


def watch_id_switch(ids, **settings):
    """The crate's voxels after each frame, in which it has the given id."""
    particle_map, seen = new_map(templates_per_class=0, **settings), []
    for step, instance_id in enumerate(ids):
        particle_map.update(look(step, [replace(CRATE, instance_id=instance_id)]))
        voxels = particle_map.voxels()
        seen.append(voxels.instance_ids[voxels.instance_ids > 0])
    return seen


def test_an_id_switch_makes_individual_filtering_lose_the_object():
    ids = [5] * 5 + [6]
    *_, before, after = watch_id_switch(ids, filtering="individual", **PAPER)
    assert len(before) > 25 and len(after) == 0
    *_, before, after = watch_id_switch(ids, filtering="collective", **PAPER)
    assert len(after) >= 0.95 * len(before) > 25


def test_collective_filtering_outlasts_a_wrong_id_and_accepts_a_lasting_one():
    seen = watch_id_switch([5] * 5 + [6] + [5] * 2 + [8] * 8)
    assert set(seen[5]) == set(seen[7]) == {5}
    assert np.mean(seen[-1] == 8) > 0.9
    assert min(map(len, seen)) >= 0.9 * len(seen[0])


def drive_car(particle_map, steps, speed_mps=5.0, spoil=lambda step, frame: None, **options):
    for step in steps:
        car = CAR.at(6.03 + speed_mps * step / 10, CAR.y_m)
        frame = look(step, [car, WALL], speeds={7: speed_mps}, **options)
        spoil(step, frame)
        particle_map.update(frame)
    return car


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
def test_a_mover_takes_its_voxels_along_though_frames_are_lost(sensor):
    particle_map = new_map()
    car = drive_car(particle_map, [0, 1, 2, 6, 7, 12], sensor=sensor)
    own = of_instance(particle_map.voxels(), 7)
    assert len(own) > 100 and distance_to_surface_m(car, own).max() < 0.2
    assert len(raised(particle_map.static_voxels())) == 0
    assert not particle_map.is_free(own).any()


def test_a_turning_object_turns_its_hidden_side_too():
    particle_map = new_map(templates_per_class=0)
    for step in range(12):
        car = CAR.at(10, 0, 0.25 * step)
        particle_map.update(look(step, [car], speeds={7: 0.1}))
    own = of_instance(particle_map.voxels(), 7)
    assert distance_to_surface_m(car, own).max() < 0.2
    assert ((own[:, 0] > 11) & (own[:, 2] < 1)).sum() > 30


def test_a_hidden_mover_coasts_and_then_expires():
    particle_map = new_map(coast_s=1.0)
    car = drive_car(particle_map, range(4))
    count = len(of_instance(particle_map.voxels(), 7))
    particle_map.update(look(11, [], AWAY))
    own, (coasting,) = of_instance(particle_map.voxels(), 7), particle_map.objects()
    assert coasting.centre_odom[0] == pytest.approx(car.x_m + 4)
    assert len(own) > 0.9 * count
    assert distance_to_surface_m(car.at(car.x_m + 4, car.y_m), own).max() < 0.2
    particle_map.update(look(14, [], AWAY))
    assert not particle_map.objects() and not particle_map.voxels().instance_ids.any()


def test_a_mover_that_reappears_is_corrected_for_its_coasting():
    particle_map = new_map()
    drive_car(particle_map, range(3))
    particle_map.update(look(8, [], AWAY))
    slowed = CAR.at(8.03, CAR.y_m)
    particle_map.update(look(10, [slowed, WALL], speeds={7: 1.0}))
    assert distance_to_surface_m(slowed, of_instance(particle_map.voxels(), 7)).max() < 0.2


def test_a_parked_car_neither_creeps_nor_expires():
    particle_map, rng, drift = new_map(coast_s=1.0), np.random.default_rng(0), np.zeros(2)
    frame = look(0, [CAR])
    (parked,) = frame.objects
    for step in range(30):
        drift += rng.normal(0.01, 0.02, 2)
        seen = replace(parked, odom_T_object=planar_pose(*drift, 0) @ parked.odom_T_object)
        if step == 29:  # its last sliver, at the edge of the image, seems to move
            seen = replace(seen, moving=True, velocity_odom=np.array([1.2, 0, 0]))
        particle_map.update(replace(frame, stamp_ns=step * 10**8, objects=[seen]))
    for step in (30, 35, 300):
        particle_map.update(look(step, [], AWAY))
    own = of_instance(particle_map.static_voxels(), 7)
    assert len(own) > 100 and distance_to_surface_m(CAR, own).max() < 0.2


def test_an_object_is_not_static_until_it_is_judged():
    particle_map, frame = new_map(), look(0, [CAR, CRATE])
    frame.objects = [replace(seen, moving=None) for seen in frame.objects]
    particle_map.update(frame)
    assert set(particle_map.voxels().instance_ids) == {0, 5, 7}
    assert set(particle_map.static_voxels().instance_ids) == {0, 5}


def test_a_reused_id_is_a_new_object():
    particle_map = new_map()
    particle_map.update(look(0, [CRATE]))
    first = cells(of_instance(particle_map.voxels(), 5))
    frame = look(1, [CRATE.at(-6, 0)], AWAY)
    frame.objects[0].born_ns = frame.stamp_ns
    particle_map.update(frame)
    assert first < cells(of_instance(particle_map.voxels(), 5))


def erase(frame, mask):
    frame.class_ids[mask], frame.instance_ids[mask] = 0, 0


def test_the_fringe_of_a_mask_and_a_missed_mask_leave_no_trail():
    def spoil(step, frame):
        mask = frame.instance_ids == 7
        inner = mask & np.roll(mask, 2, 1) & np.roll(mask, -2, 1) & np.roll(mask, 1, 0)
        erase(frame, mask if step in (4, 5) else mask & ~inner)
        frame.objects = [] if step in (4, 5) else frame.objects

    particle_map = new_map()
    for step in range(9):
        car = drive_car(particle_map, [step], spoil=spoil)
        # At a grazing angle two pixels reach past the fringe; those are cleared as the car leaves.
        static = raised(particle_map.static_voxels())
        assert len(static) <= 12 and (static[:, 0] > car.x_m).all()
        assert (distance_to_surface_m(car, raised(particle_map.voxels())) < 0.2).sum() > 100


@pytest.mark.parametrize("frames_seen, stays", [(3, False), (15, True)])
def test_what_appears_in_free_space_is_an_obstacle_at_once_and_static_later(frames_seen, stays):
    particle_map, newcomer = new_map(coast_s=1.0), replace(CRATE, instance_id=0)
    empty, frame = look(0, [WALL]), look(0, [WALL, newcomer])
    for step in range(3 + frames_seen):
        particle_map.update(replace(frame if step >= 3 else empty, stamp_ns=step * 10**8))
        if step == 3:
            assert (raised(particle_map.voxels())[:, 2] > 0.6).sum() > 15
            assert (raised(particle_map.static_voxels())[:, 2] > 0.6).sum() == 0
    for step in range(20, 70, 10):
        particle_map.update(look(step, [], AWAY))
    for voxels in (particle_map.voxels(), particle_map.static_voxels()):
        assert (raised(voxels)[:, 2] > 0.6).any() == stays


@pytest.mark.parametrize("no_class", [0, UNLABELLED])
@pytest.mark.parametrize("labelled_step", [0, 20])
def test_unlabelled_points_occupy_space_but_never_outvote_a_class(no_class, labelled_step):
    particle_map, frame = new_map(), look(0, [WALL])
    blank = replace(frame, class_ids=np.full_like(frame.class_ids, no_class))
    for step in range(40):
        shown = frame if step == labelled_step else blank
        particle_map.update(replace(shown, stamp_ns=step * 10**8))
        voxels = particle_map.voxels()
        on_wall = voxels.class_ids[voxels.centres[:, 2] > 0.3]
        expected = CLASS_NAMES.index("wall") if step >= labelled_step else UNLABELLED
        assert len(on_wall) > 2000 and np.mean(on_wall == expected) > 0.97


def test_class_names_may_grow():
    particle_map, frame = new_map(), look(0, [WALL])
    particle_map.update(replace(frame, class_names=CLASS_NAMES[:2]))
    particle_map.update(look(1, [WALL, CRATE]))
    voxels = particle_map.voxels()
    assert {voxels.class_names[i] for i in voxels.class_ids} == {"floor", "wall", "crate"}
