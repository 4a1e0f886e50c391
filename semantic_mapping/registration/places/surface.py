"""What a query is matched against: points one to a voxel, whose planes are fitted on demand."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import plain
from semantic_mapping.core.voxels import find_keys, point_keys
from semantic_mapping.registration.hash_kernels import empty_table
from semantic_mapping.registration.places import surface_kernels as kernels

_NEIGHBOURS = 12, 36  # the second for a wall that is two voxels thick


class Surface:
    def __init__(self, points: Array, size_m: float) -> None:
        """`rows` tells which of the given points is the first in each voxel, of `counts`."""
        self.size_m = size_m
        self._keys, self.rows, voxel, counts = np.unique(
            point_keys(points, size_m), return_index=True, return_inverse=True, return_counts=True
        )
        self.counts = counts
        sums = [np.bincount(voxel, points[:, axis], len(counts)) for axis in range(3)]
        self.points = np.column_stack(sums) / counts[:, None]
        self.is_flat = len(counts) > 0 and np.ptp(self.points[:, 2]) < 2 * size_m  # a 2D scan
        self._centres, self._normals = self.points.copy(), np.full_like(self.points, np.nan)

        in_voxels = self.points / size_m
        cells = point_keys(in_voxels, kernels.CELL_VOXELS)
        order = np.argsort(cells, kind="stable")
        table = empty_table(int(np.count_nonzero(np.diff(cells[order]))) + 1, 2)
        self._index, self._order = (in_voxels.take(order, 0), table), np.append(order, -1)
        kernels.index_cells(*self._index)

    def __len__(self) -> int:
        return len(self.points)

    def find(self, points: Array) -> tuple[Array, Array]:
        """Whether each point's voxel is occupied, and the row of the point in it."""
        return find_keys(self._keys, point_keys(points, self.size_m))

    def nearest(self, points: Array, reach_m: float, in_cube: bool = False) -> Array:
        """The row of each point's nearest, or -1. `in_cube` measures along the farthest axis."""
        found, queries = np.empty(len(points), np.int64), plain(points / self.size_m, float)
        reach = float(reach_m / self.size_m)
        kernels.find_nearest(*self._index, queries, reach, in_cube, np.empty(1), found)
        return self._order.take(found)

    def planes(self, rows: Array) -> tuple[Array, Array]:
        """A point of the plane at each row, and its normal of either sign; zeros for no plane."""
        new = np.array(sorted(set(rows[np.isnan(self._normals[rows, 0])].tolist())), int)
        for count in _NEIGHBOURS:
            if len(new):
                self._centres[new], self._normals[new] = self._fit(self.points[new], count)
                new = new[~self._normals[new].any(1)]
        return self._centres.take(rows, 0), self._normals.take(rows, 0)

    def _fit(self, points: Array, count: int) -> tuple[Array, Array]:
        count = min(count // 3 + 1 if self.is_flat else count, len(self))
        planes, scratch = np.empty((len(points), 6)), (np.empty(count), np.empty(count, np.int64))
        upright = float(self.is_flat)  # its lines stand for walls
        kernels.fit_planes(*self._index, points / self.size_m, upright, *scratch, planes)
        return planes[:, :3] * self.size_m, planes[:, 3:]


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    surface = Surface(np.eye(3), 1.0)
    surface.planes(surface.nearest(surface.points, 1.0))
