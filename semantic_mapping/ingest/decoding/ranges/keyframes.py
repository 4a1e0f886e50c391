"""A frame's rays as a coarse image of ranges by direction, to tell what it saw through."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array

BINS = (91, 181)  # of elevation and azimuth
SAME_M = 0.03  # ranges that differ by less are the same but for noise
MARGIN_M = 0.1

_BIN_RAD = math.radians(2)
_BATCH = 128  # of points that are compared at once, with the others around them


@dataclass
class Keyframe:
    steady_T_rays: Array
    rays: Array  # Nx3, from the sensor, on the base's axes
    bins: Array
    range_m: Array
    nearest_m: Array  # by direction; NaN where nothing was measured
    around_m: Array  # the nearest of each direction and its neighbours


def _directions(rays: Array) -> tuple[Array, Array]:
    """Each ray's flat index in an image of elevation and azimuth, and its length."""
    x, y, z = rays.T.astype(np.float32, order="C")
    across = np.sqrt(x * x + y * y)
    rows = np.rint(np.arctan2(z, across) / _BIN_RAD).astype(int) + BINS[0] // 2
    columns = np.rint(np.arctan2(y, x) / _BIN_RAD).astype(int) + BINS[1] // 2
    return rows * BINS[1] + columns, np.sqrt(across * across + z * z)


def make_keyframe(steady_T_rays: Array, rays: Array) -> Keyframe:
    bins, range_m = _directions(rays)
    nearest_m = np.full(BINS, np.inf, np.float32)
    np.minimum.at(nearest_m.ravel(), bins, range_m)
    around_m = cv2.erode(nearest_m, np.ones((3, 3), np.uint8))
    nearest_m[nearest_m > 1e9] = np.nan
    around_m[around_m > 1e9] = np.nan
    return Keyframe(steady_T_rays, rays, bins, range_m, nearest_m, around_m)


def changed_share(a: Keyframe, b: Keyframe) -> float:
    """The share of directions whose range differs by more than noise."""
    ratios = np.abs(a.nearest_m - b.nearest_m) / np.maximum(0.01 * a.nearest_m, SAME_M)
    return int(np.sum(ratios > 1)) / max(int(np.sum(ratios >= 0)), 1)


def is_seen_through(rays: Array, keyframe: Keyframe, factor: float) -> Array:
    """Whether all that was measured around each direction lies well beyond the ray's end."""
    if not len(rays):
        return np.zeros(0, bool)
    bins, range_m = _directions(rays)
    return keyframe.around_m.flat[bins] > factor * range_m + MARGIN_M


def is_well_clear(rays: Array, keyframe: Keyframe) -> Array:
    """Seen through, and neither at a grazing angle nor just past the end of a wall."""
    is_clear = is_seen_through(rays, keyframe, 1.5)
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
