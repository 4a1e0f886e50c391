"""Where the robot and its sensors were at a stamp, in the `steady` frame."""

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.transforms import (
    TransformError,
    frame_name,
)
from semantic_mapping.ingest.poses.imu import ImuReadings
from semantic_mapping.ingest.poses.source import PoseSource
from semantic_mapping.ingest.refusals import Refusal
from semantic_mapping.ingest.topics import Role


class Poses(PoseSource):
    def refined(self, steady_T_base: Array) -> Array:
        """odom_T_base: the pose with all that scan matching has added so far."""
        return self.refinement.odom_T_steady @ steady_T_base if self.refinement else steady_T_base

    def up_base(self) -> Array | None:
        """The unit up vector in the base frame; None without an IMU."""
        base_T_imu = self._base_T_imu()
        if base_T_imu is None or self.gravity.up_imu is None:
            return None
        up = base_T_imu[:3, :3] @ self.gravity.up_imu
        return up / np.linalg.norm(up)

    def imu_since(self, stamp_ns: int) -> ImuReadings | None:
        """The readings after that stamp that have arrived; None without an IMU."""
        base_T_imu = self._base_T_imu()
        return None if base_T_imu is None else self.imu.since(stamp_ns, base_T_imu)

    def _base_T_imu(self) -> Array | None:
        if self.gravity.up_imu is None:
            return None
        try:
            return self.transforms.lookup(self.base_frame, self.gravity.frame)
        except TransformError as error:
            self._problems.warn("no_imu_transform", f"The IMU is not used. {error}")
            return None

    def is_world(self, frame: str) -> bool:
        return frame in (self.odom_frame, self._map_frame)

    def motion(self, from_ns: int, to_ns: int) -> Array:
        """The base's motion from `from_ns` to `to_ns`, extrapolated at constant velocity."""
        return invert(self.history.extrapolated(from_ns)) @ self.history.extrapolated(to_ns)

    @property
    def is_fixed(self) -> bool:
        """Whether the base is static in odom, as for a camera on a wall."""
        return not self.history.stamps_ns and self._moving_links() == []

    def covers(self, stamp_ns: int) -> bool:
        """Whether the pose at this stamp is final, so that waiting would not change it."""
        stamps = self.history.stamps_ns
        return stamp_ns <= stamps[-1] if stamps else self.is_fixed

    def steady_T_base(self, stamp_ns: int) -> Array:
        pose = self.history.at(stamp_ns)
        if pose is not None:
            self._check_gap(stamp_ns)
            return pose
        if self.is_fixed:
            return self.transforms.lookup(self.odom_frame, self.base_frame)
        if not self.history.stamps_ns:
            raise Refusal("no_pose", self.explain_absence())
        raise Refusal(
            "no_pose",
            f"There is no pose from {self.source} for a message stamped {stamp_ns / 1e9:.3f} s: "
            f"{self.history.explain_gap(stamp_ns)}. If poses lag, raise ingest.max_wait_s; if the "
            "sensor has its own clock, synchronise it or set sensor.time_offset_s.",
        )

    def explain_absence(self) -> str:
        """Why there is no pose at all."""
        for role in (Role.ODOMETRY, Role.TF):
            if role in self._problems.last_drop:
                return f"No pose is usable. {self._problems.last_drop[role]}"
        try:
            self.transforms.latest_stamp(self.odom_frame, self.base_frame)
        except TransformError as error:
            return (
                f"There is no odometry on topics.odometry, and {error} Or let scan matching be "
                "the odometry: launch with scan_odometry:=true, or set ingest.pose_source to scan."
            )
        return f"No usable pose has come from {self.source or 'TF or odometry'} yet."

    def base_T(self, frame: str, stamp_ns: int) -> Array:
        self._claims.report(frame or self.base_frame, self.odom_frame)
        is_alias = frame == frame_name(self._settings.frames.base) and frame not in self.transforms
        if frame in ("", self.base_frame) or is_alias:
            return np.eye(4)
        if frame == self.odom_frame:
            return invert(self.steady_T_base(stamp_ns)) @ self.resets.steady_T_raw
        if frame == self._map_frame and self._map_T_raw.stamps_ns:
            map_T_raw = self._map_T_raw.at(stamp_ns)
            if map_T_raw is None:
                map_T_raw = self._map_T_raw.at(self._map_T_raw.stamps_ns[-1])
            assert map_T_raw is not None
            return self.base_T(self.odom_frame, stamp_ns) @ invert(map_T_raw)
        return self.transforms.lookup(self.base_frame, frame, stamp_ns)

    def _check_gap(self, stamp_ns: int) -> None:
        """Refuse a stamp in a long gap between poses: interpolation would smear the map."""
        gap_s, moved_m = self.history.gap_around(stamp_ns)
        if gap_s > max(self._settings.ingest.max_wait_s, 2.0) and moved_m > 0.5:
            raise Refusal(
                "no_pose",
                f"There is no pose from {self.source} for {gap_s:.1f} s and {moved_m:.1f} m, so "
                "what was sensed meanwhile is ignored. If poses are that rare, raise "
                "ingest.max_wait_s.",
            )
