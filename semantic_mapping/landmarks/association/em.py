"""The inner EM loop over one observation (BPDA-GMM, Algorithm 1, lines 3 to 22)."""

from collections.abc import Callable

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.weights import Weights
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import Method

Shared = Callable[[Landmark, float, float], float]  # as `SharedError.variance_m2`

_LEAST_WEIGHT = 0.1  # a landmark whose association weights sum to less is not updated


def expectation_maximisation(
    batch: Batch,
    window: Window,
    e_step: Callable[[Array, Array], Weights],
    method: Method,
    shared_m2: Shared,
) -> tuple[Weights, Array]:
    """Update the landmarks. Returns the last weights, and the detections that start new ones.

    `e_step` computes the association weights of points with covariances, against the current
    window. Births, counts (eq. 15) and votes (16) come from the first iteration only. Each M-step
    restarts from the prior, so a detection is fused once however many iterations there are.
    """
    prior = window.snapshot() if method.em_iterations > 1 else window
    measured = _in_window_axes(batch, window)
    weights = e_step(*measured)
    born = np.flatnonzero(1 - weights.values.sum(axis=1) >= method.birth_above)
    _m_step(window, weights, *measured, shared_m2)
    _add_counts_and_votes(window, weights, batch.scores)
    for _ in range(method.em_iterations - 1):
        weights = e_step(*_in_window_axes(batch, window))
        weights.values[born] = 0.0
        window.restore(prior)
        _m_step(window, weights, *measured, shared_m2)
    return weights, born


def _in_window_axes(batch: Batch, window: Window) -> tuple[Array, Array]:
    rotation = window.axes_R_base
    return batch.points @ rotation.T, rotation @ batch.covariances @ rotation.T


def _by_landmark(weights: Weights) -> tuple[Array, Array, Array]:
    """The window rows with enough weight to update, their MxK weights, and each row's total."""
    totals = weights.values.sum(axis=0)
    used = np.flatnonzero(totals > _LEAST_WEIGHT)
    return weights.rows[used], weights.values[:, used].T, totals[used]


def _m_step(
    window: Window, weights: Weights, points: Array, noise: Array, shared_m2: Shared
) -> None:
    """The weighted Kalman update (eq. 12-14)."""
    rows, values, totals = _by_landmark(weights)
    if len(rows):
        shares = values / totals[:, None]
        mean_noise = (shares @ noise.reshape(-1, 9) / totals[:, None]).reshape(-1, 3, 3)
        means, landmarks = shares @ points, [window.landmarks[row] for row in rows.tolist()]
        shared = shared_variances(shared_m2, landmarks, means, mean_noise)
        window.observe(rows, means, mean_noise + shared)


def shared_variances(
    shared_m2: Shared, landmarks: list[Landmark], points: Array, noise: Array
) -> Array:
    """The covariance to add to each landmark's sighting, for error that sightings share."""
    ranges_m = np.sqrt(np.square(points).sum(axis=1)).tolist()
    noises_m2 = (noise.trace(axis1=1, axis2=2) / 3).tolist()
    return np.multiply.outer(list(map(shared_m2, landmarks, ranges_m, noises_m2)), np.eye(3))


def _add_counts_and_votes(window: Window, weights: Weights, scores: Array) -> None:
    rows, values, totals = _by_landmark(weights)
    for row, total, votes in zip(rows.tolist(), totals.tolist(), values @ scores, strict=True):
        landmark = window.landmarks[row]
        landmark.count += total
        landmark.votes = landmark.votes + votes
