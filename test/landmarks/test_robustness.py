"""No settings and no input end a run."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.geometry import make_pose
from semantic_mapping.landmarks.slam import ObjectSlam

ROBOT = Robot(translation_noise=0.04, rotation_noise=0.015, range_m=6)
ROUTE = circle(8, 1.2, 0.8)
WORLD = ObjectWorld.along(ROUTE, 20, 4, 4, np.random.default_rng(0), apart_m=1.5)
OBSERVATIONS = list(WORLD.drive(ROUTE, ROBOT, np.random.default_rng(0)))


def finished(observations, overrides):
    slam = ObjectSlam(ROBOT.settings(overrides))
    feed(slam, observations)
    slam.finish()
    rotations = slam.trajectory()[1][:, :3, :3]
    assert len(rotations) == len(observations)
    assert np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max() < 1e-5
    assert np.isfinite(slam.trajectory()[1]).all()
    return slam


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("detector", [0.1, 10])
@pytest.mark.parametrize("rotation", [0.1, 10])
@pytest.mark.parametrize("translation", [0.1, 10])
def test_noise_settings_may_be_off_by_a_decade_either_way(planar, detector, rotation, translation):
    overrides = {
        "odometry.planar": planar,
        "odometry.translation_noise": translation * ROBOT.translation_noise,
        "odometry.rotation_noise": rotation * ROBOT.rotation_noise,
        "detector.noise_m": detector * ROBOT.noise_m,
    }
    slam = finished(OBSERVATIONS, overrides)
    assert not slam.dropped
    assert detector < 1 or len(slam.landmarks().ids) >= 5  # too tight a gate confirms nothing


def test_rounding_errors_in_rotations_do_not_grow():
    """Unchecked, each solve doubles them, until the system is indeterminate."""
    tilt = make_pose([0, 0, 0], [0.01, -0.015, 0, 1])
    slow = [
        replace(each, stamp_ns=20 * each.stamp_ns, odom_T_base=np.float32(each.odom_T_base @ tilt))
        for each in OBSERVATIONS
    ]
    assert not finished(slow, {"odometry.planar": False}).dropped


def test_a_failure_of_the_filter_keeps_the_map():
    slam = ObjectSlam(ROBOT.settings())
    feed(slam, OBSERVATIONS[:30])
    ids = set(slam.landmarks().ids)
    covariance = slam._estimator.mixture.window.covariance[9:, 9:]
    covariance += np.kron(1 - np.eye(len(covariance) // 3), np.eye(3))  # not positive definite
    feed(slam, OBSERVATIONS[30:])
    slam.finish()
    assert slam.dropped["indeterminate_system"] and ids < set(slam.landmarks().ids)
    assert np.abs(slam.trajectory()[1] - ROUTE)[:, :3, 3].max() < 2


@pytest.mark.parametrize("jump_m", [1e3, 1e9])
def test_a_jump_of_the_odometry_is_survived(jump_m):
    jump = make_pose([jump_m, 0, 0])
    jumped = [replace(each, odom_T_base=jump @ each.odom_T_base) for each in OBSERVATIONS[40:]]
    finished(OBSERVATIONS[:40] + jumped, {"odometry.planar": False})
