"""Scan matching with the odometry as a prior."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from registration_scenes import CORRIDOR, ROOM, cloud, drifted, error, is_near, match, path, view

from benchmarks.simulation.blocks import Block
from semantic_mapping.core.datatypes import Box2D, TrackedObject
from semantic_mapping.core.geometry import invert, make_pose, planar_pose
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry.matcher import ScanMatcher
from semantic_mapping.settings import Settings


def drive(blocks, poses, odometry, sense=view, **options):
    return [sense(k, pose, blocks, odometry[k], **options) for k, pose in enumerate(poses)]


@pytest.mark.parametrize("sense", [view, pytest.param(cloud, marks=pytest.mark.slow)])
def test_drift_is_removed(sense):
    poses = path()
    odometry = drifted(poses)
    matches, warnings = match(drive(ROOM, poses, odometry, sense))
    assert np.linalg.norm((odometry[-1] - poses[-1])[:3, 3]) > 0.15
    assert is_near(matches[-1], poses[-1], 0.06), error(matches[-1], poses[-1])
    assert not warnings


def test_exact_odometry_is_left_exactly_as_it_is():
    poses = path()
    far = [planar_pose(4e5, 5e6, 2.0) @ pose for pose in poses]  # as in UTM
    matches, _ = match(drive(ROOM, poses, far, colour=True))
    assert all(np.array_equal(m.odom_T_base, pose) for m, pose in zip(matches, far, strict=True))
    assert matches[0].drift is None
    assert matches[-1].drift[0] < 0.5 * 2.9 * Settings().odometry.translation_noise ** 2


def test_odometry_that_is_declared_exact_is_believed():
    poses = path()
    odometry = drifted(poses)
    tight = {f"odometry.{name}_noise": 1e-5 for name in ("translation", "rotation", "turn")}
    matches, _ = match(drive(ROOM, poses, odometry), **tight)
    assert np.array_equal(matches[-1].odom_T_base, odometry[-1])


def test_the_steady_errors_are_learnt():
    poses, matcher = path(40), ScanMatcher(Settings(), Problems())
    for scan in drive(ROOM, poses, drifted(poses)):
        matcher.update(scan)
    assert matcher.local.filter.steady_errors[1:] == pytest.approx([-0.03, -0.04], abs=0.012)


def test_along_a_plain_corridor_the_odometry_rules_and_the_drift_says_so():
    poses = path()
    odometry = drifted(poses)
    (*_, last), _ = match(drive(CORRIDOR, poses, odometry))
    assert last.odom_T_base[:2, 3] == pytest.approx(poses[-1][:2, 3] * (1.04, 1), abs=0.04)
    assert error(last, poses[-1])[0] < 2 * last.drift[0] ** 0.5


def test_colour_holds_the_pose_along_a_plain_corridor():
    poses = path()
    scans = drive(CORRIDOR, poses, drifted(poses, scale=1.08), colour=True, width=192)
    assert error(match(scans)[0][-1], poses[-1])[0] < 0.08


@pytest.mark.parametrize(
    ("start_m", "speed_mps", "most_m"), [(6.0, -1.0, 0.06), (1.5, 1.0, 0.06), (2.0, 0.6, 0.2)]
)
def test_an_unlabelled_walker_does_not_drag_the_pose(start_m, speed_mps, most_m):
    """Nothing else resists motion along the corridor. Of a slow walker, a little gets mapped."""
    poses, walker = path(40), Block("person", (0.4, 0.5, 1.8), 0, 0)
    odometry = drifted(poses, scale=1.0)
    scans = [
        view(k, pose, [*CORRIDOR, walker.at(start_m + speed_mps * k / 10, -0.5)], odometry[k])
        for k, pose in enumerate(poses)
    ]
    assert error(match(scans)[0][-1], poses[-1])[0] < most_m


@pytest.mark.parametrize("told_by", ["nothing", "class", "box", "tracker"])
def test_a_creeping_van_is_left_out(told_by):
    """It fills the corridor's end, and is too slow to tell from a static wall."""
    poses, scans = path(30, 0.03), []
    for k, pose in enumerate(poses):
        van = Block("car", (1.0, 1.4, 2.0), 3 + 0.01 * k, -0.1)
        scan = view(k, pose, [*CORRIDOR, van], pose, labels=told_by == "class")
        if told_by == "box":
            rows, columns = np.nonzero(scan.frame.class_ids == 3)
            edges = columns.min(), rows.min(), columns.max() + 1, rows.max() + 1
            scan.boxes = [Box2D(*edges, {"car": 0.9})]
        if told_by == "tracker":
            centre, size_m = van.world_T_block[:3, 3], np.array(van.size_m)
            scan.movers = [TrackedObject(1, 0, 3, np.eye(4), centre, size_m, np.zeros(3), True)]
        scans.append(scan)
    assert (error(match(scans)[0][-1], poses[-1])[0] == 0) == (told_by != "nothing")


