"""The persistence filter for every landmark, and the rule that retires one."""

import statistics
from collections import deque

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import Sightings, State, Verdicts
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.problems import Problems
from semantic_mapping.persistence import recursion
from semantic_mapping.persistence.priors import make_prior
from semantic_mapping.persistence.records import Records
from semantic_mapping.settings import Settings
from semantic_mapping.settings.persistence import split_class_prior

_MOST_IN_VIEW_S = (
    1.0  # the most time in view that one observation can count for, however slow the detector
)
# A shorter gap between observations is taken for skipped frames, and counts as time in view.
_SKIPPED_S = 0.4
_REPORT_NS = 10**9
_OWN_GAP_FACTOR = 2.0
_USUAL_GAP_FACTOR = 3.0
# Time in view over which the longest gap fades, so one long occlusion is forgotten.
_GAP_MEMORY_S = 300.0


class PersistenceFilter:
    """Each landmark's survival posterior (Rosen, Mason and Leonard, 2016). Misses retire it."""

    def __init__(self, settings: Settings) -> None:
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._settings = settings.persistence
        self._miss_probability = settings.detector.miss_probability
        self._prior = make_prior(self._settings.prior)
        entries = map(split_class_prior, self._settings.class_priors)
        self._class_priors = {canonical(name): make_prior(text) for name, text in entries}
        self._records = Records()
        self._reported_ns = 0
        self._intervals_s: deque[float] = deque(maxlen=9)

    def update(self, sightings: Sightings) -> Verdicts:
        """Update the landmarks in view with one observation, and decide which to retire."""
        stamp_ns = sightings.stamp_ns
        self._records.remove(sightings.removed_ids)
        ids, names, detected, miss = self._checked(sightings)
        if not len(ids):
            return Verdicts(stamp_ns, ids, np.zeros(0), np.zeros(0, bool))
        indices = self._records.find_or_add(ids, stamp_ns)
        rows = self._records.rows[indices]
        self._records.set_classes(rows, names)

        elapsed_s = self._predict(rows, stamp_ns)
        in_view_s = np.minimum(elapsed_s, self._period_s(elapsed_s))
        in_view_s = np.where(elapsed_s < _SKIPPED_S, elapsed_s, in_view_s)
        evidence = recursion.evidence(detected, miss, self._settings.false_alarm_probability)
        if self._settings.correlation_s > 0:
            evidence *= np.minimum(in_view_s / self._settings.correlation_s, 1.0)
        rows["log_odds_gone"] += evidence
        beliefs = recursion.belief(rows["log_odds_gone"])

        self._count_misses(rows, detected, miss, in_view_s)
        rows["retired"] |= self._should_retire(rows, beliefs)
        self._records.rows[indices] = rows
        return Verdicts(stamp_ns, ids, beliefs, rows["retired"].copy())

    def report(self, sightings: Sightings) -> Verdicts:
        """As `update`, but return all landmarks once a second: beliefs decay out of view too."""
        verdicts = self.update(sightings)
        if abs(sightings.stamp_ns - self._reported_ns) < _REPORT_NS:
            return verdicts
        self._reported_ns = sightings.stamp_ns
        return self.beliefs(sightings.stamp_ns)

    def beliefs(self, stamp_ns: int) -> Verdicts:
        """Every landmark's belief, predicted to `stamp_ns`. The filter's state is not changed."""
        rows = self._records.rows.copy()
        self._predict(rows, stamp_ns)
        beliefs = recursion.belief(rows["log_odds_gone"])
        return Verdicts(stamp_ns, rows["ids"].copy(), beliefs, rows["retired"].copy())

    def state(self) -> State:
        return self._records.state()

    def load(self, state: State) -> None:
        """Take a saved map's records, in place of any with the same ids."""
        self._records.load(state)

    def _predict(self, rows: Array, stamp_ns: int) -> Array:
        """Predict the rows to `stamp_ns`. Returns the elapsed times, clamped at zero."""
        elapsed_s = np.maximum(stamp_ns - rows["stamps_ns"], 0) / 1e9
        start_s, end_s = rows["ages_s"], rows["ages_s"] + elapsed_s
        hazard = self._prior.hazard(start_s, end_s, stamp_ns / 1e9)
        for name, prior in self._class_priors.items():
            own = self._records.of_class(rows, name)
            if own.any():
                hazard[own] = prior.hazard(start_s[own], end_s[own], stamp_ns / 1e9)
        rows["log_odds_gone"] = recursion.predict(rows["log_odds_gone"], hazard)
        rows["ages_s"], rows["stamps_ns"] = end_s, stamp_ns
        return elapsed_s

    def _period_s(self, elapsed_s: Array) -> float:
        """The median time between observations of one landmark, over all cameras.

        As a median, it is not stretched by a pause.
        """
        period_s = statistics.median_low(self._intervals_s or [self._settings.correlation_s])
        if looked_s := elapsed_s[elapsed_s > 0].tolist():
            self._intervals_s.append(statistics.median_low(looked_s))
        return period_s

    def _count_misses(self, rows: Array, detected: Array, miss: Array, in_view_s: Array) -> None:
        """Accumulate the time in view since the last detection; a likely miss counts less."""
        in_view_s = np.minimum(in_view_s, _MOST_IN_VIEW_S)
        faded_s = rows["longest_gaps_s"] * (1 - detected * in_view_s / _GAP_MEMORY_S)
        rows["longest_gaps_s"] = np.maximum(faded_s, detected * rows["missed_s"])
        weight = np.minimum(np.log(miss) / np.log(self._miss_probability), 1.0)
        rows["missed_s"] = np.where(detected, 0.0, rows["missed_s"] + weight * in_view_s)

    def _should_retire(self, rows: Array, beliefs: Array) -> Array:
        """Retire on low belief and a run of misses far longer than any that ended in a detection.

        Runs that ended in a detection show how long occlusions last, even with no depth image.
        """
        needed_s = np.maximum(self._settings.min_missed_s, _OWN_GAP_FACTOR * rows["longest_gaps_s"])
        retire = (beliefs < self._settings.retire_below) & (rows["missed_s"] >= needed_s)
        if retire.any():
            usual_gap_s = np.quantile(self._records.rows["longest_gaps_s"], 0.9)
            retire &= rows["missed_s"] >= _USUAL_GAP_FACTOR * usual_gap_s
        return retire

    def _checked(self, sightings: Sightings) -> tuple[Array, list[str], Array, Array]:
        """Ids, class names, detections and miss probabilities, with one row for each landmark."""
        ids = np.asarray(sightings.landmark_ids, np.int64)
        names, detected = sightings.class_names, np.asarray(sightings.detected, bool)
        miss = sightings.miss_probabilities
        miss = np.full(len(ids), self._miss_probability) if miss is None else np.asarray(miss)
        if not len(ids) == len(names) == len(detected) == len(miss):
            self._problems.drop(
                "sightings_malformed", "Sightings are ignored: their arrays differ in length."
            )
            return ids[:0], [], detected[:0], miss[:0]
        usable = (miss >= 0) & (miss <= 1)
        if not usable.all():
            self._problems.drop(
                "sightings_bad_probability",
                "Sightings are ignored: a miss probability is not within 0 to 1.",
            )
        if len(sightings.removed_ids):
            usable &= ~np.isin(ids, sightings.removed_ids)
        keep = np.flatnonzero(usable)
        # If a landmark has two rows, the detection wins over the miss.
        if len(set(ids.tolist())) < len(ids):
            keep = keep[np.argsort(~detected[keep], kind="stable")]
            keep = np.sort(keep[np.unique(ids[keep], return_index=True)[1]])
        # Above 1 - P_F a miss would be evidence that the object is present.
        miss = miss[keep].astype(float).clip(1e-6, 1 - self._settings.false_alarm_probability)
        return ids[keep], [names[i] for i in keep], detected[keep], miss
