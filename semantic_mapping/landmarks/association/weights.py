"""The E-step: the association weights of detections to landmarks (BPDA-GMM, IV-A to IV-C)."""

import math
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association import likelihoods
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.votes import Confusion
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.method import MAX_VARIANCE_RATIO, Method
from semantic_mapping.settings.landmarks import DetectorSettings

_PART_LOG_DENSITY = -4.0  # of a centre that says nothing either way


class Weights(NamedTuple):
    rows: Array  # the window rows of the M landmarks that have a detection in their gate
    values: Array  # KxM; one minus a row's sum is the weight of a new landmark


def associate(
    batch: Batch,
    points: Array,
    noise: Array,
    window: Window,
    tracked_since_ns: int,
    confusion: Confusion,
    detector: DetectorSettings,
    method: Method,
) -> Weights:
    """w_kj is proportional to n_j p(z_k | l_j), and w_k0 to alpha(t) p_0(z_k) (eq. 8).

    `points` and `noise` are the batch's positions and covariances, in the window's axes.
    """
    floors = np.array([landmark.floor_m2 for landmark in window.landmarks])
    log_odds = likelihoods.gate(points, noise, batch.track_ids, window, floors)
    if method.voxels and batch.voxel_log_odds is not None:
        # The centre of a part may lie outside the gate of the whole, and yet on its voxels.
        least = np.where(batch.voxel_log_odds > 0, _PART_LOG_DENSITY, -np.inf)
        log_odds = np.maximum(log_odds, least) + batch.voxel_log_odds
    rows = np.flatnonzero(log_odds.max(axis=0, initial=-np.inf) > -np.inf)
    if not len(rows):
        return Weights(rows, np.zeros((len(points), 0)))
    candidates = [window.landmarks[row] for row in rows]
    log_odds = log_odds[:, rows]
    votes = np.array([landmark.votes for landmark in candidates])
    if method.classes == "hard":
        log_odds[batch.scores.argmax(axis=1)[:, None] != votes.argmax(axis=1)] = -np.inf
    if method.classes != "ignored":
        log_odds += np.log(confusion.likelihoods(batch.scores, votes) * len(confusion.names))
    null = log_null_density(detector, method, len(window.landmarks))
    log_odds += [math.log(min(each.count, method.count_cap)) - null for each in candidates]
    lost = [landmark.seen_ns < tracked_since_ns for landmark in candidates]
    if method.deferred and any(lost):
        # After drift, one detection cannot tell an old landmark from a new object near it. The
        # detection starts a new landmark, and a loop closure later decides from several.
        allowed = MAX_VARIANCE_RATIO * (
            (noise[:, 0, 0] + noise[:, 1, 1])[:, None] + 2 * floors[rows]
        )
        log_odds[(window.horizontal_variances()[rows] > allowed) & lost] = -np.inf
    return Weights(rows, _weights(log_odds, method))


def log_null_density(detector: DetectorSettings, method: Method, landmarks: int) -> float:
    """log alpha(t) p_0, with eq. 5 over the landmarks nearby and p_0 uniform over the view."""
    area_m2 = math.radians(detector.field_of_view_deg) / 2 * detector.max_range_m**2
    return math.log(method.concentration / area_m2) - method.concentration_decay * landmarks


def _weights(log_odds: Array, method: Method) -> Array:
    if method.exclusive:
        likelihoods.exclude(log_odds)
    tempering = method.tempering, method.ambiguous_below, method.runner_up_ratio
    weights = likelihoods.normalise(log_odds, *tempering)
    if method.soft:
        return weights
    best = np.arange(weights.shape[1]) == weights.argmax(axis=1)[:, None]
    return (best & (log_odds > 0)).astype(float)
