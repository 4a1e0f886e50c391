"""Registers a query from a guess, and tests the result against the rays that measured it.

A point is matched if the target has one beside it. Otherwise it conflicts if its ray passes through
one of the target's surfaces, or ends just short of one; and else it is merely unmapped.
"""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.places.shape.query import Query
from semantic_mapping.places.shape.surface import Surface

REACH_VOXELS = 5.0  # how far off a guess may be
_MARGIN_VOXELS = 0.6  # in the query's voxels: the tolerance around a voxel of the target
_BEHIND_VOXELS = 8
_RANGE_ERROR = 0.05  # as a share: real depth has a bias that no averaging removes
_STEPS_PER_VOXEL = 1.5
_MATCH_COSINE = 0.7
_CONFLICT_COST = 2.0
_LEAST_AREA, _LEAST_SUPPORT = 150.0, 40.0


@dataclass
class Fit:
    """A verified registration. Its areas are sums of the query's weights."""

    target_T_base: Array
    information: Array  # on the base's axes, rotation first
    matched: float
    conflicting: float
    support: float  # the matched area that faces the least constrained horizontal direction
    crossing: float = 0.0  # the conflicting area whose rays pass through the target

    @property
    def score(self) -> float:
        return self.matched - _CONFLICT_COST * self.conflicting

    @property
    def variance(self) -> float:
        """The score's variance, if each voxel were an independent trial."""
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
    from semantic_mapping.places.shape.alignment import register  # see Surface

    size_m = target.size_m
    pose, information = register(query, target, guess_T_base, REACH_VOXELS * size_m)

    points, normals = transform_points(pose, query.points), query.normals @ pose[:3, :3].T
    margin_m = size_m / 2 + _MARGIN_VOXELS * query.size_m
    rows = target.neighbours.nearest(points, margin_m, in_cube=True)
    near, origins = rows >= 0, transform_points(pose, query.origins)
    matched, conflicting = near & (query.weights > 0), ~near & (query.weights > 0)
    crossing = conflicting.copy()
    conflicting[crossing], crossing[crossing.copy()] = _contradicted(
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
    areas = float(query.weights @ conflicting), support, float(query.weights @ crossing)
    return Fit(pose, information, weights.sum(), *areas)


def _contradicted(
    origins: Array, ends: Array, target: Surface, margin_m: float
) -> tuple[Array, Array]:
    """Which rays cross a plane of the target away from their end: drawn longer, and as they are."""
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
    longer, whole = np.zeros((2, len(ends)), bool)
    longer[rays[crosses & is_far]] = whole[rays[crosses & is_far & (shares < 1)]] = True
    return longer, whole
