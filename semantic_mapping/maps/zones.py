"""Keep-out zones and speed zones on Nav2's grids."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.grid import OCCUPIED, Grid
from semantic_mapping.maps.annotations import Region
from semantic_mapping.settings.friction import SpeedMaskSettings

_SAME = np.eye(4)


def with_keep_out(grid: Grid, regions: Sequence[Region], grid_T_map: Array = _SAME) -> Grid:
    """Every cell that a keep-out zone touches becomes an obstacle."""
    zones = [region for region in regions if region.kind == "keep_out"]
    cells, reach_m = grid.cells.copy() if zones else grid.cells, grid.resolution_m / math.sqrt(2)
    for zone in zones:
        corners = transform_points(grid_T_map, np.pad(zone.corners, ((0, 0), (0, 1))))[:, :2]
        window, xy = grid.between(corners.min(0), corners.max(0))
        zone = replace(zone, corners=tuple(map(tuple, corners)))
        cells[window][zone.distances_m(xy) < reach_m] = OCCUPIED
    return replace(grid, cells=cells)


def with_speed_zones(mask: Grid, regions: Sequence[Region], own: SpeedMaskSettings) -> Grid:
    """A cell of the mask is 100 less the limit in percent.

    Nav2 reads only the cell under the robot, so at a distance d from a zone of speed v the limit
    is sqrt(v^2 + 2 a d), from which the robot can brake in time.
    """
    cells = mask.cells.copy()
    braking_m = own.max_speed_mps**2 / (2 * own.deceleration_mps2) + mask.resolution_m
    for zone in regions:
        if zone.max_speed_mps:
            corners = np.array(zone.corners)
            window, xy = mask.between(corners.min(0) - braking_m, corners.max(0) + braking_m)
            ahead_m = (zone.distances_m(xy) - mask.resolution_m).clip(0)
            speeds_mps = np.sqrt(zone.max_speed_mps**2 + 2 * own.deceleration_mps2 * ahead_m)
            percent = np.floor(100 * speeds_mps / own.max_speed_mps + 1e-9).clip(1, 100)
            cells[window] = np.maximum(cells[window], 100 - percent)
    return replace(mask, cells=cells)
