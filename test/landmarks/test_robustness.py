"""The map and the path under wrong noise settings, rounding errors, failures and jumps."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.geometry import invert, make_pose, transform_points
from semantic_mapping.landmarks.slam import ObjectSlam

ROBOT = Robot(translation_noise=0.04, rotation_noise=0.015, range_m=6)
ROUTE = circle(8, 1.2, 0.8)
WORLD = ObjectWorld.along(ROUTE, 20, 4, 4, np.random.default_rng(0), apart_m=1.5)
OBSERVATIONS = list(WORLD.drive(ROUTE, ROBOT, np.random.default_rng(0)))
JUMP_AT = 40
GATE_WARNING = "Most detections match no earlier one"


def finished(observations, overrides):
    slam = ObjectSlam(ROBOT.settings(overrides))
    feed(slam, observations)
    slam.finish()
    rotations = slam.trajectory()[1][:, :3, :3]
    assert len(rotations) == len(observations)
    assert np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max() < 1e-5
    return slam


def with_noise_scaled(planar, detector, rotation, translation):
    overrides = {
        "odometry.planar": planar,
        "odometry.translation_noise": translation * ROBOT.translation_noise,
        "odometry.rotation_noise": rotation * ROBOT.rotation_noise,
        "detector.noise_m": detector * ROBOT.noise_m,
    }
    slam = finished(OBSERVATIONS, overrides)
    assert not slam.dropped
    return slam


def path_error_m(poses, route=ROUTE):
    return np.linalg.norm((poses - route)[:, :3, 3], axis=1).max()


def nearest_objects(positions_world):
    """Each position's nearest true object, and the distance to it."""
    distances_m = np.linalg.norm(positions_world[:, None] - WORLD.positions, axis=2)
    return distances_m.argmin(axis=1), distances_m.min(axis=1)


def assert_right(slam, within_m, duplicates=0):
    """Every object has a landmark of its class, and no landmark or pose is off by `within_m`."""
    landmarks = slam.landmarks()
    objects, errors_m = nearest_objects(landmarks.positions_map)
    assert set(objects) == set(range(len(WORLD.positions)))
    assert len(objects) <= len(WORLD.positions) + duplicates
    assert landmarks.best_classes() == [f"class_{k}" for k in WORLD.classes[objects]]
    assert errors_m.max() < within_m
    assert path_error_m(slam.trajectory()[1]) < within_m


ODOMETRY_ERROR_M = path_error_m(np.array([each.odom_T_base for each in OBSERVATIONS]))  # 1.95


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize(
    ("detector", "rotation", "translation", "within_m", "duplicates"),
    [
        (1, 1, 1, 0.3, 0),
        (1, 1, 0.1, 0.4, 0),
        (1, 10, 0.1, 0.5, 0),
        (1, 10, 10, 0.6, 0),
        (0.5, 1, 1, 0.4, 5),
        (10, 10, 0.1, 0.6, 6),
        (10, 10, 10, 0.4, 4),
        # An overconfident heading keeps part of the odometry's drift.
        (1, 0.1, 10, 1.5, 0),
        (10, 0.1, 10, 1.7, 0),
    ],
)
def test_wrong_noise_settings_still_give_the_map_and_the_path(
    planar, detector, rotation, translation, within_m, duplicates, caplog
):
    assert_right(with_noise_scaled(planar, detector, rotation, translation), within_m, duplicates)
    assert GATE_WARNING not in caplog.text


def distances_from_seen_objects_m(slam):
    """For each landmark and object: how far apart they are, given the estimated path's drift."""
    positions, distances_m = slam.landmarks().positions_map, []
    for map_T_base, world_T_base in zip(slam.trajectory()[1], ROUTE, strict=True):
        objects_base = transform_points(invert(world_T_base), WORLD.positions)
        apart = positions[:, None] - transform_points(map_T_base, objects_base)
        in_range = np.linalg.norm(objects_base, axis=1) < ROBOT.range_m
        distances_m.append(np.where(in_range, np.linalg.norm(apart, axis=2), np.inf))
    return np.min(distances_m, axis=0)


