"""Aligning two maps by their objects: pairs of them propose, and all the others vote."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.geometry import Array, fit_rigid, transform_points
from semantic_mapping.maps.annotations import as_point
from semantic_mapping.maps.changes import LEAST_BELIEF
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.maps.objects import MapObject
from semantic_mapping.maps.survey import Survey

MATCH_M = 0.5
_PAIRED, _VOTERS = 6, 14  # the nearest neighbours that make pairs with an object, and that vote
_MOST_SEEDS, _GROWN = 150, 20
_LEAST_MATCHES = 6
_LEAST_AGREEMENT = 0.6
_RIVAL_SHARE = 0.8  # of the best alignment's matches; a rival with as many makes it ambiguous
SMOOTHING_M = 5.0
_CLASS_APART_M = 1e4  # a fourth coordinate, so that one search finds the nearest of a class


class ObjectMatcher:
    def __init__(
        self, target: Sequence[MapObject], source: Sequence[MapObject], survey: Survey
    ) -> None:
        """`survey` is the target's."""
        names = sorted({canonical(each.detected_class) for each in (*target, *source)})
        self._objects, self._survey = source, survey
        self._target, self._source = (
            np.reshape(
                [
                    (*x.position, _CLASS_APART_M * names.index(canonical(x.detected_class)))
                    for x in own
                ],
                (-1, 4),
            )
            for own in (target, source)
        )
        self._tree = cKDTree(self._target)

    @cached_property
    def proposals(self) -> list[tuple[Warp, int]]:
        """Distinct alignments with their numbers of matches, the best first."""
        found: list[tuple[Warp, Array]] = []
        for rows, partners in self._seeds():
            if not any((known[rows] == partners).mean() > 0.5 for _, known in found):
                found.append(self._grow(rows, partners))
        found.sort(key=lambda each: -(each[1] >= 0).sum())
        return [
            (warp, int((own >= 0).sum()))
            for i, (warp, own) in enumerate(found)
            if not any(2 * (own == x)[own >= 0].sum() > (own >= 0).sum() for _, x in found[:i])
        ]

    def best(self) -> Warp | None:
        """The one alignment that the objects bear out, if there is only one."""
        fits = [(x, n) for x, n in self.proposals if n >= _LEAST_MATCHES and self.agrees(x)]
        if not fits or (len(fits) > 1 and fits[1][1] >= _RIVAL_SHARE * fits[0][1]):
            return None
        return fits[0][0]

    def agrees(self, warp: Warp) -> bool:
        """Whether most objects match, of those whose place the target has seen."""
        placed = warp(self._source[:, :3])
        is_matched = self._partners(placed, np.arange(len(placed))) >= 0
        missing = sum(
            self._survey.emptiness(replace(each, position=as_point(at))) >= LEAST_BELIEF
            for each, at, matched in zip(self._objects, placed, is_matched, strict=True)
            if not matched
        )
        counted = is_matched.sum() + missing
        return bool(counted < _LEAST_MATCHES or is_matched.sum() >= _LEAST_AGREEMENT * counted)

    def _seeds(self) -> list[tuple[Array, Array]]:
        """The best local matches: rows of the source, and their partners' rows in the target."""
        source, target = self._source, self._target
        if min(len(source), len(target)) < 3:
            return []
        around, ends = _nearest(source, _VOTERS), _nearest(target, _PAIRED + 1)[:, 1:]
        starts, ends = np.arange(len(target)).repeat(ends.shape[1]), ends.ravel()
        target_xy, source_xy = (each[:, :2] @ [1, 1j] for each in (target, source))
        spans, seeds = target_xy[ends] - target_xy[starts], []
        for rows in around[:: len(source) // _MOST_SEEDS + 1]:
            first = rows[0]
            for second in rows[2:5]:  # the very nearest gives too poor a heading
                span = source_xy[second] - source_xy[first]
                alike = (target[starts, 3] == source[first, 3]) & (
                    target[ends, 3] == source[second, 3]
                )
                alike &= np.abs(np.abs(spans) - abs(span)) < MATCH_M
                if alike.any():
                    turns = np.exp(1j * (np.angle(spans[alike]) - np.angle(span)))[:, None]
                    xy = target_xy[starts[alike], None] + turns * (
                        source_xy[rows] - source_xy[first]
                    )
                    z = target[starts[alike], 2:3] + source[rows, 2] - source[first, 2]
                    partners = self._partners(np.stack([xy.real, xy.imag, z], -1), rows)
                    own = partners[(partners >= 0).sum(1).argmax()]
                    seeds.append((rows[own >= 0], own[own >= 0]))
        return sorted((x for x in seeds if len(x[0]) >= 3), key=lambda x: -len(x[0]))[:_GROWN]

    def _grow(self, rows: Array, partners: Array) -> tuple[Warp, Array]:
        """Match and fit in turn, which follows the drift outwards from a seed."""
        source, target = self._source[:, :3], self._target[:, :3]
        placed = transform_points(fit_rigid(source[rows], target[partners], True), source)
        matches, everyone = np.full(len(source), -1), np.arange(len(source))
        matches[rows] = partners
        while True:
            found = self._partners(placed, everyone)
            has_grown = (found >= 0).sum() > (matches >= 0).sum()
            matches = found if has_grown else matches
            warp = Warp(source[matches >= 0], target[matches[matches >= 0]], SMOOTHING_M, True)
            if not has_grown:
                return warp, matches
            placed = warp(source)

    def _partners(self, placed: Array, rows: Array) -> Array:
        """For those rows of the source, so placed, the target's row of the same class, or -1."""
        classes = np.broadcast_to(self._source[rows, 3:], (*placed.shape[:-1], 1))
        apart_m, partners = self._tree.query(np.concatenate([placed, classes], -1))
        return np.where(apart_m < MATCH_M, partners, -1)


def _nearest(points: Array, count: int) -> Array:
    """For each point, its own row and those of its nearest neighbours in the plane."""
    return cKDTree(points[:, :2]).query(points[:, :2], min(count, len(points)))[1]
