"""The box of an object that cannot move, settled over many partial views."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.shape.extent_kernels import support
from semantic_mapping.tracking.vector_kernels import Vector, turn

_QUARTER = 15  # directions in a right angle
_ANGLES_RAD = np.arange(4 * _QUARTER) * np.pi / (2 * _QUARTER)
_DIRECTIONS = np.hstack(
    [[np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD), 0 * _ANGLES_RAD], [[0, 0], [0, 0], [1, -1]]]
)
_LOOKS = 48
_SAMPLES = 3  # interleaved subsets of the points; the least of their reaches ignores an outlier
_SPACING_NS = 150_000_000  # closer looks repeat each other's errors
_OUTLIERS = 0.25  # the share of the looks that may reach too far in a direction
_MAX_OUTLIERS = 5  # an extent that more looks than this have seen is real


class Hull:
    """Each look's support function: how far its points reach in each direction.

    The reach of a union is the greatest of its parts'. Leaving out the greatest few forgets masks
    that spilled, and keeps the ends that are now out of view.
    """

    def __init__(self) -> None:
        self._reaches_m = np.empty((_DIRECTIONS.shape[1], _LOOKS))
        self._count = self._stamp_ns = 0
        self._box = (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0)

    def add(self, stamp_ns: int, segment: Segment) -> tuple[Vector, float, Vector]:
        """The centre, yaw and size of the upright box of least perimeter."""
        if self._count and stamp_ns - self._stamp_ns < _SPACING_NS:
            return self._box
        self._reaches_m[:, self._count % _LOOKS] = _reach_m(segment)
        self._count, self._stamp_ns = self._count + 1, stamp_ns
        outliers = min(int(_OUTLIERS * (self._count + 1)), _MAX_OUTLIERS)
        reach_m = np.sort(self._reaches_m[:, : self._count])[:, -1 - outliers]
        sides_m = reach_m[:-2].reshape(4, _QUARTER)
        best = int(sides_m.sum(0).argmin())
        (ahead, left, behind, right), (up, down) = sides_m[:, best].tolist(), reach_m[-2:].tolist()
        yaw_rad, middle = _ANGLES_RAD.item(best), (ahead - behind, left - right, up - down)
        x, y, z = turn(middle, math.cos(yaw_rad), math.sin(yaw_rad))
        size_m = max(ahead + behind, 0.01), max(left + right, 0.01), max(up + down, 0.01)
        self._box = (x / 2, y / 2, z / 2), yaw_rad, size_m
        return self._box


def _reach_m(segment: Segment) -> Array:
    """The look's support function, less the spread that depth noise adds."""
    samples_m = np.zeros((_SAMPLES, _DIRECTIONS.shape[1]))
    support(segment.points, segment.centroid, _DIRECTIONS, samples_m)
    least_m, (centre_m, ray) = (
        samples_m.min(0),
        np.dot((segment.centroid, segment.ray), _DIRECTIONS),
    )
    return centre_m + np.maximum(least_m - 1.5 * segment.noise_m * np.abs(ray), least_m / 3)
