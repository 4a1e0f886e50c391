"""Rays that hit nothing, but are reported at the sensor's greatest range."""

import logging
import math

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points

_log = logging.getLogger(__name__)

_MIN_COUNT, _MIN_SHARE = 10, 0.002
_BAND = 0.97  # wider than a stereo camera's steps of disparity
_MOVED_M = 0.05
_TILTED, _WALL_SHARE = 0.05, 0.05  # the sine of a camera's pitch; a fraction of its pixels
_VIEW_CORNERS = np.array([[-0.3, 0, 1], [0.3, 0, 1], [0, -0.3, 1], [0, 0.3, 1]])


def _tolerance_m(range_m: float) -> float:
    return 0.001 + 1e-4 * range_m


class MissRange:
    """Learns the range at which misses are reported, and forgets it after a farther return.

    Many returns at exactly the maximum range are either misses or a flat surface: a ring of floor
    around a LiDAR, or a wall that a camera faces. Unlike misses, a wall neither moves with the
    camera nor stays perpendicular to a tilted one.
    """

    def __init__(self) -> None:
        self.limit_m = math.inf  # anything farther is a miss
        self._plateau: tuple[float, Array] | None = None  # depth, and corners in odom
        self._checksum = 0.0

    def see_ranges(self, range_m: Array, rays: Array) -> None:
        """Look for misses on a sphere around the sensor. The rays need not be unit vectors."""
        at_top = self._at_top(range_m)
        if at_top is not None:
            top_m, shell = float(range_m.max()), rays[at_top].astype(float)
            shell *= (range_m[at_top] / np.linalg.norm(shell, axis=1))[:, None]
            middle = shell.mean(0)
            spreads, axes = np.linalg.eigh(np.cov(shell.T))
            is_flat = spreads[0] < _tolerance_m(top_m) ** 2
            # A 2D scanner's misses are coplanar too, but their plane contains the sensor.
            if not is_flat or abs(middle @ axes[:, 0]) < 0.002 * top_m:
                self._learn(top_m)

    def see_depths(self, depth_m: Array, steady_T_optical: Array) -> None:
        """Look for misses on a camera's far plane, in a sample of its finite depths."""
        if (at_top := self._at_top(depth_m)) is None:
            self._plateau = None
            return
        last, self._checksum = self._checksum, float(depth_m.sum())
        if last == self._checksum:  # a frozen image, or wheels that slip
            self._plateau = None
        top_m = float(depth_m.max())
        corners = transform_points(steady_T_optical, _VIEW_CORNERS * top_m)
        if _TILTED < abs(steady_T_optical[2, 2]) < 1 - _TILTED**2 and at_top.mean() > _WALL_SHARE:
            self._learn(top_m)
        elif self._plateau is None or abs(self._plateau[0] - top_m) > _tolerance_m(top_m):
            self._plateau = top_m, corners
        elif np.abs((corners - self._plateau[1]) @ steady_T_optical[:3, 2]).max() > _MOVED_M:
            self._learn(top_m)

    def _at_top(self, values_m: Array) -> Array | None:
        """Which values are at the maximum; None unless they far outnumber those just below."""
        top_m = float(values_m.max(initial=0))
        tolerance_m = _tolerance_m(top_m)
        if top_m > self.limit_m + 3 * tolerance_m:
            self.limit_m = math.inf
        if self.limit_m < math.inf or not top_m:
            return None
        at_top = values_m >= top_m - tolerance_m
        count = np.count_nonzero(at_top)
        if count < max(_MIN_COUNT, _MIN_SHARE * len(values_m)):
            return None
        return at_top if 1.5 * count > np.count_nonzero(values_m >= _BAND * top_m) else None

    def _learn(self, range_m: float) -> None:
        self.limit_m = range_m - 2 * _tolerance_m(range_m)
        _log.info("Returns at %.2f m are rays that hit nothing, and are not mapped.", range_m)
