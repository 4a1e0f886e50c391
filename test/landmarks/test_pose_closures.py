"""Constraints between poses, fixes in a saved map, and going on after being carried away."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.datatypes import Localisation, Odometry, PoseConstraint
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.landmarks.slam import ObjectSlam

ROBOT = Robot(translation_noise=0.04, rotation_noise=0.015, range_m=6)
ROUTE, LAP = circle(12, 1.3, 0.8), 94
WORLD = ObjectWorld.along(ROUTE, 30, 4, 4, np.random.default_rng(0), apart_m=1.5)
OBSERVATIONS = list(WORLD.drive(ROUTE, ROBOT, np.random.default_rng(1)))
ODOMETRY = [Odometry(each.stamp_ns, each.odom_T_base) for each in OBSERVATIONS]
INFORMATION = np.diag([0.005**-2] * 3 + [0.02**-2] * 3)


def closure(now, earlier=None, error=None, information=INFORMATION):
    pose = ROUTE[now] if earlier is None else invert(ROUTE[earlier]) @ ROUTE[now]
    pose = pose if error is None else pose @ error
    before = None if earlier is None else ODOMETRY[earlier]
    at = ODOMETRY[now]
    return PoseConstraint(at.stamp_ns, at.odom_T_base, pose, information, before)


def driven(odometry=ODOMETRY, **overrides):
    slam = ObjectSlam(ROBOT.settings(overrides))
    for each in odometry:
        slam.add_odometry(each)
    return slam


def error_m(slam, index):
    return np.linalg.norm(slam.trajectory()[1][index, :3, 3] - ROUTE[index, :3, 3])


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("earlier", [2, None])
@pytest.mark.parametrize("max_keyframes", [20000, 30])
def test_a_constraint_corrects_odometry_alone(planar, earlier, max_keyframes):
    slam = driven(**{"odometry.planar": planar, "landmarks.max_keyframes": max_keyframes})
    assert error_m(slam, LAP + 2) > 1
    slam.constrain(closure(LAP + 2, earlier))
    slam.constrain(closure(LAP + 3, earlier))
    online = slam.map_T_odom @ ODOMETRY[LAP + 2].odom_T_base
    assert online[:3, 3] == pytest.approx(ROUTE[LAP + 2, :3, 3], abs=0.25)
    slam.finish()
    assert error_m(slam, LAP + 2) < 0.25 and not slam.dropped
    assert (np.diff(slam.corrections().stamps_ns) > 0).all()


def test_an_unmeasured_direction_is_left_to_the_odometry():
    slam, blind_ahead = driven(), INFORMATION * [1, 1, 1, 0, 1, 1]
    assert slam.constrain(closure(3, None, planar_pose(5, 0, 0), blind_ahead))
    assert error_m(slam, 3) < 0.2


def test_a_constraint_that_the_odometry_rules_out_is_held_back():
    slam = driven()
    assert not slam.constrain(closure(20, 10, planar_pose(6, 0, 0)))
    slam.finish()
    assert slam.map_T_odom == pytest.approx(np.eye(4), abs=0.01)


def test_a_wrong_closure_is_outvoted(caplog):
    slam = driven()
    assert slam.constrain(closure(LAP, 1, planar_pose(2, 0, 0))) and error_m(slam, LAP) > 1.5
    assert not slam.constrain(closure(LAP + 2, 2))
    assert slam.constrain(closure(LAP + 4, 4))
    assert "Took back a loop closure" in caplog.text and error_m(slam, LAP) < 0.25


def test_the_variances_of_scan_matching_override_the_settings():
    drifts = [np.array([1e-6, 1e-8]) * k + [9.0 * (k > 40), 0] for k in range(len(ROUTE))]
    slam = driven([replace(each, drift=d) for each, d in zip(ODOMETRY, drifts, strict=True)])
    pose = planar_pose(3, 0, 0) @ ODOMETRY[80].odom_T_base
    assert slam.constrain(replace(closure(80), reference_T_base=pose))
    shifts_m = slam.corrections().at([ODOMETRY[k].stamp_ns for k in (38, 44)])[:, 0, 3]
    assert shifts_m == pytest.approx([0, 3], abs=0.02)


def test_constraints_may_lead_or_lag_the_observations():
    slam = driven()
    for k, observation in enumerate(OBSERVATIONS):
        assert slam.observe(observation) is not None
        if k in (30, LAP):
            assert slam.constrain(closure(k + 2)) and slam.constrain(closure(k - 5, 3))
    slam.finish()
    assert len(slam.landmarks().ids) == 30 and error_m(slam, 60) < 0.3 and not slam.dropped


def test_a_robot_that_was_carried_away_goes_on_without_bending_its_path():
    slam = ObjectSlam(ROBOT.settings())
    feed(slam, OBSERVATIONS[:60])
    slam.finish()
    before, ids = slam.trajectory()[1], slam.landmarks().ids
    jump = OBSERVATIONS[59].odom_T_base @ invert(OBSERVATIONS[LAP + 5].odom_T_base)
    later = [replace(o, odom_T_base=jump @ o.odom_T_base) for o in OBSERVATIONS[LAP + 5 :]]
    feed(slam, later[:8])
    found = Localisation(later[7].stamp_ns, ROUTE[LAP + 12], later[7].odom_T_base, np.eye(6) / 100)
    slam.relocate(found, later[0].stamp_ns)
    feed(slam, later[8:])
    slam.finish()
    poses = slam.trajectory()[1]
    assert poses[:50] == pytest.approx(before[:50], abs=0.1)
    assert poses[-1, :3, 3] == pytest.approx(ROUTE[-1, :3, 3], abs=0.5)
    assert set(slam.landmarks().ids) == set(ids)
