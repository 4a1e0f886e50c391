"""Tells drops from reflections, and finds their edges. Each `stack` has room for every cell."""

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.navigation.cell_kernels import beside
from semantic_mapping.navigation.hazard_kernels import (
    BLOCKED,
    CLEARED,
    CLIFF,
    DROP,
    GROUND,
    HIDDEN,
    HOLE,
    MIRROR,
    MIRRORED,
    SHADOW,
    UNDERCUT,
    UNSEEN,
)
from semantic_mapping.navigation.surface_kernels import AROUND, SIDES, UNSEEN_GRADE, Limits

_RAY_M = 0.08  # in cells finer than this, one false depth's ray leaves a line of holes
_TRENCH_M = 2.0  # a wider trench is found by rays under the ground's level


@bare_kernel
def find_mirrors(cells: Array, around: Array, stack: Array) -> None:
    """Mark holes as reflections (glossy floor) if their rays continue under visible ground."""
    count = 0
    for c in range(len(cells)):
        # All four neighbours must be undercut too, since a real edge undercuts its own column.
        inside = cells[c].state == UNDERCUT
        for dx, dy in SIDES:
            if inside:
                n = beside(around, c, dx, dy)
                inside = n >= 0 and cells[n].state == UNDERCUT
        stack[count] = c
        count += inside
    for k in range(count):
        cells[stack[k]].state = GROUND
    while count:
        count -= 1
        c = stack[count]
        for dx, dy in SIDES:
            n = beside(around, c, dx, dy)
            if n >= 0 and UNDERCUT <= cells[n].state <= DROP:
                cells[n].state = (GROUND, MIRROR, MIRRORED)[cells[n].state - UNDERCUT]
                stack[count] = n
                count += 1


@bare_kernel
def shade_edges(cells: Array, around: Array, limits: Limits, step_m: float, stack: Array) -> None:
    """Block the cells from each drop back to its edge, since the edge occludes them.

    Two ground patches are taken to hide a step between them if they differ by more than `step_m`.
    """
    count, strays = 0, len(stack)
    for c in range(len(cells)):
        state = cells[c].state
        if HOLE <= state <= DROP and cells[c].open:
            alike = _count_around(cells, around, c, 1 << HOLE | 1 << DROP)
            if state == HOLE and alike < (6 if limits.cell_m < _RAY_M else 2):
                strays -= 1
                stack[strays] = c
            elif alike:  # an isolated drop is a false depth
                stack[count], count = c, count + 1
    for k in range(strays, len(stack)):
        cells[stack[k]].state = UNSEEN
    for c in range(len(cells)):
        if cells[c].state == CLEARED and _hides_a_step(cells, around, c, limits, step_m):
            cells[c].state, stack[count], count = SHADOW, c, count + 1
    while count:
        count -= 1
        c = stack[count]
        for dx, dy in SIDES:
            n = beside(around, c, dx, dy)
            if _is_empty(cells, n) and cells[n].gap < cells[c].gap and cells[n].open:
                crossed = cells[n].state == CLEARED or cells[n].gap <= 2
                cells[n].state, stack[count], count = SHADOW if crossed else HIDDEN, n, count + 1


@bare_kernel
def shade_trenches(cells: Array, around: Array, cell_m: float, stack: Array) -> None:
    """A narrow trench shows only its far wall. Block the cells that rays crossed to reach it."""
    count = 0
    for c in range(len(cells)):
        stack[count] = c
        # The wall's top is ground, in its own cell or in the next.
        is_wall = cells[c].state == CLIFF or (cells[c].state == DROP and cells[c].gap == 1)
        if is_wall and _count_around(cells, around, c, 1 << CLIFF | 1 << DROP) >= 2:
            count += 1
    for k in range(count):
        for dx, dy in SIDES:
            n, left = beside(around, stack[k], dx, dy), int(_TRENCH_M / cell_m)
            while left and n >= 0 and cells[n].gap and cells[n].state != BLOCKED:
                if cells[n].state == CLEARED:
                    cells[n].state = SHADOW
                n, left = beside(around, n, dx, dy), left - 1


@inner_kernel
def _hides_a_step(cells: Array, around: Array, c: int, limits: Limits, step_m: float) -> bool:
    """Whether the cell lies midway between two ground levels too far apart for a ramp."""
    cell, found = cells[c], False
    for dx, dy in SIDES:
        n = beside(around, c, dx, dy)
        if n >= 0 and abs(cells[n].firm - cell.firm) > step_m + limits.rise_m:
            gap_m = (cell.gap + cells[n].gap) * limits.cell_m
            differs = abs(cells[n].firm - cell.firm) > step_m + UNSEEN_GRADE * gap_m
            found |= differs and cells[n].open and cells[n].measured and not cells[n].rough
    return found and cell.gap > 0 and cell.open and cell.measured and not cell.rough


@inner_kernel
def _is_empty(cells: Array, c: int) -> bool:
    return c >= 0 and cells[c].gap > 0 and (cells[c].state == UNSEEN or cells[c].state == CLEARED)


@inner_kernel
def _count_around(cells: Array, around: Array, c: int, states: int) -> int:
    """How many of the eight neighbours have one of the states, given as bits."""
    count = 0
    for dx, dy in AROUND:
        n = beside(around, c, dx, dy)
        count += n >= 0 and states >> cells[n].state & 1 > 0
    return count
