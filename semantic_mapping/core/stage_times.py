"""What each stage costs a frame."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np


class StageTimes:
    """Adds up all that a stage does from one frame to the next."""

    def __init__(self) -> None:
        self._open_s: dict[str, float] = defaultdict(float)
        self._frames_ms: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def of(self, stage: str) -> Iterator[None]:
        """Time a stage. The time of a nested stage counts only for the inner one."""
        start_s = perf_counter() - sum(self._open_s.values())
        yield
        own_s = perf_counter() - sum(self._open_s.values()) - start_s
        self._open_s[stage] += own_s

    def end_frame(self) -> None:
        """Record this frame's times. Idle stages get no entry, so zeros do not bias medians."""
        for stage, seconds in self._open_s.items():
            self._frames_ms[stage].append(1e3 * seconds)
        self._open_s.clear()

    def summary(self) -> dict[str, dict[str, float]]:
        return {
            stage: {
                "median_ms": round(float(np.median(times_ms)), 3),
                "mean_ms": round(float(np.mean(times_ms)), 3),
                "p99_ms": round(float(np.percentile(times_ms, 99)), 3),
                "total_s": round(sum(times_ms) / 1e3 + self._open_s.get(stage, 0.0), 3),
            }
            for stage, times_ms in self._frames_ms.items()
        }
