"""Wheel and IMU messages in; slides and grips out."""

import logging
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Odometry, Traction
from semantic_mapping.core.transforms import TransformError, frame_name
from semantic_mapping.friction.traction import status
from semantic_mapping.friction.traction.estimator import TractionEstimator
from semantic_mapping.friction.traction.fusion import FusionWatch
from semantic_mapping.friction.traction.trail import Trail
from semantic_mapping.friction.traction.wheels import WheelJoints, WheelSpeed
from semantic_mapping.ingest.poses.imu import ImuReadings
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.refusals import InputProblems

_log = logging.getLogger(__name__)

_PERIOD_NS = 5 * 10**8  # readings are taken in batches, so a fast IMU costs no more than a slow one
_STRAY_NS = 5 * 10**9  # from the newest pose
_REPORTS_NS = 10**10, 120 * 10**9  # after the first pose


class TractionSteps:
    def __init__(self, poses: Poses, problems: InputProblems) -> None:
        self.is_reckoned = False  # whether the odometry is made of the joint states
        self._poses, self._problems = poses, problems
        self._joints, self._wheels = WheelJoints(), WheelSpeed()
        self._estimator, self._fusion, self._trail = TractionEstimator(), FusionWatch(), Trail()
        self._first_ns: int | None = None
        self._now_ns = self._updated_ns = 0
        self._read_ns = -1  # the stamp of the last IMU reading
        self._reports_ns = list(_REPORTS_NS)
        self._has_said_fused = False

    def add_odometry(self, stamp_ns: int, message: Any) -> None:
        twist = getattr(getattr(message, "twist", None), "twist", None)
        if twist and self._is_timely(stamp_ns) and self._has_base_axes(message.child_frame_id):
            self._wheels.add_twist(stamp_ns, twist.linear.x, twist.linear.y, twist.linear.z)
            self._fusion.add_odometry(stamp_ns, twist.angular.z)

    def add_joints(self, stamp_ns: int, message: Any) -> None:
        state = message.name, message.velocity, message.position
        if self._is_timely(stamp_ns) and self._wheels.wants_joints(stamp_ns):
            rates = self._joints.rates(stamp_ns, *state)
            if rates is not None:
                self._wheels.add_joints(stamp_ns, rates)

    def add_pose(self, odometry: Odometry) -> None:
        """The refined pose places a slide; only the unrefined one tells what the wheels did."""
        self._now_ns = stamp_ns = odometry.stamp_ns
        self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
        if self._poses.gravity.up_imu is None:
            return
        self._trail.add(stamp_ns, odometry.odom_T_base[:3, 3])
        poses = self._poses
        if self._wheels.wants_pose(stamp_ns) and (pose := poses.history.at(stamp_ns)) is not None:
            self._wheels.add_pose(stamp_ns, pose, poses.by_scan_matching)

    def step(self, final: bool) -> list[Traction]:
        if self._first_ns is None or not (final or self._now_ns - self._updated_ns >= _PERIOD_NS):
            return []
        self._updated_ns = self._now_ns
        findings = []
        if imu := self.imu_since(max(self._read_ns, self._now_ns - _STRAY_NS)):
            self._feed(imu)
            findings = self._estimator.update(final)
        self._report(self._now_ns - self._first_ns)
        # Fused odometry agrees with the IMU whatever happens, a collision included.
        findings = [x for x in findings if x.slid or not self._hides_wheels]
        return [traction for x in findings if (traction := self._trail.place(x))]

    def imu_since(self, stamp_ns: int) -> ImuReadings | None:
        """As `Poses.imu_since`, but an IMU that TF does not know is taken to be at the base."""
        poses, frame = self._poses, self._poses.gravity.frame
        if poses.gravity.up_imu is None or frame in poses.transforms:
            return poses.imu_since(stamp_ns)
        if frame not in ("", poses.base_frame):
            self._problems.warn(
                "imu_at_base",
                f"TF has no '{frame}', so for friction the IMU is taken to sit at the origin of "
                f"'{poses.base_frame}', with its axes. If it does not, publish its transform.",
            )
        return poses.imu.since(stamp_ns, np.eye(4))

    def status(self) -> str:
        """What has been measured, or why nothing."""
        has_imu = self._poses.gravity.up_imu is not None
        source = WheelSpeed.JOINTS if self.is_reckoned else self._wheels.source
        text = status.status(self._estimator, has_imu, source)
        is_fused = self._fusion.is_fused or self._wheels.odometry_departs
        return f"{text} {status.NOT_THE_WHEELS}" if is_fused else text

    @property
    def _hides_wheels(self) -> bool:
        return self._fusion.is_fused and not self._wheels.has_joints(self._now_ns)

    def _feed(self, imu: ImuReadings) -> None:
        while self._wheels.samples:
            self._estimator.add_wheels(*self._wheels.samples.popleft())
        timely = np.abs(imu.stamps_ns - self._now_ns) < _STRAY_NS
        if timely.any():
            stamps_ns, rates = imu.stamps_ns[timely], imu.rates_base_radps[timely]
            self._read_ns = int(stamps_ns[-1])
            self._estimator.add_imu(stamps_ns, rates, imu.forces_base_mps2[timely], imu.imu_base)
            self._fusion.add_gyroscope(stamps_ns, rates[:, 2])

    def _report(self, age_ns: int) -> None:
        if fault := status.imu_fault(self._estimator):
            self._problems.warn("imu_without_gravity", fault)
        if self._hides_wheels and not self._has_said_fused:
            self._has_said_fused = True
            self._problems.warn("fused_odometry", status.FUSED)
        if self._reports_ns and age_ns > self._reports_ns[0]:
            del self._reports_ns[0]
            _log.info("%s", self.status())

    def _is_timely(self, stamp_ns: int) -> bool:
        return self._first_ns is None or abs(stamp_ns - self._now_ns) < _STRAY_NS

    def _has_base_axes(self, frame: str) -> bool:
        if frame_name(frame) in ("", self._poses.base_frame):
            return True
        try:
            base_T_frame = self._poses.transforms.lookup(self._poses.base_frame, frame_name(frame))
        except TransformError:
            return False
        return bool(base_T_frame[0, 0] > 0.99 and abs(base_T_frame[1, 3]) < 0.02)
