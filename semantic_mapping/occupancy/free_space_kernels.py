"""Marking the cells that rays pass through.

`free` is a ring buffer of bits, eight heights to a byte, indexed by z, x and y. Its sides are
powers of two, but for the padding after each row.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import lowest_bit, prefetch
from semantic_mapping.occupancy.records import Scalar
from semantic_mapping.occupancy.sensor.sensor_kernels import Box, Point, is_inside

PADDING = 64
"""Bytes, so that the rows that a ray crosses do not all compete for one set of the CPU's cache."""
NO_DATA = np.float32(np.inf)
_ANY_RANGE = np.float32(1e30)
_UNIT = np.float32(2**32)  # a cell, in the fixed-point numbers that rays advance in


@bare_kernel
def carve(
    origin: Point,
    across: Array,
    down: Array,
    reaches: Array,
    apart: np.float32,
    box: Box,
    free: Array,
) -> None:
    """Follow a grid of rays, each as far as its reach. All lengths are in cells.

    A ray's direction is across[column] * down[row, 3] + down[row, :3]. Near the sensor many rays
    cross each cell. So an odd ray in a row starts only where it has parted from the even one
    before it, at the range `apart`, and likewise among the even ones.
    """
    for row in range(reaches.shape[0]):
        for column in range(reaches.shape[1]):
            reach, stride, shared = reaches[row, column], column & -column, np.float32(0)
            if stride:
                shared = min(apart / np.float32(stride), reaches[row, np.uint64(column - stride)])
            if not reach > shared:
                continue
            dx = across[column, 0] * down[row, 3] + down[row, 0]
            dy = across[column, 1] * down[row, 3] + down[row, 1]
            dz = across[column, 2] * down[row, 3] + down[row, 2]
            reach = min(reach, _to_wall(origin[0], dx, box[0][0], box[1][0]))
            reach = min(reach, _to_wall(origin[1], dy, box[0][1], box[1][1]))
            reach = min(reach, _to_wall(origin[2], dz, box[0][2], box[1][2]))
            longest = max(max(abs(dx), abs(dy)), abs(dz))
            first, scale = np.int64(shared * longest), _UNIT / longest
            u, v, w = np.int64(dx * scale), np.int64(dy * scale), np.int64(dz * scale)
            x = np.int64(origin[0] * _UNIT) + first * u
            y = np.int64(origin[1] * _UNIT) + first * v
            z = np.int64(origin[2] * _UNIT) + first * w
            for _ in range(first, np.int64(reach * longest)):
                byte, bit = _locate(free, x >> 32, y >> 32, z >> 32)
                free[byte] |= bit
                x, y, z = x + u, y + v, z + w


@inner_kernel
def _to_wall(start: Scalar, direction: Scalar, low: Scalar, high: Scalar) -> Scalar:
    wall = high if direction > np.float32(0) else low
    return abs(wall - start) / (abs(direction) + np.float32(1e-9))


@inner_kernel
def _locate(free: Array, x: Scalar, y: Scalar, z: Scalar) -> tuple[Scalar, Scalar]:
    """A cell's byte and bit; unsigned, so that Numba does not test for a negative index."""
    layer = np.uint64(z >> 3 & free.shape[0] - 1)
    i, j = np.uint64(x & free.shape[1] - 1), np.uint64(y & free.shape[2] - PADDING - 1)
    return (layer, i, j), 1 << (z & 7)


@bare_kernel
def block(voxels: Array, rows: Array, level: int, free: Array) -> None:
    """Clear the cells of these voxels. A cell's edge is 2^level voxels."""
    for row in rows:
        prefetch(voxels, row + 64)
        voxel = voxels[np.uint64(row)]
        byte, bit = _locate(free, voxel.x >> level, voxel.y >> level, voxel.z >> level)
        free[byte] &= ~bit


@bare_kernel
def look_up(points: Array, offsets: Array, level: int, box: Box, free: Array, out: Array) -> None:
    """Whether each of Nx3 points is in free space when moved by each of the offsets."""
    for n in range(len(points)):
        out[n] = True
        for k in range(len(offsets)):
            x, y = points[n, 0] + offsets[k, 0], points[n, 1] + offsets[k, 1]
            z = points[n, 2] + offsets[k, 2]
            if is_inside(box, x, y, z):
                i, j, up = np.int64(np.floor(x)), np.int64(np.floor(y)), np.int64(np.floor(z))
                byte, bit = _locate(free, i >> level, j >> level, up >> level)
                if free[byte] & bit:
                    continue
            out[n] = False
            break


@bare_kernel
def find_runs(free: Array, used: Array, low: Array, high: Array, under: int, runs: Array) -> int:
    """The upright runs of free cells that start under a height, as x, y, z and length.

    `used` is zero for the columns that have none. Returns how many there are, even if `runs` is
    too short for them.
    """
    count = 0
    for x in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            (_, i, j), _ = _locate(free, x, y, 0)
            if not used[i, j]:
                continue
            start, within, z = 0, 0, low[2] & ~7
            while z < under or within:
                bits = free[np.uint64(z >> 3 & free.shape[0] - 1), i, j]
                bits &= 0xFF << max(low[2] - z, 0) & 0xFF >> max(z + 8 - high[2], 0)
                changes = (bits ^ (bits << 1 | within)) & 0xFF
                while changes:
                    end, changes = z + lowest_bit(changes), changes & changes - 1
                    if count < len(runs):
                        runs[count, 0], runs[count, 1] = x, y
                        runs[count, 2], runs[count, 3] = start, end - start
                    count += within & (start < under)
                    start, within = end, within ^ 1
                z += 8
    return count


@bare_kernel
def nearest_in_tiles(ranges_m: Array, tile: int, line: Array, nearest_m: Array) -> None:
    """The least range with data in each tile. `nearest_m` comes as NO_DATA, and has a border."""
    for row in range(nearest_m.shape[0] - 2):
        for u in range(len(line)):
            line[u] = NO_DATA
        for v in range(row * tile, min((row + 1) * tile, ranges_m.shape[0])):
            for u in range(ranges_m.shape[1]):
                range_m = ranges_m[np.uint64(v), u]
                range_m = min(range_m, _ANY_RANGE) if range_m > np.float32(0) else NO_DATA
                line[u] = min(line[u], range_m)
        for column in range(nearest_m.shape[1] - 2):
            least, u = NO_DATA, column * tile
            while u < (column + 1) * tile:
                least, u = min(least, line[np.uint64(u)]), u + 1
            nearest_m[row + 1, column + 1] = least
