"""The particle map as a whole: surfaces, free space, the window, its bounds and bad input."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from occupancy_scenes import CAR, CRATE, WALL, cells, look, new_map, noisy, raised

from benchmarks.simulation.blocks import Block
from benchmarks.simulation.blocks_truth import distance_to_surface_m, surface_points
from semantic_mapping.core.datatypes import Camera, Frame
from semantic_mapping.core.geometry import make_pose, planar_pose, transform_points
from semantic_mapping.errors import SettingsError
from semantic_mapping.occupancy import gating

POLE = Block("wall", (0.12, 0.12, 3), 12.07, -3.11)


def seen_points(frame):
    if frame.camera is None:
        return transform_points(frame.odom_T_sensor, frame.points_sensor)
    return surface_points(frame)[np.isfinite(frame.depth_m)]


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
@pytest.mark.parametrize("voxel_m", [0.05, 0.2])
@pytest.mark.slow
def test_every_surface_seen_stays_and_nothing_else_appears(sensor, voxel_m):
    particle_map, truth = new_map(voxel_size_m=voxel_m), set()
    for step in range(5):
        pose = planar_pose(0.43 * step, 0.1 * step, 0.03 * step)
        frame = look(step, [CRATE, POLE, WALL.at(16.28, 0)], pose, sensor=sensor)
        particle_map.update(frame)
        truth |= cells(seen_points(frame), voxel_m)
    mapped = cells(particle_map.voxels().centres, voxel_m)
    assert len(mapped & truth) > 0.94 * len(truth)
    assert len(mapped - truth) < 0.01 * len(truth)


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
def test_what_is_taken_away_is_cleared(sensor):
    particle_map = new_map()
    particle_map.update(look(0, [CRATE, WALL], sensor=sensor))
    before = len(raised(particle_map.voxels()))
    for step in range(1, 7):
        particle_map.update(look(step, [WALL], planar_pose(0.2 * step, 0, 0), sensor=sensor))
    assert before > 25 and len(raised(particle_map.voxels())) <= 0.1 * before


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
def test_free_is_told_from_unknown(sensor):
    particle_map = new_map()
    for step in range(3):
        particle_map.update(look(step, [CAR, WALL], sensor=sensor))
    assert particle_map.is_free(np.array([[5, 0, 1.3], [14, -3, 1.5]])).all()
    behind_car, behind_wall, underground = [13, 3, 0.5], [20, 0, 1], [8, 0, -1]
    unknown = [behind_car, behind_wall, underground, [5, 0, 9], [5 + 102.4, 0, 1.3], [np.nan] * 3]
    assert not particle_map.is_free(np.array(unknown)).any()
    assert not particle_map.is_free(particle_map.voxels().centres).any()


def test_sky_is_free_and_missing_depth_says_nothing():
    point = np.array([[10, 0, 3.0]])
    for depth_m, free in [(np.inf, True), (0, False)]:
        particle_map, frame = new_map(), look(0, [WALL])
        particle_map.update(frame)
        walls = len(particle_map.voxels().centres)
        blank = replace(frame, depth_m=np.full_like(frame.depth_m, depth_m))
        particle_map.update(blank)
        assert len(particle_map.voxels().centres) == (0 if free else walls)
        particle_map = new_map()
        particle_map.update(blank)
        assert particle_map.is_free(point)[0] == free


@pytest.mark.parametrize("axis", range(3))
def test_free_space_is_forgotten_with_the_window(axis):
    particle_map, frame = new_map(window_m=12.8, window_height_m=12.8), look(0, [WALL])
    particle_map.update(frame)
    point, blind = np.array([[3, 0, 1.4]]), replace(frame, depth_m=np.zeros_like(frame.depth_m))
    step = np.eye(3)[axis]
    for distance_m in (2, 4, 6):
        pose = make_pose(distance_m * step) @ frame.odom_T_sensor
        particle_map.update(replace(blind, odom_T_sensor=pose))
        assert particle_map.is_free(point)[0]
    particle_map.update(replace(blind, odom_T_sensor=make_pose(6 * step) @ pose))
    assert not particle_map.is_free(np.vstack([point, point + 12.8 * step])).any()


@pytest.mark.slow
def test_standing_still_in_noise_the_map_settles():
    particle_map, rng, counts = new_map(noise_per_m2=0.0006), np.random.default_rng(0), []
    frame = look(0, [WALL, CRATE])
    for step in range(80):
        again = replace(frame, stamp_ns=step * 10**8, depth_m=frame.depth_m.copy())
        particle_map.update(noisy(again, rng))
        counts.append(particle_map.particle_count)
    voxels = particle_map.static_voxels()
    wall = voxels.centres[(voxels.centres[:, 0] > 15) & (voxels.centres[:, 2] > 0.3)]
    assert counts[-1] < 1.2 * counts[40]
    assert np.mean(distance_to_surface_m(WALL, wall) < 0.25) > 0.97
    assert len(cells(wall[:, 1:])) > 0.97 * 128 * 18


def test_colours_come_from_an_image_of_any_size_or_from_the_cloud():
    image, cloud = look(0, [WALL]), look(0, [WALL], sensor="lidar")
    image.colour = np.full((40, 80, 3), (200, 10, 30), np.uint8)
    image.colour[:, 40:] = 0, 90, 250
    left = cloud.points_sensor[:, 1:2] > 0
    cloud.colour = np.where(left, (200, 10, 30), (0, 90, 250)).astype(np.uint8)
    for frame in (image, cloud):
        particle_map = new_map()
        particle_map.update(frame)
        voxels = particle_map.voxels()
        assert (voxels.colours[voxels.centres[:, 1] > 0.2] == (200, 10, 30)).all()
        assert (voxels.colours[voxels.centres[:, 1] < -0.2] == (0, 90, 250)).all()


def drive(particle_map, utm_T_odom=None):
    rng, shift = np.random.default_rng(1), np.eye(4) if utm_T_odom is None else utm_T_odom
    for step in range(6):
        car = CAR.at(8 + 0.5 * step, 2.5, 0.02 * step)
        frame = noisy(look(step, [car, CRATE, WALL], planar_pose(0.3 * step, 0, 0), {7: 5}), rng)
        frame.odom_T_sensor = shift @ frame.odom_T_sensor
        for seen in frame.objects:
            seen.odom_T_object = shift @ seen.odom_T_object
            seen.centre_odom = seen.odom_T_object[:3, 3]
        particle_map.update(frame)
    return particle_map.voxels()


def test_the_same_input_gives_the_same_map_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(gating, "_BATCH", 500)
    first, *others = (drive(new_map(noise_per_m2=0.0006, threads=n)) for n in (1, 2, 5))
    for other in others:
        for field in ("centres", "class_ids", "instance_ids", "colours", "tops_m"):
            assert np.array_equal(getattr(first, field), getattr(other, field))


def test_utm_coordinates_lose_no_accuracy():
    offset, far_map = np.array([691_234.4, -5_334_567.8, 612.2]), new_map(noise_per_m2=0.0006)
    near, far = drive(new_map(noise_per_m2=0.0006)), drive(far_map, make_pose(offset))
    assert len(cells(near.centres) ^ cells(far.centres - offset)) < 0.01 * len(near.centres)
    assert np.abs((far.centres - offset) / 0.2 % 1 - 0.5).max() < 1e-6
    assert far_map.is_free(np.array([[5, 0, 1.4]]) + offset)[0]


@pytest.mark.slow
def test_each_static_voxel_departs_once_on_a_long_drive():
    particle_map = new_map(window_m=25.6)
    frame, seen, departed = look(0, [CRATE, CAR], speeds={7: 80.0}), set(), []
    for step in range(60):  # past the distance at which the grid is rebased
        pose = planar_pose(8.0 * step, 0, 0)
        car = replace(frame.objects[1], odom_T_object=pose)
        moved = replace(frame, odom_T_sensor=pose @ frame.odom_T_sensor, objects=[car])
        particle_map.update(replace(moved, stamp_ns=step * 10**8))
        seen |= cells(particle_map.static_voxels().centres)
        departed.append(particle_map.take_departed())
        assert step == 0 or particle_map.is_free(np.array([[8.0 * step - 3, 0, 1.4]]))[0]
    centres, local = np.vstack([part.centres for part in departed]), particle_map.static_voxels()
    assert len(cells(centres)) == len(centres)
    assert len(seen ^ (cells(centres) | cells(local.centres))) < 0.01 * len(seen)
    assert not any((part.instance_ids == 7).any() for part in departed)
    assert np.abs(local.centres[:, 0] - 8.0 * 59).max() < 13


def test_at_the_memory_bound_the_window_shrinks_with_a_warning(caplog):
    particle_map, free_map = new_map(max_particles=3000), new_map()
    with caplog.at_level(logging.WARNING):
        for step in range(4):
            for each in (particle_map, free_map):
                each.update(look(step, [CRATE, WALL]))
    assert free_map.particle_count > 5000 and particle_map.particle_count <= 3000
    assert caplog.text.count("occupancy.max_particles") == 1
    assert particle_map.dropped["window_shrunk"] >= 1
    assert cells(raised(particle_map.voxels())) == cells(raised(free_map.voxels()))
    assert particle_map.take_departed().centres[:, 0].max() > 16


def test_bad_frames_are_counted_and_change_nothing(caplog):
    particle_map, frame = new_map(), look(5, [CRATE])
    particle_map.update(frame)
    before, nan_pose = particle_map.voxels().centres, np.full((4, 4), np.nan)
    for change in (
        {"stamp_ns": 0},
        {"odom_T_sensor": nan_pose},
        {"objects": [replace(frame.objects[0], odom_T_object=nan_pose)]},
        {"camera": replace(frame.camera, fx=0)},
        {"class_ids": frame.class_ids[:10]},
        {"depth_m": None},
    ):
        particle_map.update(replace(frame, **change))
    reasons = "stamp_went_back", "bad_camera", "sizes_differ", "no_depth_or_points"
    assert particle_map.dropped == dict.fromkeys(reasons, 1) | {"pose_not_finite": 2}
    assert len(caplog.records) == 5
    assert np.array_equal(particle_map.voxels().centres, before)


@given(
    arrays(np.float32, st.tuples(st.integers(0, 20), st.just(3)), elements=st.floats(width=32)),
    st.booleans(),
    st.floats(0.5, 2000),
)
def test_wild_ranges_give_only_voxels_in_the_window(values, as_image, focal):
    particle_map = new_map(noise_per_m2=0.001, window_m=20)
    ids = np.zeros(values.shape if as_image else len(values), np.uint16)
    frame = Frame(0, np.eye(4), ids, ids, (), points_sensor=values)
    if as_image:
        frame = replace(frame, camera=Camera(3, len(values), focal, focal, 1, 1), depth_m=values)
    for _ in range(2):
        particle_map.update(frame)
    assert (np.abs(particle_map.voxels().centres) < 13).all()


def test_an_image_without_pixels_is_dropped():
    particle_map, ids = new_map(), np.zeros((0, 3), np.uint16)
    camera = Camera(3, 0, 60, 60, 1, 1)
    particle_map.update(Frame(0, np.eye(4), ids, ids, (), camera, np.zeros((0, 3), np.float32)))
    assert particle_map.dropped == {"bad_camera": 1}


def test_a_window_of_too_many_voxels_is_refused():
    with pytest.raises(SettingsError, match=r"window_m is 100000 times voxel_size_m"):
        new_map(voxel_size_m=0.01, window_m=1000)
