"""Whether a column holds ground: the tests of step and slope."""

from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.navigation.cell_kernels import SIDE, beside

UNNAMED, GROUND_CLASS, OTHER_CLASS, OBJECT = range(4)
"""What a voxel's label says."""
UNSEEN_GRADE = 0.08
"""Ground that was not seen is taken to be no steeper than a wheelchair ramp."""
SIDES = (1, 0), (-1, 0), (0, 1), (0, -1)
AROUND = *SIDES, (1, 1), (-1, 1), (1, -1), (-1, -1)
_HEADROOM_M = 0.5
_BASELINE_M = 0.12  # the baseline over which a slope stands out from the noise


class Limits(NamedTuple):
    cell_m: float
    step_m: float
    rise_m: float  # the rise per cell at the steepest allowed slope
    height_m: float  # obstacles count up to this height
    ray_m: float  # a ray below this height clears unseen ground


@inner_kernel
def roughened(limits: Limits, rough: bool) -> Limits:
    """The limits for voxels with no surface height, where level ground may vary by a voxel."""
    step_m = max(limits.step_m, 1.25 * limits.cell_m * rough)
    return Limits(limits.cell_m, step_m, limits.rise_m, limits.height_m, limits.ray_m)


@bare_kernel
def flat_tops(cells: Array, voxels: Array, under_m: float, limits: Limits, tops: Array) -> None:
    """Each column's highest surface below `under_m`; NaN if it is part of an upright object."""
    for c in range(len(cells)):
        top, n = -np.inf, cells[c].voxel
        while n >= 0:
            if top < voxels[n].top <= under_m:
                top = voxels[n].top
            n = voxels[n].next
        flat, n = top > -np.inf, cells[c].voxel
        while n >= 0:
            above, below = voxels[n].centre - top, top - voxels[n].top
            flat &= not (below < 0 and above < _HEADROOM_M)
            flat &= not limits.step_m < below < limits.step_m + 2 * limits.cell_m
            n = voxels[n].next
        tops[c] = top if flat else np.nan


@inner_kernel
def surface_at(
    cell: np.record, voxels: Array, kinds: Array, slack_m: float, limits: Limits
) -> tuple[float, bool, bool]:
    """The height of the column's surface near the ground's level, or -inf.

    Also returns whether the column is empty, and whether it is blocked.
    """
    step_m = max(limits.step_m, 1.25 * limits.rise_m)
    top, bottom, blocked, empty, n = -np.inf, np.inf, False, True, cell.voxel
    while n >= 0:
        rise_m = voxels[n].top - cell.level
        # Beyond a long gap, only a label can tell a hill from a table top.
        most_m = step_m + (slack_m if kinds[n] == GROUND_CLASS else min(slack_m, step_m))
        if voxels[n].centre <= cell.level + limits.height_m:
            empty = False
            if rise_m >= -step_m - slack_m:
                blocked |= rise_m > (limits.step_m / 2 if kinds[n] == OBJECT else most_m)
                if kinds[n] != OBJECT:  # or the ground would spread over a pallet's deck
                    top, bottom = max(top, voxels[n].top), min(bottom, voxels[n].top)
        n = voxels[n].next
    blocked |= slack_m > 0 and top - bottom > step_m
    return top, empty, blocked


@inner_kernel
def is_steep(
    cells: Array, around: Array, voxels: Array, c: int, top: float, limits: Limits
) -> bool:
    """Whether a surface rises on one side and falls on the other, unlike at a step or a wall.

    The limits along a path alone would let the ground zigzag up any slope.
    """
    reach = min(int(_BASELINE_M / limits.cell_m) + 1, SIDE)
    steep, most_m = False, reach * limits.rise_m
    for dx, dy in (reach, 0), (0, reach):
        ahead_m = _rise_to(cells, voxels, beside(around, c, dx, dy), top)
        if abs(ahead_m) > most_m:
            behind_m = _rise_to(cells, voxels, beside(around, c, -dx, -dy), top)
            steep |= abs(behind_m) > most_m and ahead_m * behind_m < 0
    return steep


@inner_kernel
def firm_level(
    cells: Array, around: Array, voxels: Array, c: int, top: float, limits: Limits
) -> float:
    """The level without scattered points: only a continuous surface exceeds `UNSEEN_GRADE`.

    Mixed pixels scatter along rays that graze a table, and would otherwise form a ramp to its top.
    """
    firm = cells[c].firm + UNSEEN_GRADE * (cells[c].unseen + 1) * limits.cell_m
    if top <= firm:
        return top
    closed, most_m = True, limits.step_m + limits.rise_m
    for dx, dy in AROUND:
        n = beside(around, c, dx, dy)
        if n >= 0 and cells[n].gap == 0:
            firm = max(firm, cells[n].firm)
        else:
            closed = closed and abs(_rise_to(cells, voxels, n, top)) < most_m
    return top if closed else min(top, firm)


@inner_kernel
def _rise_to(cells: Array, voxels: Array, c: int, top: float) -> float:
    """The rise from `top` to the column's highest surface near that height; NaN if none."""
    rise_m, n = -np.inf, cells[c].voxel if c >= 0 else -1
    while n >= 0:
        if abs(voxels[n].top - top) < _HEADROOM_M:
            rise_m = max(rise_m, voxels[n].top - top)
        n = voxels[n].next
    return rise_m if rise_m > -np.inf else np.nan


@inner_kernel
def fits(cells: Array, around: Array, c: int, top: float, limits: Limits) -> bool:
    """Whether ground at `top` is within the step and slope limits of the ground found so far."""
    low, high = cells[c].low, cells[c].high
    for dx, dy in AROUND:
        n = beside(around, c, dx, dy)
        if n >= 0 and cells[n].gap == 0 and cells[n].measured:
            rise_m = limits.rise_m * (2**0.5 if dx and dy else 1.0)
            step_m = roughened(limits, cells[n].rough).step_m
            if abs(top - cells[n].level) > max(step_m, 1.25 * rise_m):
                return False
            low, high = max(low, cells[n].low - rise_m), min(high, cells[n].high + rise_m)
    # A step includes one cell's rise.
    step_m = max(limits.step_m - limits.rise_m, limits.step_m / 4)
    if not low - step_m <= top <= high + step_m:
        return False
    doubt_m = cells[c].lacks_top * limits.cell_m / 2
    cells[c].low, cells[c].high = max(low, top - doubt_m), min(high, top + doubt_m)
    return True
