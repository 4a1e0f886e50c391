"""The wheels' forward speed, from the best source that the robot has."""

import math
import re
from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from semantic_mapping.core.geometry import Array

_FRESH_NS = 5 * 10**8  # a better source that has been silent for this long gives way
_POSE_SPAN_NS = 10**8  # poses are differenced over this long, since their stamps jitter
_JOINT_PERIOD_NS = 9_000_000
_SIDEWAYS_MPS = 0.2  # wheels that roll forwards report no more
_ENOUGH_M2PS2 = 10.0  # the sum of squared speeds from which the joints' radii are fitted
_FIT_PERIOD_NS = 2 * 10**8
_LEVERAGE = 0.5
_APART_MPS, _APART_NS = 0.3, 4 * 10**8
_WHEEL, _NOT_DRIVEN = re.compile("wheel|track|tyre|tire"), re.compile("steer|cast[eo]r|susp|drop")


@lru_cache(maxsize=16)
def wheel_joints(names: tuple[str, ...]) -> list[int]:
    lowered = (name.lower() for name in names)
    return [i for i, x in enumerate(lowered) if _WHEEL.search(x) and not _NOT_DRIVEN.search(x)]


class WheelJoints:
    """The wheels' rates, from joint states that have velocities or positions."""

    def __init__(self) -> None:
        self._last: tuple[int, Array] | None = None

    def rates(
        self, stamp_ns: int, names: Sequence[str], velocities: Array, positions: Array
    ) -> Array | None:
        wheels = wheel_joints(tuple(names))
        if not wheels:
            return None
        if len(velocities) == len(names):
            rates = np.take(velocities, wheels)
        elif len(positions) == len(names):
            last, angles = self._last, np.take(positions, wheels)
            if last and 0 <= stamp_ns - last[0] < _POSE_SPAN_NS // 2:
                return None
            self._last = stamp_ns, angles
            if not last or stamp_ns < last[0] or len(last[1]) != len(angles):
                return None
            turned = (angles - last[1] + math.pi) % math.tau - math.pi
            rates = turned * 1e9 / (stamp_ns - last[0])
        else:
            return None
        return rates if math.isfinite(rates.sum()) else None


class WheelSpeed:
    """Joint states come first, since odometry may fuse other sensors; then twists; then poses.

    The joints' radii and signs k are fitted to the odometry's speed, v = k . rates.
    """

    JOINTS, TWIST, POSES = "the joint states", "the odometry's twist", "the odometry's poses"

    def __init__(self) -> None:
        self.samples: deque[tuple[int, float]] = deque(maxlen=10_000)  # for the caller to take
        self.source = ""  # of the latest sample
        self.odometry_departs = False  # from the joints, so that it is not the wheels' own
        self._joints_ns = self._twist_ns = self._fitted_ns = self._agreed_ns = -_FRESH_NS
        self._has_twist = self._has_moved = False
        self._rates: Array | None = None
        self._rates_ns = -_FRESH_NS
        self._radii_m: Array | None = None
        self._rolling_mps: float | None = None
        self._moments = self._inverse = np.zeros((0, 0))  # of the rates and the speed
        self._pose: tuple[int, Array] | None = None

    def has_joints(self, stamp_ns: int) -> bool:
        return stamp_ns - self._joints_ns < 4 * _FRESH_NS

    def wants_joints(self, stamp_ns: int) -> bool:
        return not 0 <= stamp_ns - self._rates_ns < _JOINT_PERIOD_NS

    def add_joints(self, stamp_ns: int, rates_radps: Array) -> None:
        if len(self._moments) != len(rates_radps) + 1:
            self._moments, self._radii_m = np.zeros((len(rates_radps) + 1,) * 2), None
        self._rates_ns, self._rates = stamp_ns, rates_radps
        self._rolling_mps = None
        # A fit to straight driving, say, does not know what turning wheels mean.
        if self._radii_m is not None and rates_radps @ self._inverse @ rates_radps < _LEVERAGE:
            self._joints_ns, self.source = stamp_ns, self.JOINTS
            self._rolling_mps = float(self._radii_m @ rates_radps)
            self.samples.append((stamp_ns, self._rolling_mps))

    def add_twist(self, stamp_ns: int, x_mps: float, y_mps: float, z_mps: float) -> None:
        """Some publishers leave the twist zero, which shows once the poses move."""
        self._has_twist |= x_mps != 0
        if (self._has_twist or not self._has_moved) and math.isfinite(x_mps):
            self._twist_ns = stamp_ns
            if math.hypot(y_mps, z_mps) < _SIDEWAYS_MPS:
                self._add_odometry(stamp_ns, x_mps, self.TWIST)

    def wants_pose(self, stamp_ns: int) -> bool:
        has_twist = self._has_twist and stamp_ns - self._twist_ns < _FRESH_NS
        return not (has_twist or (self._pose and stamp_ns - self._pose[0] < _POSE_SPAN_NS))

    def add_pose(self, stamp_ns: int, steady_T_base: Array, is_matched: bool) -> None:
        """A pose from scan matching serves only to fit the joints' radii."""
        last, self._pose = self._pose, (stamp_ns, steady_T_base)
        if last and stamp_ns - last[0] <= _FRESH_NS:
            velocity = (steady_T_base - last[1])[:3, 3] * 1e9 / (stamp_ns - last[0])
            x_mps, *across_mps = velocity @ (steady_T_base + last[1])[:3, :3] / 2
            self._has_moved |= abs(x_mps) > 0.02
            if math.hypot(*across_mps) < _SIDEWAYS_MPS:
                self._add_odometry(
                    (stamp_ns + last[0]) // 2, x_mps, "" if is_matched else self.POSES
                )

    def _add_odometry(self, stamp_ns: int, speed_mps: float, source: str) -> None:
        if self._rates is not None and abs(stamp_ns - self._rates_ns) < _FRESH_NS:
            self._compare(stamp_ns, self._rates, speed_mps)
            self.odometry_departs &= bool(source)
        else:
            self._agreed_ns = stamp_ns
        if source and (self._rolling_mps is None or stamp_ns - self._joints_ns > _FRESH_NS):
            self.source = source
            self.samples.append((stamp_ns, speed_mps))

    def _compare(self, stamp_ns: int, rates: Array, speed_mps: float) -> None:
        if self._rolling_mps is not None and abs(self._rolling_mps - speed_mps) > _APART_MPS:
            self.odometry_departs |= _APART_NS < stamp_ns - self._agreed_ns < 2 * _APART_NS
        else:
            self._agreed_ns = stamp_ns
        row = np.append(rates, speed_mps)
        self._moments += row[:, None] * row
        if self._moments[-1, -1] > _ENOUGH_M2PS2 and stamp_ns - self._fitted_ns > _FIT_PERIOD_NS:
            self._fitted_ns, products = stamp_ns, self._moments[:-1, -1]
            # Straight driving cannot tell the wheels apart; the ridge then weighs them alike.
            squares = self._moments[:-1, :-1]
            self._inverse = np.linalg.inv(
                squares + (1e-4 * squares.trace() + 1e-9) * np.eye(len(rates))
            )
            radii_m = self._inverse @ products
            self._radii_m = radii_m if radii_m @ products > 0.7 * self._moments[-1, -1] else None
