"""The front end: the mixture map, and its update by one observation (BPDA-GMM, IV-D)."""

import logging
import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points, yaw_of
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.em import Shared, expectation_maximisation
from semantic_mapping.landmarks.association.votes import Confusion
from semantic_mapping.landmarks.association.weights import Weights, associate
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import MATURE_COUNT, Method
from semantic_mapping.landmarks.objects.trust import Trust
from semantic_mapping.settings import Settings

_FACTOR_ABOVE = 0.5  # 1 - theta_factor
_RUNNER_UP_ABOVE = 0.01
_FLOOR_SHARE = 0.5  # the smallest covariance floor, as a fraction of the detector's sigma
_CLUTTER_CHANCE = 0.01  # the accepted probability of pruning a real object after a run of misses
# K_stale: a tentative landmark is pruned when unseen for this long, and its dormant count expires
# after twice as long.
STALE_NS = 30 * 10**9
_WEAK_SIGHTINGS = 3  # times min_sightings: with a lower count, a landmark may be clutter
_WEAK_RATE = 0.1  # such a landmark is clutter below this fraction of the expected detection rate
_MOST_TENTATIVE = 40  # tentative landmarks kept, besides those seen in the last observation
_BIRTH_RATE_OBSERVATIONS = 50
_MIN_VIEWS = 3
_LEAST_HITS_PER_MISS = 0.25

_log = logging.getLogger(__name__)


class Choice(NamedTuple):
    """The dominant component of a detection's mixture (eq. 21), and the runner-up, if any."""

    detection: int
    landmark: Landmark
    weight: float
    runner_up: Landmark | None = None


