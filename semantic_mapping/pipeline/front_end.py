"""The SLAM front end: ingest's frames go through scan matching and tracking, to the stages."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from semantic_mapping.calibration.findings import Findings
from semantic_mapping.core.datatypes import Contact, Observation, Odometry, Traction, View
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.stage_times import StageTimes
from semantic_mapping.ingest.ingest import Ingest, Output, Timed
from semantic_mapping.ingest.topics import DENSE_ROLES, Role
from semantic_mapping.pipeline.dead_reckoning import DeadReckoning
from semantic_mapping.pipeline.traction_steps import TractionSteps
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import only_unset
from semantic_mapping.settings.sizes import FRICTION_VOXEL, Sizes

if TYPE_CHECKING:
    from semantic_mapping.ingest.sensors.sensor import FrameMessages
    from semantic_mapping.odometry.slip import SlipLog
    from semantic_mapping.pipeline.frame_steps import FrameSteps

_YOUNG_MAP_M = 20.0


class FrontEnd(Ingest):
    """It extends ingest, since each frame's matched pose is needed to decode the next frame."""

    def __init__(
        self,
        settings: Settings,
        roles: Iterable[Role],
        live: bool = False,
        findings: Findings | None = None,
        quiet: bool = False,
    ) -> None:
        """Calibration adds to `findings`. Without the caller's own, it only warns."""
        super().__init__(settings, roles, live, quiet)
        self.findings = Findings(settings) if findings is None else findings
        self.sizes = Sizes()
        """Of the maps. Those that a frame or a contact needs are here once it has come out."""
        self.times = StageTimes()
        self.traction = TractionSteps(self.poses, self._problems)
        self._reckoning = DeadReckoning(settings.ingest.wheel_radius_m, self.traction.imu_since)
        self._driven_m, self._last_position_m = 0.0, list[float]()

    @property
    def dropped(self) -> Counter[str]:
        return super().dropped + (self._steps.tracker.dropped if self._has_steps else Counter())

    @property
    def estimated(self) -> dict[str, float]:
        """What was derived or learnt, by setting; of the sensors, the values that all share."""
        own = [sensor.estimated for sensor in self._sensors() if sensor.extent_m is not None]
        shared = {k: v for x in own[:1] for k, v in x.items() if all(y.get(k) == v for y in own)}
        sizes = only_unset(self._settings, self.sizes)
        return shared | sizes

    @property
    def slips(self) -> "SlipLog | None":
        """Where scan matching overruled the odometry; None without a range sensor."""
        return self._steps.slips if self._has_steps else None

    def warm_up(self) -> None:
        """Compile the kernels. Live, a camera may yet be discovered, unless it is switched off."""
        topics = self._settings.topics
        roles = {x for x in Role if x in self._roles or (self._live and getattr(topics, x))}
        if roles & {*DENSE_ROLES}:
            self._steps.warm_up(roles)
            _ = self._rig  # imported now, and not in the first frame

    def recalibrate(self) -> bool:
        """Apply the pending corrections. Returns whether what was mapped must be dropped.

        A fault in timing only blurs what was seen in turns, which is not worth a large map.
        """
        corrected = self.findings.correct()
        self.use(self.findings.settings)
        if self._driven_m > _YOUNG_MAP_M and not any(x.spoils_map for x in corrected):
            self._steps.calibrator = None
            return False
        del self._steps
        self.sizes.clear()
        self.poses.forget_matches()
        return True

    @cached_property
    def _steps(self) -> "FrameSteps":
        """A robot with no range sensor never imports OpenCV or Numba."""
        from semantic_mapping.pipeline.frame_steps import FrameSteps

        shared = self._names.catalog, self.sizes, self.poses, self.times, self._problems
        return FrameSteps(self._settings, *shared, self.findings)

    @property
    def _has_steps(self) -> bool:
        return "_steps" in vars(self)

    def _take_frame(self, messages: "FrameMessages") -> None:
        self._emit_sensed(self._steps.process(messages, len(self._range_topics)))

    def _finish_frames(self) -> None:
        self._emit_sensed(self._steps.finish())

    def _take_wheels(self, role: Role, stamp_ns: int, message: Any) -> None:
        if role is Role.ODOMETRY:
            self.traction.add_odometry(stamp_ns, message)
        elif Role.ODOMETRY in self._roles or not self._settings.ingest.wheel_radius_m:
            self.traction.add_joints(stamp_ns, message)
        elif odometry := self._reckoning.odometry(stamp_ns, message):
            self.poses.push_odometry(odometry)
            self.traction.add_odometry(stamp_ns, odometry)
            self.traction.is_reckoned = True

    def _step(self, final: bool) -> list[Output]:
        """Slides are found seconds late, so their stamps are not in order with the others."""
        outputs = super()._step(final)
        if self._settings.friction.from_wheels:
            with self._problems.guard(Role.IMU):
                for output in outputs:
                    if isinstance(output, Odometry):
                        self.traction.add_pose(output)
                if found := self.traction.step(final):
                    self._size_friction()
                    outputs += found
        return outputs

    def _size_friction(self) -> None:
        self.sizes.setdefault(FRICTION_VOXEL, self._settings.friction.voxel_size_m)

    def _view_at(self, stamp_ns: int, odom_T_base: Array) -> View | None:
        return self._steps.view_at(stamp_ns, odom_T_base) if self._has_steps else None

    def _emit_sensed(self, outputs: Iterable[Timed]) -> None:
        for output in outputs:
            # Beside a 3D detector, the tracker would report the same objects again.
            if not (isinstance(output, Observation) and self._has_3d_detector):
                self._emit(output)

    def _emit(self, output: Timed) -> None:
        if isinstance(output, Contact | Traction):
            self._size_friction()
        elif isinstance(output, Odometry) and self._driven_m <= _YOUNG_MAP_M:
            position_m = output.odom_T_base[:3, 3].tolist()
            self._driven_m += math.dist(position_m, self._last_position_m or position_m)
            self._last_position_m = position_m
        super()._emit(output)
