"""Whether to correct the odometry at all: only once it is shown to be worse than the matches.

The differences d between matched steps and the odometry's are summed in a CUSUM test (Page, 1954):
s <- s + d, and then |s| is reduced by the slack, which is scan matching's own bias over the step.
When |s| passes the limit, s is blended into the pose. The pose then follows the matches until the
test has raised no alarm over a long distance.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.odometry.icp import lengths, motion_between, moved

_LIMIT_RAD = 0.025
_LIMIT_M, _LIMIT_SHARE = 0.03, 0.02  # the limit is _LIMIT_M plus this share of the scene's range
_LEAST_RATES = np.array([2e-4, 0.005])  # rad and m, for each metre of travel
_STEREO_RATES = np.array([1.2e-4, 0.003])  # the same, for each metre of the scene's range
_STEREO_NOISE_PER_M2 = 0.0006
_TURN_RATE = 0.003  # rad for each rad
_RANGE_S = 10.0  # time constant of the scene's range, since the sum spans many views
_QUIET_SHARE = 1.0  # stop following once the summed slack is this share of the scene's range
_CATCHING_UP_S = 0.5  # time constant of the blending; after a jump, furniture would seem to move


def steady_errors(step: Array, range_m: float, noise_per_m2: float) -> Array:
    """The CUSUM's slack: a step's matching bias, in rad and m. With stereo it grows with range."""
    stereo = min(1.0, noise_per_m2 / _STEREO_NOISE_PER_M2)
    rates = np.maximum(_LEAST_RATES, stereo * range_m * _STEREO_RATES)
    turn_rad, distance_m = lengths(step)
    return rates * distance_m + _TURN_RATE * turn_rad * np.array([1, range_m])


class Correction:
    def __init__(self, odom_T_steady: Array) -> None:
        self.odom_T_steady = odom_T_steady
        self._sums, self._owed = np.zeros((2, 3)), np.zeros(6)
        self._allowed_m = math.inf  # the slack summed since the last alarm
        self._range_m = 0.0
        self.is_following = False

    def update(
        self, steady_T_base: Array, matched: Array, allowed: Array, elapsed_s: float, range_m: float
    ) -> Array:
        """odom_T_base, given the last pose moved by the matched step (`matched`)."""
        pose = self.odom_T_steady @ steady_T_base
        difference = motion_between(pose, matched)
        sums = self._sums + difference.reshape(2, 3)
        sizes = np.array(lengths(sums.ravel()))
        left = np.maximum(sizes - allowed, 0)
        self._sums = sums * (left / np.maximum(sizes, 1e-12))[:, None]
        self._allowed_m += allowed[1]
        share = 1 - math.exp(-elapsed_s / _RANGE_S) if self._range_m else 1.0
        self._range_m += share * (range_m - self._range_m)
        if left[0] > _LIMIT_RAD or left[1] > _LIMIT_M + _LIMIT_SHARE * self._range_m:
            if not self.is_following:
                self._owed = self._sums.ravel() - difference
            self._sums, self._allowed_m = np.zeros((2, 3)), 0.0
        self.is_following = self._allowed_m < _QUIET_SHARE * range_m
        if self.is_following:
            paid = self._owed * (1 - math.exp(-elapsed_s / _CATCHING_UP_S))
            pose, self._owed = moved(matched, paid), self._owed - paid
            self.odom_T_steady = pose @ invert(steady_T_base)
        return pose