class Mixture:
    def __init__(self, settings: Settings, method: Method) -> None:
        self.detector, self.method = settings.detector, method
        self._min_sightings = settings.landmarks.min_sightings
        # Voxels that agree are better evidence than centres that do, so fewer views confirm.
        self.min_views: int = settings.landmarks.value_or("min_sightings", _MIN_VIEWS)
        self._given, self.trust = settings.detector, Trust()
        self.confusion = Confusion(settings.detector)
        self._window_settings = settings.odometry, settings.landmarks.back_end == "joint"
        self.reset_window()
        self.confirmed: dict[int, Landmark] = {}
        self.next_id = 1
        self.removed_ids: list[int] = []
        self._dormant: deque[Landmark] = deque(maxlen=_MOST_TENTATIVE)
        self._stamps_ns: deque[int] = deque(maxlen=10)
        self._class_count = 0
        self._birth_rates: deque[float] = deque(maxlen=_BIRTH_RATE_OBSERVATIONS)
        self._has_warned = False

    @property
    def least_floor_m2(self) -> float:
        return (_FLOOR_SHARE * self.detector.noise_m) ** 2

    def is_trusted(self, landmark: Landmark) -> bool:
        """Whether the landmark's best scores show a real object. Only those are reported."""
        if landmark.frozen:
            return True
        if landmark.body is None:
            return landmark.best_scores[-1] >= self.detector.confident_score
        if landmark.count < _LEAST_HITS_PER_MISS * landmark.misses:
            return False
        if (least_score := self._given.value_or("confident_score", None)) is not None:
            return landmark.best_scores[: self.min_views][-1] >= least_score
        expected = (landmark.count + 1 + landmark.misses) * (1 - self.detector.miss_probability)
        return (
            self.trust.worth(landmark.best_scores, (landmark.count + 1) / expected)
            >= self.min_views
        )

    def reset_window(self) -> None:
        self.window = Window(*self._window_settings)

    def update(
        self, batch: Batch, stamp_ns: int, map_T_base: Array, shared_m2: Shared = lambda *_: 0.0
    ) -> list[Choice]:
        """Associate the detections, update the landmarks, and start new ones."""
        self._stamps_ns.append(stamp_ns)
        self.widen_votes()
        before = list(self.window.landmarks)
        self._remove_movers(batch.moving_track_ids)
        if batch.voxel_log_odds is not None and before != self.window.landmarks:
            columns = [before.index(each) for each in self.window.landmarks]
            batch.voxel_log_odds = batch.voxel_log_odds[:, columns]
        if not batch.detections:
            return []
        context = self._tracked_since_ns(), self.confusion, self.detector, self.method

        def e_step(points: Array, noise: Array) -> Weights:
            return associate(batch, points, noise, self.window, *context)

        weights, born = expectation_maximisation(batch, self.window, e_step, self.method, shared_m2)
        self._check_birth_rate(len(born) / len(batch.points))
        choices = self._choose(weights)
        if len(born):
            choices += self._initialise_landmarks(batch, born, stamp_ns, map_T_base)
        self.update_attributes(batch, choices, stamp_ns, yaw_of(map_T_base))
        return choices

    def confirm_and_prune(self, stamp_ns: int) -> None:
        """Confirm tentative landmarks or prune them; a pruned one's count is kept as dormant."""
        tentative = [landmark for landmark in self.window.landmarks if not landmark.id]
        tentative.sort(key=lambda landmark: -landmark.seen_ns)
        for rank, landmark in enumerate(tentative):
            expected = (landmark.count + landmark.misses) * (1 - self.detector.miss_probability)
            often = len(landmark.best_scores) >= self._min_sightings and self.is_trusted(landmark)
            if landmark.body:  # it keeps its voxels for a later visit, even if not yet trusted
                often = len(landmark.best_scores) >= self.min_views
            if often and landmark.count >= max(expected / 2, MATURE_COUNT):
                self.confirm(landmark)
            elif (
                self.detector.miss_probability**landmark.misses_in_a_row < _CLUTTER_CHANCE
                or stamp_ns - landmark.seen_ns > STALE_NS
                or (rank >= _MOST_TENTATIVE and landmark.seen_ns < stamp_ns)
            ):
                landmark.forget()
                self._dormant.append(landmark)
        for landmark in self.window.landmarks:
            if landmark.id and self._proved_clutter(landmark):
                self.remove(landmark)
        self.window.drop_gone()

    def confirm(self, landmark: Landmark) -> None:
        landmark.id, self.next_id = self.next_id, self.next_id + 1
        self.confirmed[landmark.id] = landmark

    def remove(self, landmark: Landmark) -> None:
        """Take a landmark out of the map. Its variable and factors stay in the graph."""
        landmark.forget()
        if self.confirmed.pop(landmark.id, None):
            self.removed_ids.append(landmark.id)

    def widen_votes(self, always: bool = False) -> None:
        """Pad every landmark's votes with zeros for the classes added since the last call."""
        count = len(self.confusion.names)
        if always or count > self._class_count:
            self._class_count = count
            for landmark in (*self.confirmed.values(), *self.window.landmarks, *self._dormant):
                landmark.votes = np.pad(landmark.votes, (0, count - len(landmark.votes)))

    def _check_birth_rate(self, rate: float) -> None:
        """Warn once if most detections start a new landmark, as when the gate is too tight."""
        rates = self._birth_rates
        rates.append(rate)
        if not self._has_warned and len(rates) == rates.maxlen and sum(rates) > len(rates) / 2:
            self._has_warned = True
            _log.warning(
                "Most detections match no earlier one, so few landmarks are confirmed. If you set "
                "detector.noise_m or the odometry's noise, raise it or leave it to be learnt; "
                "otherwise check the detector's frame and stamps."
            )

    def _proved_clutter(self, landmark: Landmark) -> bool:
        """A burst of bad detections can confirm a landmark that is hardly ever seen again."""
        if landmark.frozen or landmark.count >= _WEAK_SIGHTINGS * self._min_sightings:
            return False
        return landmark.count < _WEAK_RATE * landmark.misses * (1 - self.detector.miss_probability)

    def _tracked_since_ns(self) -> int:
        """A landmark seen after this stamp is still tracked: 1 s ago, or 3 frames if longer."""
        stamps = list(self._stamps_ns)
        intervals = sorted(b - a for a, b in pairwise(stamps)) or [0]
        return stamps[-1] - max(10**9, 3 * intervals[len(intervals) // 2])

    def _choose(self, weights: Weights) -> list[Choice]:
        choices, landmarks = [], [self.window.landmarks[row] for row in weights.rows.tolist()]
        for k, values in enumerate(weights.values.tolist()):
            if sum(values) > _FACTOR_ABOVE:
                weight = max(values)
                best = values.index(weight)
                values[best] = 0.0
                second = max(values)
                runner_up = landmarks[values.index(second)] if second > _RUNNER_UP_ABOVE else None
                choices.append(Choice(k, landmarks[best], weight, runner_up))
        return choices

    def _initialise_landmarks(
        self, batch: Batch, born: Array, stamp_ns: int, map_T_base: Array
    ) -> list[Choice]:
        landmarks = []
        for k, position in zip(born, transform_points(map_T_base, batch.points[born]), strict=True):
            landmark = Landmark(
                batch.scores[k], stamp_ns, stamp_ns, count=1.0, position_map=position
            )
            landmark.floor_m2, landmark.first_track_id = self.least_floor_m2, batch.track_ids[k]
            self._inherit_dormant(landmark, batch.covariances[k, 0, 0] + batch.covariances[k, 1, 1])
            landmarks.append(landmark)
        rotation = self.window.axes_R_base  # read again, since the Kalman update changed it
        noise = rotation @ batch.covariances[born] @ rotation.T
        self.window.add(landmarks, batch.points[born] @ rotation.T, noise)
        return [Choice(k, landmark, 1.0) for k, landmark in zip(born, landmarks, strict=True)]

    def _inherit_dormant(self, landmark: Landmark, variance_m2: float) -> None:
        """A new landmark inherits the dormant count of one pruned at the same position (IV-F)."""
        position, name = landmark.position_map.tolist(), landmark.votes.argmax()
        for dormant in self._dormant:
            if (
                landmark.seen_ns - dormant.seen_ns < 2 * STALE_NS
                and math.dist(position, dormant.position_map.tolist()) ** 2 < 4 * variance_m2
                and dormant.votes.argmax() == name
            ):
                landmark.count += dormant.count
                landmark.best_scores, landmark.misses = dormant.best_scores, dormant.misses
                landmark.votes = landmark.votes + dormant.votes
                self._dormant.remove(dormant)
                return

    def update_attributes(
        self, batch: Batch, choices: list[Choice], stamp_ns: int, yaw_rad: float
    ) -> None:
        seen = [choice.landmark for choice in choices]
        for k, landmark, weight, _ in choices:
            detection = batch.detections[k]
            landmark.seen_ns, landmark.track_id = stamp_ns, int(batch.track_ids[k])
            landmark.add_scores(batch.best_scores[k], self._min_sightings)
            if 0 < sum(detection.size_m.tolist()) < math.inf:
                size_m, truncated = detection.size_m, detection.truncated
                landmark.add_size(size_m, truncated, weight, self.least_floor_m2)
            if detection.yaw_base_rad is not None and math.isfinite(detection.yaw_base_rad):
                landmark.add_yaw(yaw_rad + detection.yaw_base_rad, weight)
            if self.method.exclusive:
                landmark.covisible.update(seen)
                del landmark.covisible[landmark]

    def _remove_movers(self, track_ids: set[int]) -> None:
        """Remove the landmarks that were initialised from a track that is now moving."""
        if track_ids:
            for landmark in self.window.landmarks:
                if landmark.first_track_id in track_ids:
                    self.remove(landmark)
            self.window.drop_gone()
