"""Flying pixels, and whether a sensor has them.

A face that is one or two pixels wide, such as a distant car's roof, looks just like them. So they
are removed only where they lie along a good share of all edges.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.ranges.edge_kernels import (
    keep_at_edges,
    keep_unsupported,
    mark_between,
)
from semantic_mapping.settings.sensor import SensorSettings

_FIRST_CHECKS, _CHECK_PERIOD = 5, 30
_EDGE = 1.08  # neighbouring depths of a greater ratio make an edge
_MIXED_SHARE = 0.4
_LINES = 160  # at least this many rows, and columns, are examined


def find_flying_pixels(depth_m: Array) -> Array:
    """Flat indices of pixels well between their two neighbours in a row or column, at an edge."""
    (height, width), flat, found = depth_m.shape, depth_m.ravel(), [np.zeros(0, np.int64)]
    for stride, length in (width, height), (1, width):
        if length > 2:
            is_between = np.empty(flat.size - 2 * stride, bool)
            mark_between(flat[: -2 * stride], flat[stride:-stride], flat[2 * stride :], is_between)
            suspects = is_between.nonzero()[0] + stride
            found.append(suspects[: keep_at_edges(flat, stride, length, suspects)])
    return np.concatenate(found)


def with_neighbours(depth_m: Array, flying: Array) -> Array:
    """Add unsupported neighbours, which the row and column test misses at corners and blends."""
    is_beside, width = np.zeros(depth_m.size, bool), depth_m.shape[1]
    steps = np.add.outer([-width, 0, width], [-1, 0, 1]).reshape(-1, 1)
    is_beside.put(flying + steps, True, mode="clip")
    is_beside[flying] = False
    beside = is_beside.nonzero()[0]
    return np.append(flying, beside[: keep_unsupported(depth_m, beside)])


class FlyingPixels:
    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        self._edges, self._mixed = np.zeros(2), np.zeros(2)  # along columns, and along rows
        self._count = 0

    def find(self, depth_m: Array) -> Array:
        """The flat indices of the pixels to drop."""
        is_due = self._count < _FIRST_CHECKS or self._count % _CHECK_PERIOD == 0
        self._count += 1
        if is_due:
            self._tally(depth_m)
        are_common = (self._mixed > _MIXED_SHARE * self._edges).any()
        if not self._settings.value_or("remove_flying_pixels", are_common):
            return np.zeros(0, int)
        return with_neighbours(depth_m, find_flying_pixels(depth_m))

    def _tally(self, depth_m: Array) -> None:
        is_flying = np.zeros(depth_m.shape, bool)
        is_flying.flat[find_flying_pixels(depth_m)] = True
        for axis, (depths, flying) in enumerate([(depth_m, is_flying), (depth_m.T, is_flying.T)]):
            step = max(1, depths.shape[1] // _LINES)
            depths, flying = depths[:, ::step].copy(), flying[:, ::step]
            near, far = np.minimum(depths[1:], depths[:-1]), np.maximum(depths[1:], depths[:-1])
            is_edge = (near > 0) & (far < np.inf) & (far / _EDGE > near)
            self._edges[axis] += np.count_nonzero(is_edge)
            self._mixed[axis] += np.count_nonzero(is_edge & (flying[1:] | flying[:-1]))
