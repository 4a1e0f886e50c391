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
from semantic_mapping.landmarks.objects.sight import Presence

_THROUGH_MISS = 0.05  # the chance of seeing through an object that is there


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
    presence: dict[Landmark, Presence],
) -> list[Look]:
    """The landmarks that were detected or predicted to be visible, and which were detected."""
    landmarks, window = mixture.window.landmarks, mixture.window
    if not landmarks:
        return []
    points, variances = window.offsets @ window.axes_R_base, window.horizontal_variances()
    if all(each in presence for each in landmarks):  # then only the range is left to test
        ranges_m = np.linalg.norm(points - coverage.base_T_detector[:3, 3], axis=1)
        due = (ranges_m >= coverage.min_range_m) & (ranges_m <= coverage.max_range_m)
    else:
        sizes_m = np.array([each.size_m for each in landmarks]) if observation.view else None
        due = coverage.visible(points, observation, sizes_m, _margins_m(mixture, variances))
    due &= [each not in presence or presence[each].is_in_view for each in landmarks]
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


def learn_trust(mixture: Mixture, looks: list[Look]) -> None:
    """Note, for each score, whether the next look found the object again."""
    for landmark, seen, _ in looks:
        if landmark.body and not math.isnan(landmark.last_score):
            mixture.trust.add(landmark.last_score, seen)


def sightings(
    mixture: Mixture,
    stamp_ns: int,
    looks: list[Look],
    coverage: Coverage,
    presence: dict[Landmark, Presence],
) -> Sightings:
    """The evidence of persistence: a body's own voxels, where they can tell; else the detector."""
    rows = {each: (seen, coverage.miss_probabilities[at]) for each, seen, at in looks}
    for landmark, voxels in presence.items():
        is_missed = landmark in rows and not rows[landmark][0]
        if (landmark in rows and not is_missed) or (is_missed and voxels.is_familiar):
            continue
        rows.pop(landmark, None)
        if voxels.is_gone or (voxels.is_there and not voxels.is_flat):
            rows[landmark] = voxels.is_there, _THROUGH_MISS
    rows = {each: row for each, row in rows.items() if each.id and not each.gone}
    names = tuple(mixture.confusion.names[each.votes.argmax()] for each in rows)
    ids = np.array([each.id for each in rows], np.int64)
    detected, miss_probabilities = np.reshape(list(rows.values()), (-1, 2)).T
    removed, mixture.removed_ids = np.array(mixture.removed_ids, np.int64), []
    return Sightings(stamp_ns, ids, names, detected > 0, miss_probabilities.copy(), removed)