def test_odometry_far_noisier_than_expected_is_corrected():
    poses, rng, odometry = path(40), np.random.default_rng(0), [np.eye(4)]
    for before, after in pairwise(poses):
        odometry.append(
            odometry[-1] @ invert(before) @ after @ planar_pose(*rng.normal(0, 0.03, 3))
        )
    matches, _ = match(drive(ROOM, poses, odometry))
    assert is_near(matches[-1], poses[-1], 0.08, 1.5), error(matches[-1], poses[-1])


def test_a_slip_of_the_wheels_is_undone():
    poses = path()
    slip = poses[15] @ planar_pose(0.3, 0, 0.15) @ invert(poses[15])
    matches, _ = match(drive(ROOM, poses, poses[:15] + [slip @ pose for pose in poses[15:]]))
    assert is_near(matches[-1], poses[-1], 0.05, 1.0), error(matches[-1], poses[-1])


def test_a_2d_scanner_corrects_the_plane_alone():
    poses = path()
    scans = drive(ROOM, poses, drifted(poses), cloud)
    for scan in scans:
        points = scan.frame.points_sensor
        slopes = points[:, 2] / np.linalg.norm(points, axis=1)
        ring = np.abs(slopes) < np.abs(slopes).min() + 1e-4
        scan.frame = replace(scan.frame, points_sensor=points[ring] * np.float32([1, 1, 0]))
    last = match(scans)[0][-1]
    assert is_near(last, poses[-1], 0.06), error(last, poses[-1])
    assert last.odom_T_base[2] == pytest.approx([0, 0, 1, 0], abs=1e-3)


@pytest.mark.parametrize("value", [0.0, np.inf, np.nan])
def test_blank_frames_keep_the_odometrys_pose(value):
    poses = path(12)
    scans = drive(ROOM, poses, poses, colour=True)
    for scan in (scans[0], *scans[5:8]):
        scan.frame.depth_m[:] = value
    matches, warnings = match(scans)
    assert all(is_near(m, pose, 1e-9, 1e-5) for m, pose in zip(matches, poses, strict=True))
    assert not warnings


def test_a_resumed_matcher_keeps_the_correction():
    poses, odom_T_steady = path(5), planar_pose(1, 2, 0.5)
    matcher = ScanMatcher(Settings(), Problems())
    matcher.resume(odom_T_steady @ poses[0], poses[0])
    for scan in drive(ROOM, poses, poses):
        assert is_near(*matcher.update(scan), odom_T_steady @ scan.steady_T_base, 1e-9, 1e-5)


def test_a_tilted_odometry_frame_is_named_with_its_up():
    poses, odom_T_world = path(25), make_pose((0, 0, 0), (0, np.sin(0.2), 0, np.cos(0.2)))
    _, warnings = match(drive(ROOM, poses, [odom_T_world @ pose for pose in poses]))
    up = warnings["tilted_odometry"].split("frames.up to [")[1].rstrip("].").split(",")
    assert [float(part) for part in up] == pytest.approx(odom_T_world[:3, 2], abs=0.02)


def test_odometry_that_proves_right_is_matched_five_times_a_second_and_wrong_odometry_at_10_hz():
    def is_matched(odometry):
        drifts = [found.drift for found in match(drive(ROOM, poses, odometry))[0][-7:]]
        return [bool((after > before).all()) for before, after in pairwise(drifts)]

    poses = path(25)
    assert is_matched(poses) == [False, True] * 3
    assert all(is_matched(drifted(poses, scale=1.1, pull_radpm=0.06)))
