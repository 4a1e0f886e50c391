"""Measurements, the figures that they return, and how they are found and chosen."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase

from benchmarks.paths import ROOT


@dataclass(frozen=True)
class Figure:
    value: float  # NaN if there is none, which is worse than any number
    better: str  # "lower", "higher", or "neither" for one that is only reported
    least_tolerance: float = 0.0  # for when the seeds happen to agree


def lower(value, step=0.003):
    """An error, a time or a count of faults. A change of a tenth, or of `step`, is no loss."""
    value = _number(value)
    return Figure(value, "lower", max(step, 0.1 * abs(value)) if value == value else step)


def higher(value, step=0.01):
    """A share or a score. A change of `step` is no loss."""
    return Figure(_number(value), "higher", step)


def passes(met):
    """A check that is met or not. Its figure must be named `passes`."""
    return Figure(float(met), "higher")


def noted(value):
    """A figure that the docs state, and that is neither good nor bad."""
    return Figure(_number(value), "neither")


def each(kind, scores, names, **options):
    """The figures of one kind from a scorer's dictionary; `names` is separated by spaces."""
    return {name: kind(scores.get(name), **options) for name in names.split()}


def under(prefix, figures):
    return {f"{prefix}.{name}": figure for name, figure in figures.items()}


def _number(value):
    return (
        float(f"{round(value, 5):.4g}") if value is not None and math.isfinite(value) else math.nan
    )


@dataclass(frozen=True)
class Measurement:
    name: str
    function: Callable  # from a Trial to a dictionary of Figures
    stage: str
    cpu_s: float
    quick: bool
    by_name: bool
    seeded: bool

    def owns(self, figure_name):
        return figure_name.startswith(self.name + ".")

    def matches(self, pattern):
        names = self.name, self.stage
        return any(fnmatchcase(name, pattern + end) for name in names for end in ("", ".*"))


MEASUREMENTS: dict[str, Measurement] = {}


def measurement(name, cpu_s, *arguments, quick=False, by_name=False, seeded=True):
    """Register `function(trial, *arguments)`. Stack this to register one function many times.

    `cpu_s` is its rough cost. A `by_name` one is left out of the whole pass. One that is not
    `seeded` runs once, however many seeds are asked for.
    """

    def register(function):
        for other in MEASUREMENTS:
            if f"{name}.".startswith(f"{other}.") or other.startswith(f"{name}."):
                raise ValueError(f"The measurements {name} and {other} would share figures.")
        stage = function.__module__.split(".")[-2]
        MEASUREMENTS[name] = Measurement(
            name, lambda trial: function(trial, *arguments), stage, cpu_s, quick, by_name, seeded
        )
        return function

    return register


def discover():
    """All that the stages' `figures.py` register, by name."""
    for path in sorted(ROOT.glob("benchmarks/*/figures.py")):
        importlib.import_module(f"benchmarks.{path.parent.name}.figures")
    return dict(sorted(MEASUREMENTS.items()))


def choose(measurements, patterns, quick):
    """Those that a pattern names, with the quick ones if asked; else the whole pass."""
    for pattern in patterns:
        if not any(each.matches(pattern) for each in measurements):
            raise ValueError(f"No measurement or stage matches {pattern!r}; --list names them.")
    if not patterns and not quick:
        return [each for each in measurements if not each.by_name]
    return [m for m in measurements if (quick and m.quick) or any(map(m.matches, patterns))]
