"""The order and duration of a sweep: those under which views at different turn rates agree best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semantic_mapping.calibration.own_motion import SAMPLES, planes_of, register
from semantic_mapping.calibration.path import Path, rotations_of
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.ranges.sweeps import Measured, beam_times_s
from semantic_mapping.odometry.plane_kernels import RESIDUAL
from semantic_mapping.odometry.samples import Samples

_KNOTS = 7
_PARTNERS = 12  # how many views back a view's partner may lie
_NEAR_M = 1.5
_LEAST_SKEW_RAD = 0.03  # between the two views of a pair, over one sweep
_FIRST_PAIRS, _FEWEST_PAIRS, _MOST_PAIRS = 3, 6, 12
_LEAST_GAIN, _SIGMAS = 0.06, 4.0  # by which a timing must beat the stated one
_SHARP_M = 0.015
_LONGEST_PERIOD_S = 0.26
_STRETCHES = np.array([0.5, 0.75, 1.0, 1.25, 1.5])


@dataclass(frozen=True)
class Timing:
    """As sensor.sweep_s and sensor.sweep_start. A duration of 0 is one instant."""

    duration_s: float
    start: float = 0.0


@dataclass
class Sweep:
    middle_s: float
    measured: Measured  # in the `rays` frame


class SweepTest:
    def __init__(
        self, sweeps: list[Sweep], path: Path, position_m: Array, sample: Callable[[Array], Samples]
    ) -> None:
        """The sweeps' times are on the odometry's clock."""
        self._sweeps, self._path, self._position_m, self._sample = sweeps, path, position_m, sample

    def run(self, period_s: float) -> tuple[bool, Timing | None]:
        """Whether the sweeps settle it, and the timing that is better than the stated one."""
        last = self._sweeps[-1].measured
        stated_s = last.duration_s
        # A scanner's mirror takes one period for a full turn, of which its beams span a part.
        turn_s = period_s * last.span if period_s < _LONGEST_PERIOD_S else 0.0
        duration_s = stated_s if abs(stated_s - turn_s) < 0.2 * turn_s else turn_s or stated_s
        if not duration_s:
            return True, None
        timings = [Timing(0.0)] * bool(stated_s)
        if last.span:
            starts = (0.0, 0.5) if last.span > 0.95 else (0.0,)
            timings += [Timing(sign * duration_s, start) for sign in (1, -1) for start in starts]
        pairs = self._pairs(duration_s)
        if len(pairs) < _FEWEST_PAIRS:
            return False, None
        stated = self._sharpness(pairs[:_FIRST_PAIRS], None)
        gains = [np.mean(self._sharpness(pairs[:_FIRST_PAIRS], x) / stated) - 1 for x in timings]
        if max(gains) < _LEAST_GAIN / 2:
            return True, None
        stated = self._sharpness(pairs, None)
        likely = [x for x, gain in zip(timings, gains, strict=True) if gain > max(gains) / 2]
        scores = {timing: self._sharpness(pairs, timing) for timing in likely}
        best = max(scores, key=lambda timing: scores[timing].mean())
        gain = (scores[best] - stated) / stated.mean()
        if gain.mean() < max(_LEAST_GAIN, _SIGMAS * gain.std(ddof=1) / len(gain) ** 0.5):
            return len(pairs) == _MOST_PAIRS and bool(gain.mean() < _LEAST_GAIN), None
        return True, self._stretched(pairs, best) if best.duration_s else best

    def _stretched(self, pairs: list[tuple[Sweep, Sweep]], timing: Timing) -> Timing:
        """The same order at another duration, if that is clearly better."""
        others = [Timing(float(timing.duration_s * x), timing.start) for x in _STRETCHES]
        scores = np.array([self._sharpness(pairs, other).mean() for other in others])
        is_better = scores.max() > (1 + _LEAST_GAIN / 2) * scores[others.index(timing)]
        return others[scores.argmax()] if is_better else timing

    def _pairs(self, duration_s: float) -> list[tuple[Sweep, Sweep]]:
        """Views of one place whose turn rates differ most. At equal rates, both are bent alike."""
        times_s = np.array([sweep.middle_s for sweep in self._sweeps])
        skews = self._path.motions(times_s - duration_s / 2, times_s + duration_s / 2)[0]
        later = np.arange(len(times_s))[:, None]
        earlier = np.maximum(later - np.arange(1, _PARTNERS), 0)
        turns, shifts = self._path.motions(*np.broadcast_arrays(times_s[earlier], times_s[later]))
        most_turn_rad = 1 + (self._sweeps[-1].measured.span or 1)  # for the views to overlap
        is_near = np.linalg.norm(turns, axis=2) < most_turn_rad
        is_near &= np.linalg.norm(shifts, axis=2) < _NEAR_M
        differences = np.linalg.norm(skews[earlier] - skews[later], axis=2) * is_near
        partners, largest = earlier[later[:, 0], differences.argmax(1)], differences.max(1)
        chosen = [i for i in np.argsort(-largest)[:_MOST_PAIRS] if largest[i] > _LEAST_SKEW_RAD]
        return [(self._sweeps[partners[i]], self._sweeps[i]) for i in chosen]

    def _sharpness(self, pairs: list[tuple[Sweep, Sweep]], timing: Timing | None) -> Array:
        """For each pair, the share of one view that lies on the other, once both are deskewed."""
        shares = []
        for first, second in pairs:
            planes = planes_of(self._deskewed(first, timing))
            samples = self._deskewed(second, timing).at_most(SAMPLES)
            turn, shift = self._motions(first.middle_s, np.array([second.middle_s]))
            pose = register(planes, samples, np.append(turn, shift), reach=0.05).map_T_base
            residuals_m = planes.pair(samples, pose)[0][:, RESIDUAL]
            near = 1 / (1 + np.square(residuals_m / _SHARP_M))
            shares.append((near.sum() + 1) / (len(samples) + 1))
        return np.array(shares)

    def _deskewed(self, sweep: Sweep, timing: Timing | None) -> Samples:
        points, times_s = sweep.measured.points, sweep.measured.times_s - sweep.measured.middle_s
        if timing:
            times_s = beam_times_s(sweep.measured.shares, timing.duration_s, timing.start)
            times_s -= abs(timing.duration_s) / 2
        knots_s = np.linspace(times_s.min() - 1e-6, times_s.max() + 1e-6, _KNOTS)
        knots = np.hstack(self._motions(sweep.middle_s, sweep.middle_s + knots_s))
        motions = np.column_stack([np.interp(times_s, knots_s, column) for column in knots.T])
        turned = (rotations_of(motions[:, :3]) @ points[..., None])[..., 0]
        return self._sample(turned + motions[:, 3:])

    def _motions(self, from_s: float, to_s: Array) -> tuple[Array, Array]:
        turns, shifts = self._path.motions(np.full(len(to_s), from_s), to_s)
        return turns, shifts + (rotations_of(turns) - np.eye(3)) @ self._position_m
