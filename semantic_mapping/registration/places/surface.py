"""What a query is matched against: points one to a voxel, whose planes are fitted on demand."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import find_keys, point_keys

_NEIGHBOURS = 12, 36  # the second for a wall that is two voxels thick
_MOST_THICKNESS = 0.3  # variance through a plane, as a share of that across it
_LEAST_WIDTH = 0.3  # standard deviation across a plane, in voxels: a LiDAR's ring is no plane


class Surface:
    def __init__(self, points: Array, size_m: float) -> None:
        """`rows` tells which of the given points is the first in each voxel, of `counts`."""
        from scipy.spatial import cKDTree  # 40 MB, which a run that revisits nothing is spared

        self.size_m = size_m
        self._keys, self.rows, voxel, counts = np.unique(
            point_keys(points, size_m), return_index=True, return_inverse=True, return_counts=True
        )
        self.counts = counts
        sums = [np.bincount(voxel, points[:, axis], len(counts)) for axis in range(3)]
        self.points = np.column_stack(sums) / counts[:, None]
        self.tree = cKDTree(self.points, balanced_tree=False, compact_nodes=False)
        self.is_flat = len(counts) > 0 and np.ptp(self.points[:, 2]) < 2 * size_m  # a 2D scan
        self._centres, self._normals = self.points.copy(), np.full_like(self.points, np.nan)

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
        neighbours = self.points.take(self.tree.query(points, count)[1].reshape(-1, count), 0)
        centres = np.full(count, 1 / count) @ neighbours
        offsets = neighbours - centres[:, None]
        covariances = offsets.swapaxes(1, 2) @ offsets / count
        covariances[:, 2, 2] += self.is_flat * self.size_m**2  # its lines stand for walls
        variances, axes = np.linalg.eigh(covariances)
        is_plane = variances[:, 0] < _MOST_THICKNESS * variances[:, 1]
        is_plane &= variances[:, 1] > (_LEAST_WIDTH * self.size_m) ** 2
        return centres, axes[:, :, 0] * is_plane[:, None]
