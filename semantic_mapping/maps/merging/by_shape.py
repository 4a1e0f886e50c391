"""Aligning two maps by their voxels, with the relocaliser's search and verification.

Views are rendered along the source's route, as if its robot drove there again.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.evidence import offsets_m
from semantic_mapping.core.geometry import Array, invert, make_pose, transform_points
from semantic_mapping.core.shapes import Submap
from semantic_mapping.core.voxels import evidence_of
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.places.shape.recognition import WINDOW_CONFIDENCE, Recogniser, is_same
from semantic_mapping.places.shape.surface import Surface
from semantic_mapping.settings import Settings

_FINEST_M = 0.1  # as in the relocaliser's submaps
_SPACING_VOXELS, _RANGE_VOXELS = 20, 70
_MOST_VIEWS = 200
_RAYS, _FEWEST_POINTS = 8000, 100
_SENSOR_HEIGHT_M = 0.5  # over the base; any height between floor and ceiling would do
_LEAST_AGREEMENT = 0.75  # the share of the overlapping views that must fit
_AROUND = np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)]) * _SPACING_VOXELS / 2


class ShapeMatcher:
    def __init__(self, target: Voxels, source: Voxels, route: Array, settings: Settings) -> None:
        self._size_m = size_m = max(target.size_m, source.size_m, _FINEST_M)
        self._recogniser = Recogniser(settings, Surface(_measured(target), size_m))
        self._source = Surface(_measured(source), size_m)
        self._stops = _spread(route, _SPACING_VOXELS * size_m)
        self._view = cache(self._render)

    def alignments(self, guesses: Sequence[Array]) -> Iterator[Warp]:
        """Those that one view finds beyond doubt, and that the other views bear out."""
        tried: list[Array] = []
        for stop in range(len(self._stops)):
            if (view := self._view(stop)) is None:
                continue
            ranking = self._recogniser.search([view], [x @ view.odom_T_base for x in guesses])
            fit = ranking.winner(WINDOW_CONFIDENCE)
            if fit is None or any(
                is_same(fit.target_T_base, x @ view.odom_T_base, self._size_m) for x in tried
            ):
                continue
            tried.append(fit.target_T_base @ invert(view.odom_T_base))
            if warp := self._follow(stop, [tried[-1]] * len(self._stops)):
                yield warp

    def refine(self, warp: Warp) -> Warp | None:
        """Check and improve an alignment by objects. It stands where there are no walls to fit."""
        shifts = warp.bent(self._stops) - self._stops
        return self._follow(0, [warp.target_T_source @ make_pose(x) for x in shifts], warp)

    def _follow(
        self, first: int, guesses: list[Array], otherwise: Warp | None = None
    ) -> Warp | None:
        """Register each view from the nearest one that fitted. None if too many conflict."""
        stops, fitted, doubted, confirmed = self._stops, dict[int, Array](), 0, 0
        apart_m, waiting = np.linalg.norm(stops - stops[first], axis=1), set(range(len(stops)))
        while waiting:
            waiting.remove(stop := min(waiting, key=apart_m.__getitem__))
            if (view := self._view(stop)) is None:
                continue
            fit = self._recogniser.check([view], guesses[stop] @ view.odom_T_base)
            doubted += self._recogniser.doubts(fit)
            confirmed += self._recogniser.confirms(fit)
            if self._recogniser.confirms(fit) and fit.is_constrained:
                fitted[stop] = fit.target_T_base @ invert(view.odom_T_base)
                own_m = np.linalg.norm(stops - stops[stop], axis=1)
                for nearer in np.flatnonzero(own_m <= apart_m).tolist():
                    apart_m[nearer], guesses[nearer] = own_m[nearer], fitted[stop]
        if confirmed < _LEAST_AGREEMENT * (confirmed + doubted):
            return None
        if len(fitted) < (2 if otherwise else min(2, len(stops))):  # objects beat a single view
            return otherwise
        source = [stops[stop] + _AROUND * self._size_m for stop in fitted]
        target = list(map(transform_points, fitted.values(), source))
        smoothing_m = _SPACING_VOXELS * self._size_m
        return Warp(np.concatenate(source), np.concatenate(target), smoothing_m, planar=False)

    def _render(self, stop: int) -> Submap | None:
        """The first voxel on each ray."""
        surface, base, size_m = self._source, self._stops[stop], self._size_m
        origin = np.add(base, (0, 0, _SENSOR_HEIGHT_M))
        turns = np.arange(_RAYS) * math.pi * (3 - 5**0.5)
        sines = np.linspace(-0.5, 0.7, _RAYS)
        if surface.is_flat:  # a 2D scanner's map
            origin[2], sines = np.median(surface.points[:, 2]), 0 * sines
        level = np.sqrt(1 - sines**2)
        rays = np.column_stack([level * np.cos(turns), level * np.sin(turns), sines])
        rows = []
        for range_m in np.arange(3, _RANGE_VOXELS, 0.6) * size_m:
            is_hit, hit_rows = surface.find(origin + range_m * rays)
            rows.append(hit_rows[is_hit])
            rays = rays[~is_hit]
        points = surface.points[np.unique(np.concatenate(rows))] - base
        if len(points) < _FEWEST_POINTS:
            return None
        views = np.zeros(len(points), np.uint8)
        return Submap(0, make_pose(base), 0, size_m, points, views, (origin - base)[None])


def _measured(voxels: Voxels) -> Array:
    """Where each voxel's surface is; its centre would put a floor up to half a voxel off."""
    inside_m = 0.49 * voxels.size_m
    return voxels.centres + offsets_m(evidence_of(voxels)).clip(-inside_m, inside_m)


def _spread(route: Array, spacing_m: float) -> Array:
    """Points of the route by farthest-point sampling, so that any first few cover all of it."""
    rows, apart_m = [0], np.linalg.norm(route - route[0], axis=1)
    while len(rows) < _MOST_VIEWS and apart_m.max() > spacing_m * 0.7:
        rows.append(int(apart_m.argmax()))
        apart_m = np.minimum(apart_m, np.linalg.norm(route - route[rows[-1]], axis=1))
    return route[rows]
