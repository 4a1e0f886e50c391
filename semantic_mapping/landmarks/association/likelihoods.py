"""The arithmetic of the E-step."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks import gaussians
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.method import GATE

_TRACKED_SOFTENING = 4.0  # divides the squared Mahalanobis distance if the track ids agree
_PROPAGATION_ROUNDS = 20
_SETTLED = 1e-6  # belief propagation stops when no message changes by more than this fraction
_IDENTITY = np.eye(3)


def gate(points: Array, noise: Array, track_ids: Array, window: Window, floors: Array) -> Array:
    """The geometric log likelihood of eq. 6 for K detections by N landmarks; -inf outside eq. 7."""
    errors = points[:, None] - window.offsets
    limits = np.full(errors.shape[:2], GATE)
    if track_ids.any():
        tracked = track_ids[:, None] == [landmark.track_id for landmark in window.landmarks]
        limits[tracked & (track_ids != 0)[:, None]] *= _TRACKED_SOFTENING
    spreads = np.add.outer(
        noise[:, 0, 0] + noise[:, 1, 1], window.horizontal_variances() + 2 * floors
    )
    k, j = np.nonzero(errors[..., 0] ** 2 + errors[..., 1] ** 2 <= limits * spreads)
    covariances = window.blocks()[j, j] + noise[k] + floors[j, None, None] * _IDENTITY
    distances, log_densities = gaussians.evaluate(covariances, errors[k, j])
    result, limits = np.full(limits.shape, -np.inf), limits[k, j]
    log_densities += 0.5 * distances * (1 - GATE / limits)
    result[k, j] = np.where(distances < limits, log_densities, -np.inf)
    return result


def exclude(log_odds: Array) -> None:
    """Mutual exclusion: discount each pair's odds by the other detections of its landmark.

    This is loopy belief propagation over one-to-one assignments (Williams and Lau).
    """
    odds = np.exp(np.minimum(log_odds, 25.0))
    if (odds > 0).sum(axis=0).max() < 2:
        return
    free = np.ones_like(odds)
    for _ in range(_PROPAGATION_ROUNDS):
        offers = odds * free
        claims = odds / (1 + offers.sum(axis=1, keepdims=True) - offers)
        before, free = free, 1 / (1 + claims.sum(axis=0) - claims)
        if np.abs(free / before - 1).max() < _SETTLED:
            break
    log_odds += np.log(free)


def normalise(log_odds: Array, tempering: float, ambiguous_below: float, ratio: float) -> Array:
    """The weights of eq. 8 by log-sum-exp (9), tempered (11) where they are ambiguous (10).

    One minus a row's sum is the weight of the null hypothesis, whose log odds are 0.
    """
    odds = np.zeros((len(log_odds), log_odds.shape[1] + 1))
    odds[:, :-1] = log_odds
    odds = np.exp(odds - odds.max(axis=1, keepdims=True))
    ambiguous = 1 / odds.sum(axis=1) < ambiguous_below
    if ambiguous.any():
        ambiguous &= np.sort(odds, axis=1)[:, -2] >= ratio
        odds[ambiguous] **= 1 / tempering
    return odds[:, :-1] / odds.sum(axis=1, keepdims=True)
