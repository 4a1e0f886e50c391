from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.depot import Depot, circuit, drive
from semantic_mapping.core.datatypes import Camera, Detection, Observation, View
from semantic_mapping.core.geometry import (
    angle_of,
    invert,
    make_pose,
    planar_pose,
    transform_points,
)
from semantic_mapping.errors import SettingsError
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.settings import load_settings

SETTINGS = load_settings()
RVIZ_COVARIANCE = np.diag([0.25, 0.25, 0, 0, 0, 0.07])


def scene(seed, looks=100):
    """A bent map, the depot after a fifth of it has changed, and a drive through that."""
    random = np.random.default_rng(seed)
    mapped = Depot.scattered(random, 90, 40)
    route = circuit(12, random.uniform(0, 6), looks)
    observations = list(drive(mapped.changed(random, 18, 15, 40), route, SETTINGS, random))
    return mapped.bent(0.2).landmarks(), route, observations


def first_fix(relocalizer, route, observations):
    """The look at which it localises, and the pose's error there."""
    for index, observation in enumerate(observations):
        if found := relocalizer.update(observation):
            assert found.stamp_ns == observation.stamp_ns
            return index, invert(route[index]) @ found.map_T_base
    return None, None


def is_small(error):
    return np.linalg.norm(error[:3, 3]) < 0.7 and angle_of(error) < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_finds_the_robot_in_a_changed_place(seed):
    landmarks, route, observations = scene(seed)
    relocalizer = Relocalizer(SETTINGS, landmarks)
    assert relocalizer.status == "not localised: no objects seen yet"
    index, error = first_fix(relocalizer, route, observations)
    assert index < 50 and is_small(error)
    assert relocalizer.status.startswith("localised")
    weights, poses, covariances = relocalizer.hypotheses()
    assert weights[0] >= SETTINGS.relocalization.confidence and weights.sum() <= 1 + 1e-9
    assert poses.shape == (len(weights), 4, 4)
    assert (np.linalg.eigvalsh(covariances) > 0).all()


@pytest.mark.slow
def test_never_claims_another_place():
    _, route, observations = scene(0, looks=300)
    relocalizer = Relocalizer(SETTINGS, scene(1, looks=1)[0])
    assert first_fix(relocalizer, route, observations)[0] is None
    assert "match no place" in relocalizer.status
    assert relocalizer.hypotheses()[0].sum() < 0.01


@pytest.mark.slow
def test_repeated_detections_of_a_chance_match_add_no_evidence():
    landmarks = Depot.scattered(np.random.default_rng(0), 200, 50).landmarks()
    landmarks.class_probabilities[:] = (1, 0, 0)
    nearest = np.argsort(np.linalg.norm(landmarks.positions_map - (5, 0, 0), axis=1))[:3]
    detections = [Detection(point, {"bin": 0.9}) for point in landmarks.positions_map[nearest]]
    relocalizer = Relocalizer(SETTINGS, landmarks)
    for look in range(300):
        assert not relocalizer.update(Observation(look * 10**8, np.eye(4), detections))


def test_finds_the_robot_once_it_drives_into_the_map():
    landmarks, route, observations = scene(2, looks=260)
    away = transform_points(invert(route[0]), landmarks.positions_map)[:, 1] > 14
    landmarks.positions_map[~away] += 1000 + 500 * np.random.default_rng(0).random((sum(~away), 3))
    index, error = first_fix(Relocalizer(SETTINGS, landmarks), route, observations)
    assert index > 30 and is_small(error)


@pytest.mark.slow
def test_a_symmetric_place_needs_a_hint():
    depot, route = Depot.lattice(10, 4.0), circuit(8, 0.3, 80)
    observations = list(drive(depot, route, SETTINGS, np.random.default_rng(0)))
    relocalizer = Relocalizer(SETTINGS, depot.landmarks())
    assert first_fix(relocalizer, route[:60], observations[:60])[0] is None
    assert "places look alike" in relocalizer.status
    relocalizer.hint(route[59] @ planar_pose(0.3, -0.3, 0.1), RVIZ_COVARIANCE)
    assert is_small(first_fix(relocalizer, route[60:], observations[60:])[1])


def test_two_equal_floors_are_not_told_apart():
    landmarks, route, observations = scene(0, looks=50)
    floor = Depot(landmarks.positions_map, landmarks.class_probabilities.argmax(1), np.zeros(90))
    both = Depot(
        np.r_[floor.positions, floor.positions + np.array([0, 0, 3])],
        np.tile(floor.classes, 2),
        np.zeros(180),
    )
    relocalizer = Relocalizer(SETTINGS, both.landmarks())
    assert first_fix(relocalizer, route, observations)[0] is None
    assert sorted(relocalizer.hypotheses()[1][:2, 2, 3]) == pytest.approx([0, 3], abs=0.3)


@pytest.mark.parametrize("offset", [(9, -4, 2.0), (2, 0, 0), (0, 0, 3.1)])
def test_a_wrong_hint_is_overruled(offset):
    landmarks, route, observations = scene(1)
    relocalizer = Relocalizer(SETTINGS, landmarks)
    relocalizer.hint(route[0] @ planar_pose(*offset), np.zeros((6, 6)))
    assert is_small(first_fix(relocalizer, route, observations)[1])


