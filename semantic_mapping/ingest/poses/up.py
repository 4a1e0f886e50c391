"""Which way is up, where the odometry's z axis is not."""

import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array, make_pose
from semantic_mapping.core.transforms import frame_name

_log = logging.getLogger(__name__)

_SMOOTHING = 0.05
_NED = re.compile(r"(^|[_/])(ned|frd)($|[_/])", re.IGNORECASE)  # REP 103's suffix, and PX4's


def level_T_raw(up_raw: Sequence[float], odom_frame: str) -> Array:
    """The smallest rotation from `up_raw` to z. Without `up_raw`, the frame's name decides."""
    if not up_raw and _NED.search(odom_frame):
        _log.warning(
            "'%s' is taken for a NED frame, whose z axis points down; `map` has z up. If that is "
            "wrong, set frames.up.",
            odom_frame,
        )
        up_raw = 0, 0, -1
    x, y, z = np.divide(up_raw, np.linalg.norm(up_raw)) if up_raw else (0, 0, 1)
    return make_pose((0, 0, 0), (y, -x, 0, 1 + z) if z > -1 + 1e-9 else (1, 0, 0, 0))


class Gravity:
    """Up in the IMU's frame: from its orientation if it gives one, else its mean acceleration."""

    def __init__(self) -> None:
        self.frame = ""
        self.up_imu: Array | None = None

    def push(self, message: Any) -> None:
        q, a = message.orientation, message.linear_acceleration
        quaternion, up = (q.x, q.y, q.z, q.w), np.array([a.x, a.y, a.z])
        # Drivers with no orientation set its covariance to -1, or leave it zero or the identity.
        if message.orientation_covariance[0] >= 0 and 0 < np.linalg.norm(quaternion[:3]) < 1.01:
            from_orientation = make_pose((0, 0, 0), quaternion)[2, :3]
            up = from_orientation if from_orientation @ up >= 0 else -from_orientation  # NED
        elif self.up_imu is not None:
            up = self.up_imu + _SMOOTHING * (up - self.up_imu)
        if np.isfinite(up).all() and up.any():
            self.frame, self.up_imu = frame_name(message.header.frame_id), up
