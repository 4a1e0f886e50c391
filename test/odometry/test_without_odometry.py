"""Scan matching as the odometry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from registration_scenes import CORRIDOR, ROOM, cloud, error, is_near, match, path, view

from benchmarks.simulation.blocks import BASE_T_CAMERA, Block
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry.icp import moved
from semantic_mapping.odometry.matcher import ScanMatcher
from semantic_mapping.settings import Settings


def tilt_deg(found, true):
    return math.degrees(math.acos(min(1.0, found.odom_T_base[2, :3] @ true[2, :3])))


def tilted(pitch_rad, roll_rad=0.0):
    return moved(np.eye(4), np.array([roll_rad, pitch_rad, 0, 0, 0, 0]))


@pytest.mark.parametrize("sense", [view, pytest.param(cloud, marks=pytest.mark.slow)])
def test_the_matcher_is_the_odometry(sense):
    poses = path()
    matches, warnings = match([sense(k, pose, ROOM) for k, pose in enumerate(poses)])
    assert all(is_near(m, pose, 0.06, 1.0) for m, pose in zip(matches, poses, strict=True))
    assert not warnings


@pytest.mark.parametrize(("pitch_rad", "roll_rad"), [(0.45, 0.0), (0.3, -0.4)])
def test_floor_and_walls_level_the_world_within_two_seconds(pitch_rad, roll_rad):
    poses = [pose @ tilted(pitch_rad, roll_rad) for pose in path(25)]
    matcher, matches = ScanMatcher(Settings(), Problems()), []
    for k, pose in enumerate(poses):
        matches += matcher.update(view(k, pose, ROOM))
        assert k < 20 or len(matches) == k + 1
    assert max(map(tilt_deg, matches, poses)) < 1


def test_a_base_that_is_the_cameras_optical_frame_is_levelled():
    poses = path(10)
    scans = [replace(view(k, p, ROOM), base_T_sensor=np.eye(4)) for k, p in enumerate(poses)]
    assert tilt_deg(match(scans)[0][-1], poses[-1] @ BASE_T_CAMERA) < 1


def test_an_imu_overrules_the_floor_and_holds_nothing_back():
    world_T_room, matcher = tilted(0.2), ScanMatcher(Settings(), Problems())
    for k, pose in enumerate(path(8)):
        true = world_T_room @ pose
        (found,) = matcher.update(replace(view(k, pose, ROOM), up_base=true[2, :3]))
        assert tilt_deg(found, true) < 0.5


def test_a_covered_camera_is_lost_and_finds_itself_again():
    poses = path(45, 0.06)
    scans = [view(k, pose, ROOM) for k, pose in enumerate(poses)]
    for scan in scans[:2] + scans[25:33]:
        scan.frame.depth_m[:] = 0
    matches, warnings = match(scans)
    posed = [k for k, m in enumerate(matches) if m.odom_T_base is not None]
    assert posed[:23] == list(range(2, 25)) and 33 <= posed[23] < 38 and posed[-1] == 44
    assert all(is_near(matches[k], invert(poses[2]) @ poses[k], 0.06, 1.0) for k in posed)
    assert list(warnings) == ["tracking_lost"]


@pytest.mark.slow
def test_another_place_is_not_taken_for_the_map_and_is_begun_anew():
    poses = path(6, 0.03)
    other = [*CORRIDOR, Block("wall", (0.2, 6, 3), 3, 0, 0.7)]
    scans = [view(k, pose, ROOM) for k, pose in enumerate(poses)]
    scans += [view(k, np.eye(4), other) for k in range(6, 26)]
    matches, warnings = match(scans)
    assert all(m.odom_T_base is None for m in matches[6:20])
    assert is_near(matches[-1], poses[-1], 0.06, 1.0), error(matches[-1], poses[-1])
    assert matches[-1].drift[0] > 1 and "tracking_restarted" in warnings


def test_two_cameras_that_share_no_view_track_together_and_one_may_fail():
    poses, base_T_rear, scans = path(), planar_pose(0, 0, math.pi), []
    for k, pose in enumerate(poses):
        rear = view(k, pose @ base_T_rear, ROOM)
        rear.frame.sensor = replace(rear.frame.sensor, name="rear")
        rear.base_T_sensor = base_T_rear @ BASE_T_CAMERA
        if k >= 20:
            rear.frame.depth_m[:] = 0
        scans += [view(k, pose, ROOM), rear]
    matches, warnings = match(scans)
    assert all(is_near(m, poses[k // 2], 0.08, 1.0) for k, m in enumerate(matches))
    assert not warnings
