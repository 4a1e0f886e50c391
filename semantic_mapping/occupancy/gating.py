"""The pairs of a measurement and a point within its gate: the paper's activation space."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy import gating_kernels as kernels
from semantic_mapping.occupancy.window import as_point
from semantic_mapping.occupancy.workers import Workers

_BATCH = 8192  # measurements
_KEPT_PAIRS = 2_000_000


class Pairs(NamedTuple):
    """Measurement j has the pairs from `bounds[j]` to `bounds[j + 1]`."""

    bounds: Array
    rows: Array  # of the points
    closeness: Array  # the Gaussian there, as a share of its peak


class PointIndex:
    """Some rows of 3xN points, sorted into cells. `widening` scales the gates for them.

    It is quickest with cells of an edge that gives each about as many points as one test takes.
    """

    def __init__(self, points: Array, rows: Array, edge: float, widening: float = 1.0) -> None:
        count = len(rows)
        extremes = [kernels.find_extremes(points, rows, axis) for axis in range(3)]
        low, high = np.array(extremes, np.float32).T
        extent = high - low
        volume = math.prod((extent + edge).tolist())
        scale = np.float32(1 / max(edge, (volume / (4 * count + 4096)) ** (1 / 3)))
        x, y, z = (int(cells) + 1 for cells in (extent * scale).tolist())
        self._grid, self._widening = kernels.Grid(as_point(low), scale, (x, y, z)), widening
        self._starts = np.zeros(x * y * z + 2, np.uint32)
        self._points = np.empty((3, count + kernels.LANES), np.float32)
        self._points[:, count:] = 0
        cells, self._rows = np.empty(count, np.uint32), np.empty(count, np.uint32)
        kernels.sort_into_cells(
            points, rows, self._grid, self._starts, cells, self._points, self._rows
        )

    def pairs(self, measurements: Array) -> Pairs:
        bounds, room = np.zeros(len(measurements) + 1, np.uint32), 16 * _BATCH + kernels.LANES
        spans = np.empty((len(measurements), 3, 2), np.int64)
        kernels.find_spans(measurements, self._widening, self._grid, spans)
        while True:
            rows, exponents = np.empty(room, np.uint32), np.empty(room, np.float32)
            if kernels.find_pairs(
                measurements, self._widening, self._grid.shape, spans, self._starts, self._points,
                self._rows, bounds, rows, exponents,
            ):  # fmt: skip
                return Pairs(bounds, rows[: bounds[-1]].copy(), np.exp(exponents[: bounds[-1]]))
            room *= 4


class Batches:
    """Slices of the measurements, each with its pairs from every index.

    The first batches are kept for another pass; the rest are found again, which bounds the memory.
    """

    def __init__(self, measurements: Array, indices: list[PointIndex], workers: Workers) -> None:
        self._measurements, self._indices, self._workers = measurements, indices, workers
        self._kept: list[tuple[slice, list[Pairs]]] = []
        self._kept_pairs = 0

    def __iter__(self) -> Iterator[tuple[slice, list[Pairs]]]:
        yield from self._kept
        firsts = range(len(self._kept) * _BATCH, len(self._measurements), _BATCH)
        threads = self._workers.threads
        for wave in range(0, len(firsts), threads):
            for batch in self._workers.map(self._find, firsts[wave : wave + threads]):
                if self._kept_pairs < _KEPT_PAIRS:
                    self._kept.append(batch)
                    self._kept_pairs += sum(len(pairs.rows) for pairs in batch[1])
                yield batch

    def _find(self, first: int) -> tuple[slice, list[Pairs]]:
        some = slice(first, first + _BATCH)
        return some, [index.pairs(self._measurements[some]) for index in self._indices]
