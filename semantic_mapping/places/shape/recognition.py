"""Place recognition: propose poses, verify each, and weigh them against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semantic_mapping.core.geometry import Array, angle_of, invert
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.shape.correlation import Correlator, Window
from semantic_mapping.places.shape.query import Query
from semantic_mapping.places.shape.surface import Surface
from semantic_mapping.places.shape.verification import REACH_VOXELS, Fit, verify
from semantic_mapping.settings import Settings

_PROPOSALS, _WINDOW_PROPOSALS = 8, 4
_SAME_VOXELS, _SAME_RAD = 4.0, 0.1
_PATCH_VOXELS = 4.5  # voxels match or conflict in patches of this size, which widens the score
_CHANCE_VOXELS = 400.0  # added to the score's variance, as a small view often fits by chance
WINDOW_CONFIDENCE = 0.97
_RECOGNISED, _CONFIRMED = 0.6, 0.75  # limits on `excess`, without and with a prior on the pose
_MOVED_VOXELS, _MOVED_RAD = 3.0, 0.2
_DRIFT = 0.05  # the most that is searched, as a share of the travel
_LEAST_DRIFT_M = 0.2
_DRIFT_RAD = 0.2  # for each metre of drift


@dataclass
class Ranking:
    """Distinct places, the best first. 1 - sum(weights) is the weight of an unknown place."""

    fits: list[Fit]
    weights: Array

    def winner(self, confidence: float) -> Fit | None:
        is_clear = self.fits and self.weights[0] >= confidence and self.fits[0].is_constrained
        return self.fits[0] if is_clear else None


class Recogniser:
    """Looks for submaps in one target: a saved map, or an earlier stretch of this run."""

    def __init__(self, settings: Settings, target: Surface) -> None:
        self.target = target
        self._changed_fraction = settings.relocalization.changed_fraction

    @cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self.target)

    def excess(self, fit: Fit) -> float:
        """A fit's conflict, as a multiple of what changes since the mapping may explain."""
        return fit.conflict / self._changed_fraction

    def confirms(self, fit: Fit) -> bool:
        return fit.overlaps and self.excess(fit) < _CONFIRMED

    def doubts(self, fit: Fit) -> bool:
        return fit.overlaps and not self.confirms(fit)

    def refutes(self, fit: Fit) -> bool:
        """In a 2D map, only rays that cross it count: much of a slice is doors and chair legs."""
        crossing = fit.crossing / max(fit.matched + fit.conflicting, 1.0)
        is_crossed = crossing > _CONFIRMED * self._changed_fraction / 2
        return self.doubts(fit) and (is_crossed or not self.target.is_flat)

    def check(self, submaps: Sequence[Submap], target_T_base: Array) -> Fit:
        return verify(Query.of(submaps), self.target, target_T_base)

    def search(
        self,
        submaps: Sequence[Submap],
        guesses: Sequence[Array] = (),
        window: Window | None = None,
        leader: Array | None = None,
    ) -> Ranking:
        """The places where the last submap's base may be: anywhere, or else in a window.

        The places that conflict show how well an unknown place of the same kind would fit, so
        their weight counts as its. The `leader` is the pose that earlier searches have borne out,
        which makes it a prediction, as a window is.
        """
        query, size_m = Query.of(submaps), self.target.size_m
        count = _WINDOW_PROPOSALS if window else _PROPOSALS
        tried: list[Fit] = []
        for pose in (*guesses, *self._correlator.propose(query, count, window)):
            if not any(is_same(pose, fit.target_T_base, size_m / 2) for fit in tried):
                tried.append(verify(query, self.target, pose))
        fits: list[Fit] = []
        for fit in sorted(tried, key=lambda fit: -fit.score):
            is_new = not any(is_same(fit.target_T_base, f.target_T_base, size_m) for f in fits)
            if is_new and fit.overlaps and (window is None or window.holds(fit.target_T_base)):
                fits.append(fit)
        spread = math.sqrt(_PATCH_VOXELS * (fits[0].variance + _CHANCE_VOXELS)) if fits else 1.0
        logits = np.array([fit.score / spread for fit in fits])
        weights = np.exp(logits - np.logaddexp.reduce(logits, initial=0.0))

        def may_be(fit: Fit) -> bool:
            leads = leader is not None and is_same(fit.target_T_base, leader, size_m)
            return self.excess(fit) < (_CONFIRMED if window or leads else _RECOGNISED)

        return Ranking(fits, weights * [may_be(fit) for fit in fits])

    def follow(self, submaps: Sequence[Submap], window: Window) -> tuple[Fit | None, bool]:
        """The best fit near a predicted pose, and whether it can be trusted."""
        if window.radius_m > REACH_VOXELS * self.target.size_m:
            ranking = self.search(submaps, [window.target_T_base], window)
            return next(iter(ranking.fits), None), bool(ranking.winner(WINDOW_CONFIDENCE))
        fit = self.check(submaps[-1:], window.target_T_base)
        return fit if fit.overlaps else None, self.confirms(fit)


def most_drift_m(travelled_m: Array | float) -> Array:
    return _LEAST_DRIFT_M + _DRIFT * np.asarray(travelled_m)


def drift_window(target_T_base: Array, travelled_m: float) -> Window:
    """The search window for a pose that has drifted over this much travel."""
    drift_m = float(most_drift_m(travelled_m))
    return Window(target_T_base, drift_m, _DRIFT_RAD * drift_m + _SAME_RAD)


def is_same(a_T_base: Array, other_T_base: Array, size_m: float) -> bool:
    distance_m, angle_rad = _separation(a_T_base, other_T_base)
    return distance_m < _SAME_VOXELS * size_m and angle_rad < _SAME_RAD


def closes(fit: Fit, window: Window, size_m: float) -> bool:
    """Whether a fit shows that no drift is left. The graph may refuse one that asks for a jump."""
    return fit.is_constrained and is_same(fit.target_T_base, window.target_T_base, size_m)


def has_moved(before: Submap, after: Submap) -> bool:
    distance_m, angle_rad = _separation(before.odom_T_base, after.odom_T_base)
    return distance_m > _MOVED_VOXELS * after.size_m or angle_rad > _MOVED_RAD


def travel_m(before: Submap, after: Submap) -> float:
    """The distance between two poses, in which a radian counts as a metre."""
    return sum(_separation(before.odom_T_base, after.odom_T_base))


def _separation(a_T_b: Array, a_T_c: Array) -> tuple[float, float]:
    return math.dist(a_T_b[:3, 3], a_T_c[:3, 3]), angle_of(invert(a_T_b) @ a_T_c)
