"""An object's speed, by a Kalman filter over its registered poses, and whether it is moving."""

import math
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.motion.registration import inverse
from semantic_mapping.tracking.vector_kernels import Vector, add

Spread = Vector
"""A covariance in the plane: xx, xy and yy."""

# Poses are (x, y, z, yaw) of the object's pivot.
_INITIAL_RATE_SIGMAS = 12.0, 12.0, 0.6, 0.3  # before any measurement
_ACCELERATIONS = np.diag([1.0, 1.0, 0.03, 0.02])  # spectral densities
_WINDOW_S = 1.5  # slow motion stands out from noise only over time
_MIN_STILL_S = 0.19
_SIGNIFICANT = 14.0  # chi-squared
_MAX_NIS = 16.0
_RANDOM_WALK_SHARE = 0.25  # of a registration's variance: what does not cancel in the next one
_NONE = (0.0, 0.0, 0.0)
# The process noise's terms in t, t^2 and t^3.
_TERMS = [[0, 0], [0, 1]], [[0, 1 / 2], [1 / 2, 0]], [[1 / 3, 0], [0, 0]]
_NOISE_TERMS = np.stack([np.kron(term, _ACCELERATIONS) for term in _TERMS], axis=2)
_IDENTITY, _RATES_TO_POSE = np.eye(8), np.eye(8, k=4)


class _Sample(NamedTuple):
    time_s: float
    position: list[float]
    covariance: Spread
    random_walk: Spread  # what chained registrations have accumulated
    drift: Spread  # what the odometry's error has accumulated


@lru_cache(maxsize=32)
def _process(t: float) -> tuple[Array, Array]:
    """The transition over t seconds, and the noise that white acceleration adds."""
    return _IDENTITY + t * _RATES_TO_POSE, _NOISE_TERMS.dot((t, t**2, t**3))


def _spread(covariance: Array) -> Spread:
    return covariance.item(0, 0), covariance.item(0, 1), covariance.item(1, 1)


