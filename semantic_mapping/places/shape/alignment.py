"""Point-to-plane ICP of a query to a target's nearest planes."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import align
from semantic_mapping.odometry.plane_kernels import NORMAL, PAIR_COLUMNS, RESIDUAL
from semantic_mapping.odometry.samples import Samples
from semantic_mapping.places.shape.query import ALIKE_COSINE, Query
from semantic_mapping.places.shape.surface import Surface

_REACH_RAD = 0.06
_CONVERGED = 1e-3  # as a share of the range
_PAIR_VOXELS = 1.25
_NOISE_VOXELS = 0.3
_SHARED_ERROR_VOXELS, _SHARED_ERROR_RAD = 0.2, 0.005  # drift within the query and the target


def register(
    query: Query, target: Surface, guess_T_base: Array, reach_m: float
) -> tuple[Array, Array]:
    """The pose, and its information on the base's axes, from a guess that may be `reach_m` off."""
    size_m, is_2d = target.size_m, query.is_flat or target.is_flat
    samples = Samples(query.points, np.full(3, np.nan), query.odom_T_base[2, :3] * is_2d)
    prior = _covariance(_REACH_RAD / 2, reach_m / 2)
    found = align(_NearestPlanes(query, target), samples, guess_T_base, prior, converged=_CONVERGED)
    pose, information = found.map_T_base, found.information_base
    shared = _covariance(_SHARED_ERROR_RAD, _SHARED_ERROR_VOXELS * size_m)
    return pose, np.linalg.solve(np.eye(6) + information @ shared, information)


class _NearestPlanes:
    """Pairs for `align`: each point with its nearest neighbour's plane, if both face alike."""

    def __init__(self, query: Query, target: Surface) -> None:
        is_plane, self._target = query.normals.any(1), target
        self._points, self._normals = query.points[is_plane], query.normals[is_plane]

    def pair(
        self, samples: Samples, map_T_base: Array, slack_m: float = 0.0, slack_rad: float = 0.0
    ) -> tuple[Array, int]:
        target, rotation = self._target, map_T_base[:3, :3]
        stride = 3 if slack_m > target.size_m / 2 else 1  # fewer points for coarse steps
        offsets = self._points[::stride] @ rotation.T
        points, reach_m = offsets + map_T_base[:3, 3], _PAIR_VOXELS * target.size_m + slack_m
        rows = target.neighbours.nearest(points, reach_m)
        near = np.flatnonzero(rows >= 0)
        centres, normals = target.planes(rows[near])
        cosines = np.einsum("ij,ij->i", self._normals.take(stride * near, 0) @ rotation.T, normals)
        pairs = np.full((len(near), PAIR_COLUMNS), (_NOISE_VOXELS * target.size_m) ** 2)
        pairs[:, :NORMAL], pairs[:, NORMAL:RESIDUAL] = offsets.take(near, 0), normals
        pairs[:, RESIDUAL] = np.einsum("ij,ij->i", points.take(near, 0) - centres, normals)
        return pairs.compress(np.abs(cosines) > ALIKE_COSINE, 0), len(near)


def _covariance(sigma_rad: float, sigma_m: float) -> Array:
    return np.diag([sigma_rad] * 3 + [sigma_m] * 3) ** 2