def test_a_map_of_one_landmark_needs_a_hint(caplog):
    depot = Depot(np.array([[4.0, 1, 0.5]]), np.array([0]), np.array([np.nan]))
    route = [np.eye(4)] * 30
    observations = list(drive(depot, route, SETTINGS, np.random.default_rng(0)))
    relocalizer = Relocalizer(SETTINGS, depot.landmarks())
    assert "has 1 landmarks" in caplog.text
    assert first_fix(relocalizer, route, observations[:15])[0] is None
    relocalizer.hint(planar_pose(0.3, 0.2, 0), RVIZ_COVARIANCE)
    assert is_small(first_fix(relocalizer, route, observations[15:])[1])


def test_an_empty_map_says_so():
    empty = Depot.scattered(np.random.default_rng(0), 0, 1).landmarks()
    relocalizer = Relocalizer(SETTINGS, empty)
    assert relocalizer.update(scene(0, looks=1)[2][0]) is None
    assert relocalizer.status == "not localised: the saved map has no landmarks"
    assert [part.shape for part in relocalizer.hypotheses()] == [(0,), (0, 4, 4), (0, 3, 3)]


def test_tilt_height_and_large_coordinates_carry_over():
    landmarks, route, observations = scene(3)
    map_T_world, odom_shift = planar_pose(5e5, 5e6, 1.0, 300), planar_pose(-4e5, 10, -2.0, -20)
    level_T_base = make_pose([0, 0, 0], [0.05, -0.08, 0, 1])
    landmarks.positions_map = transform_points(map_T_world, landmarks.positions_map)
    for observation in observations:
        observation.odom_T_base = odom_shift @ observation.odom_T_base @ level_T_base
        for detection in observation.detections:
            detection.position_base = level_T_base[:3, :3].T @ detection.position_base
    route = [map_T_world @ pose @ level_T_base for pose in route]
    assert is_small(first_fix(Relocalizer(SETTINGS, landmarks), route, observations)[1])


def test_finds_the_robot_among_thousands_of_landmarks():
    random = np.random.default_rng(0)
    depot, route = Depot.scattered(random, 3000, 240), circuit(50, 0, 80)
    relocalizer = Relocalizer(SETTINGS, depot.landmarks())
    assert is_small(first_fix(relocalizer, route, drive(depot, route, SETTINGS, random))[1])


def test_a_street_is_not_taken_for_another():
    # Taken for scattered objects, these two match with a probability above 0.9999.
    random = np.random.default_rng(3)
    mapped, other = Depot.street(random, 60, 0.7), Depot.street(random, 60, 0.7)
    route = [planar_pose(20 + 0.5 * look, 0, 0) for look in range(30)]
    relocalizer = Relocalizer(SETTINGS, mapped.landmarks())
    assert first_fix(relocalizer, route, drive(other, route, SETTINGS, random))[0] is None


@pytest.mark.parametrize(("depth_m", "localises"), [(np.inf, False), (6.5, True)])
def test_missing_landmarks_count_unless_they_are_hidden(depth_m, localises):
    random = np.random.default_rng(0)
    near = np.array([[3, 1, 0], [4, -2, 0], [5, 2.5, 0], [5.5, -0.5, 0.0]])
    far = np.column_stack([random.uniform(9, 10, 9), np.linspace(-5, 5, 9), np.zeros(9)])
    depot = Depot(np.r_[near, far], np.arange(13) % 3, np.zeros(13))
    base_T_sensor = make_pose([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])
    view = View(base_T_sensor, Camera(40, 30, 20, 20, 19.5, 14.5), np.full((30, 40), depth_m))
    names = depot.landmarks().best_classes()
    detections = [Detection(point, {name: 0.9}) for point, name in zip(near, names, strict=False)]
    settings = load_settings(overrides={"detector.max_range_m": 12})
    relocalizer = Relocalizer(settings, depot.landmarks())
    for look in range(12):
        found = relocalizer.update(Observation(look * 2 * 10**8, np.eye(4), detections, view))
    assert (found is not None) == localises


def test_pruning_may_not_stand_in_for_confidence():
    with pytest.raises(SettingsError, match="prune_ratio must be at least 200"):
        load_settings(overrides={"relocalization.prune_ratio": 150})


def test_moving_objects_are_not_used():
    landmarks, route, observations = scene(0, looks=50)
    for observation in observations:
        observation.detections = [replace(d, moving=True) for d in observation.detections]
    assert first_fix(Relocalizer(SETTINGS, landmarks), route, observations)[0] is None


def test_bad_input_is_counted_and_does_no_harm(caplog):
    landmarks, route, observations = scene(0)
    relocalizer = Relocalizer(SETTINGS, landmarks)
    relocalizer.hint(np.full((4, 4), np.nan), RVIZ_COVARIANCE)
    relocalizer.hint(np.eye(4), -np.eye(3))
    assert relocalizer.update(Observation(0, np.full((4, 4), np.inf), [])) is None
    observations[0].detections += [
        Detection(np.array([np.nan, 0, 0]), {"bin": 1.0}),
        Detection(np.ones(3), {}),
        Detection(np.ones(3), {"bin": 1.0}, -np.eye(3)),
    ]
    assert is_small(first_fix(relocalizer, route, observations)[1])
    assert relocalizer.dropped == {"bad_hint": 2, "non_finite_pose": 1, "bad_detection": 3}
    assert len(caplog.records) == 3
