"""The distance that the class file asks for around a class, as a cost on Nav2's grids."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import Grid
from semantic_mapping.settings import Settings

# Nav2 takes 99 for a collision, and a robot that a person has walked up to must be able to leave.
_NEAREST_COST, _FARTHEST_COST = 98, 80
_BELOW_BASE_M = 1.0  # anything lower is on another storey


class Clearances:
    def __init__(self, clearances_m: Mapping[str, float], settings: Settings) -> None:
        self._by_class = {name: value for name, value in clearances_m.items() if value}
        self._radius_m = settings.maps.robot_radius_m
        self._height_m = settings.static_map.max_obstacle_height_m

    def __bool__(self) -> bool:
        return bool(self._by_class)

    def sources(self, voxels: Voxels, base_z_m: float) -> Array:
        """Nx4: the voxels at the robot's height that ask for a clearance, and that clearance."""
        table = np.zeros(UNLABELLED + 1)
        names = voxels.class_names[:UNLABELLED]
        table[: len(names)] = [self._by_class.get(canonical(name), 0) for name in names]
        wanted_m, over_m = table[voxels.class_ids], voxels.centres[:, 2] - base_z_m
        rows = (wanted_m > 0) & (over_m > -_BELOW_BASE_M) & (over_m < self._height_m)
        return np.column_stack([voxels.centres[rows], wanted_m[rows]])

    def painted(self, grid: Grid, sources: Array) -> Grid:
        """The cost is high within the clearance, and falls to 0 over the robot's radius.

        Unknown cells stay unknown, since a cost would pass them off as seen.
        """
        if not len(sources):
            return grid
        import cv2  # most robots set no clearance, and are spared the import

        cells, cell_m = grid.cells.copy(), grid.resolution_m
        for wanted_m in np.unique(sources[:, 3]).tolist():
            points, reach_m = sources[sources[:, 3] == wanted_m, :2], wanted_m + self._radius_m
            window = grid.window(points.min(0) - reach_m, points.max(0) + reach_m)
            part = cells[window]
            x, y = ((points - grid.origin_xy) // cell_m).astype(int).T
            x, y = x - window[1].start, y - window[0].start
            inside = (x >= 0) & (y >= 0) & (x < part.shape[1]) & (y < part.shape[0])
            if inside.any():
                is_open = np.ones(part.shape, np.uint8)
                is_open[y[inside], x[inside]] = 0
                apart_m = cell_m * cv2.distanceTransform(
                    is_open, cv2.DIST_L2, cv2.DIST_MASK_PRECISE
                )
                stops_m = 0, wanted_m, reach_m + 1e-6
                costs = np.interp(apart_m, stops_m, (_NEAREST_COST, _FARTHEST_COST, 0))
                np.maximum(part, costs.astype(np.int8), out=part, where=part >= 0)
        return replace(grid, cells=cells)
