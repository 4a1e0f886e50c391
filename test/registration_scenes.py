"""Rooms and corridors of blocks, and drives through them, for the scan matcher's tests."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.simulation.blocks import BASE_T_CAMERA, BASE_T_LIDAR, Block, photograph, sweep
from semantic_mapping.core.datatypes import SensorModel
from semantic_mapping.core.geometry import angle_of, invert, planar_pose
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry.matcher import ScanInput, ScanMatcher
from semantic_mapping.settings import load_settings

CAMERA = SensorModel("camera", 0.2, 10.0, 0.005, 0.0005)
LIDAR = SensorModel("lidar", 0.2, 30.0, 0.02, 0.0)
CORRIDOR = [Block("wall", (80, 0.2, 3), 0, side) for side in (-1.4, 1.2)]
ROOM = [
    *(Block("wall", (12, 0.2, 3), 2, side) for side in (-2.6, 2.2)),
    *(Block("wall", (0.2, 6, 3), end, 0) for end in (-2.5, 7.3)),
    Block("crate", (0.8, 0.9, 1.7), 5.6, 1.2, 0.4),
    Block("crate", (1.0, 0.6, 1.1), 6.0, -1.3, -0.2),
    Block("crate", (0.5, 0.7, 2.0), 3.8, -2.1),
]


def path(count=30, step_m=0.1):
    return [
        planar_pose(step_m * k, 0.1 * math.sin(k / 6), 0.15 * math.sin(k / 5)) for k in range(count)
    ]


def drifted(poses, scale=1.04, pull_radpm=0.03):
    odometry = poses[:1]
    for before, after in pairwise(poses):
        step = invert(before) @ after
        step[:3, 3] *= scale
        odometry.append(
            odometry[-1] @ step @ planar_pose(0, 0, pull_radpm * math.hypot(*step[:3, 3]))
        )
    return odometry


def view(k, pose, blocks, steady_T_base=None, colour=False, labels=False, width=96):
    """The kth scan of a noisy camera at 10 Hz."""
    frame = photograph(k / 10, pose, blocks, width, CAMERA.max_range_m)
    noise = np.random.default_rng(k).normal(size=frame.depth_m.shape)
    frame.depth_m += noise * (
        CAMERA.noise_m + CAMERA.noise_per_m2 * frame.depth_m.clip(max=10) ** 2
    )
    frame = replace(frame, sensor=CAMERA, odom_T_sensor=np.eye(4))
    frame.colour = frame.colour if colour else None
    frame.class_names = frame.class_names if labels else ()
    return ScanInput(frame, BASE_T_CAMERA, steady_T_base)


def cloud(k, pose, blocks, steady_T_base=None):
    frame = sweep(k / 10, pose, blocks)
    frame = replace(frame, sensor=LIDAR, odom_T_sensor=np.eye(4), class_names=())
    return ScanInput(frame, BASE_T_LIDAR, steady_T_base)


def match(scans, **overrides):
    """The matches, and the warnings by reason."""
    problems = Problems(lambda message: None)
    matcher = ScanMatcher(load_settings(overrides=overrides), problems)
    matches = [found for scan in scans for found in matcher.update(scan)] + matcher.finish()
    assert [m.stamp_ns for m in matches] == [scan.frame.stamp_ns for scan in scans]
    return matches, problems.messages


def error(found, true):
    """In metres and degrees."""
    difference = invert(true) @ found.odom_T_base
    return math.hypot(*difference[:3, 3]), math.degrees(angle_of(difference))


def is_near(found, true, most_m=0.04, most_deg=0.7):
    error_m, error_deg = error(found, true)
    return error_m < most_m and error_deg < most_deg
