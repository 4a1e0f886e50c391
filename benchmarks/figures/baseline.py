"""The baseline file: one figure a line, with its tolerance and which way is better."""

import math
import statistics
from dataclasses import dataclass
from itertools import groupby

from benchmarks.paths import ROOT

PATH = ROOT / "benchmarks" / "baseline.txt"
HEADER = """\
# Written by `python -m benchmarks.figures --accept`; docs/benchmarks.md explains it.
# name, value on seed 0, which way is better, tolerance, seeds behind the tolerance
"""
DEVIATIONS = 3


@dataclass(frozen=True)
class Entry:
    value: float
    better: str
    tolerance: float
    seeds: int

    def verdict(self, value):
        """One of "same", "within" (the tolerance), "better", "WORSE" and "changed"."""
        if value == self.value or (math.isnan(value) and math.isnan(self.value)):
            return "same"
        if self.better == "neither":
            return "changed"
        if math.isnan(value) or math.isnan(self.value):
            return "WORSE" if math.isnan(value) else "better"
        gain = round((value - self.value) * (1 if self.better == "higher" else -1), 9)
        return "within" if abs(gain) <= self.tolerance else "better" if gain > 0 else "WORSE"


def accepted(figures, old=None):
    """The entry for one figure, given its value on each seed from 0 on.

    With one seed, the old tolerance stays. It shrinks as the figure nears perfection, or a
    recording that was mended would keep the wide tolerance of its failure.
    """
    first = figures[0]
    values = [figure.value for figure in figures if not math.isnan(figure.value)]
    tolerance, seeds = 0.0, len(figures)
    if old and seeds == 1:
        if first.value == old.value and first.better == old.better:
            return old
        ideal = 1.0 if first.better == "higher" else 0.0
        left, before = abs(first.value - ideal), abs(old.value - ideal)
        tolerance, seeds = old.tolerance * (left / before if left < before else 1), old.seeds
    elif len(values) > 1:
        tolerance = DEVIATIONS * statistics.stdev(values)
    tolerance = 0 if first.better == "neither" else max(tolerance, first.least_tolerance)
    return Entry(first.value, first.better, float(f"{tolerance:.2g}"), seeds)


def read(path=PATH):
    entries = {}
    for number, line in enumerate(path.read_text().splitlines() if path.exists() else [], 1):
        if line.strip() and not line.startswith("#"):
            try:
                name, value, better, tolerance, seeds = line.split()
                if name in entries or better not in ("lower", "higher", "neither"):
                    raise ValueError
                entries[name] = Entry(float(value), better, float(tolerance), int(seeds))
            except ValueError:
                raise ValueError(f"{path}:{number} is no figure, or repeats one: {line}") from None
    return entries


def write(entries, path=PATH):
    """Sorted, and with a blank line between runs, since git cannot merge adjacent changes."""
    blocks = [
        "".join(
            f"{name:56} {e.value:<9g} {e.better:7} {e.tolerance:<7g} {e.seeds}\n"
            for (_, _, _, name), e in block
        )
        for _, block in groupby(
            sorted(((*name.rpartition("."), name), entry) for name, entry in entries.items()),
            key=lambda item: item[0][0],
        )
    ]
    path.write_text("\n".join([HEADER, *blocks]))
