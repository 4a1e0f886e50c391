"""What each cell is, once the ground's level is known."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.navigation.surface_kernels import (
    OBJECT,
    OTHER_CLASS,
    UNSEEN_GRADE,
    Limits,
    roughened,
)

UNSEEN, GROUND, CLEARED, BLOCKED = range(4)
UNDERCUT = 4
"""Ground with rays right under it, which only a reflection gives."""
HOLE = 5
"""No ground, and rays under its level."""
DROP = 6
"""No ground, and a surface under its level."""
SHADOW = 7
"""Hidden between a drop and its edge."""
MIRROR = 8
"""A hole that is a reflection."""
MIRRORED = 9
"""The reflection of something that stands in this column."""
CLIFF = 10
"""Ground on top of a wall."""
HIDDEN = 11
"""As SHADOW, but away from the edge and crossed by no ray, so it stays unknown."""

_STOREY_M = 1.5  # the minimum height of a storey


@bare_kernel
def classify(
    cells: Array,
    spans: tuple[Array, Array, Array],
    lowest_route_m: Array,
    exact: Limits,
    bands: Array,
) -> None:
    """Set each cell's state and height band. `lowest_route_m` has one entry per tile."""
    voxels, kinds, runs = spans
    per_tile = len(cells) // len(lowest_route_m)
    for c in range(len(cells)):
        cell = cells[c]
        limits = roughened(exact, cell.rough or cell.lacks_top)
        is_ground = cell.gap == 0 and cell.measured
        blocked, wall, depth_m, top, n = False, False, np.inf, -np.inf, cell.voxel
        is_masked = False  # an object's mask has bled onto the floor
        while n >= 0:
            if voxels[n].top < cell.level - limits.step_m:
                depth_m = min(depth_m, cell.level - voxels[n].top)
                wall |= 0 < cell.level - voxels[n].centre - 2 * limits.step_m < 2 * limits.cell_m
            elif kinds[n] == OBJECT and voxels[n].top <= cell.level + limits.step_m / 2:
                is_masked = True
            elif voxels[n].centre <= cell.level + limits.height_m:
                blocked |= not is_ground or kinds[n] == OTHER_CLASS
                top = max(top, voxels[n].top + (kinds[n] == OBJECT) * limits.step_m / 2)
            n = voxels[n].next
        # With a storey below, only rays that cross the floor's level show a hole in it.
        upstairs = lowest_route_m[c // per_tile] < cell.level - _STOREY_M
        low, under, close_under, through = _rays(cell, runs, limits)
        under = through if upstairs else under or depth_m < np.inf
        if blocked:
            cell.state = BLOCKED
        elif is_ground and (upstairs or not (wall or close_under)):
            cell.state = GROUND
        elif is_ground:
            cell.state = CLIFF if wall else UNDERCUT
        elif depth_m <= limits.height_m and not upstairs:
            cell.state = DROP
        elif under and cell.open:
            cell.state = HOLE
        elif (low or is_masked) and not under:
            cell.state = CLEARED
        band = bands[c]
        band.level, band.step = cell.level, limits.step_m
        band.over, band.under = cell.level + limits.step_m, -np.inf
        if not is_ground and -np.inf < top <= band.over:  # too steep, or out of reach
            band.over = cell.level - limits.step_m - 1e-3
        if not (is_ground or upstairs or depth_m < np.inf):  # a known drop has its own state
            band.under = cell.level - limits.step_m - UNSEEN_GRADE * cell.gap * limits.cell_m


@inner_kernel
def _rays(cell: np.record, runs: Array, limits: Limits) -> tuple[bool, bool, bool, bool]:
    """Whether rays passed just above the ground's level, below it, just below, and through it."""
    low = under = close_under = through = False
    half_m, n = limits.cell_m / 2, cell.run
    under_m = cell.level - limits.step_m - UNSEEN_GRADE * cell.gap * limits.cell_m
    while n >= 0:
        run = runs[n]
        low |= run.centre - half_m < cell.level + limits.ray_m and run.top > cell.level - half_m
        if run.centre + half_m <= under_m:
            under = True
            close_under |= run.top > under_m - limits.cell_m
            through |= run.top > cell.level
        n = run.next
    return low, under, close_under, through
