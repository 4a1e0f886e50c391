"""The IMU's latest readings, on the steady clock."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array

_MOST_READINGS = 10_000


@dataclass
class ImuReadings:
    """On the base's axes, but as measured at the IMU's own place."""

    stamps_ns: Array
    rates_base_radps: Array  # Nx3
    forces_base_mps2: Array  # Nx3 specific force: at rest, 9.81 upwards
    imu_base: Array  # the lever arm


class ImuLog:
    def __init__(self) -> None:
        self._rows: deque[tuple[int, tuple[float, ...]]] = deque(maxlen=_MOST_READINGS)

    def push(self, stamp_ns: int, message: Any) -> None:
        w, a = message.angular_velocity, message.linear_acceleration
        values = w.x, w.y, w.z, a.x, a.y, a.z
        if math.isfinite(sum(values)):
            while self._rows and self._rows[-1][0] >= stamp_ns:  # the clock went back
                self._rows.pop()
            self._rows.append((stamp_ns, values))

    def since(self, stamp_ns: int, base_T_imu: Array) -> ImuReadings:
        rows = list(takewhile(lambda row: row[0] > stamp_ns, reversed(self._rows)))[::-1]
        stamps_ns = np.array([row[0] for row in rows], np.int64)
        vectors = np.reshape([row[1] for row in rows], (-1, 2, 3)) @ base_T_imu[:3, :3].T
        return ImuReadings(stamps_ns, vectors[:, 0], vectors[:, 1], base_T_imu[:3, 3])
