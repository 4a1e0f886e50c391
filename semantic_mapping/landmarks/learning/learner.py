"""Learns the model of the odometry and the detector. A value that the user set overrides it."""

import math

import numpy as np

from semantic_mapping.core.coverage import Coverage, Coverages
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.looks import Look
from semantic_mapping.landmarks.association.mixture import Choice
from semantic_mapping.landmarks.learning.labels import LabelEstimator
from semantic_mapping.landmarks.learning.noise import (
    IN_SPACE,
    LEAST,
    MOST,
    ON_WHEELS,
    Deviations,
    NoiseEstimator,
)
from semantic_mapping.landmarks.learning.samples import Samples
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import only_unset

LEVEL_RAD, _LEVEL_M = 0.03, 0.05  # the most that a planar robot tilts and climbs
_SETTLED_COUNT = 5.0  # sightings after which a landmark's class is taken as true
_SURE_WEIGHT = 0.5
_KEYFRAMES_PER_RANGE = 12
_FIT_GROWTH, _FIT_FRAMES = 0.15, (5, 500)  # refit after 15% more frames, within these limits


class Learner:
    def __init__(self, settings: Settings) -> None:
        usual_error = settings.odometry.calibration_error
        error = settings.odometry.value_or(
            "calibration_error", usual_error * min(settings.odometry.calibration_shares())
        )
        self._given, self._calibration_error = settings, error
        self.settings = self._filled({"odometry": {"calibration_error": error}})
        self.learnt: dict[str, float] = {}  # by dotted name, to three digits
        self.noise, self._samples = NoiseEstimator(), Samples()
        self.coverages = Coverages(settings.detector)
        self._labels = LabelEstimator(settings.detector.wrong_class_probability)
        self.on_wheels = True  # while the odometry is planar, and not from scan matching
        # A box fitted to depth lies on its object's visible side, which mimics a scale error.
        self.fitted_boxes = False
        self.level, self._plane = True, np.zeros(0)
        self._frames = self._fitted_frames = 0

    @property
    def calibrates(self) -> bool:
        """Whether steady errors are put down to the odometry, and corrected in it."""
        doubted = self.on_wheels and not self.fitted_boxes
        return bool(self._given.odometry.value_or("calibration_error", doubted))

    @property
    def range_scale(self) -> float:
        """Where the odometry is not calibrated, the detector's ranges are made to agree with it."""
        return 1.0 if self.calibrates else 1 / (1 + self.noise.proven[2])

    @property
    def stated_share(self) -> float:
        """Scales the deviations that detections state, where they prove too small."""
        return max(self.noise.deviations[4], 1.0)

    @property
    def shared_shares(self) -> tuple[float, float, float]:
        """The error that successive sightings have in common, as `SharedError.shares`.

        A box fitted to depth always has one. Another detector has none until the samples show it.
        """
        is_present = self.fitted_boxes or self.noise.has_shared_error
        return self.noise.deviations[5:] if is_present else (0.0, 0.0, 0.0)

    def move(self, odom_T_a: Array, odom_T_b: Array, matched: bool) -> bool:
        """Learn from a step of odometry. True if the model has changed."""
        self._samples.move(odom_T_a, odom_T_b)
        if not self.level:
            return False
        # The last row of a pose is the vertical in the base's axes, and the height.
        self._plane = self._plane if len(self._plane) else odom_T_a[2].copy()
        *tilt, climb_m = (odom_T_b[2] - self._plane).tolist()
        self.level = math.hypot(*tilt) < LEVEL_RAD and abs(climb_m) < _LEVEL_M
        is_planar = self._given.odometry.value_or("planar", self.level)
        if not self.on_wheels or (is_planar and not matched):
            return False
        self.on_wheels = False
        if self.noise.prior is ON_WHEELS:
            self.noise.prior = IN_SPACE
            self.noise.deviations = self.noise.deviations if self._fitted_frames else IN_SPACE
        self._conclude()
        return True

    def add(
        self,
        odom_T_base: Array,
        batch: Batch,
        choices: list[Choice],
        looks: list[Look],
        coverage: Coverage,
    ) -> bool:
        """Learn from one observation, once it is associated. True if the model has changed."""
        self._count_looks(looks, coverage)
        rows = {each.landmark: each.detection for each in choices if each.weight > _SURE_WEIGHT}
        if not rows:
            return False
        self._samples.add(odom_T_base, batch, rows)
        were_fitted = self.fitted_boxes
        self.fitted_boxes |= any(each.moving is not None for each in batch.detections)
        named = batch.scores.argmax(axis=1).tolist()
        for landmark, k in rows.items():
            landmark.last_score = batch.best_scores[k][-1]
            if landmark.count > _SETTLED_COUNT:
                self._labels.add_class(named[k] != landmark.votes.argmax())
        self._frames, (least, most) = self._frames + 1, _FIT_FRAMES
        if self._frames - self._fitted_frames < min(least + _FIT_GROWTH * self._frames, most):
            return were_fitted != self.fitted_boxes
        self._fitted_frames = self._frames
        self.noise.fit(self._samples)
        self._conclude()
        return True

    def state(self) -> State:
        labels = self._labels.wrong_class_probability(), self._labels.confident_score()
        learnt = {"noise": np.array(self.noise.deviations), "labels": np.array(labels)}
        learnt["learnt_names"] = np.array(list(self.learnt), np.str_)
        learnt["learnt_values"] = np.array(list(self.learnt.values()), float)
        return learnt | self.coverages.state()

    def load(self, state: State) -> None:
        """What an earlier run learnt is this one's prior."""
        if "noise" in state:
            saved = Deviations(*state["noise"].clip(LEAST, MOST).tolist())
            self.noise.deviations = self.noise.prior = saved
            self._labels.prior_wrong, self._labels.prior_score = state["labels"].tolist()
            self.coverages.load(state)
            self._conclude()

    def _count_looks(self, looks: list[Look], coverage: Coverage) -> None:
        for landmark, seen, range_bin in looks:
            if not math.isnan(landmark.last_score):
                self._labels.add_outcome(landmark.last_score, seen)
            landmark.last_score = math.nan
            if not seen:
                landmark.missed_at[coverage, range_bin] += 1
            elif landmark.id:
                # Only a later detection proves that a miss was the detector's, and no absence.
                coverage.count_looks(range_bin, 0, 1)
                for (missed_by, missed_bin), misses in landmark.missed_at.items():
                    missed_by.count_looks(missed_bin, misses, 0)
                landmark.missed_at.clear()

    def _conclude(self) -> None:
        noise, stated_m = self.noise.deviations, self._samples.stated_m()
        detector = {
            "noise_m": max(stated_m or noise.white_m, LEAST.white_m),
            "wrong_class_probability": self._labels.wrong_class_probability(),
            "confident_score": self._labels.confident_score(),
        }
        landmarks = {}
        if seen := [each for each in self.coverages.all if each.detections]:
            main = max(seen, key=lambda each: each.detections)
            detector["field_of_view_deg"] = main.field_of_view_deg
            detector["min_range_m"] = min(each.min_range_m for each in seen)
            detector["max_range_m"] = max(each.max_range_m for each in seen)
            detector["miss_probability"] = main.miss_probability
            landmarks["keyframe_distance_m"] = main.usual_range_m / _KEYFRAMES_PER_RANGE
        # An uncorrected heading bias counts as noise that drifts as far over the detector's range.
        reach_m = detector.get("max_range_m", 0.0)
        pull = 0.0 if self.calibrates else self.noise.proven[1] * math.sqrt(reach_m)
        odometry = {
            "translation_noise": noise.translation,
            "rotation_noise": min(math.hypot(noise.rotation, pull), MOST.rotation),
            "turn_noise": noise.turn,
        }
        self._samples.heading_errors[:] = noise.rotation**2, noise.turn**2, *self.noise.steady[:2]
        sections = {"odometry": odometry, "detector": detector, "landmarks": landmarks}
        for name, values in sections.items():
            rounded = {f"{name}.{key}": float(f"{value:.3g}") for key, value in values.items()}
            self.learnt |= only_unset(self._given, rounded)
        odometry["calibration_error"] = self._calibration_error
        self.settings = self._filled(sections)

    def _filled(self, estimates: dict[str, dict[str, float]]) -> Settings:
        """The user's settings, with the estimates, by section and name, where none is given."""
        sections = {}
        for name, values in estimates.items():
            given = getattr(self._given, name)
            used = {key: given.value_or(key, float(value)) for key, value in values.items()}
            sections[name] = given.model_copy(update=used)
        return self._given.model_copy(update=sections)
