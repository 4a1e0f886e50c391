"""Telling a slip from a scene that moves, with and without an IMU."""

import math
from dataclasses import replace

import numpy as np
import pytest
from registration_scenes import CORRIDOR, ROOM, drifted, error, is_near, match, path, view

from benchmarks.simulation.blocks import Block
from semantic_mapping.core.geometry import invert, planar_pose, yaw_of
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry.icp import moved
from semantic_mapping.odometry.inertial import TiltBound
from semantic_mapping.odometry.matcher import ScanMatcher
from semantic_mapping.settings import Settings


def with_gyroscope(scans, poses, gain=1.0, bias_radps=0.02):
    yaws = np.interp(np.arange(10 * len(poses)) / 10, range(len(poses)), [*map(yaw_of, poses)])
    rates = np.outer(gain * np.gradient(yaws, 0.01) + bias_radps, (0, 0, 1))
    return [replace(scan, rates=(np.arange(len(yaws)) * 10**7, rates)) for scan in scans]


def turned_at(poses, index, angle_rad):
    slip = poses[index] @ planar_pose(0, 0, angle_rad) @ invert(poses[index])
    return poses[:index] + [slip @ pose for pose in poses[index:]]


def test_spinning_wheels_are_undone_and_reported_once():
    odometry = [planar_pose(0.04 * k, 0, 0) for k in range(50)]
    poses = [odometry[k - min(max(k - 12, 0), 20)] for k in range(50)]
    problems = Problems(lambda message: None)
    matcher = ScanMatcher(Settings(), problems)
    for k, pose in enumerate(poses):
        (last,) = matcher.update(view(k, pose, ROOM, odometry[k]))
    (slip,) = matcher.slips.slips
    assert is_near(last, poses[-1], 0.06), error(last, poses[-1])
    assert slip.distance_m == pytest.approx(0.8, abs=0.1) and "wheel_slip" in problems.messages


def test_a_turn_that_the_odometry_missed_is_found():
    poses = path()
    odometry = turned_at(poses, 15, 0.8)
    last = match([view(k, pose, ROOM, odometry[k]) for k, pose in enumerate(poses)])[0][-1]
    assert is_near(last, poses[-1], 0.06, 1.0), error(last, poses[-1])


def test_a_gyroscope_undoes_a_slide_that_no_scan_sees():
    poses = path(40)
    odometry = turned_at(poses, 25, 0.3)
    scans = [view(k, p, ROOM if k < 23 else [], odometry[k]) for k, p in enumerate(poses)]
    assert error(match(scans)[0][-1], poses[-1])[1] > 15
    assert error(match(with_gyroscope(scans, poses))[0][-1], poses[-1])[1] < 2


@pytest.mark.parametrize("gain", [-1.0, 0.0, 57.3])
def test_a_gyroscope_that_is_upside_down_dead_or_in_degrees_is_not_used(gain):
    poses = path()
    odometry = drifted(poses)
    scans = [view(k, pose, CORRIDOR, odometry[k]) for k, pose in enumerate(poses)]
    plain, found = (match(each)[0][-1] for each in (scans, with_gyroscope(scans, poses, gain)))
    assert np.array_equal(found.odom_T_base, plain.odom_T_base)


@pytest.mark.parametrize(("drift_radps", "most_deg"), [(0.0, 1e-6), (0.001, 2.5)])
def test_gravity_bounds_the_tilt_whatever_the_imus_mount(drift_radps, most_deg):
    bound, pose, up_base = TiltBound(), np.eye(4), np.array([math.sin(0.1), 0, math.cos(0.1)])
    for _ in range(1000):
        pose = bound.held(moved(pose, np.eye(6)[0] * drift_radps / 5), up_base, 0.2)
    assert math.degrees(math.acos(min(pose[2, 2], 1))) < most_deg


def test_people_close_to_a_fixed_camera_do_not_drag_it():
    person, scans = Block("person", (0.4, 0.6, 1.8), 0, 0), []
    for k in range(40):
        crowd = [person.at(1.0 + 0.4 * n, 0.06 * (k - 12) - 1.2 - 0.5 * n) for n in range(3)]
        scans.append(view(k, np.eye(4), ROOM + crowd * (k >= 12)))
    posed = [each for each in match(scans)[0] if each.odom_T_base is not None]
    assert len(posed) > 20 and max(error(each, np.eye(4))[0] for each in posed) < 0.1
