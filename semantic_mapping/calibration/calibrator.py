"""Runs the checks of every sensor beside the mapping, until each has its answer."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from semantic_mapping.calibration import verdicts
from semantic_mapping.calibration.findings import Finding, Findings, Verdict
from semantic_mapping.calibration.hand_eye import OFFSET
from semantic_mapping.calibration.imu import ImuCheck
from semantic_mapping.calibration.labels import LabelMotion
from semantic_mapping.calibration.path import Path
from semantic_mapping.calibration.sensor_check import CHECKS, SensorCheck
from semantic_mapping.calibration.spacing import Spacing
from semantic_mapping.calibration.verdicts import Stated
from semantic_mapping.core.geometry import Array, make_pose
from semantic_mapping.core.transforms import frame_name
from semantic_mapping.ingest.decoding.frames import Decoded
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.sensors.sensor import FrameMessages, Sensor
from semantic_mapping.ingest.timing.synchroniser import LABEL_ROLES

_log = logging.getLogger(__name__)

_RIGID = 0.01  # m or rad, by which a sensor may move on the robot
_LABEL_REACH_M = 1.0


@dataclass
class _Checks:
    ranges: SensorCheck
    labels: LabelMotion
    label_spacing: Spacing = field(default_factory=Spacing)
    label_frames: set[str] = field(default_factory=set)
    are_labels_done: bool = False
    suspected: set[str] = field(default_factory=set)  # wrong at the last estimate


class Calibrator:
    def __init__(self, findings: Findings, poses: Poses, start_ns: int) -> None:
        self._findings, self._poses, self._path = findings, poses, Path(start_ns)
        self._imu, self._is_imu_judged = ImuCheck(poses, self._path), False
        self._checks: dict[Sensor, _Checks] = {}
        self._is_path_confirmed = self._has_failed = False

    def see(self, messages: FrameMessages, decoded: Decoded, base_T_sensor: Array) -> None:
        """Call it with each frame, before scan matching or tracking change it."""
        is_off = self._findings.settings.of_sensor(messages.posed.frame).calibration == "off"
        if is_off or self._poses.is_fixed or self._findings.pending or self._has_failed:
            return
        try:
            self._see(messages, decoded, base_T_sensor)
        except np.linalg.LinAlgError:  # the frame is still worth mapping
            _log.exception("Calibration failed and is stopped. Please report this as a bug.")
            self._has_failed = True

    def finish(self) -> None:
        """The recording has ended, so what is suspected gets no second look."""
        for sensor, checks in () if self._findings.pending else self._checks.items():
            if not checks.ranges.is_done:
                self._check_ranges(sensor, checks, is_last=True)
            if not checks.are_labels_done and len(checks.labels) >= CHECKS[0]:
                self._check_labels(checks, is_last=True)
        if self._checks and not self._is_imu_judged:
            self._judge_imu()

    def _see(self, messages: FrameMessages, decoded: Decoded, base_T_sensor: Array) -> None:
        sensor, posed = messages.sensor, messages.posed
        checks = self._checks.get(sensor) or self._begin(messages, decoded, base_T_sensor)
        ranges = checks.ranges
        self._path.update(self._poses.history)
        if not ranges.is_done:
            images = messages.companions.get("", {}).values()
            ranges.stated.companions.update(frame_name(x.header.frame_id) for x in images)
            if np.abs(base_T_sensor - ranges.stated.base_T_sensor).max() > _RIGID:
                self._give_up(checks, "it moves on the robot")
            elif ranges.see(decoded, posed.steady_T_base):
                self._check_ranges(sensor, checks, is_last=False)
        if decoded.labelled and not checks.are_labels_done and messages.late_labels_ns is None:
            self._see_labels(checks, messages, decoded)
        if not self._is_imu_judged:
            self._imu.update(posed.stamp_ns)
            are_done = all(x.ranges.is_done for x in self._checks.values())
            if self._imu.is_done and (
                are_done or self._is_path_confirmed or not self._imu.disagrees
            ):
                self._judge_imu()
        self._findings.is_complete = (self._is_imu_judged or not self._poses.gravity.frame) and all(
            x.ranges.is_done and (x.are_labels_done or not x.label_frames)
            for x in self._checks.values()
        )

    def _begin(self, messages: FrameMessages, decoded: Decoded, base_T_sensor: Array) -> _Checks:
        frame, poses = messages.posed.frame, self._poses
        settings = self._findings.settings.of_sensor(frame)
        is_retimed = self._findings.has_corrected(frame, verdicts.CLOCK)
        placed = frame, poses.base_frame, base_T_sensor
        stated = Stated(*placed, settings, decoded.units_per_m, is_retimed)
        checks = self._checks[messages.sensor] = _Checks(
            SensorCheck(stated, poses, self._path), LabelMotion(self._path, base_T_sensor)
        )
        checks.are_labels_done = not messages.sensor.is_camera
        if poses.by_scan_matching:
            checks.ranges.is_done = True
            self._add(checks.ranges.unknown("there is no odometry to compare it with"))
        elif poses.is_world(frame):
            self._give_up(checks, "its driver has placed the points already")
        else:
            self._add(checks.ranges.unknown("needs driving and turning"))
        return checks

    def _check_ranges(self, sensor: Sensor, checks: _Checks, is_last: bool) -> None:
        found = checks.ranges.check((sensor.queue.period_ns or 0) / 1e9, self._imu.disagrees)
        best, is_last = checks.ranges.estimate, is_last or checks.ranges.is_done
        if best and best.fit.is_mirrored and self._imu.is_awaited and not is_last:
            checks.suspected.add(verdicts.HANDEDNESS)
            return  # the IMU may yet show that it is the odometry that is mirrored
        checks.ranges.is_done |= self._report(checks, found, is_last)
        self._is_path_confirmed |= any(
            (x.quantity, x.verdict) == (verdicts.HANDEDNESS, Verdict.CONFIRMED) for x in found
        ) and not any(x.verdict is Verdict.WRONG for x in found if x.quantity == verdicts.MOUNT)

    def _see_labels(self, checks: _Checks, messages: FrameMessages, decoded: Decoded) -> None:
        images, stamp_ns = messages.companions[""], messages.posed.stamp_ns
        labels = [images[role] for role in LABEL_ROLES if role in images]
        checks.label_frames.update(frame_name(x.header.frame_id) for x in labels)
        if not self._poses.history.stamps_ns:
            return
        position_m = checks.ranges.stated.base_T_sensor[:3, 3]
        steady_T_rays = self._poses.history.extrapolated(stamp_ns) @ make_pose(position_m)
        if checks.label_spacing.is_due(stamp_ns, steady_T_rays, only_turns=True):
            expected = checks.label_spacing.take(stamp_ns, steady_T_rays, _LABEL_REACH_M)
            self._path.keep(self._poses.history, stamp_ns)
            count = len(checks.labels)
            checks.labels.add(self._path.time_s(stamp_ns), decoded, expected)
            if len(checks.labels) > count and len(checks.labels) in CHECKS:
                self._check_labels(checks, is_last=len(checks.labels) == CHECKS[-1])
            checks.are_labels_done |= checks.label_spacing.is_spent

    def _check_labels(self, checks: _Checks, is_last: bool) -> None:
        """What counts is their offset from the depth, which they are paired with."""
        offset_s, sigma_s = checks.labels.offset_s()
        if found := checks.ranges.estimate:
            offset_s -= found.fit.offset_s
            sigma_s = math.hypot(sigma_s, found.fit.sigmas[OFFSET])
        elif not self._poses.by_scan_matching:
            return
        finding = verdicts.label_clock(checks.ranges.stated, checks.label_frames, offset_s, sigma_s)
        checks.are_labels_done = self._report(checks, [finding], is_last) or is_last

    def _report(self, checks: _Checks, found: list[Finding], is_last: bool) -> bool:
        """Report a fault once two estimates in a row show it. Returns whether all is answered."""
        wrong = {x.quantity for x in found if x.verdict is Verdict.WRONG}
        is_new = not is_last and bool(wrong - checks.suspected) and not wrong & checks.suspected
        checks.suspected = checks.suspected - {x.quantity for x in found} | wrong
        if is_new:
            self._add([x.doubted() if x.verdict is Verdict.WRONG else x for x in found])
            return False
        self._add(found)
        return all(x.verdict is Verdict.CONFIRMED or x.is_settled for x in found)

    def _judge_imu(self) -> None:
        self._is_imu_judged = True
        if finding := self._imu.finding(self._is_path_confirmed):
            self._findings.add(finding)

    def _give_up(self, checks: _Checks, why: str) -> None:
        checks.ranges.is_done = checks.are_labels_done = True
        self._add(checks.ranges.unknown(why))

    def _add(self, found: list[Finding]) -> None:
        for finding in found:
            self._findings.add(finding)
