"""A robot that sweeps a flat site lane by lane, again and again, with drifting odometry.

It feeds the static map and the friction map directly, so hours take seconds.
"""

import numpy as np

from semantic_mapping.core.datatypes import Contact, Corrections, Surfaces
from semantic_mapping.core.evidence import assumed
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.core.voxels import select, unlabelled
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.settings import load_settings
from semantic_mapping.static_map.static_map import StaticMap

NAMES = tuple(f"class_{k}" for k in range(10))
VOXEL_M, STEP_M, LANE_M, STEP_S = 0.2, 8.0, 16.0, 10
DRIFT = planar_pose(0.013, 0.007, 2e-4)  # in each step


def class_at(points_map):
    return (points_map[..., 0] // 12 + points_map[..., 1] // 8).astype(int) % len(NAMES)


class Window:
    """Stands in for the particle map: it holds all the floor in a square around the robot."""

    def __init__(self, width_m):
        self._half = round(width_m / VOXEL_M / 2)
        self._middle = np.zeros(2)
        self.base_odom, self.stamp_ns = np.zeros(3), 0
        self.clear()

    def move(self, base_odom, map_T_odom, rng):
        self.base_odom, self._middle = base_odom, np.round(base_odom[:2] / VOXEL_M) * VOXEL_M
        self._departed = select(self._floor, ~self._holds(self._floor.centres))
        cells = np.mgrid[-self._half : self._half, -self._half : self._half, -1:0].reshape(3, -1).T
        centres = (cells + 0.5) * VOXEL_M + (*self._middle, 0)
        self._floor = unlabelled(centres, rng.normal(0.05, 0.01, len(cells)), VOXEL_M)
        self._floor.class_ids = class_at(transform_points(map_T_odom, centres)).astype(np.uint16)
        self._floor.colours = rng.integers(100, 140, (len(cells), 3), np.uint8)
        self._floor.class_names = NAMES
        self._floor.evidence = assumed(self._floor.tops_m, VOXEL_M)
        self._floor.evidence["offset_mm"] = rng.integers(-30, 30, (len(cells), 3))
        self._floor.evidence["hits"] = rng.integers(3, 100, len(cells))

    def clear(self):
        self._floor = self._departed = unlabelled(np.zeros((0, 3)), np.zeros(0), VOXEL_M)
        self._floor.evidence = assumed(np.zeros(0), VOXEL_M)

    def lasting_voxels(self):
        return self._floor

    def watcher(self, points_odom, evidence):
        return lambda: None

    def take_departed(self):
        departed, self._departed = self._departed, select(self._departed, np.arange(0))
        return departed

    def is_free(self, points_odom):
        return self._holds(points_odom) & (points_odom[:, 2] > 0)

    def free_runs(self, _):
        centres = self._floor.centres + np.array([0, 0, VOXEL_M])
        return unlabelled(centres, np.full(len(centres), 1.9), VOXEL_M)

    def _holds(self, points_odom):
        x, y = (np.abs(points_odom[:, axis] - self._middle[axis]) for axis in range(2))
        return np.maximum(x, y) < self._half * VOXEL_M


class Site:
    def __init__(self, side_m, seen_m=16.8):
        self.settings = load_settings(overrides={"occupancy.window_m": 2 * seen_m})
        self.static, self.friction = StaticMap(self.settings), FrictionMap(self.settings)
        self.window, self.rng = Window(seen_m), np.random.default_rng(0)
        along = np.arange(0, side_m + 1, STEP_M)
        lanes = enumerate(np.arange(0, side_m + 1, LANE_M))
        there = [(x, y) for lane, y in lanes for x in along[:: -1 if lane % 2 else 1]]
        self.places_map = there + there[-2:0:-1]  # and back again
        self.steps = 0
        self._odom_T_map = np.eye(4)
        self.corrections = Corrections(np.zeros(1, np.int64), np.eye(4)[None])

    def drive(self, steps):
        for _ in range(steps):
            map_T_base = planar_pose(*self.places_map[self.steps % len(self.places_map)], 0)
            self.steps += 1
            self._odom_T_map = self._odom_T_map @ map_T_base @ DRIFT @ invert(map_T_base)
            stamp_ns, map_T_odom = self.steps * STEP_S * 10**9, invert(self._odom_T_map)
            old = self.corrections
            poses = np.concatenate([old.map_T_odom, [map_T_odom]])
            self.correct(Corrections(np.append(old.stamps_ns, stamp_ns), poses))
            self._sense(stamp_ns, self._odom_T_map @ map_T_base, map_T_odom)
        return self

    def correct(self, corrections):
        self.corrections = corrections
        self.static.correct(corrections)
        self.friction.correct(corrections)

    def close_loop(self, new_T_map):
        """Moves all that has been mapped."""
        old = self.corrections
        self.correct(Corrections(old.stamps_ns, new_T_map @ old.map_T_odom))

    def checkpoints(self):
        return {
            "static_map": self.static.checkpoint(self.window),
            "friction": self.friction.checkpoint(),
        }

    def _sense(self, stamp_ns, odom_T_base, map_T_odom):
        base_odom = odom_T_base[:3, 3]
        self.window.move(base_odom, map_T_odom, self.rng)
        self.static.update(stamp_ns, self.window, odom_T_base)
        cells = np.mgrid[-25:25, -25:25, :1].reshape(3, -1).T + np.floor(base_odom / 0.4)
        points = (cells + 0.5) * (0.4, 0.4, 0)
        points[:, 2] = self.rng.normal(0, 0.01, len(points))
        labels = class_at(transform_points(map_T_odom, points))
        self.friction.see(Surfaces(stamp_ns, points, labels, NAMES))
        grip = 0.1 + 0.09 * class_at(transform_points(map_T_odom, base_odom))
        self.friction.touch(Contact(stamp_ns, base_odom, self.rng.normal([grip], 0.03)))
