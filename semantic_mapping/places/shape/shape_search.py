"""Finds the robot in a saved map's static voxels, and checks what the objects claim."""

import math
from collections.abc import Sequence

import numpy as np

from semantic_mapping.core.datatypes import Localisation, PoseConstraint
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.shape.correlation import Window
from semantic_mapping.places.shape.recognition import (
    WINDOW_CONFIDENCE,
    Ranking,
    Recogniser,
    has_moved,
    is_same,
)
from semantic_mapping.places.shape.verification import Fit

Found = tuple[Localisation, PoseConstraint]
"""The pose at the first of the submaps that fitted, and the fix of the last."""

_QUERY_SUBMAPS = 5
_KEPT = 2  # the best places of one search, which the next verifies again
_CHANCE_ODDS = 9.0
_STILL_PERIOD = 5  # submaps from one search to the next, while the robot stands still
_UNCONSTRAINED = np.diag([0.05] * 3 + [1.0] * 3) ** 2  # covariance where a fit has no information
_POSITION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])


class ShapeSearch:
    """Poses are given as map_T_odom, which stays the same while the robot moves."""

    def __init__(self, recogniser: Recogniser, confidence: float) -> None:
        self._recogniser, self._confidence = recogniser, confidence
        self._submaps: list[Submap] = []
        self._moved: Submap | None = None  # the first at the present pose
        self._still = 0  # submaps since that one
        self._ranking, self._ranked_T_odom = Ranking([], np.zeros(0)), np.eye(4)
        self._log_odds: list[float] = []  # of the leading place, from each search
        self._checked: tuple[Array, bool] | None = None

    def add(self, submap: Submap) -> None:
        """Keep the last few submaps, and only the newest from one pose."""
        if self._moved is None or has_moved(self._moved, submap):
            self._moved, self._still = submap, 0
        else:
            self._submaps.pop()
            self._still += 1
        self._submaps, self._checked = [*self._submaps, submap][-_QUERY_SUBMAPS:], None

    def anywhere(self, guesses_T_odom: Sequence[Array] = ()) -> Found | None:
        """Search the whole map, and add up the log odds of a place for as long as it leads.

        Queries overlap, and each risks a chance match, so only odds above `_CHANCE_ODDS` count.
        """
        if self._still % _STILL_PERIOD:
            return None
        odom_T_base = self._submaps[-1].odom_T_base
        kept = [fit.target_T_base @ self._ranked_T_odom for fit in self._ranking.fits[:_KEPT]]
        guesses = [guess @ odom_T_base for guess in (*guesses_T_odom, *kept)]
        leader = kept[0] @ odom_T_base if self._log_odds else None
        self._ranking = self._recogniser.search(self._submaps, guesses, leader=leader)
        self._ranked_T_odom = invert(odom_T_base)
        if not (kept and self.favours(kept[0])):
            self._log_odds = []
        elif self._still:  # the same view again is no new evidence
            self._log_odds = self._log_odds[:-1]
        if (fit := self._ranking.winner(_CHANCE_ODDS / (1 + _CHANCE_ODDS))) is None:
            return None
        self._log_odds.append(_logit(self._ranking.weights[0]) - math.log(_CHANCE_ODDS))
        return (
            _found(fit, self._submaps) if sum(self._log_odds) > _logit(self._confidence) else None
        )

    def near(self, map_T_odom: Array, radius_m: float, turn_rad: float) -> Found | None:
        """Search around a hint; with the last submap alone too, in case the robot was carried."""
        window = Window(map_T_odom @ self._submaps[-1].odom_T_base, radius_m, turn_rad)
        for count in sorted({1, len(self._submaps)}, reverse=True):
            submaps = self._submaps[-count:]
            if fit := self._recogniser.search(submaps, (), window).winner(WINDOW_CONFIDENCE):
                return _found(fit, submaps)
        return None

    def refutes(self, map_T_odom: Array) -> bool:
        """Whether the surfaces contradict a claim, or fit another place and not this one."""
        recogniser, claim = self._recogniser, map_T_odom @ self._submaps[-1].odom_T_base
        if self._checked is None or not is_same(self._checked[0], claim, recogniser.target.size_m):
            fit = recogniser.check(self._submaps, claim)
            is_outdone = recogniser.doubts(fit) and bool(self._ranking.weights.any())
            self._checked = claim, is_outdone or (fit.overlaps and recogniser.excess(fit) > 1)
        return self._checked[1]

    def favours(self, map_T_odom: Array) -> bool:
        """Whether no other place, known or unknown, fitted better in the last search."""
        fits, size_m = self._ranking.fits, self._recogniser.target.size_m
        pose = map_T_odom @ invert(self._ranked_T_odom)
        return bool(fits) and fits[0].score > 0 and is_same(fits[0].target_T_base, pose, size_m)

    def hypotheses(self) -> tuple[Array, Array]:
        """The weights and map_T_odom of the places that fit."""
        rows = np.flatnonzero(self._ranking.weights)
        poses = [self._ranking.fits[row].target_T_base @ self._ranked_T_odom for row in rows]
        return self._ranking.weights[rows], np.reshape(poses, (-1, 4, 4))

    @property
    def status(self) -> str:
        if not (count := np.count_nonzero(self._ranking.weights)):
            return "the surfaces seen match no place in the map"
        places = "one place, but not yet clearly" if count == 1 else f"{count} places"
        return f"the surfaces seen fit {places}; drive on or give an initial pose"


def _found(fit: Fit, submaps: Sequence[Submap]) -> Found:
    first, last = submaps[0], submaps[-1]
    map_T_first = fit.target_T_base @ invert(last.odom_T_base) @ first.odom_T_base
    axes = np.kron(np.eye(2), fit.target_T_base[:3, :3])
    covariance = np.linalg.inv(axes @ fit.information @ axes.T + np.linalg.inv(_UNCONSTRAINED))
    lever_m = math.dist(first.odom_T_base[:3, 3], last.odom_T_base[:3, 3])
    covariance[3:, 3:] += covariance[2, 2] * lever_m**2 * np.eye(3)
    return (
        Localisation(first.stamp_ns, map_T_first, first.odom_T_base, covariance[_POSITION_FIRST]),
        PoseConstraint(last.stamp_ns, last.odom_T_base, fit.target_T_base, fit.information),
    )


def _logit(probability: float) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(probability) - np.log1p(-probability))
