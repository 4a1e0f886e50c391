"""Nearest neighbours and local planes among points that are one to a voxel."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import empty_table
from semantic_mapping.core.jit import plain
from semantic_mapping.core.voxels import point_keys
from semantic_mapping.places.shape import neighbour_kernels as kernels


class Neighbours:
    def __init__(self, points: Array, size_m: float) -> None:
        self._size_m, in_voxels = size_m, points / size_m
        cells = point_keys(in_voxels, kernels.CELL_VOXELS)
        order = np.argsort(cells, kind="stable")
        table = empty_table(int(np.count_nonzero(np.diff(cells[order]))) + 1, 2)
        self._index, self._order = (in_voxels.take(order, 0), table), np.append(order, -1)
        kernels.index_cells(*self._index)

    def nearest(self, points: Array, reach_m: float, in_cube: bool = False) -> Array:
        """The row of each point's nearest, or -1. `in_cube` measures along the farthest axis."""
        found, queries = np.empty(len(points), np.int64), plain(points / self._size_m, float)
        reach = float(reach_m / self._size_m)
        kernels.find_nearest(*self._index, queries, reach, in_cube, np.empty(1), found)
        return self._order.take(found)

    def planes(self, points: Array, count: int, is_flat: bool) -> tuple[Array, Array]:
        """The mean and normal of each point's `count` nearest. Flat lines stand for walls."""
        planes, scratch = np.empty((len(points), 6)), (np.empty(count), np.empty(count, np.int64))
        kernels.fit_planes(*self._index, points / self._size_m, float(is_flat), *scratch, planes)
        return planes[:, :3] * self._size_m, planes[:, 3:]
