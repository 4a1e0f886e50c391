"""Nearest neighbours among points that are one to a voxel, through a hash table of cells.

Positions are in voxels. The points are sorted by cell, and a cell's row holds their span.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import Table, row_for, slot_of, voxel_key
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.odometry.plane_kernels import fit_normal

CELL_VOXELS = 4
_LEAST_WIDTH = 0.3  # standard deviation across a plane: a LiDAR's ring is no plane
_NEAR = 1.25  # where the nearest point mostly is
_FARTHEST = 16.0  # points that are spread wider make no plane


@bare_kernel
def index_cells(points: Array, table: Table) -> None:
    slots, keys, spans = table
    for i in range(len(points)):
        key = voxel_key(_cell(points[i, 0]), _cell(points[i, 1]), _cell(points[i, 2]))
        row = row_for(slots, keys, spans, key)
        spans[row, 0], spans[row, 1] = spans[row, 0] if spans[row, 1] else i, i + 1


@bare_kernel
def find_nearest(
    points: Array, table: Table, queries: Array, reach: float, in_cube: bool, squares: Array,
    rows: Array,
) -> None:  # fmt: skip
    """For each query the nearest point within reach, or -1. `squares` is scratch space for one."""
    for i in range(len(queries)):
        query, radius, found = queries[i], min(reach, _NEAR), rows[i : i + 1]
        while _search(points, table, query, radius, in_cube, squares, found) == 0:
            if radius == reach:
                rows[i] = -1
                break
            radius = min(2 * radius, reach)


@bare_kernel
def fit_planes(
    points: Array, table: Table, queries: Array, upright: float, squares: Array, found: Array,
    planes: Array,
) -> None:  # fmt: skip
    """The mean and normal of each query's nearest points, as many as `found` holds.

    `upright` is added to their variance along z. The normal is zero if they make no plane.
    """
    count = len(found)
    for i in range(len(queries)):
        query, radius = queries[i], 0.7 * math.sqrt(count)  # a plane has half as many again
        x = y = z = xx = xy = xz = yy = yz = zz = nx = ny = nz = 0.0
        while True:
            got = _search(points, table, query, radius, False, squares, found)
            if got == count or radius == _FARTHEST:
                break
            radius = min(1.6 * radius, _FARTHEST)
        if got == count:
            for row in found:
                a, b = points[row, 0] - query[0], points[row, 1] - query[1]
                c = points[row, 2] - query[2]
                x, y, z, xx, xy = x + a, y + b, z + c, xx + a * a, xy + a * b
                xz, yy, yz, zz = xz + a * c, yy + b * b, yz + b * c, zz + c * c
            x, y, z = x / count, y / count, z / count
            nx, ny, nz, _ = fit_normal(
                xx / count - x * x, xy / count - x * y, xz / count - x * z, yy / count - y * y,
                yz / count - y * z, zz / count - z * z + upright, _LEAST_WIDTH,
            )  # fmt: skip
        planes[i, 0], planes[i, 1], planes[i, 2] = query[0] + x, query[1] + y, query[2] + z
        planes[i, 3], planes[i, 4], planes[i, 5] = nx, ny, nz


@inner_kernel
def _search(
    points: Array, table: Table, query: Array, radius: float, in_cube: bool, squares: Array,
    found: Array,
) -> int:  # fmt: skip
    """Fill `found` with the nearest points within the radius, in order. Returns how many."""
    slots, keys, spans = table
    x, y, z, count, limit = query[0], query[1], query[2], 0, radius * radius
    for i in range(_cell(x - radius), _cell(x + radius) + 1):
        for j in range(_cell(y - radius), _cell(y + radius) + 1):
            for k in range(_cell(z - radius), _cell(z + radius) + 1):
                cell = slots[slot_of(slots, keys, voxel_key(i, j, k))]
                for row in range(np.uint64(spans[cell, 0]), np.uint64(spans[cell, 1])):
                    a, b, c = points[row, 0] - x, points[row, 1] - y, points[row, 2] - z
                    square = max(a * a, b * b, c * c) if in_cube else a * a + b * b + c * c
                    if square < limit:
                        place, count = min(count, len(found) - 1), min(count + 1, len(found))
                        while place and squares[place - 1] > square:
                            squares[place], found[place] = squares[place - 1], found[place - 1]
                            place -= 1
                        squares[place], found[place] = square, row
                        limit = squares[count - 1] if count == len(found) else limit
    return count


@inner_kernel
def _cell(coordinate: float) -> int:
    return math.floor(coordinate * (1 / CELL_VOXELS))
