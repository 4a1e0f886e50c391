"""How one map lies in another: a rigid transform, and a smooth field for their drift."""

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array, fit_rigid, invert, transform_points

_NEIGHBOURS = 8


class Warp:
    """Shepard's interpolation of what the best rigid fit leaves at each pair of control points."""

    def __init__(self, source: Array, target: Array, smoothing_m: float, planar: bool) -> None:
        self.source, self.target = source, target
        self.target_T_source = fit_rigid(source, target, planar)
        self._shifts = transform_points(invert(self.target_T_source), target) - source
        self._tree, self._smoothing_m = cKDTree(source), smoothing_m

    @property
    def drift_m(self) -> float:
        return float(np.linalg.norm(self.bent(self.source) - self.source, axis=1).max())

    def bent(self, points: Array) -> Array:
        """The points without the drift, still in the source's frame."""
        distances_m, rows = self._tree.query(points, range(1, min(_NEIGHBOURS, self._tree.n) + 1))
        weights = (distances_m**2 + self._smoothing_m**2) ** -2.0
        weights /= weights.sum(1, keepdims=True)
        return points + np.einsum("nk,nkj->nj", weights, self._shifts[rows])

    def __call__(self, points: Array) -> Array:
        return transform_points(self.target_T_source, self.bent(points))