@pytest.mark.parametrize("planar", [True, False])
def test_overconfident_odometry_keeps_its_drift_and_the_map_drifts_with_it(planar):
    slam = with_noise_scaled(planar, detector=10, rotation=0.1, translation=0.1)
    distances_m = distances_from_seen_objects_m(slam)
    assert sorted(distances_m.argmin(axis=1)) == list(range(len(WORLD.positions)))
    assert distances_m.min(axis=1).max() < 0.6
    assert path_error_m(slam.trajectory()[1]) < 0.95 * ODOMETRY_ERROR_M


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("rotation", [0.1, 10])
@pytest.mark.parametrize("translation", [0.1, 10])
def test_a_gate_that_is_far_too_tight_finds_the_objects_or_warns(
    planar, rotation, translation, caplog
):
    """With a tenth of the detector's noise, most true matches lie outside the gate."""
    slam = with_noise_scaled(planar, 0.1, rotation, translation)
    distances_m = distances_from_seen_objects_m(slam)
    assert (distances_m.min(axis=1) < 0.6).all()
    if planar or translation < 1:
        assert caplog.text.count(GATE_WARNING) == 1
        assert path_error_m(slam.trajectory()[1]) < 2.2 * ODOMETRY_ERROR_M
    else:  # loose odometry in six degrees of freedom absorbs the detections' error
        assert len(set(distances_m.argmin(axis=1))) >= 19 and len(distances_m) <= 30
        assert path_error_m(slam.trajectory()[1]) < ODOMETRY_ERROR_M


def test_rounding_errors_in_rotations_do_not_grow():
    """Unchecked, each solve doubles them, until the system is indeterminate."""
    tilt = make_pose([0, 0, 0], [0.01, -0.015, 0, 1])
    slow = [
        replace(each, stamp_ns=20 * each.stamp_ns, odom_T_base=np.float32(each.odom_T_base @ tilt))
        for each in OBSERVATIONS
    ]
    slam = finished(slow, {"odometry.planar": False})
    assert not slam.dropped
    assert_right(slam, 0.4)


def test_a_failure_of_the_filter_keeps_the_map():
    slam = ObjectSlam(ROBOT.settings())
    feed(slam, OBSERVATIONS[:30])
    ids = set(slam.landmarks().ids)
    covariance = slam._estimator.mixture.window.covariance[9:, 9:]
    covariance += np.kron(1 - np.eye(len(covariance) // 3), np.eye(3))  # not positive definite
    feed(slam, OBSERVATIONS[30:])
    slam.finish()
    assert slam.dropped["indeterminate_system"] and ids < set(slam.landmarks().ids)
    assert_right(slam, 0.7)


def across_a_jump(jump_m):
    """The poses, and the landmarks' positions before and after a jump of the odometry."""
    jump = make_pose([jump_m, 0, 0])
    later = [replace(each, odom_T_base=jump @ each.odom_T_base) for each in OBSERVATIONS[JUMP_AT:]]
    slam = finished(OBSERVATIONS[:JUMP_AT] + later, {"odometry.planar": False})
    positions = slam.landmarks().positions_map
    is_before = positions[:, 0] < jump_m / 2
    return slam.trajectory()[1], positions[is_before], positions[~is_before]


@pytest.mark.parametrize("jump_m", [50, 1e3, 1e9])
def test_a_jump_of_the_odometry_leaves_the_earlier_map_and_path(jump_m):
    poses, positions, _ = across_a_jump(jump_m)
    objects, errors_m = nearest_objects(positions)
    assert len(set(objects)) == len(objects) == 14 and errors_m.max() < 0.9
    # The last pose before the jump is blended with the keyframe after it.
    assert path_error_m(poses[: JUMP_AT - 1], ROUTE[: JUMP_AT - 1]) < 0.8


@pytest.mark.parametrize("jump_m", [50, 1e3, 1e9])
def test_after_a_jump_of_the_odometry_mapping_goes_on_in_a_shifted_frame(jump_m):
    poses, _, positions = across_a_jump(jump_m)
    middle = (JUMP_AT + len(ROUTE)) // 2
    world_T_map = ROUTE[middle] @ invert(poses[middle])
    assert path_error_m(world_T_map @ poses[JUMP_AT:], ROUTE[JUMP_AT:]) < 0.5
    objects, errors_m = nearest_objects(transform_points(world_T_map, positions))
    assert len(set(objects)) >= 17 and len(objects) <= 20 and errors_m.max() < 0.5
