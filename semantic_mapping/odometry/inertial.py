"""An IMU beside odometry: the gyroscope measures each turn, and gravity bounds the tilt.

A mount, a unit or a clock may be wrong, so neither is trusted at once. A gyroscope's bias and noise
are learnt from the matched turns, and the accelerometer's offset from the first seconds.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import moved

_MEMORY_S, _LEAST_S = 20.0, 1.0
_LEAST_TURN_RAD2 = 0.002  # of summed squared turns, before the gyroscope counts
_MOST_ERROR = 0.25  # as a share of the turns
_LEAST_NOISE, _SCALE_ERROR = 0.001, 0.01  # rad/sqrt(s), and a share
_MOST_GAP_NS = 10**8
_GRAVITY_S = 10.0  # an accelerometer shows gravity only on average
_FREE_TILT_RAD = math.radians(1.5)  # what sustained acceleration can feign


def integrated(stamps_ns: Array, rates_radps: Array, since_ns: int, until_ns: int) -> Array | None:
    """The small rotation between two stamps, from Nx3 rates; None if they leave a gap."""
    inside = stamps_ns[(stamps_ns > since_ns) & (stamps_ns < until_ns)]
    knots_ns = np.r_[since_ns, inside, until_ns] - since_ns
    if not len(stamps_ns) or np.diff(knots_ns).max() > _MOST_GAP_NS:
        return None
    rates = np.array([np.interp(knots_ns, stamps_ns - since_ns, axis) for axis in rates_radps.T])
    return (rates[:, 1:] + rates[:, :-1]) @ np.diff(knots_ns) / 2e9


class Gyroscope:
    """Its error about the vertical, by least squares over the recent matches."""

    def __init__(self) -> None:
        # Fading sums of dt, dt^2, e dt, e^2 and the squared turn, where e is a step's error.
        self._sums = np.zeros(5)

    def turn(self, raw_rad: float, elapsed_s: float) -> tuple[float, float] | None:
        """The turn without the bias, and its variance; None until it has agreed with the scans."""
        time_s, squared_s, product, errors, turns = self._sums.tolist()
        if time_s < _LEAST_S or turns < _LEAST_TURN_RAD2:
            return None
        bias_radps = product / squared_s
        unexplained = errors - bias_radps * product
        if unexplained > _MOST_ERROR**2 * turns:
            return None
        variance = max(unexplained / time_s, _LEAST_NOISE**2) * elapsed_s
        return raw_rad - bias_radps * elapsed_s, variance + (_SCALE_ERROR * raw_rad) ** 2

    def learn(self, raw_rad: float, matched_rad: float, elapsed_s: float) -> None:
        """Fades only while the robot turns, so that trust outlasts a long straight."""
        error = raw_rad - matched_rad
        if self._sums[0] > _MEMORY_S and abs(matched_rad) < 0.02 * elapsed_s:
            return
        terms = elapsed_s, elapsed_s**2, error * elapsed_s, error**2, matched_rad**2
        self._sums = self._sums * math.exp(-elapsed_s / (2 * _MEMORY_S)) + terms


class TiltBound:
    """The odometry's frame is level at the start. Later tilt against gravity is drift."""

    def __init__(self) -> None:
        self._offset_base, self._error, self._time_s = np.zeros(3), np.zeros(2), 0.0

    def held(self, odom_T_base: Array, up_base: Array, elapsed_s: float) -> Array:
        rotation, self._time_s = odom_T_base[:3, :3], self._time_s + elapsed_s
        if self._time_s < _GRAVITY_S:
            share = elapsed_s / max(self._time_s, 1e-9)
            self._offset_base += share * (rotation[2] - up_base - self._offset_base)
            return odom_T_base
        error = (rotation @ (up_base + self._offset_base))[:2]
        self._error += (1 - math.exp(-elapsed_s / _GRAVITY_S)) * (error - self._error)
        if (size := math.hypot(*self._error)) <= _FREE_TILT_RAD:
            return odom_T_base
        x, y = excess = self._error * (1 - _FREE_TILT_RAD / size)
        self._error -= excess
        return moved(odom_T_base, np.array([y, -x, 0, 0, 0, 0]))
