"""The gyroscope's turns against the robot's: the hand-eye equation for rotation alone."""

import math

import numpy as np

from semantic_mapping.calibration.findings import Finding, Verdict
from semantic_mapping.calibration.path import Path
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.poses.lookup import Poses

_WINDOW_NS = 3 * 10**8
_LEAST_TURN_RAD = 0.03
_CHECKS = (10, 15, 22, 33, 50, 75)  # after so many windows with a turn
_OFFSETS_S = np.linspace(-1.5, 1.5, 31)  # an offset must not pass for a change of sign
_CORRELATED, _TIE, _CLEAR = 0.9, 0.02, 0.15  # a correlation, and two differences of it
_ALIGNED_COSINE = math.cos(math.radians(35))
_DEGREES = 20.0  # a gyroscope that reads this many times too much counts in degrees


class ImuCheck:
    def __init__(self, poses: Poses, path: Path) -> None:
        self.is_done = False
        self.angle_rad: float | None = None  # between the two axes of turning, once it is known
        self._poses, self._path = poses, path
        self._read_ns = path.start_ns
        self._windows: list[Array] = []  # start, end, and the gyroscope's turn
        self._gain = 1.0

    @property
    def is_awaited(self) -> bool:
        return bool(self._windows) and not self.is_done

    @property
    def disagrees(self) -> bool:
        return self.angle_rad is not None and math.cos(self.angle_rad) < _ALIGNED_COSINE

    def update(self, stamp_ns: int) -> None:
        if self.is_done or stamp_ns < self._read_ns + _WINDOW_NS:
            return
        readings, self._read_ns = self._poses.imu_since(self._read_ns), stamp_ns
        if readings is None or len(readings.stamps_ns) < 3 or not self._poses.history.stamps_ns:
            return
        stamps_ns, rates = readings.stamps_ns, readings.rates_base_radps
        first_ns, last_ns = int(stamps_ns[0]), int(stamps_ns[-1])
        turn = np.diff(stamps_ns) / 1e9 @ (rates[1:] + rates[:-1]) / 2
        by_path = self._poses.motion(first_ns, min(last_ns, stamp_ns))[:3, :3] - np.eye(3)
        if min(np.linalg.norm(turn), np.abs(by_path).max()) > _LEAST_TURN_RAD:
            self._path.keep(self._poses.history, stamp_ns)
            self._windows.append(
                np.r_[self._path.time_s(first_ns), self._path.time_s(last_ns), turn]
            )
            if len(self._windows) in _CHECKS:
                self._check()

    def finding(self, is_path_confirmed: bool) -> Finding | None:
        """The odometry is a doubtful witness, until a range sensor has agreed with it."""
        poses, up = self._poses, self._poses.up_base()
        if up is None:
            return None
        name = poses.gravity.frame, "IMU axes"
        if self.angle_rad is None:
            return Finding(*name, Verdict.UNKNOWN, "needs turns")
        degrees = math.degrees(self.angle_rad)
        measured = f"its axis of turning is {degrees:.0f} deg off, at a gain of {self._gain:.2f}"
        if self._gain > _DEGREES:
            cause = f"The IMU's turn rates are {self._gain:.0f} times the robot's. Publish rad/s."
            return Finding(*name, Verdict.WRONG, measured, cause, {"topics.imu": ""})
        if not self.disagrees:
            return Finding(*name, Verdict.CONFIRMED, measured)
        witness = "the range sensor" if poses.by_scan_matching else "the odometry"
        cause = (
            f"The IMU in '{name[0]}' disagrees with {witness}: it turns about an axis that is "
            f"{degrees:.0f} degrees off{', as if it were upside down' * (degrees > 150)}. "
        )
        # Without odometry, the IMU is to blame if it also says that the robot is not upright.
        is_settled = up[2] < _ALIGNED_COSINE if poses.by_scan_matching else is_path_confirmed
        cause += (
            "Give it a frame with its true rotation in TF. Until then it is best left out."
            if is_settled
            else f"Check the IMU's rotation in TF, and that {witness} is not mirrored."
        )
        return Finding(*name, Verdict.WRONG, measured, cause, {"topics.imu": ""}, "", is_settled)

    def _check(self) -> None:
        windows = np.array(self._windows)
        own = windows[:, 2:]
        turns = self._path.motions(*(windows.T[:2, None] + _OFFSETS_S[:, None]))[0]
        sizes = np.linalg.norm(turns, axis=(1, 2)) + 1e-9
        sums = turns.transpose(0, 2, 1) @ own / (sizes * np.linalg.norm(own))[:, None, None]
        # The correlation under the best rotation, and under none.
        rotated, as_stated = np.linalg.norm(sums, "nuc", (1, 2)), np.trace(sums, 0, 1, 2)
        best = int(np.argmax(rotated - 0.01 * np.abs(_OFFSETS_S)))
        # Unless the data clearly prefers it, a rotation may be an offset in disguise.
        margin = rotated[best] - as_stated.max()
        if margin < _TIE:
            best = int(as_stated.argmax())
        is_aligned = as_stated[best] > _ALIGNED_COSINE * rotated[best]
        is_known = rotated[best] > _CORRELATED and (is_aligned or margin > _CLEAR)
        self.is_done = is_known or len(windows) == _CHECKS[-1]
        if is_known:
            self.angle_rad = math.acos(np.clip(as_stated[best] / rotated[best], -1, 1))
            self._gain = float(np.linalg.norm(own) / sizes[best])
