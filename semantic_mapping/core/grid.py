"""A plane of cells, as in nav_msgs/OccupancyGrid."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array

OCCUPIED = 100  # -1 is unknown, 0 is free, and the values between are costs

Window = tuple[slice, slice]


@dataclass
class Grid:
    """Axis-aligned in its frame. Rows run along y and columns along x, both from the origin."""

    origin_xy: Array  # the outer corner of cells[0, 0]
    resolution_m: float
    cells: Array  # int8, rows x columns

    def window(self, low_xy: Array, high_xy: Array) -> Window:
        """The rows and columns that a rectangle touches."""
        corners = (np.array([low_xy, high_xy]) - self.origin_xy) // self.resolution_m + [[0], [1]]
        (x0, y0), (x1, y1) = corners.clip(0, self.cells.shape[::-1]).astype(int).tolist()
        return slice(y0, y1), slice(x0, x1)

    def between(self, low_xy: Array, high_xy: Array) -> tuple[Window, Array]:
        """That window, and its cells' centres (rows x columns x 2)."""
        window = self.window(low_xy, high_xy)
        indices = np.moveaxis(np.mgrid[window][::-1], 0, -1)
        return window, self.origin_xy + (indices + 0.5) * self.resolution_m

    def around(self, centre_xy: Array, reach_m: float) -> tuple[Window, Array]:
        return self.between(centre_xy - reach_m, centre_xy + reach_m)

    def at(self, points_xy: Array) -> Array:
        """The cell under each point (Nx2); unknown outside the grid."""
        x, y = ((points_xy - self.origin_xy) // self.resolution_m).astype(int).T
        inside = (x >= 0) & (y >= 0) & (x < self.cells.shape[1]) & (y < self.cells.shape[0])
        return np.where(inside, self.cells[y * inside, x * inside], -1)
