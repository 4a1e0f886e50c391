"""A spherical range image, and the test of whether a sensor saw through a point.

It takes any set of rays, from a camera or a LiDAR, and needs only NumPy. Code that must name the
very pixel or beam that a point falls on projects into the sensor's own image instead: the particle
map and the tracker in their kernels, and `visibility.py` for landmarks.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semantic_mapping.core.geometry import Array


@dataclass(frozen=True)
class SphericalGrid:
    """Square bins: rows of elevation from -pi/2, and columns of azimuth from -pi."""

    bin_rad: float
    offset: float = 0.0  # in bins, added to both indices; 0.5 centres a bin on each axis

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (int(k * math.pi / self.bin_rad + self.offset + 1e-3) + 1 for k in (1, 2))
        return rows, columns

    def project(self, rays: Array) -> tuple[Array, Array, Array]:
        """The row, column and range of each of 3xN rays."""
        x, y, z = rays.astype(np.float32, order="C", copy=False)
        level_m = np.sqrt(x * x + y * y)
        rows = (np.arctan2(z, level_m) + math.pi / 2) / self.bin_rad + self.offset
        columns = (np.arctan2(y, x) + math.pi) / self.bin_rad + self.offset
        return rows.astype(int), columns.astype(int), np.sqrt(level_m * level_m + z * z)

    def bins(self, rays: Array) -> tuple[Array, Array]:
        """The flat index and the range of each of 3xN rays."""
        rows, columns, ranges_m = self.project(rays)
        return rows * self.shape[1] + columns, ranges_m


class RangeImage:
    """The least range in each bin. `nearest_m` is NaN where the sensor measured nothing."""

    def __init__(self, grid: SphericalGrid, bins: Array, ranges_m: Array) -> None:
        nearest_m = np.full(grid.shape, np.inf, np.float32)
        np.minimum.at(nearest_m.ravel(), bins, ranges_m.astype(np.float32, copy=False))
        nearest_m[nearest_m == np.inf] = np.nan
        self.grid, self.nearest_m = grid, nearest_m

    def sees_through(
        self, rays: Array, margin_m: float, factor: float = 1.0, bracketed: bool = False
    ) -> Array:
        """Whether the 3x3 bins around each of 3xN rays all end beyond factor * range + margin.

        The neighbouring bins count because a surface at a grazing angle, or an object's edge, is
        nearer in one of them. Empty bins are ignored, but one bin at least must have a range.
        If `bracketed`, each of the three rows must have one, which rules out the edge of the view.
        """
        bins, ranges_m = self.grid.bins(rays)
        rows_m = self._row_minima_m[bins + self.grid.shape[1] * np.arange(3)[:, None]]
        least_m = (np.minimum if bracketed else np.fmin).reduce(rows_m)
        return least_m > factor * ranges_m + margin_m

    @cached_property
    def _row_minima_m(self) -> Array:
        """The least of each bin and its left and right neighbours, with a NaN row at each end."""
        padded = np.full(np.add(self.grid.shape, 2), np.nan, np.float32)
        padded[1:-1, 1:-1] = self.nearest_m
        return np.fmin(np.fmin(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:]).ravel()
