"""Where the robot's own body was mapped before ingest had learnt it."""

import itertools
import math
from collections import deque

import numpy as np

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import Array, invert, transform_points

_SPACING_M = 0.03  # between the poses that are kept, at a lever of 1 m
_LEARNING_POSES = 16  # ingest goes on filling in the box after it has grown
_POSES = 128  # a load is learnt within 3 m


class BodyTrail:
    def __init__(self) -> None:
        self._odom_T_bases: deque[Array] = deque(maxlen=_POSES)
        self._box = np.outer((1, -1), [math.inf] * 3)  # around all that any sensor has learnt
        self._learning = 0

    def follow(self, frame: Frame) -> Array | None:
        """Call for each frame. Returns the body's box (2x3, in the base frame) while it is new."""
        pose, poses = frame.odom_T_base, self._odom_T_bases
        if pose is None:
            return None
        if poses and np.abs(pose - poses[-1]).max() < _SPACING_M:
            return None
        poses.append(pose)
        if frame.sensor and frame.sensor.body_base:
            box = np.reshape(frame.sensor.body_base, (2, 3))
            if (box[0] < self._box[0]).any() or (box[1] > self._box[1]).any():
                low, high = np.minimum(box[0], self._box[0]), np.maximum(box[1], self._box[1])
                self._box, self._learning = np.array([low, high]), _LEARNING_POSES
        self._learning -= 1
        return self._box if self._learning >= 0 else None

    def swept(self, box_base: Array, points_odom: Array) -> Array:
        """The indices of the points that the box has passed through lately."""
        corners = np.array(list(itertools.product(*box_base.T)))
        ends = np.vstack([transform_points(pose, corners) for pose in self._odom_T_bases])
        near = np.flatnonzero(_inside(points_odom, ends.min(0), ends.max(0)))
        points, hit = points_odom[near], np.zeros(len(near), bool)
        for odom_T_base in self._odom_T_bases:
            hit |= _inside(transform_points(invert(odom_T_base), points), *box_base)
        return near[hit]


def _inside(points: Array, low: Array, high: Array) -> Array:
    return np.asarray(((points >= low) & (points <= high)).all(1))
