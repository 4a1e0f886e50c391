"""An upright box around an object, which remembers the parts that are out of sight.

It computes in floats, since NumPy takes far longer over three numbers.
"""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.shape.extent_kernels import TRIM, footprint_yaw, trimmed_reach
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, turn

_MAX_BLUR = 0.06  # of the length: with noisier depth the footprint shows no direction
_GROWTH = 0.1  # of the size, at most, in one frame: masks may spill onto background
_SHRINK = 0.05  # of the excess, at each full view: a bad mask is forgotten in time
_MAX_DRIFT_M = 0.2  # points that lie farther outside a settled box are a bad mask's
_FOOT = 0.08  # of the height: a mask's rim may run far out over the floor
_YAW_POINTS = 100


@dataclass
class Extent:
    centre: Vector
    yaw_rad: float = 0.0
    size_m: Vector = (0.0, 0.0, 0.0)
    slack_m: Vector = (0.0, 0.0, 0.0)  # room around the last points
    seen_whole: bool = False

    @property
    def length_width_height_m(self) -> Array:
        a, b, height = self.size_m
        return np.array([max(a, b), min(a, b), height])

    def on_axes(self, vector_odom: Vector) -> Vector:
        return turn(vector_odom, math.cos(self.yaw_rad), -math.sin(self.yaw_rad))

    def moved(self, motion: Array) -> "Extent":
        """By a transform that turns only about z."""
        (cos, _, _, x), (sin, _, _, y), (_, _, _, z), _ = motion.tolist()
        centre = add(turn(self.centre, cos, sin), 1.0, (x, y, z))
        yaw_rad = self.yaw_rad + math.atan2(sin, cos)
        return Extent(centre, yaw_rad, self.size_m, self.slack_m, self.seen_whole)

    def fit(self, segment: Segment) -> None:
        """Grow to the visible points, and move no more than it takes to hold them.

        The centroid of what is visible wanders with the viewpoint and with occlusion; this centre
        does not, once the object has been seen from two sides.
        """
        points, heights_m = segment.points, _ends_m(segment.points, (0.0, 0.0, 1.0), -math.inf)
        if not any(self.size_m) or segment.noise_m < _MAX_BLUR * max(self.size_m[:2]):
            body = (points[:, 2] >= _foot_m(heights_m)).nonzero()[0]
            sample = points.take(body[:: len(body) // _YAW_POINTS | 1], axis=0)
            self.yaw_rad = footprint_yaw(sample, self.yaw_rad)
        middles_m, visible_m = self._visible(segment, heights_m)
        shrink = 0.0 if segment.truncated else _SHRINK
        most_m = _GROWTH * max(self.size_m) if self.seen_whole else math.inf
        a, b, c = (
            size + min(max(seen - size, shrink * (seen - size)), most_m)
            for size, seen in zip(self.size_m, visible_m, strict=True)
        )
        self.size_m = a, b, c
        self._hold(segment, middles_m, visible_m, math.inf)

    def place(self, segment: Segment, centre: Vector, yaw_rad: float, size_m: Vector) -> None:
        """Take a box, and move it no more than it takes to hold the points: odometry drifts."""
        self.centre, self.yaw_rad, self.size_m = centre, yaw_rad, size_m
        heights_m = _ends_m(segment.points, (0.0, 0.0, 1.0), -math.inf)
        self._hold(segment, *self._visible(segment, heights_m), _MAX_DRIFT_M)

    def covariance(self, segment: Segment, frame_R_odom: Array) -> Array:
        """Of the centre, on a frame's axes. The unobserved extent dominates the sensor's noise."""
        (a, b, height_m), (x, y, z) = self.size_m, self.on_axes(segment.ray)
        length_m, depth_m = max(a, b), abs(x) * a + abs(y) * b + abs(z) * height_m
        # The far side is a guess, and the more so the flatter the object looks along the ray.
        behind_m = 0.1 * length_m + 0.5 * max(0.0, 1.5 * min(length_m, 2 * height_m) - depth_m)
        beside_m = 0.08 * length_m if self.seen_whole else 0.35 * max(length_m, height_m)
        # The 2D box shows how much of the object gave no depth.
        unseen_m = max(segment.box_m - max(length_m, height_m), 0.0) / 2
        along, across, up = (
            math.sqrt(slack_m**2 / 3 + sigma_m**2 + unseen_m**2 + 1e-4)
            for slack_m, sigma_m in zip(
                self.slack_m, (beside_m, beside_m, 0.15 * height_m), strict=True
            )
        )
        cos, sin = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        ray_m = math.hypot(behind_m, segment.noise_m / 2)
        errors_m = [(along * cos, along * sin, 0), (-across * sin, across * cos, 0), (0, 0, up)]
        errors = np.dot([*errors_m, [ray_m * each for each in segment.ray]], frame_R_odom.T)
        return errors.T.dot(errors)

    def _visible(
        self, segment: Segment, heights_m: tuple[float, float]
    ) -> tuple[list[float], list[float]]:
        """The middle and size of the points, on the box's axes and from its centre."""
        cos, sin, foot_m = math.cos(self.yaw_rad), math.sin(self.yaw_rad), _foot_m(heights_m)
        middles_m, sizes_m = [], []
        for axis in (cos, sin, 0.0), (-sin, cos, 0.0), (0.0, 0.0, 1.0):
            low, high = heights_m if axis[2] else _ends_m(segment.points, axis, foot_m)
            blur_m = 3 * segment.noise_m * abs(dot(axis, segment.ray))
            middles_m.append((low + high) / 2 - dot(axis, self.centre))
            sizes_m.append(max(high - low - blur_m, (high - low) / 3))
        return middles_m, sizes_m

    def _hold(
        self, segment: Segment, middles_m: list[float], visible_m: list[float], most_m: float
    ) -> None:
        # Points that are wider than the box leave it as much room as narrower ones.
        a, b, c = (abs(size - seen) / 2 for size, seen in zip(self.size_m, visible_m, strict=True))
        self.slack_m = a, b, c
        x, y, z = (
            math.copysign(min(max(abs(middle_m) - slack_m, 0.0), most_m), middle_m)
            for middle_m, slack_m in zip(middles_m, self.slack_m, strict=True)
        )
        step = turn((x, y, z), math.cos(self.yaw_rad), math.sin(self.yaw_rad))
        self.centre = add(self.centre, 1.0, step)
        self.seen_whole |= not segment.partial


def _ends_m(points: Array, axis: Vector, above_m: float) -> tuple[float, float]:
    room, back = np.empty(int(TRIM * len(points)) + 1), (-axis[0], -axis[1], -axis[2])
    return -trimmed_reach(points, back, above_m, room), trimmed_reach(points, axis, above_m, room)


def _foot_m(heights_m: tuple[float, float]) -> float:
    return heights_m[0] + _FOOT * (heights_m[1] - heights_m[0])
