"""Which landmarks an observation detected, and which it missed although they were in view."""

import math
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.coverage import Coverage
from semantic_mapping.core.datatypes import Observation, Sightings
from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import Choice, Mixture
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import GATE, MAX_VARIANCE_RATIO


class Look(NamedTuple):
    """A landmark that was detected, or was in view and missed."""

    landmark: Landmark
    seen: bool
    range_bin: int


def hits_and_misses(
    mixture: Mixture,
    batch: Batch,
    choices: list[Choice],
    observation: Observation,
    coverage: Coverage,
) -> list[Look]:
    """The landmarks that were detected or predicted to be visible, and which were detected."""
    landmarks, window = mixture.window.landmarks, mixture.window
    if not landmarks:
        return []
    points, variances = window.offsets @ window.axes_R_base, window.horizontal_variances()
    sizes_m = np.array([each.size_m for each in landmarks]) if observation.view else None
    due = coverage.visible(points, observation, sizes_m, _margins_m(mixture, variances))
    bins, detected = coverage.range_bins(points).tolist(), {each.landmark for each in choices}
    usual, result = math.log(mixture.detector.miss_probability), []
    for row, landmark in enumerate(landmarks):
        if landmark in detected:
            landmark.misses_in_a_row = 0
            result.append(Look(landmark, True, bins[row]))
        elif due[row] and not _detection_in_gate(
            mixture, landmark, points[row], variances[row], batch
        ):
            weight = min(math.log(coverage.miss_probabilities[bins[row]]) / usual, 1.0)
            landmark.misses += weight
            landmark.misses_in_a_row += weight
            if variances[row] < MAX_VARIANCE_RATIO * _detection_variance(mixture, landmark):
                result.append(Look(landmark, False, bins[row]))
    return result


def _margins_m(mixture: Mixture, variances: Array) -> Array:
    """How far inside the view each landmark must lie for a miss to count: two sigma.

    A saved landmark's variance includes the covariance floor. That models where on the object
    a detection falls, not whether the object is in view, so it is taken out.
    """
    floors_m2 = np.array([each.frozen * each.floor_m2 for each in mixture.window.landmarks])
    return np.sqrt(2 * np.maximum(variances - 2 * floors_m2, variances / 8))


def _detection_in_gate(
    mixture: Mixture, landmark: Landmark, point: Array, variance: float, batch: Batch
) -> bool:
    """Whether a detection of the landmark's class lies in its gate; if so, no miss is counted."""
    if not landmark.id or not batch.detections:
        return False
    gate_m2 = GATE * (variance + _detection_variance(mixture, landmark)) / 2
    near = np.square(batch.points - point).sum(axis=1) < gate_m2
    return bool(batch.scores[near, landmark.votes.argmax()].any())


def _detection_variance(mixture: Mixture, landmark: Landmark) -> float:
    return 2 * (mixture.detector.noise_m**2 + landmark.floor_m2)


def sightings(mixture: Mixture, stamp_ns: int, looks: list[Look], coverage: Coverage) -> Sightings:
    looks = [look for look in looks if look.landmark.id and not look.landmark.gone]
    names = tuple(mixture.confusion.names[look.landmark.votes.argmax()] for look in looks)
    ids = np.array([look.landmark.id for look in looks], np.int64)
    detected = np.array([look.seen for look in looks], bool)
    miss_probabilities = coverage.miss_probabilities[[look.range_bin for look in looks]]
    removed, mixture.removed_ids = np.array(mixture.removed_ids, np.int64), []
    return Sightings(stamp_ns, ids, names, detected, miss_probabilities, removed)
