"""Where in the map the robot may be, before any object is matched."""

import math

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.known_map import KnownMap

_ON_ROUTE = 0.5  # the chance of being on the route driven before
_SAME_WAY = 0.75  # the probability, on that route, of facing the same way as before
_LANE = 1 / 12  # the sigma about that route, as a fraction of the detector's range
_HEADING_RAD = 0.3


class PosePrior:
    """A mixture: half uniform, and half along the saved route, since robots keep to lanes."""

    def __init__(self, known: KnownMap, range_m: float) -> None:
        self.log_uniform = -math.log(2 * np.pi * known.area_m2(range_m))
        self._route, self._lane_m = known.route, _LANE * range_m
        self._tree = cKDTree(known.route[:, :2])

    def log_gain(self, poses: Array) -> Array:
        """The log prior density at each (x, y, yaw), minus `log_uniform`."""
        if not len(self._route):
            return np.zeros(len(poses))
        near = cKDTree(poses[:, :2]).sparse_distance_matrix(
            self._tree, 4 * self._lane_m, output_type="ndarray"
        )
        turns_rad = abs(planar.wrap(poses[near["i"], 2] - self._route[near["j"], 2]))
        along, against = (
            _normal_pdf(turns_rad, _HEADING_RAD),
            _normal_pdf(np.pi - turns_rad, _HEADING_RAD),
        )
        kernels = _normal_pdf(near["v"], self._lane_m) * _normal_pdf(0.0, self._lane_m)
        kernels *= _SAME_WAY * along + (1 - _SAME_WAY) * against
        density = np.bincount(near["i"], kernels, len(poses)) / len(self._route)
        return np.log(1 - _ON_ROUTE + _ON_ROUTE * density / math.exp(self.log_uniform))


def _normal_pdf(errors: Array | float, sigma: float) -> Array:
    return np.exp(-0.5 * np.square(errors / sigma)) / (sigma * math.sqrt(2 * np.pi))
