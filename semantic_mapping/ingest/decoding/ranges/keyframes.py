"""The keyframes from which the robot's own body is learnt: rays, and their range image."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.range_image import RangeImage, SphericalGrid

GRID = SphericalGrid(math.radians(2), 0.5)
SAME_M = 0.03  # ranges that differ by less count as equal
MARGIN_M = 0.1

_CLEAR_FACTOR = 1.5  # a ray passes well clear of a point if it ends this many times as far away
_BATCH = 128  # points that `is_near` compares at once


@dataclass
class Keyframe:
    steady_T_rays: Array
    rays: Array  # Nx3, from the sensor, on the base's axes
    bins: Array  # of each ray
    range_m: Array
    image: RangeImage

    @property
    def nearest_m(self) -> Array:
        return self.image.nearest_m


def make_keyframe(steady_T_rays: Array, rays: Array) -> Keyframe:
    bins, range_m = GRID.bins(rays.T)
    return Keyframe(steady_T_rays, rays, bins, range_m, RangeImage(GRID, bins, range_m))


def changed_share(a: Keyframe, b: Keyframe) -> float:
    """The share of directions whose range differs by more than noise."""
    ratios = np.abs(a.nearest_m - b.nearest_m) / np.maximum(0.01 * a.nearest_m, SAME_M)
    return int(np.sum(ratios > 1)) / max(int(np.sum(ratios >= 0)), 1)


def is_well_clear(rays: Array, keyframe: Keyframe) -> Array:
    """Whether the keyframe saw well past each ray's end, and measured no surface beside it."""
    is_clear = keyframe.image.sees_through(rays.T, MARGIN_M, _CLEAR_FACTOR)
    if is_clear.any():
        is_clear[is_clear] = ~is_near(rays[is_clear], keyframe.rays)
    return is_clear


def is_near(points: Array, others: Array) -> Array:
    """Whether any of the others lies within MARGIN_M of each point."""
    near = np.zeros(len(points), bool)
    order, (x, y, _) = np.argsort(points[:, 0]), others.T
    for first in range(0, len(points), _BATCH):
        some = points[batch := order[first : first + _BATCH]]
        low, high = some.min(0) - MARGIN_M, some.max(0) + MARGIN_M
        close = others[(x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1])]
        squares_m2 = np.square(close).sum(1) - 2 * some @ close.T
        near[batch] = squares_m2.min(1, initial=np.inf) + np.square(some).sum(1) < MARGIN_M**2
    return near
