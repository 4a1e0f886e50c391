"""What a query is matched against: points one to a voxel, whose planes are fitted on demand."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import find_keys, point_keys

_NEIGHBOURS = 12, 36  # the second for a wall that is two voxels thick


class Surface:
    def __init__(self, points: Array, size_m: float) -> None:
        """`rows` tells which of the given points is the first in each voxel, of `counts`."""
        # Numba takes 70 MB, which a run that revisits nothing is spared.
        from semantic_mapping.places.shape.neighbours import Neighbours

        self.size_m = size_m
        self._keys, self.rows, voxel, counts = np.unique(
            point_keys(points, size_m), return_index=True, return_inverse=True, return_counts=True
        )
        self.counts = counts
        sums = [np.bincount(voxel, points[:, axis], len(counts)) for axis in range(3)]
        self.points = np.column_stack(sums) / counts[:, None]
        self.is_flat = len(counts) > 0 and np.ptp(self.points[:, 2]) < 2 * size_m  # a 2D scan
        self._centres, self._normals = self.points.copy(), np.full_like(self.points, np.nan)
        self.neighbours = Neighbours(self.points, size_m)

    def __len__(self) -> int:
        return len(self.points)

    def find(self, points: Array) -> tuple[Array, Array]:
        """Whether each point's voxel is occupied, and the row of the point in it."""
        return find_keys(self._keys, point_keys(points, self.size_m))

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
        return self.neighbours.planes(points, count, bool(self.is_flat))


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    surface = Surface(np.eye(3), 1.0)
    surface.planes(surface.neighbours.nearest(surface.points, 1.0))
