"""The memory module: templates, matching and speculative voxels."""

from dataclasses import replace

import numpy as np
import pytest
from occupancy_scenes import CAR, WALL, cells, circle, look, new_map, of_instance

from benchmarks.simulation.blocks_truth import distance_to_surface_m
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.errors import MapFileError
from semantic_mapping.occupancy.templates.library import Library, completeness, make_template
from semantic_mapping.occupancy.templates.matching import Scorer
from semantic_mapping.occupancy.templates.memory import MIN_COMPLETENESS

AHEAD = CAR.at(10.03, 0.05)  # only its back shows


@pytest.fixture(scope="module")
def saved():
    particle_map = new_map()
    circle(particle_map, replace(CAR, size_m=(4.2, 1.8, 1.2), yaw_rad=0.5))
    return particle_map.state()


def knowing(saved, **settings):
    particle_map = new_map(**settings)
    particle_map.load(saved)
    return particle_map


def shell(length, width=9, height=7):
    grid = np.indices((length, width, height)).reshape(3, -1).T.astype(float)
    return grid[((grid == 0) | (grid == grid.max(0))).any(1)]


def test_completeness_is_the_share_of_rays_that_hit():
    box = shell(20)
    assert completeness(box) == 1 and completeness(box[box[:, 2] > 0]) > 0.95
    assert completeness(box[box[:, 0] == 0]) < MIN_COMPLETENESS


def test_a_car_seen_from_all_sides_is_remembered_and_one_seen_from_behind_is_not(saved):
    assert saved["template_classes"].tolist() == ["car"]
    assert np.ptp(saved["template_particles"][:, :3], axis=0) == pytest.approx(
        [4.2, 1.8, 1.2], 0.12
    )
    particle_map = new_map()
    for step in range(0, 30, 5):
        particle_map.update(look(step, [replace(AHEAD, size_m=(4.2, 1.8, 1.5))]))
    assert len(particle_map.state()["template_classes"]) == 0


def test_the_library_is_bounded_and_keeps_distinct_complete_shapes():
    library = Library(2)
    for length, complete in [(20, 0.7), (21, 0.9), (20, 0.8), (30, 0.7), (40, 0.8), (50, 0.65)]:
        points = shell(length)
        library.add(make_template("car", points * 0.2, np.ones(len(points)), complete))
    assert [round(t.size_m[0] / 0.2) + 1 for t in library["car"]] == [21, 40]


def test_the_score_follows_equation_24():
    rng = np.random.default_rng(0)
    points, weights = rng.uniform(-4, 4, (400, 3)), rng.uniform(0, 0.8, 400)
    h = rng.integers(-1, 2, (6, 7, 5)).astype(np.int8)
    shape = points.T.astype(np.float32, order="C"), weights.astype(np.float32)
    scores = Scorer(h)(*shape, np.array([[3, 3.5, 2, 0.7]]))
    pose = planar_pose(3, 3.5, 0.7, 2)
    edges = [np.arange(size + 1) for size in h.shape]
    integrals, _ = np.histogramdd(points @ pose[:3, :3].T + pose[:3, 3], edges, weights=weights)
    assert scores[0] == pytest.approx((np.minimum(integrals, 1) * h).sum(), abs=1e-4)


@pytest.mark.parametrize("yaw_rad", [0.0, 0.6, 1.5])
def test_the_hidden_side_of_a_new_car_is_speculatively_occupied(saved, yaw_rad):
    particle_map, car = knowing(saved), replace(AHEAD, yaw_rad=yaw_rad)
    particle_map.update(look(0, [car, WALL]))
    guessed, occupied = particle_map.speculative_voxels(), particle_map.voxels()
    assert len(guessed.centres) > 150 and set(guessed.instance_ids) == {7}
    assert np.mean(distance_to_surface_m(car, guessed.centres) < 0.35) > 0.9
    assert not cells(guessed.centres) & cells(occupied.centres)
    plain = new_map(templates_per_class=0)
    plain.update(look(0, [car, WALL]))
    assert cells(occupied.centres) == cells(plain.voxels().centres)


def test_a_wrong_guess_is_cleared_when_its_space_is_seen(saved):
    particle_map, stub = knowing(saved), replace(AHEAD, size_m=(1.0, 1.8, 1.3), x_m=8.43)
    particle_map.update(look(0, [stub]))
    assert (particle_map.speculative_voxels().centres[:, 0] > 10).sum() > 80
    for step in (1, 2):
        particle_map.update(look(step, [stub], planar_pose(10, -8, np.pi / 2)))
    assert (particle_map.speculative_voxels().centres[:, 0] > 10).sum() < 8
    assert distance_to_surface_m(stub, of_instance(particle_map.voxels(), 7)).max() < 0.3


def test_another_class_gets_no_guess(saved):
    particle_map = knowing(saved)
    particle_map.update(look(0, [replace(AHEAD, class_name="crate")]))
    assert len(particle_map.speculative_voxels().centres) == 0


def test_a_template_speeds_up_the_response_to_a_newly_seen_side(saved):
    def side_voxels(templates):
        particle_map = knowing(saved, templates_per_class=templates, clutter=0.4)
        particle_map.update(look(0, [AHEAD]))
        particle_map.update(look(1, [AHEAD], planar_pose(10, -8, np.pi / 2)))
        own = of_instance(particle_map.voxels(), 7)
        return ((own[:, 0] > 8.5) & (distance_to_surface_m(AHEAD, own) < 0.15)).sum()

    assert side_voxels(4) > side_voxels(0) + 40


def test_templates_survive_saving_and_another_voxel_size(saved):
    again = knowing(saved).state()
    assert all(np.array_equal(again[name], saved[name]) for name in saved)
    assert knowing(new_map().state()).state()["template_particles"].shape == (0, 4)
    particle_map = knowing(saved, voxel_size_m=0.1)
    particle_map.update(look(0, [AHEAD]))
    assert len(particle_map.speculative_voxels().centres) > 150


@pytest.mark.parametrize(
    "name, value",
    [
        ("template_counts", np.array([3])),
        ("template_classes", np.array(["car", "van"])),
        ("template_completeness", np.array(["high"])),
        ("template_particles", None),
        ("template_particles", np.nan),
    ],
)
def test_damaged_templates_are_refused(saved, name, value):
    state = {key: array for key, array in saved.items() if key != name}
    if value is not None:
        state[name] = saved[name] * value if np.isscalar(value) else value
    with pytest.raises(MapFileError, match="templates are damaged"):
        new_map().load(state)
