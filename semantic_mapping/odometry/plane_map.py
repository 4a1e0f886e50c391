"""The local map: planes at several resolutions, after VoxelMap (Yuan et al., 2022)."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import empty_table, reindex, room_in
from semantic_mapping.odometry import plane_kernels as kernels
from semantic_mapping.odometry.plane_kernels import LEVELS, NORMAL, RAY, SEEN, WEIGHT
from semantic_mapping.odometry.samples import Samples

_MOST_VOXELS = 200_000  # 26 MB
# The nine moments, and then 1, as products of two of x, y, z and 1.
_FIRST, _SECOND = np.array([[0, 1, 2, 0, 0, 0, 1, 1, 2, 3], [3, 3, 3, 0, 1, 2, 1, 2, 2, 3]])
_IS_MIXED = _FIRST != _SECOND


class PlaneMap:
    """Voxels that were last seen over `memory` ago, on the clock given to `add`, are dropped."""

    def __init__(self, memory: float = np.inf) -> None:
        self._memory, self._pruned = memory, 0.0
        self._anchor = np.zeros(3)  # near the robot, since moments about a far point lose digits
        self._voxels = empty_table(0, kernels.VOXEL_COLUMNS)
        self._planes = empty_table(0, kernels.PLANE_COLUMNS)  # fitted since the last `add`

    def __len__(self) -> int:
        return int(self._voxels[1][0])

    def add(self, samples: Samples, map_T_base: Array, now: float = 0.0) -> None:
        most_new = LEVELS * len(samples)
        if room_in(self._voxels) < most_new or now > self._pruned + self._memory / 4:
            self._prune(now, most_new, map_T_base[:3, 3].copy())
        anchor_T_base, rotation = map_T_base.copy(), map_T_base[:3, :3]
        anchor_T_base[:3, 3] -= self._anchor
        linear = np.zeros((10, WEIGHT + 1))  # from a sample's moments, and 1, to a voxel's sums
        linear[:, :RAY] = _moment_transform(anchor_T_base)
        if not np.isnan(samples.origin[0]):
            linear[:3, RAY:WEIGHT], linear[9, RAY:WEIGHT] = rotation.T, -rotation @ samples.origin
        linear[9, WEIGHT] = 1.0
        terms = samples.rows[:, :9] @ linear[:9]
        terms += linear[9]
        # A 2D scan is extruded along its normal, over two voxels.
        up, extrusion = rotation @ samples.scan_normal, np.zeros(WEIGHT + 1)
        extrusion[3:9] = up[_FIRST[3:9]] * up[_SECOND[3:9]] / 3
        kernels.insert(self._voxels, samples.rows, terms, self._anchor, extrusion, float(now))
        self._planes[0][:], self._planes[1][0] = 0, 0

    def pair(
        self, samples: Samples, map_T_base: Array, slack_m: float = 0.0, slack_rad: float = 0.0
    ) -> tuple[Array, int]:
        """Point-to-plane pairs (see plane_kernels.py), and how many samples are near the map."""
        if room_in(self._planes) < LEVELS * len(samples):
            self._planes = empty_table(2 * LEVELS * len(samples), kernels.PLANE_COLUMNS)
        rotation = map_T_base[:3, :3]
        offsets = samples.points @ rotation.T
        places = np.concatenate([map_T_base[:3, 3], self._anchor, rotation @ samples.origin])
        block, pairs = np.empty(SEEN), np.empty((len(samples), kernels.PAIR_COLUMNS))
        found, near = kernels.pair(
            self._voxels, self._planes, samples.rows, offsets, places, slack_m, slack_rad, block,
            pairs,
        )  # fmt: skip
        return pairs[:found], near

    def normals(self, samples: Samples, map_T_base: Array) -> Array:
        """Of the planes that the samples lie on, on the base's axes."""
        return self.pair(samples, map_T_base)[0][:, NORMAL : NORMAL + 3] @ map_T_base[:3, :3]

    def _prune(self, now: float, room: int, anchor: Array) -> None:
        _, keys, voxels = self._voxels
        kept = 1 + np.flatnonzero(voxels[1 : 1 + len(self), SEEN] >= now - self._memory)
        if len(kept) > _MOST_VOXELS:
            kept = kept[np.argpartition(voxels[kept, SEEN], -_MOST_VOXELS)[-_MOST_VOXELS:]]
        new_T_old, carried = np.eye(4), np.eye(kernels.VOXEL_COLUMNS)
        new_T_old[:3, 3] = self._anchor - anchor
        carried[[*range(RAY), WEIGHT], :RAY] = _moment_transform(new_T_old)
        table = empty_table(2 * (len(kept) + room), kernels.VOXEL_COLUMNS)
        table[1][0], table[1][1 : 1 + len(kept)] = len(kept), keys[kept]
        np.matmul(voxels.take(kept, 0), carried, out=table[2][1 : 1 + len(kept)])
        reindex(*table[:2])
        self._voxels, self._anchor, self._pruned = table, anchor, now


def _moment_transform(a_T_b: Array) -> Array:
    """The 10x9 matrix that takes the moments and 1 in frame b to the moments in frame a.

    For homogeneous points p, the moments p p^T become T p p^T T^T.
    """
    first, second = a_T_b[_FIRST[:9]], a_T_b[_SECOND[:9]]
    products = first[:, _FIRST] * second[:, _SECOND]
    return (products + _IS_MIXED * first[:, _SECOND] * second[:, _FIRST]).T


def points_with_normals(samples: Samples) -> tuple[Array, Array]:
    """The samples that lie on a plane, and its normal, which faces the sensor if there is one."""
    planes = PlaneMap()
    planes.add(samples, np.eye(4))
    pairs, _ = planes.pair(samples, np.eye(4))
    return pairs[:, :3], pairs[:, NORMAL : NORMAL + 3]
