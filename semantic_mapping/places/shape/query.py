"""What is looked for: a sample of the last few submaps, with the ray to each point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.shape.surface import Surface

ALIKE_COSINE = 0.8  # between the normals of surfaces that face the same way
_DRAWN, _KEPT = 5000, 1500
_DIRECTIONS = 6  # bins of upright normals; level ones and clutter have a bin each
_MOST_PLANE_VOXELS, _MOST_CLUTTER_VOXELS = 100.0, 1000.0
_LARGE_PLANE_VOXELS, _EDGE_VOXELS = 300.0, 5.0
_COPLANAR_VOXELS, _COPLANAR_RAD = 1.5, 0.05
_FLOOR_VOXELS = 3.0
_WALL_VOXELS = 3.0  # a 2D scan's voxel stands for this many of an upright surface
_BLOCK = 64  # rows of a matrix over all pairs of points, so that it stays in the cache
_SEEN_ONCE = 0.5  # the weight of what only one of several submaps holds, as false depth often is


@dataclass
class Query:
    """In the frame of the base at the last submap."""

    odom_T_base: Array
    size_m: float
    points: Array
    normals: Array  # zeros where there is no plane
    origins: Array
    weights: Array  # of each point's evidence, in voxels
    is_flat: bool  # from a 2D scanner

    @classmethod
    def of(cls, submaps: Sequence[Submap]) -> "Query":
        odom_T_base, size_m = submaps[-1].odom_T_base, max(each.size_m for each in submaps)
        newest_first = submaps[::-1]
        points = [transform_points(s.odom_T_base, s.points_base) for s in newest_first]
        origins = [transform_points(s.odom_T_base, s.origins_base)[s.views] for s in newest_first]
        surface = Surface(np.concatenate(points), size_m)
        rows, voxels = _sample(surface)
        points_odom, normals = surface.points[rows], surface.planes(rows)[1]
        voxels = voxels * (_WALL_VOXELS if surface.is_flat else 1.0)
        weights = _weights((points_odom - odom_T_base[:3, 3]) / size_m, normals, voxels)
        if len(submaps) > 1:
            weights[surface.counts[rows] == 1] *= _SEEN_ONCE
        base_T_odom = invert(odom_T_base)
        return cls(
            odom_T_base,
            size_m,
            transform_points(base_T_odom, points_odom),
            normals @ odom_T_base[:3, :3],
            transform_points(base_T_odom, np.concatenate(origins)[surface.rows[rows]]),
            weights,
            bool(surface.is_flat),
        )


def _sample(surface: Surface) -> tuple[Array, Array]:
    """Rows, and how many voxels each stands for.

    Normal-space sampling (Rusinkiewicz and Levoy, 2001) keeps a corridor's few door frames.
    """
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(surface))[:_DRAWN]
    normals = surface.planes(rows)[1]
    bins = (azimuths(normals) / np.pi * _DIRECTIONS + 0.5).astype(int) % _DIRECTIONS
    bins = np.where(is_upright(normals), bins, _DIRECTIONS + normals.any(1))
    counts, quotas = np.bincount(bins), np.arange(_KEPT + 1)
    quota = quotas[np.minimum(counts, quotas[:, None]).sum(1) <= _KEPT][-1]
    chances = np.minimum(quota / counts[bins], 1.0)
    kept = rng.random(len(rows)) < chances
    return rows[kept], len(surface) / len(rows) / chances[kept]


def _weights(points: Array, normals: Array, voxels: Array) -> Array:
    """Weights by distinctiveness: a long wall counts as one door frame, floor and ceiling as 0.

    `points` are in voxels, on level axes.
    """
    is_plane, heights = normals.any(1), points[:, 2]
    on, across, off = (
        x.astype(np.float32) for x in (points[is_plane], normals[is_plane], points[~is_plane])
    )
    shares, areas, is_edge = (
        voxels[is_plane].astype(np.float32),
        np.empty(len(on)),
        np.zeros(len(off), bool),
    )
    for start in range(0, len(on), _BLOCK):
        rows = np.s_[start : start + _BLOCK]
        offsets, distances = _separations(on[rows], across[rows], on)
        coplanar = offsets < _COPLANAR_VOXELS + _COPLANAR_RAD * distances
        areas[rows] = (coplanar & (np.abs(across[rows] @ across.T) > ALIKE_COSINE)) @ shares
        large = areas[rows] > _LARGE_PLANE_VOXELS
        offsets, distances = _separations(on[rows][large], across[rows][large], off)
        is_edge |= ((offsets < _COPLANAR_VOXELS) & (distances < _EDGE_VOXELS)).any(0)
    weights = np.zeros(len(points))
    weights[is_plane] = voxels[is_plane] * np.minimum(_MOST_PLANE_VOXELS / areas, 1)
    floor, ceiling = np.percentile(heights, (2, 98))
    is_between = np.minimum(heights - floor, ceiling - heights) > _FLOOR_VOXELS
    weights *= is_upright(normals) | is_between
    clutter = np.flatnonzero(~is_plane)[~is_edge]
    weights[clutter] = voxels[clutter] / max(voxels[clutter].sum() / _MOST_CLUTTER_VOXELS, 1)
    return weights


def _separations(points: Array, normals: Array, others: Array) -> tuple[Array, Array]:
    """The distance of each other point (columns) from each point's plane, and from the point."""
    offsets = normals @ others.T - (normals * points).sum(1)[:, None]
    squares = (
        -2 * points @ others.T + (points**2).sum(1)[:, None] + np.einsum("ij,ij->i", others, others)
    )
    return np.abs(offsets), np.sqrt(np.abs(squares))


def is_upright(normals: Array) -> Array:
    """Which normals, on level axes, are those of walls and the like."""
    return np.hypot(normals[:, 0], normals[:, 1]) > 0.7


def azimuths(normals: Array) -> Array:
    """The normals' azimuths, from 0 to pi, since a saved voxel's normal has no known sign."""
    return np.arctan2(normals[:, 1], normals[:, 0]) % np.pi
