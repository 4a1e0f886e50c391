"""A sparse 2D grid in square tiles, with a linked list of the contents of each cell's column."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel

SHIFT = 4
SIDE = 1 << SHIFT  # a tile's side, in cells

CELL = np.dtype(
    [
        ("voxel", "i4"),  # the head of the column's voxel list, or -1
        ("run", "i4"),  # the head of its list of free-space runs
        ("stop", "i4"),  # the head of its list of route points
        ("level", "f4"),  # the height of its ground, or else of the nearest ground
        ("low", "f4"),  # the lowest and the highest level that the slope limit allows here
        ("high", "f4"),
        ("firm", "f4"),  # the level without the rise that scattered points added
        ("gap", "i4"),  # the distance to the nearest ground, in cells; 0 on ground
        ("unseen", "i4"),  # consecutive empty cells on the way from that ground
        ("next", "i4"),  # the next cell in the queue
        ("queued", "?"),
        ("measured", "?"),  # the nearest ground was seen, not only driven over
        ("open", "?"),  # nothing stands between the nearest ground and this cell
        ("rough", "?"),  # the level comes from voxels with no surface height, as in older maps
        ("lacks_top", "?"),  # this cell's own column has such a voxel
        ("state", "u1"),
    ],
    align=True,
)

SPAN = np.dtype(
    [
        ("cell", "i4"),
        ("next", "i4"),  # the next span in the column, or -1
        ("centre", "f4"),  # the height of its lowest voxel
        ("top", "f4"),
    ]
)
"""A voxel, a run of free voxels, or a point of the route."""

FAR = 1 << 30


@bare_kernel
def bounds(points: Array, box: Array) -> None:
    """Grow a box (min x and y, max x and y) to enclose the points."""
    for n in range(len(points)):
        for axis in range(2):
            box[0, axis] = min(box[0, axis], points[n, axis])
            box[1, axis] = max(box[1, axis], points[n, axis])


@bare_kernel
def mark_tiles(points: Array, cell_m: float, corner: Array, used: Array) -> None:
    for n in range(len(points)):
        x, y = _indices(points, n, cell_m, corner)
        used[y >> SHIFT, x >> SHIFT] = True


@bare_kernel
def clear(cells: Array) -> None:
    for n in range(len(cells)):
        cell = cells[n]
        cell.voxel, cell.run, cell.stop, cell.gap = -1, -1, -1, FAR
        cell.queued, cell.rough, cell.lacks_top, cell.state = False, False, False, 0


@bare_kernel
def link(
    points: Array,
    tops_m: Array,
    cell_m: float,
    corner: Array,
    tiles: Array,
    firsts: Array,
    spans: Array,
) -> None:
    """Put each point in the list of its column, whose head is in `firsts`."""
    for n in range(len(points)):
        x, y = _indices(points, n, cell_m, corner)
        cell = (tiles[y >> SHIFT, x >> SHIFT] << SHIFT | y & SIDE - 1) << SHIFT | x & SIDE - 1
        span = spans[n]
        span.cell, span.next, firsts[cell] = cell, firsts[cell], n
        span.centre, span.top = (
            points[n, 2],
            points[n, 2] + (0 if np.isnan(tops_m[n]) else tops_m[n]),
        )


@inner_kernel
def _indices(points: Array, n: int, cell_m: float, corner: Array) -> tuple[int, int]:
    x, y = np.floor(points[n, 0] / cell_m), np.floor(points[n, 1] / cell_m)
    return int(x) - corner[0], int(y) - corner[1]


@inner_kernel
def beside(around: Array, cell: int, dx: int, dy: int) -> int:
    """A neighbour's index, negative if absent. `around` holds each tile's 3x3 tiles, or -1."""
    x, y = (cell & SIDE - 1) + dx, (cell >> SHIFT & SIDE - 1) + dy
    row, column = np.uint32((y >> SHIFT) + 1), np.uint32((x >> SHIFT) + 1)
    tile = around[np.uint32(cell >> 2 * SHIFT), row, column]
    return (tile << SHIFT | y & SIDE - 1) << SHIFT | x & SIDE - 1