class Motion:
    """Constant velocity. `measured` is the chain of registrations; `pose` is filtered."""

    def __init__(self, pivot: Vector, covariance: Array, moving_speed_mps: float) -> None:
        self.measured = np.array([*pivot, 0.0])
        self.moving: bool | None = None
        self._threshold_mps = moving_speed_mps
        self._state = np.array([*pivot, 0.0, 0.0, 0.0, 0.0, 0.0])
        self._covariance = _IDENTITY * np.square([0, 0, 0, 0, *_INITIAL_RATE_SIGMAS])
        self._covariance[:3, :3] = covariance
        self._samples = deque([_Sample(0.0, [*pivot[:2]], _spread(covariance), _NONE, _NONE)], 64)
        self._predicted: dict[float, tuple[Array, Array]] = {}  # a cache of the last prediction
        self._moving_votes = 0
        self._mean_nis = 1.0

    @property
    def pose(self) -> Array:
        return self._state[:4]

    @property
    def rates(self) -> Array:
        return self._state[4:]

    @property
    def settled(self) -> bool:
        """Stationary, with no sign of starting to move."""
        return self.moving is False and not self._moving_votes

    @property
    def velocity(self) -> Array:
        """Zero unless the object moves, or seems to while the motion test is undecided."""
        speed_mps = math.hypot(self.rates[0], self.rates[1])
        noise_mps = math.sqrt(self._covariance[4, 4] + self._covariance[5, 5])
        seems = self.moving is None and speed_mps > max(self._threshold_mps, 2.5 * noise_mps)
        return self.rates[:3].copy() if self.moving or seems else np.zeros(3)

    def predict(self, elapsed_s: float) -> tuple[Array, Array]:
        """The state and its covariance that long after the last update."""
        if (t := round(elapsed_s, 5)) not in self._predicted:
            transition, noise = _process(t)
            covariance = transition.dot(self._covariance).dot(transition.T) + noise
            self._predicted = {t: (transition.dot(self._state), covariance)}
        return self._predicted[t]

    def update(
        self,
        elapsed_s: float,
        measured: Array,
        noise: Array,
        drift: Spread,
        has_moved: Callable[[], bool],
    ) -> None:
        """Take a registered pose. `drift` is what the odometry has added.

        `has_moved` is asked for evidence before the object starts to count as moving.
        """
        state, covariance = self.predict(elapsed_s)
        innovation, inverse_s = measured - state[:4], inverse(covariance[:4, :4] + noise)
        gain = covariance[:, :4].dot(inverse_s)
        self._state = state + gain.dot(innovation)
        covariance = covariance - gain.dot(covariance[:4])
        self._covariance = (covariance + covariance.T) / 2
        self.measured, self._predicted = measured, {}

        # Inflate the noise by the running mean of the normalised innovation squared (NIS).
        nis = min(float(innovation.dot(inverse_s).dot(innovation)) / 2, _MAX_NIS)
        self._mean_nis += (nis - self._mean_nis) / 3
        last, flat = self._samples[-1], add(_NONE, max(self._mean_nis, 1.0), _spread(noise))
        gathered = add(last.random_walk, _RANDOM_WALK_SHARE, flat), add(last.drift, 1.0, drift)
        position, own = measured[:2].tolist(), add(_NONE, 0.5, flat)
        self._samples.append(_Sample(last.time_s + elapsed_s, position, own, *gathered))
        while (
            len(self._samples) > 3
            and self._samples[-1].time_s - self._samples[0].time_s > _WINDOW_S
        ):
            self._samples.popleft()
        self._test_motion(has_moved)

    def hand_over(self, elapsed_s: float, pivot: Vector) -> None:
        """Go on from the prediction, for another sensor. A still object starts where it is seen."""
        (self._state, self._covariance), self._predicted = self.predict(elapsed_s), {}
        if not self.moving:
            self._state[:3] = pivot
        # The new chain of registrations starts from this pose, which is therefore exact.
        self._covariance[:4], self._covariance[:, :4] = 0, 0
        self.measured, last = self.pose.copy(), self._samples[-1]
        self._samples.clear()
        self._samples.append(last._replace(position=self.measured[:2].tolist()))

    def _test_motion(self, has_moved: Callable[[], bool]) -> None:
        """Moving needs a significant displacement (chi-squared); stationary, a small bound on it.

        With neither, the state is kept, unless a moving object has become slow.
        """
        count = len(self._samples)
        speed_mps = math.hypot(self.rates[0], self.rates[1])
        outcomes = {
            self._moved_since(self._samples[i]) for i in {0, *range(max(0, count - 5), count - 1)}
        }
        if True in outcomes and speed_mps > self._threshold_mps:
            self._moving_votes += 1
            # One bad mask or depth image must not mark a parked object as moving.
            if not self.moving and (self.moving is None or self._moving_votes >= 2):
                self.moving = has_moved() or self.moving
            return
        self._moving_votes = 0
        slow = speed_mps < self._threshold_mps
        if False in outcomes and (slow or not self.moving):
            self.moving = False
        elif self.moving and slow and True not in outcomes:
            self.moving = None

    def _moved_since(self, then: _Sample) -> bool | None:
        now = self._samples[-1]
        elapsed_s = now.time_s - then.time_s
        allowed_m = self._threshold_mps * elapsed_s
        x, y = now.position[0] - then.position[0], now.position[1] - then.position[1]
        walk = add(now.random_walk, -1.0, then.random_walk)
        noise = add(add(walk, 1.0, now.covariance), 1.0, then.covariance)
        distance_m, noise_m = math.hypot(x, y), math.sqrt(noise[0] + noise[2])
        xx, xy, yy = add(add(noise, 1.0, now.drift), -1.0, then.drift)
        floor_m2 = (allowed_m / 4) ** 2 + 1e-6
        xx, yy = xx + floor_m2, yy + floor_m2
        squared = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
        if distance_m > allowed_m and squared > _SIGNIFICANT:
            return True
        if elapsed_s >= _MIN_STILL_S and distance_m + noise_m < allowed_m:
            return False
        if elapsed_s >= _WINDOW_S / 2 and max(distance_m, noise_m / 1.5) < allowed_m:
            return False
        return None
