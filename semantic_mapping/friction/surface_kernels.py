"""The pass over a frame's ground pixels."""

import math

import numpy as np

from semantic_mapping.core.frame_points import Geometry, point_at
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel

SLOTS = 1 << 16  # hash table size; it holds half as many (voxel, class) pairs


@bare_kernel
def sum_ground(
    geometry: Geometry, classes: Array, ground: Array, voxel_m: float, tables: tuple[Array, ...]
) -> int:
    """Fill one row for each (voxel, ground class) pair, and return the number of rows.

    `tables` holds the hash slots, initially -1; each row's voxel key, class and pixel count; and
    each row's sum of points. A class that is outnumbered in its voxel gets a pixel count of zero.
    """
    depth, pinhole, cloud, _ = geometry
    slots, rows, sums = tables
    per_m, count, i = 1 / voxel_m, 0, -1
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
            key = (
                (math.floor(x * per_m) << 42)
                + (math.floor(y * per_m) << 21)
                + math.floor(z * per_m)
            )
            if i < 0 or rows[i, 0] != key or rows[i, 1] != class_id:
                slot = _slot(key)
                while slots[slot] >= 0 and (
                    rows[slots[slot], 0] != key or rows[slots[slot], 1] != class_id
                ):
                    slot = (slot + 1) % SLOTS
                if slots[slot] < 0:
                    if count == len(rows):
                        continue
                    slots[slot], rows[count, 0], rows[count, 1], rows[count, 2] = (
                        count,
                        key,
                        class_id,
                        0,
                    )
                    sums[count, 0] = sums[count, 1] = sums[count, 2] = 0.0
                    count += 1
                i = slots[slot]
            rows[i, 2] += 1
            sums[i, 0] += x
            sums[i, 1] += y
            sums[i, 2] += z
    _keep_commonest(slots, rows, count)
    return count


@inner_kernel
def _keep_commonest(slots: Array, rows: Array, count: int) -> None:
    """Zero the pixel count of all but each voxel's commonest class.

    With linear probing, a voxel's earlier classes lie between its home slot and a later class's
    slot.
    """
    for i in range(count):
        slot = _slot(rows[i, 0])
        while slots[slot] != i:
            other = slots[slot]
            if rows[other, 0] == rows[i, 0]:
                rows[other if rows[other, 2] <= rows[i, 2] else i, 2] = 0
            slot = (slot + 1) % SLOTS


@inner_kernel
def _slot(key: int) -> int:
    return (key * 0x2545F4914F6CDD1D >> 48) & (SLOTS - 1)
