"""Finding the rows under points: one point, many on a few tiles, or a few on each of many tiles.

NumPy is quick only on long arrays, so each case loops over whatever it has least of. A tile's
rows are sorted by column, x first. Its `lookup` gives the first row of each run of 2^`tag`
columns, so a lone point costs a read of a few rows, from memory or from the disk.
"""

import array
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import Page
from semantic_mapping.core.tiles import SPAN, Tile, Tiles
from semantic_mapping.friction.voxels.voxel_rows import concatenated, joined, row_struct

WIDEST = 2**16  # voxels along a tile's side

_ROWS_A_RUN, _ROWS_AT_ONCE = 6, 24
_TILE_SHIFT = 34  # a key is a tile's number and then a column's
_MARGIN_VOXELS = 2
_MOST_COLUMNS_A_POINT = 16  # beyond that, a table of all a tile's columns costs more than a search


def as_tile(rows: Array) -> Tile:
    """Takes rows of one stamp, in the order of their cells."""
    cells = rows["cell"].T.copy()
    (x0, y0, _), (x1, y1, _) = low, high = cells.min(1).tolist(), cells.max(1).tolist()
    columns = (x1 - x0 + 1) * (y1 - y0 + 1)
    if len(rows) <= _ROWS_AT_ONCE:
        shift, lookup = columns.bit_length(), array.array("i", (0, len(rows)))
    else:
        shift = max((columns * _ROWS_A_RUN // len(rows)).bit_length() - 1, 0)
        keys = (cells[0] - x0).astype(np.int64) * (y1 - y0 + 1) + (cells[1] - y0)
        firsts = keys.searchsorted(np.arange((columns - 1 >> shift) + 2) << shift)
        lookup = array.array("i", firsts.astype("i").tobytes())
    return Tile(Page(rows), SPAN.pack(rows["stamp_ns"][0], *low, *high), shift, lookup)


def rows_under_one(
    store: Tiles, point_map: list[float], reach_m: float, ring: int
) -> Iterator[tuple[Any, ...]]:
    """As `rows_under`, newest first, as tuples. For one point, NumPy's calls cost too much."""
    (x_m, y_m, z_m), margin_m = point_map, _MARGIN_VOXELS * store.voxel_m
    near = store.overlapping((x_m - margin_m, y_m - margin_m), (x_m + margin_m, y_m + margin_m))
    if not len(near):
        return
    poses = store.poses(store.facts[:, 1].take(near)).tolist()
    for index, (a, b, c, _) in zip(near[::-1].tolist(), poses[::-1], strict=True):
        page, span, shift, lookup = store.tiles[index]
        _, x0, y0, _, x1, y1, _ = SPAN.unpack(span)
        u, v, w = x_m - a[3], y_m - b[3], z_m - c[3]
        x = math.floor((a[0] * u + b[0] * v + c[0] * w) / store.voxel_m)
        y = math.floor((a[1] * u + b[1] * v + c[1] * w) / store.voxel_m)
        height_m = a[2] * u + b[2] * v + c[2] * w
        low, high = max(y - ring, y0), min(y + ring, y1)
        for line in range(max(x - ring, x0), min(x + ring, x1) + 1) if low <= high else ():
            start = (line - x0) * (y1 - y0 + 1) - y0
            data = page.read(lookup[start + low >> shift], lookup[(start + high >> shift) + 1])
            for row in [*row_struct(page.dtype.itemsize).iter_unpack(data)][::-1]:
                if row[2] == line and low <= row[3] <= high and abs(row[5] - height_m) <= reach_m:
                    yield row


def rows_under_many(
    store: Tiles, index: int, rows: Array, points_map: Array, reaches_m: Array, ring: int
) -> Iterator[tuple[Array, Array]]:
    """As `rows_under`, for one tile: batches of points and rows, with no point twice in one.

    Takes the tile's rows, and 3xN points in the order of x.
    """
    margin_m, ((x0, y0, _), (x1, y1, _)) = _MARGIN_VOXELS * store.voxel_m, store.boxes[index]
    first, end = points_map[0].searchsorted((x0 - margin_m, x1 + margin_m))
    y = points_map[1, first:end]
    points = first + ((y >= y0 - margin_m) & (y <= y1 + margin_m)).nonzero()[0]
    if not len(points):
        return
    pose, (_, _, x0, y0, _, x1, y1, _) = store.poses(store.facts[index, 1:2])[0], store.facts[index]
    points_odom = pose[:3, :3].T @ (points_map.take(points, 1) - pose[:3, 3:])
    x, y = np.floor(points_odom[:2] / store.voxel_m).astype(np.int64)

    # Columns are numbered with an empty border, onto which the points beyond the tile are moved.
    x0, y0, x1, y1 = x0 - 3, y0 - 3, x1 + 3, y1 + 3
    line = y1 - y0 + 1
    keys = (rows["cell"][:, 0].astype(np.int64) - x0) * line + (rows["cell"][:, 1] - y0)
    columns = (x.clip(x0 + 1, x1 - 1) - x0) * line + (y.clip(y0 + 1, y1 - 1) - y0)
    count = (x1 - x0 + 1) * line
    find = keys.searchsorted
    if count < _MOST_COLUMNS_A_POINT * len(points):
        find = np.bincount(keys + 1, minlength=count + 1).cumsum().take
    heights_m, reaches_m = rows["height_m"].copy(), reaches_m.take(points)
    for step in range(-ring, ring + 1):
        starts, ends = (find(columns + (step * line + x)) for x in (-ring, ring + 1))
        left = (ends > starts).nonzero()[0]
        while len(left):
            found = ends[left] = ends.take(left) - 1
            reached = np.abs(heights_m.take(found) - points_odom[2].take(left)) <= reaches_m.take(
                left
            )
            yield points.take(left[reached]), found[reached]
            left = left[found > starts.take(left)]


def rows_under(
    store: Tiles, points_map: Array, reaches_m: Array, ring: int, width: int, near: Array
) -> tuple[Array, Array, Array]:
    """The rows within `ring` columns of each point, and within reach above or below it.

    Takes points in the order of x, and looks in the tiles `near`. Returns the rows read, and for
    each match the point and the row, oldest tile first.
    """
    owners, points = _pairs(store, points_map, near)
    facts = store.facts[near]
    poses = store.poses(facts[:, 1])
    offsets = points_map.take(points, 0) - poses[:, :3, 3].take(owners, 0)
    points_odom = np.einsum("nij,ni->jn", poses[:, :3, :3].take(owners, 0), offsets)
    lows, sizes = facts[:, 2:4].T, (facts[:, 5:7] - facts[:, 2:4]).T + 1
    x, y = np.floor(points_odom[:2] / store.voxel_m).astype(np.int64) - lows.take(owners, 1)
    (lines, line), heights_m = sizes.take(owners, 1), points_odom[2]

    # The columns wanted on each line of x.
    low, high = np.maximum(y - ring, 0), np.minimum(y + ring, line - 1)
    x = x[:, None] + np.arange(-ring, ring + 1)
    pairs, steps = ((x >= 0) & (x < lines[:, None]) & (low <= high)[:, None]).nonzero()
    if not len(pairs):
        return concatenated([], width), pairs, pairs
    owners, starts = owners[pairs], x[pairs, steps] * line[pairs]
    low, high = starts + low[pairs], starts + high[pairs]
    rows, keys = _read(store, near, facts, owners, (low, high), width)

    firsts = owners << _TILE_SHIFT
    wanted, found = _ranges(keys.searchsorted(firsts + low), keys.searchsorted(firsts + high + 1))
    pairs = pairs[wanted]
    points = points[pairs]
    reached = np.abs(rows["height_m"][found] - heights_m[pairs]) <= reaches_m[points]
    return rows, points[reached], found[reached]


def tiles_near(store: Tiles, points_map: Array) -> Array:
    """The tiles that may hold a row for these points, which are in the order of x."""
    margin_m, y = _MARGIN_VOXELS * store.voxel_m, points_map[:, 1]
    low = points_map[0, 0] - margin_m, y.min() - margin_m
    return store.overlapping(low, (points_map[-1, 0] + margin_m, y.max() + margin_m))


def _pairs(store: Tiles, points_map: Array, near: Array) -> tuple[Array, Array]:
    """Each tile, as its place in `near`, with each point in its box."""
    margin_m, (x, y, _) = _MARGIN_VOXELS * store.voxel_m, points_map.T.copy()
    (x0, y0, _), (x1, y1, _) = store.boxes[near].transpose(1, 2, 0)
    owners, points = _ranges(x.searchsorted(x0 - margin_m), x.searchsorted(x1 + margin_m))
    y = y.take(points)
    inside = ((y >= (y0 - margin_m).take(owners)) & (y <= (y1 + margin_m).take(owners))).nonzero()
    return owners[inside], points[inside]


def _read(
    store: Tiles, near: Array, facts: Array, owners: Array, columns: tuple[Array, Array], width: int
) -> tuple[Array, Array]:
    """Rows that include those from the first to the last of these columns, and their keys."""
    shifts, firsts = facts[:, 0].take(owners), owners << _TILE_SHIFT
    runs = np.concatenate([firsts + (ends >> shifts) for ends in columns])
    runs.sort()
    breaks = np.ones(len(runs) + 1, bool)
    breaks[1:-1] = runs[1:] - runs[:-1] > 2  # three columns lie in three runs at most
    begins, ends = runs[breaks[:-1]], runs[breaks[1:]] + 1
    owners, mask = begins >> _TILE_SHIFT, (1 << _TILE_SHIFT) - 1

    tiles = [store.tiles[i] for i in near[owners].tolist()]
    buffers = [
        tile.page.read(tile.lookup[begin], tile.lookup[end])
        for tile, begin, end in zip(
            tiles, (begins & mask).tolist(), (ends & mask).tolist(), strict=True
        )
    ]
    sizes = np.array([tile.page.dtype.itemsize for tile in tiles])
    counts = np.fromiter(map(len, buffers), np.intp, len(buffers)) // sizes
    cuts = [0, *((sizes[1:] != sizes[:-1]).nonzero()[0] + 1).tolist(), len(tiles)]
    # A tile has values for the classes that were known when it was made.
    parts = [joined(buffers[a:b], tiles[a].page.dtype, width) for a, b in pairwise(cuts)]
    rows = concatenated(parts, width)

    line = facts[:, 6] - facts[:, 3] + 1
    origins = (np.arange(len(near)) << _TILE_SHIFT) - facts[:, 2] * line - facts[:, 3]
    owners, cells = owners.repeat(counts), rows["cell"]
    return rows, origins.take(owners) + cells[:, 0] * line.take(owners) + cells[:, 1]


def _ranges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """For each number in each range, the range's index and the number."""
    counts = ends - starts
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (ends - counts.cumsum()).take(which)
