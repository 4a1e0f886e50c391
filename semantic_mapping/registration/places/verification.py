"""Registers a query from a guess, and tests the result against the rays that measured it.

A point is matched if the target has one beside it. Otherwise it conflicts if its ray passes through
one of the target's surfaces, or ends just short of one; and else it is merely unmapped.
"""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.registration.icp import align
from semantic_mapping.registration.places.query import ALIKE_COSINE, Query
from semantic_mapping.registration.places.surface import Surface
from semantic_mapping.registration.plane_kernels import NORMAL, PAIR_COLUMNS, RESIDUAL
from semantic_mapping.registration.samples import Samples

REACH_VOXELS = 5.0  # how far off a guess may be
_REACH_RAD = 0.06
_CONVERGED = 1e-3  # as a share of the range
_MARGIN_VOXELS = 0.6  # of the query, around a voxel of the target
_PAIR_VOXELS = 1.25
_BEHIND_VOXELS = 8
_RANGE_ERROR = 0.05  # as a share: real depth has a bias that no averaging removes
_STEPS_PER_VOXEL = 1.5
_NOISE_VOXELS = 0.3
_SHARED_ERROR_VOXELS, _SHARED_ERROR_RAD = 0.2, 0.005  # drift within the query and the target
_MATCH_COSINE = 0.7
_CONFLICT_COST = 2.0
_LEAST_AREA, _LEAST_SUPPORT = 150.0, 40.0


@dataclass
class Fit:
    """Areas are sums of the query's weights."""

    target_T_base: Array
    information: Array  # on the base's axes, rotation first
    matched: float
    conflicting: float
    support: float  # the matched area that faces the least constrained horizontal direction

    @property
    def score(self) -> float:
        return self.matched - _CONFLICT_COST * self.conflicting

    @property
    def variance(self) -> float:
        """Of the score, if each voxel were an independent trial."""
        return self.matched + _CONFLICT_COST**2 * self.conflicting

    @property
    def overlaps(self) -> bool:
        return self.matched + self.conflicting >= _LEAST_AREA

    @property
    def is_constrained(self) -> bool:
        """False in a plain corridor, or before a single wall."""
        return self.support >= _LEAST_SUPPORT

    @property
    def conflict(self) -> float:
        return self.conflicting / max(self.matched + self.conflicting, 1.0)


def verify(query: Query, target: Surface, guess_T_base: Array) -> Fit:
    size_m, samples = target.size_m, Samples(query.points, np.full(3, np.nan))
    prior = _covariance(_REACH_RAD / 2, REACH_VOXELS * size_m / 2)
    found = align(_NearestPlanes(query, target), samples, guess_T_base, prior, converged=_CONVERGED)
    pose, information = found.map_T_base, found.information_base
    shared = _covariance(_SHARED_ERROR_RAD, _SHARED_ERROR_VOXELS * size_m)
    information = np.linalg.solve(np.eye(6) + information @ shared, information)

    points, normals = transform_points(pose, query.points), query.normals @ pose[:3, :3].T
    margin_m = size_m / 2 + _MARGIN_VOXELS * query.size_m
    rows = target.nearest(points, margin_m, in_cube=True)
    near, origins = rows >= 0, transform_points(pose, query.origins)
    matched, conflicting = near & (query.weights > 0), ~near & (query.weights > 0)
    conflicting[conflicting] = _contradicted(
        origins[conflicting], points[conflicting], target, margin_m
    )
    cosines = np.abs((target.planes(rows[matched])[1] * normals[matched]).sum(1))
    matched[matched] = (cosines == 0) | (cosines > _MATCH_COSINE)  # or a wall would match a jamb
    flat, weights = normals[matched, :2], query.weights[matched]
    weakest = np.linalg.eigh(flat.T @ (flat * weights[:, None]))[1][:, 0]
    support = weights @ (np.abs(flat @ weakest) > _MATCH_COSINE)
    if support < _LEAST_SUPPORT:  # noisy normals only seem to fix that direction: marginalise it
        along = np.r_[0, 0, 0, weakest @ pose[:2, :3]]
        information -= np.outer(information @ along, along @ information) / (
            along @ information @ along + 1e-9
        )
    information = (information + information.T) / 2
    return Fit(pose, information, weights.sum(), query.weights @ conflicting, support)


class _NearestPlanes:
    """Pairs for `align`: each point with its nearest neighbour's plane, if both face alike."""

    def __init__(self, query: Query, target: Surface) -> None:
        is_plane, self._target = query.normals.any(1), target
        self._points, self._normals = query.points[is_plane], query.normals[is_plane]

    def pair(
        self, samples: Samples, map_T_base: Array, slack_m: float = 0.0, slack_rad: float = 0.0
    ) -> tuple[Array, int]:
        target, rotation = self._target, map_T_base[:3, :3]
        stride = 3 if slack_m > target.size_m / 2 else 1  # few will do while it is far off
        offsets = self._points[::stride] @ rotation.T
        points, reach_m = offsets + map_T_base[:3, 3], _PAIR_VOXELS * target.size_m + slack_m
        rows = target.nearest(points, reach_m)
        near = np.flatnonzero(rows >= 0)
        centres, normals = target.planes(rows[near])
        cosines = np.einsum("ij,ij->i", self._normals.take(stride * near, 0) @ rotation.T, normals)
        pairs = np.full((len(near), PAIR_COLUMNS), (_NOISE_VOXELS * target.size_m) ** 2)
        pairs[:, :NORMAL], pairs[:, NORMAL:RESIDUAL] = offsets.take(near, 0), normals
        pairs[:, RESIDUAL] = np.einsum("ij,ij->i", points.take(near, 0) - centres, normals)
        return pairs.compress(np.abs(cosines) > ALIKE_COSINE, 0), len(near)


def _covariance(sigma_rad: float, sigma_m: float) -> Array:
    return np.diag([sigma_rad] * 3 + [sigma_m] * 3) ** 2


def _contradicted(origins: Array, ends: Array, target: Surface, margin_m: float) -> Array:
    """Which rays, drawn a little longer, cross one of the target's planes away from their end."""
    size_m, spans = target.size_m, ends - origins
    ranges_m = np.maximum(np.linalg.norm(spans, axis=1), size_m)
    counts = ((ranges_m / size_m + _BEHIND_VOXELS) * _STEPS_PER_VOXEL).astype(int)
    rays = np.repeat(np.arange(len(ends)), counts)
    steps = np.arange(len(rays)) - np.repeat(np.cumsum(counts) - counts, counts)
    strides = spans.T * (size_m / _STEPS_PER_VOXEL / ranges_m)
    occupied, rows = target.find(
        (origins.T.repeat(counts, 1) + strides.repeat(counts, 1) * steps).T
    )
    rays, rows = rays[occupied], rows[occupied]
    centres, normals = target.planes(rows)
    before, after = (((each[rays] - centres) * normals).sum(1) for each in (origins, ends))
    after, before = after * np.sign(before), np.abs(before)
    shares = before / np.maximum(before - after, 1e-9)  # of the ray, up to the plane
    crossings = origins[rays] + spans[rays] * shares[:, None]
    crosses = np.linalg.norm(crossings - target.points[rows], axis=1) < size_m
    is_far = (np.abs(after) > margin_m) & (
        np.abs(shares - 1) > margin_m / ranges_m[rays] + _RANGE_ERROR
    )
    return np.bincount(rays[crosses & is_far], minlength=len(ends)) > 0
