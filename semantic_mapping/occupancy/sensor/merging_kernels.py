"""Merging a frame's points, some 350,000, into sums for each cell and id.

Positions become fixed-point numbers. The high bits name a cell, and sums of the low ones are exact.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import number_of, tagged_key
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.sensor.sensor_kernels import Box, Sensor, is_inside

UNIT = 1 << 16
"""A voxel's edge in fixed point."""
LINE = 2048
"""The most points that go through the steps together."""

CELL = np.dtype(
    [
        ("x", "i8"),  # the sums of the points' offsets from the low corner of their voxel
        ("y", "i8"),
        ("z", "i8"),
        ("squares", "i8"),  # of z
        ("points", "i4"),
        ("source", "i4"),  # flat index of the first
    ],
    align=True,
)


@bare_kernel
def merge_points(
    sensor: Sensor,
    depths_m: Array,
    cloud: Array,
    class_ids: Array,
    instance_ids: Array,
    box: Box,
    table: tuple[Array, Array],
    cells: Array,
    line: Array,
    packed: Array,
    runs: Array,
) -> int:
    """Fill `cells`. Returns how many, or -1 if there are too few.

    The images come flattened. Each line of points goes through the scratch arrays in separate
    loops, so that the first two compile to vector instructions and the third has no branch.
    """
    count, first = 0, 0
    while first < len(class_ids) and count >= 0:
        length = min(LINE, len(class_ids) - first)
        if sensor.pinhole:
            length = min(length, sensor.width - first % sensor.width)
            _lift_pixels(sensor, depths_m, first, length, line)
        else:
            _scale_returns(sensor, cloud, first, length, line)
        _pack(sensor, line, class_ids, instance_ids, first, length, box, packed)
        count = _add_runs(runs, _find_runs(packed, length, runs), first, table, cells, count)
        first += length
    return count


@inner_kernel
def _lift_pixels(sensor: Sensor, depths_m: Array, first: int, length: int, line: Array) -> None:
    left = np.float32(first % sensor.width + 0.5 - sensor.cx)
    down = np.float32((first // sensor.width + 0.5 - sensor.cy) / sensor.fy)
    step = np.float32(1) / sensor.fx
    for i in range(length):
        depth = depths_m[np.uint64(first + i)] * sensor.voxels_per_m
        in_range = (depth > np.float32(0)) & (depth <= sensor.max_range)
        depth = depth if in_range else np.float32(np.nan)
        right = (np.float32(np.int32(i)) + left) * step
        line[0, i], line[1, i], line[2, i] = right * depth, down * depth, depth


@inner_kernel
def _scale_returns(sensor: Sensor, cloud: Array, first: int, length: int, line: Array) -> None:
    for axis in range(3):
        for i in range(length):
            line[axis, i] = cloud[axis, np.uint64(first + i)] * sensor.voxels_per_m


@inner_kernel
def _pack(
    sensor: Sensor,
    line: Array,
    class_ids: Array,
    instance_ids: Array,
    first: int,
    length: int,
    box: Box,
    packed: Array,
) -> None:
    """Each point's key, then its offsets, two to an integer.

    In a key, bit 62 marks an object's cell, which is half as large since objects move against the
    grid, and 14 more tell ids apart. A point outside the box has -1.
    """
    r, origin = sensor.grid_R_sensor, sensor.origin
    for i in range(length):
        a, b, c = line[0, i], line[1, i], line[2, i]
        class_id, instance = class_ids[np.uint64(first + i)], instance_ids[np.uint64(first + i)]
        x = r[0] * a + r[1] * b + r[2] * c + origin[0]
        y = r[3] * a + r[4] * b + r[5] * c + origin[1]
        z = r[6] * a + r[7] * b + r[8] * c + origin[2]
        inside = is_inside(box, x, y, z)
        u, v, w = _fixed(x, inside), _fixed(y, inside), _fixed(z, inside)
        shift = 15 if instance else 16
        tag = (0x4000 | instance & 0x3FFF) if instance else class_id & 0x3FFF
        key = tagged_key(u >> shift, v >> shift, w >> shift, tag)
        up = w & UNIT - 1
        packed[0, i] = key if inside else -1
        packed[1, i], packed[2, i] = (u & UNIT - 1) << 32 | v & UNIT - 1, up << 32 | up * up >> 16


@inner_kernel
def _fixed(coordinate: float, inside: bool) -> np.int64:
    """To the nearest, so that rounding errors do not split a plane between two layers of cells."""
    scaled = coordinate * np.float32(UNIT) if inside else np.float32(0)
    return np.int64(np.int32(np.rint(scaled)))


@inner_kernel
def _find_runs(packed: Array, length: int, runs: Array) -> int:
    """From row 1 on: the key of each run of equal ones, and the running sums at its end."""
    count, key, xy, z_squares = 0, -2, 0, 0
    for i in range(length):
        count += packed[0, i] != key
        key, xy, z_squares = packed[0, i], xy + packed[1, i], z_squares + packed[2, i]
        k = np.uint64(count)
        runs[k, 0], runs[k, 1], runs[k, 2], runs[k, 3] = key, xy, z_squares, i + 1
    return count


@inner_kernel
def _add_runs(
    runs: Array, length: int, first: int, table: tuple[Array, Array], cells: Array, count: int
) -> int:
    for k in range(length):
        before, own = np.uint64(k), np.uint64(k + 1)
        if runs[own, 0] < 0:
            continue
        j = number_of(table[0], table[1], runs[own, 0]) - 1
        if j == len(cells):
            return -1
        cell = cells[np.uint64(j)]
        if j == count:
            cell.source, count = first + runs[before, 3], count + 1
            cell.x = cell.y = cell.z = cell.squares = cell.points = 0
        xy, z_squares = runs[own, 1] - runs[before, 1], runs[own, 2] - runs[before, 2]
        cell.x += xy >> 32
        cell.y += xy & 0xFFFFFFFF
        cell.z += z_squares >> 32
        cell.squares += z_squares & 0xFFFFFFFF
        cell.points += runs[own, 3] - runs[before, 3]
    return count
