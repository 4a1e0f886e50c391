"""Noticing an odometry that already fuses the IMU."""

from collections import deque

import numpy as np

from semantic_mapping.core.geometry import Array

_STRAIGHT_RADPS = 0.03
_LEAST_SAMPLES, _AGREEMENT = 300, 0.68  # chance gives a half, six deviations less


class FusionWatch:
    """Wheels know nothing of the gyroscope's noise, so a turn rate that repeats it is fused."""

    def __init__(self) -> None:
        self.is_fused = False
        self._turns: deque[tuple[int, float]] = deque(maxlen=1000)
        self._samples = self._agreeing = 0

    def add_odometry(self, stamp_ns: int, turn_radps: float) -> None:
        self._turns.append((stamp_ns, turn_radps))

    def add_gyroscope(self, stamps_ns: Array, turns_radps: Array) -> None:
        rows = [row for row in self._turns if stamps_ns[0] <= row[0] <= stamps_ns[-1]]
        self._turns.clear()
        if len(rows) < 3 or self.is_fused:
            return
        times_ns, turns = np.array([(t - stamps_ns[0], turn) for t, turn in rows]).T
        gyroscope = np.interp(times_ns, stamps_ns - stamps_ns[0], turns_radps)
        ours, theirs = np.diff([turns, gyroscope], 2)
        is_noise = (np.abs(turns[1:-1]) < _STRAIGHT_RADPS) & (np.abs(ours) > 1e-6)
        self._samples += int(is_noise.sum())
        self._agreeing += int((ours * theirs > 0)[is_noise].sum())
        self.is_fused = (
            self._samples >= _LEAST_SAMPLES and self._agreeing > _AGREEMENT * self._samples
        )
