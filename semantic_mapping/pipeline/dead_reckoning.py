"""Odometry for a robot that publishes only its wheels' joint states and an IMU."""

import cmath
import math
from collections.abc import Callable
from types import SimpleNamespace as Fields
from typing import Any

from semantic_mapping.friction.traction.wheels import WheelJoints
from semantic_mapping.ingest.poses.imu import ImuReadings

_PERIOD_NS = 15_000_000
_GAP_NS = 10**9


class DeadReckoning:
    """The speed is that of the wheels, which must all count forwards. The gyroscope steers."""

    def __init__(self, radius_m: float, imu_since: Callable[[int], ImuReadings | None]) -> None:
        self._radius_m, self._imu_since, self._joints = radius_m, imu_since, WheelJoints()
        self._stamp_ns = self._imu_ns = -_GAP_NS
        self._position, self._yaw_rad, self._turn_radps = 0j, 0.0, 0.0

    def odometry(self, stamp_ns: int, message: Any) -> Any:
        """The fields of a nav_msgs/Odometry for a JointState, or None."""
        if 0 <= stamp_ns - self._stamp_ns < _PERIOD_NS:
            return None
        rates = self._joints.rates(stamp_ns, message.name, message.velocity, message.position)
        if rates is None:
            return None
        imu = self._imu_since(min(self._imu_ns, stamp_ns + _GAP_NS))
        if imu and len(imu.stamps_ns):
            self._imu_ns, self._turn_radps = imu.stamps_ns[-1], imu.rates_base_radps[:, 2].mean()
        step_s = (stamp_ns - self._stamp_ns) / 1e9 * (0 < stamp_ns - self._stamp_ns < _GAP_NS)
        self._stamp_ns, speed_mps = stamp_ns, self._radius_m * float(rates.mean())
        self._yaw_rad += self._turn_radps * step_s
        self._position += cmath.rect(speed_mps * step_s, self._yaw_rad)
        half = self._yaw_rad / 2
        pose = Fields(
            position=Fields(x=self._position.real, y=self._position.imag, z=0.0),
            orientation=Fields(x=0.0, y=0.0, z=math.sin(half), w=math.cos(half)),
        )
        # The twist has no turn rate, since it is to be the wheels' alone.
        twist = Fields(linear=Fields(x=speed_mps, y=0.0, z=0.0), angular=Fields(z=0.0))
        return Fields(
            header=Fields(stamp=message.header.stamp, frame_id=""),
            child_frame_id="",
            pose=Fields(pose=pose),
            twist=Fields(twist=twist),
        )
