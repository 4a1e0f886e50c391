"""Region growing: the ground is what can be reached within the limits of step and slope."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.navigation.cell_kernels import FAR, beside
from semantic_mapping.navigation.surface_kernels import (
    SIDES,
    UNSEEN_GRADE,
    Limits,
    firm_level,
    fits,
    is_steep,
    roughened,
    surface_at,
)

_BUCKETS = 1024
_BLIND_M = 1.0  # this far from any seen ground, the route gives the level


def new_queue() -> Array:
    """An empty bucket queue: the first and the last cell of each bucket."""
    return np.full((_BUCKETS, 2), -1, np.int64)


@bare_kernel
def grow(
    cells: Array,
    around: Array,
    spans: tuple[Array, Array, Array],
    seed: int,
    level_m: float,
    exact: Limits,
    queue: Array,
) -> None:
    """Find the ground from a seed, and give every other cell the level of the nearest ground.

    Cells are visited in the order of their distance from known ground (Dial's bucket queue).
    The first pass holds the level across unseen cells. Only the second lets it change there, so
    that the top of a box is never taken for the floor around it.
    """
    voxels, kinds, stops = spans
    cells[seed].gap = 1
    _start(cells, queue, seed, level_m)
    lenient, island, bucket = False, 0, 0
    while island < len(cells):
        if bucket == _BUCKETS:
            bucket = 0
            if not lenient:
                lenient = True
                for c in range(len(cells)):
                    if 0 < cells[c].gap < FAR and max(cells[c].voxel, cells[c].stop) >= 0:
                        _push(cells, queue, c)
                continue
            while island < len(cells) and cells[island].gap < FAR:
                island += 1
            if island < len(cells):  # an island: tiles that touch none visited so far
                cells[island].gap = _BUCKETS
                _start(cells, queue, island, level_m)
        c = queue[bucket, 0]
        if c < 0:
            bucket += 1
            continue
        cell = cells[c]
        queue[bucket, 0], cell.queued = cell.next, False
        limits = roughened(exact, cell.rough or cell.lacks_top)
        slack_m = lenient * UNSEEN_GRADE * cell.unseen * limits.cell_m
        top, empty, blocked = surface_at(cell, voxels, kinds, slack_m, limits)
        if top > -np.inf and not blocked and not is_steep(cells, around, voxels, c, top, limits):
            firm = firm_level(cells, around, voxels, c, top, limits)
            if top - firm <= limits.step_m and fits(cells, around, c, top, limits):
                cell.level, cell.firm, cell.gap = top, firm, 0
                cell.measured, cell.open, cell.rough = True, True, cell.lacks_top
        elif lenient and empty and cell.gap * limits.cell_m > _BLIND_M:
            _follow_route(cell, stops, limits)
        bucket = min(bucket, cell.gap)
        for dx, dy in SIDES:
            n = beside(around, c, dx, dy)
            if n >= 0 and cells[n].gap > cell.gap + 1:
                other = cells[n]
                other.level, other.firm, other.measured = cell.level, cell.firm, cell.measured
                other.open, other.rough = cell.open and not blocked, cell.rough
                other.low, other.high = cell.low - limits.rise_m, cell.high + limits.rise_m
                other.gap, other.unseen = cell.gap + 1, (cell.unseen + 1) * (empty and cell.gap > 0)
                _push(cells, queue, n)


@inner_kernel
def _start(cells: Array, queue: Array, c: int, level_m: float) -> None:
    cell = cells[c]
    cell.level, cell.low, cell.high, cell.measured = level_m, -np.inf, np.inf, False
    cell.firm, cell.unseen, cell.open = level_m, 0, False
    _push(cells, queue, c)


@inner_kernel
def _push(cells: Array, queue: Array, c: int) -> None:
    if not cells[c].queued:
        cells[c].queued, cells[c].next = True, -1
        bucket = min(cells[c].gap, _BUCKETS - 1)
        if queue[bucket, 0] < 0:
            queue[bucket, 0] = c
        else:
            cells[queue[bucket, 1]].next = c
        queue[bucket, 1] = c


@inner_kernel
def _follow_route(cell: np.record, stops: Array, limits: Limits) -> None:
    """Take the ground's level from the route, unless the route was on another storey."""
    n = cell.stop
    while n >= 0 and cell.gap:
        if abs(stops[n].top - cell.level) <= limits.step_m + limits.rise_m * cell.gap:
            cell.level = cell.firm = cell.low = cell.high = stops[n].top
            cell.gap, cell.measured = 0, False
        n = stops[n].next
