"""The pass over a frame's ground pixels."""

import math

import numpy as np

from semantic_mapping.core.frame_points import Geometry, point_at
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import Index, number_of, row_for, slot_of, tagged_key
from semantic_mapping.core.jit import bare_kernel

COUNT, CLASS, COLUMNS = 3, 4, 5  # of a row of sums, after x, y and z
_WITHOUT_TAG = (1 << 48) - 1


@bare_kernel
def sum_ground(
    geometry: Geometry, classes: Array, ground: Array, voxel_m: float, index: Index, sums: Array
) -> None:
    """Add a key to the empty `index` for each voxel and ground class in it, as far as they fit.

    The key's row of `sums` gets the sum of its points, their number and their class.
    """
    depth, pinhole, cloud, _ = geometry
    slots, keys = index
    per_m, i = 1 / voxel_m, 0
    spacing = np.float32(0 if len(cloud) else pinhole[0] * voxel_m / 3)  # three samples a voxel
    for row in range(depth.shape[0]):
        column = 0
        while column < depth.shape[1]:
            class_id, depth_m = classes[row, column], depth[row, column]
            if not (ground[class_id] and 0 < depth_m < math.inf):
                column += 1 if len(cloud) else 3
                continue
            x, y, z = point_at(geometry, row, column)
            column += 1 + int(spacing / depth_m)
            cell = math.floor(x * per_m), math.floor(y * per_m), math.floor(z * per_m)
            key = tagged_key(cell[0], cell[1], cell[2], np.int64(class_id))
            if i == 0 or keys[i] != key:
                if keys[0] == len(keys) - 1 and not slots[slot_of(slots, keys, key)]:
                    continue
                i = row_for(slots, keys, sums, key)
            sums[i, 0], sums[i, 1], sums[i, 2] = sums[i, 0] + x, sums[i, 1] + y, sums[i, 2] + z
            sums[i, COUNT], sums[i, CLASS] = sums[i, COUNT] + 1, class_id


@bare_kernel
def keep_commonest(keys: Array, sums: Array, voxels: Index, best: Array) -> None:
    """Set the count to zero for all but the commonest class of each voxel.

    `voxels` is an empty index, and `best` holds a zero for each of its keys.
    """
    for i in range(1, keys[0] + 1):
        voxel = number_of(voxels[0], voxels[1], keys[i] & _WITHOUT_TAG)
        loser = i
        if sums[best[voxel], COUNT] <= sums[i, COUNT]:
            loser, best[voxel] = best[voxel], i
        sums[loser, COUNT] = 0
