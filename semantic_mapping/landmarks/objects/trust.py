"""How far a detector's scores are to be trusted, learnt from which objects it sees again."""

from collections import deque

import numpy as np
from scipy.special import expit

from semantic_mapping.core.geometry import Array

_MOST_OUTCOMES = 4000
_GOOD_RANK = 0.55
_SLOPE_SIGMA = 2.0  # of the prior, which is that scores say nothing


class Trust:
    """A logistic regression, P(seen at the next look) = expit(a + b rank(score)).

    The rank is the share of this detector's scores that are lower, so their scale does not matter.
    """

    def __init__(self) -> None:
        self._outcomes: deque[tuple[float, bool]] = deque(maxlen=_MOST_OUTCOMES)
        self._unfitted, self._ordered, self._slope = 0, np.zeros(0), 0.0

    def add(self, score: float, seen_again: bool) -> None:
        self._outcomes.append((score, seen_again))
        self._unfitted += 1

    def worth(self, scores: list[float], rate: float) -> float:
        """How many good detections these amount to, by their odds of being seen again.

        `rate` is how often the object is detected, as a share of what is usual. It counts as far
        as the detector has been found to give false objects, which flicker.
        """
        if self._unfitted > len(self._outcomes) / 20:
            self._fit()
        odds = np.exp(self._slope * (self._ranks(scores) - _GOOD_RANK))
        return float(odds.sum()) * min(rate, 1.0) ** min(self._slope, 1.0)

    def _ranks(self, scores: Array | list[float]) -> Array:
        below, above = (self._ordered.searchsorted(scores, side) for side in ("left", "right"))
        return (below + above) / max(2 * len(self._ordered), 1)

    def _fit(self) -> None:
        """Newton's method."""
        scores, seen = np.array(self._outcomes).T
        self._ordered, self._unfitted = np.sort(scores), 0
        terms = np.column_stack([np.ones(len(scores)), self._ranks(scores) - 0.5])
        values, prior = np.zeros(2), np.diag([0.1, _SLOPE_SIGMA**-2])
        for _ in range(8):
            p = expit(terms @ values)
            curvature = (terms.T * (p * (1 - p))) @ terms + prior
            values += np.linalg.solve(curvature, terms.T @ (seen - p) - prior @ values)
        self._slope = max(values.item(1), 0.0)
