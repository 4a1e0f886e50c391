"""Priors over an object's survival time T (Rosen, Mason and Leonard, 2016, section V).

Each gives the cumulative hazard between two ages, -log(S(end) / S(start)) by (19).
Only the periodic one reads `clock_s`, the time of day and date at the end of the interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.settings.persistence import parse_prior

_SERIES_BELOW = 2.0
_POWERS = np.arange(1, 25)
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(48)


class SurvivalPrior(Protocol):
    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array: ...


@dataclass(frozen=True)
class Exponential:
    """S(t) = exp(-t / life), (23)."""

    life_s: float

    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array:
        return (end_s - start_s) / self.life_s


@dataclass(frozen=True)
class Uniform:
    """S(t) = 1 - t / longest."""

    longest_s: float

    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array:
        left_s = self.longest_s - end_s
        return np.where(left_s > 0, np.log1p((end_s - start_s) / left_s.clip(1e-12)), np.inf)


@dataclass(frozen=True)
class General:
    """An exponential whose mean life is unknown, with a log-uniform prior:

    S(t) = (E1(t / long) - E1(t / short)) / log(long / short), (28).
    """

    short_life_s: float
    long_life_s: float

    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array:
        start, end = self._log_survival(np.array([start_s, end_s]))
        return np.maximum(start - end, 0.0)

    def _log_survival(self, age_s: Array) -> Array:
        age_s = np.maximum(age_s, 1e-12 * self.short_life_s)  # E1 has a pole at 0, where S is 1
        slow, fast = _log_e1(np.array([age_s / self.long_life_s, age_s / self.short_life_s]))
        decades = math.log(self.long_life_s / self.short_life_s)
        return slow + np.log(-np.expm1(fast - slow) / decades)


class Piecewise:
    """A constant hazard rate 1 / life in each span of age; the last span has no end."""

    def __init__(self, lives_s: Sequence[float], limits_s: Sequence[float]) -> None:
        self._rates = 1 / np.array(lives_s)
        self._starts_s = np.array([0.0, *limits_s])
        self._widths_s = np.diff(self._starts_s, append=np.inf)

    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array:
        return np.maximum(self._cumulative(end_s) - self._cumulative(start_s), 0.0)

    def _cumulative(self, time_s: Array) -> Array:
        """The integral (17)."""
        return (time_s[..., None] - self._starts_s).clip(0, self._widths_s) @ self._rates


class Periodic(Piecewise):
    """A hazard that repeats by the clock, such as office hours. The last limit is the period."""

    def __init__(self, lives_s: Sequence[float], limits_s: Sequence[float]) -> None:
        super().__init__(lives_s, limits_s[:-1])
        self._period_s = limits_s[-1]
        self._each_period = self._cumulative(np.array(self._period_s))

    def hazard(self, start_s: Array, end_s: Array, clock_s: float) -> Array:
        phase_s = np.array(clock_s % self._period_s)
        periods, first_phase_s = np.divmod(phase_s - (end_s - start_s), self._period_s)
        within = self._cumulative(phase_s) - self._cumulative(first_phase_s)
        return np.maximum(within - periods * self._each_period, 0.0)


def make_prior(text: str) -> SurvivalPrior:
    """The prior that a setting such as 'exponential 2h' describes."""
    kind, times = parse_prior(text)
    if kind == "exponential":
        return Exponential(*times)
    if kind == "uniform":
        return Uniform(*times)
    if kind == "general":
        return General(*times)
    return (Piecewise if kind == "piecewise" else Periodic)(times[::2], times[1::2])


def _log_e1(x: Array) -> Array:
    """log E1(x), (29): by its power series, or by Gauss-Laguerre quadrature of exp(x) E1(x).

    SciPy's exp1 would underflow, and importing it would cost the node 17 MB.
    """
    result, is_small = np.empty(x.shape), x < _SERIES_BELOW
    small, large = x[is_small], x[~is_small]
    series = np.cumprod(small[:, None] / -_POWERS, axis=1) @ (1 / _POWERS)
    result[is_small] = np.log(-np.euler_gamma - np.log(small) - series)
    if len(large):
        result[~is_small] = np.log(1 / (large[:, None] + _NODES) @ _WEIGHTS) - large
    return result
