"""Ingest: from the robot's messages to decoded frames, detections and contacts, each with a pose.

`push` puts each message on the steady clock and into a queue. `step` releases the poses, then
every detection, contact and frame whose pose and companions have arrived. Messages are read by
their field names, so those of rclpy and of rosbags serve alike.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import (
    Contact,
    Continuity,
    Frame,
    Observation,
    Odometry,
    Refinement,
    Revision,
    Surfaces,
    Traction,
    View,
)
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.shapes import Submap
from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.ingest.decoding.clouds import sweep_end_ns
from semantic_mapping.ingest.decoding.containers import contents
from semantic_mapping.ingest.decoding.detections import DetectionReader, check_count, is_spatial
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.health import InputHealth, Monitor
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.poses.mounting import Mounting
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.sensors.streams import Stream
from semantic_mapping.ingest.timing.clock import SteadyClock
from semantic_mapping.ingest.timing.pose_queue import PosedMessage, PoseQueue
from semantic_mapping.ingest.timing.synchroniser import LABEL_ROLES, Stamped
from semantic_mapping.ingest.topics import CLOUD_ROLES, CONTACT_ROLES, DENSE_ROLES, Role, topic_list
from semantic_mapping.settings import Settings

if TYPE_CHECKING:
    from semantic_mapping.ingest.sensors.rig import Rig
    from semantic_mapping.ingest.sensors.sensor import FrameMessages, Sensor

Timed = (
    Frame | Odometry | Observation | Surfaces | Contact | Traction | Submap | Refinement | Revision
)
Output = Timed | Continuity


class Ingest:
    """`roles` are the inputs to expect, best as `choose_topics` gives them, with their topics.

    With `live`, waits are as short as they can be and a step processes only the newest
    `frames_per_step` of each sensor's frames that are ready.
    If it is `quiet`, as for a trial of the input, its `problems` are not logged.
    """

    def __init__(
        self, settings: Settings, roles: Iterable[Role], live: bool = False, quiet: bool = False
    ) -> None:
        self._settings, self._live = settings, live
        self.frames_per_step = 1
        self._roles: dict[Role, str] = {}  # with the topic that `push` assumes
        self._range_topics: set[tuple[Role, str]] = set()
        self._problems = problems = InputProblems(quiet)
        self._clock = SteadyClock(problems)
        self.poses = Poses(settings, self._roles, self._clock, problems)
        self._names = ClassNames(ClassCatalog(settings.classes))
        self._reader = DetectionReader(settings.ingest.min_score, self._names, problems)
        mounting = Mounting(settings.sensor, self.poses, problems)
        self._detections, self._contacts, self._bounds = (
            PoseQueue(role, settings, self.poses, mounting, problems)
            for role in (Role.DETECTIONS, *CONTACT_ROLES)
        )
        self._monitor = Monitor(self._roles, self._queues, problems)
        self._continuity = Continuity(0, self.poses.resets.steady_T_raw)
        self._has_own_offsets = self._has_3d_detector = False
        self._leading_topic: str | None = None  # whose stamps tell the time, without odometry
        self._newest_ns: dict[type, int] = {}
        self._outputs: list[Output] = []
        self.transforms = self.poses.transforms
        self.problems = problems.messages
        for role in roles:
            self.expect(role, roles[role] if isinstance(roles, Mapping) else "")

    @property
    def dropped(self) -> Counter[str]:
        return self._problems.dropped

    @cached_property
    def _rig(self) -> "Rig":
        from semantic_mapping.ingest.sensors.rig import Rig

        return Rig(self._settings, self._roles, self._names, self.poses, self._live, self._problems)

    def expect(self, role: Role, topic: str = "") -> None:
        """Say that an input has a publisher, so that frames wait for it."""
        role = Role(role)
        if role is Role.CLASSES:
            self._names.first_free_id = 256
        if role in (Role.COLOUR, *LABEL_ROLES) and role not in self._roles and self._sensors():
            self._rig.expect(role)
        names = topic_list(topic or self._roles.get(role) or getattr(self._settings.topics, role))
        self._roles[role] = names[0] if names else ""
        if role in DENSE_ROLES:
            self._range_topics.update((role, name) for name in names or [""])

    def adopt(self, continuity: Continuity) -> None:
        """Take over the offsets that an earlier process of the same run had reached."""
        own = self._continuity
        same_odom = np.allclose(continuity.steady_T_raw, own.steady_T_raw)
        if self._has_own_offsets or (
            same_odom and continuity.stamp_offset_ns == own.stamp_offset_ns
        ):
            return
        self._continuity = continuity
        self._clock.adopt(continuity.stamp_offset_ns)
        self.poses.adopt(continuity.steady_T_raw)

    def use(self, settings: Settings) -> None:
        """Go on with other settings for the sensors. Frames that are queued are lost."""
        self._settings = settings
        self._monitor.restart()
        self.poses.use_imu(bool(settings.topics.imu))
        if self._sensors():
            self._rig.use(settings)

    def push(self, role: Role, message: Any, now_ns: int | None = None, topic: str = "") -> None:
        """Queue one message. A bad one is counted and explained, and never raises."""
        role = Role(role)
        with self._problems.guard(role):
            for part_role, part in contents(role, message):
                self._push(part_role, part, now_ns, topic)

    def _push(self, role: Role, message: Any, now_ns: int | None, topic: str) -> None:
        if role not in self._roles:
            self.expect(role)
        with self._problems.guard(role):
            self._monitor.note(role, message, now_ns)
            if role in (Role.TF, Role.TF_STATIC):
                self.poses.push_tf(message, static=role is Role.TF_STATIC)
            elif role is Role.ODOMETRY:
                self.poses.push_odometry(message)
                self._take_wheels(role, stamp_of(message.header) + self._clock.offset_ns, message)
            elif role is Role.JOINT_STATES:
                self._take_wheels(role, stamp_of(message.header) + self._clock.offset_ns, message)
            elif role is Role.IMU:
                self.poses.push_imu(message)
            elif role is Role.LABEL_INFO:
                self._names.take_label_info(message)
            elif role is Role.CAMERA_INFO:
                stream = Stream.of(role, topic or self._roles[role], message)
                self._rig.add_camera_info(stream, message)
            else:
                self._push_measurement(
                    Stream.of(role, topic or self._roles[role], message), message
                )

    def step(self) -> list[Output]:
        """All that has become ready. Within each type, stamps never go back."""
        return self._step(final=False)

    def finish(self) -> list[Output]:
        """The input has ended: release what can be posed without waiting for more."""
        self._clock.finish()
        self.poses.finish()
        outputs = self._step(final=True)
        if not self._newest_ns.keys() & {Frame, Observation}:
            self._monitor.explain_no_output()
            has_source = self.poses.is_fixed or self.poses.by_scan_matching
            if Odometry not in self._newest_ns and not has_source:
                self.problems["no_pose"] = self.poses.explain_absence()
        return outputs

    def health(self, now_ns: int) -> list[InputHealth]:
        return self._monitor.health(now_ns)

    def culprit(self, now_ns: int) -> str | None:
        """One line on why nothing comes out although messages arrive; None if all is well."""
        return self._monitor.culprit(now_ns)

    def _sensors(self) -> list["Sensor"]:
        return list(self._rig.sensors.values()) if "_rig" in vars(self) else []

    def _queues(self) -> list[PoseQueue]:
        own = self._detections, self._contacts, self._bounds
        return [*(sensor.queue for sensor in self._sensors()), *own]

    def _push_measurement(self, stream: Stream, message: Any) -> None:
        role, raw_ns, present_ns = stream.role, stamp_of(message.header), self._clock.present_ns
        own = self._settings.of_sensor(stream.frame)
        if role not in CONTACT_ROLES:
            raw_ns += round(own.time_offset_s * 1e9)
        elif raw_ns == 0 and present_ns is not None:
            raw_ns = present_ns - self._clock.offset_ns  # as in TF, no stamp means the latest
        if role is Role.DETECTIONS:
            check_count(message)
            has_depth = bool(self._roles.keys() & {Role.DEPTH, Role.CLOUD})
            self._has_3d_detector = is_spatial(message, has_depth)
        if role in LABEL_ROLES and not (role is Role.DETECTIONS and self._has_3d_detector):
            raw_ns += round(own.label_offset_s * 1e9)
        add: Callable[[Stamped], None]
        if role in DENSE_ROLES:
            add = partial(self._rig.add_scan, stream)
            self._leading_topic = self._leading_topic or stream.topic
        elif role in CONTACT_ROLES:
            add = (self._contacts if role is Role.FRICTION else self._bounds).add
        elif role is Role.DETECTIONS and self._has_3d_detector:
            add = self._detections.add
            if self._roles.keys() & DENSE_ROLES:
                self._rig.use_3d_detector()
        else:
            add = partial(self._rig.add_image, stream)
        leads = self.poses.by_scan_matching and stream.topic == self._leading_topic
        lasts_ns = sweep_end_ns(message) if role in CLOUD_ROLES else 0
        if role is Role.SCAN and own.sweep_s:
            lasts_ns = round(abs(own.sweep_s) * 1e9)
        stamped = partial(Stamped, message=message, lasts_ns=lasts_ns)
        self._clock.admit(stream[:2], role, raw_ns, lambda t_ns: add(stamped(t_ns)), leads)

    def _step(self, final: bool) -> list[Output]:
        self._release_poses()
        if self._sensors():
            self._release_frames(final)
        if self._detections.items and (final or self._has_names(self._detections)):
            self._release_detections(final)
        for queue in self._contacts, self._bounds:
            if queue.items:
                self._release_contacts(queue, final)
        outputs, self._outputs = self._outputs, []
        return outputs

    def _has_names(self, queue: PoseQueue) -> bool:
        """LabelInfo gets a second's grace at the start, or the first objects would be nameless."""
        is_awaited = Role.LABEL_INFO in self._roles and not self._names.has_label_info
        # Isaac Sim's names follow each image, and are awaited until the next one.
        are_due = self._names.awaits_numbering(stamp_of(queue.items[0].message.header))
        are_due = are_due and not queue.waited_ns(queue.items[0])
        return (not is_awaited or queue.span_ns >= 10**9) and not are_due

    def _release_poses(self) -> None:
        offset_ns, steady_T_raw = self._clock.offset_ns, self.poses.resets.steady_T_raw
        known = self._continuity
        if offset_ns != known.stamp_offset_ns or steady_T_raw is not known.steady_T_raw:
            self._continuity, self._has_own_offsets = Continuity(offset_ns, steady_T_raw), True
            self._outputs.append(self._continuity)
        for steady in self.poses.released:
            odom_T_base = self.poses.refined(steady.pose)
            covariances = steady.covariance, steady.twist_covariance
            self._emit(Odometry(steady.stamp_ns, odom_T_base, *covariances, self.poses.drift))
        self.poses.released.clear()

    def _release_detections(self, final: bool) -> None:
        for posed in self._detections.ready(final):
            self._detections.release()
            self._note_fixed_pose(posed)
            with self._problems.guard(Role.DETECTIONS):
                detections = self._reader.spatial(posed.message, posed.base_T_frame)
                if detections is not None:
                    at = posed.stamp_ns, self.poses.refined(posed.steady_T_base)
                    view = self._view_at(*at)
                    self._emit(Observation(*at, detections, view, posed.base_T_frame))
                    self._monitor.note_output(Role.DETECTIONS)

    def _release_contacts(self, queue: PoseQueue, final: bool) -> None:
        for posed in queue.ready(final):
            queue.release()
            self._note_fixed_pose(posed)
            with self._problems.guard(queue.role):
                position = (self.poses.refined(posed.steady_T_base) @ posed.base_T_frame)[:3, 3]
                stamp_ns, message = posed.stamp_ns, posed.message
                if queue.role is Role.FRICTION:
                    self._emit(Contact(stamp_ns, position, np.array(message.values, float)))
                else:
                    self._emit(Traction(stamp_ns, position[None], message.at_least, slid=False))

    def _release_frames(self, final: bool) -> None:
        ready = self._rig.collect(final, lambda sensor: self._has_names(sensor.queue))
        for messages in self._rig.newest(ready, self.frames_per_step) if self._live else ready:
            sensor = messages.sensor
            if messages.posed.stamp_ns < self._newest_ns.get(Frame, 0):
                self._problems.refuse(sensor.stream.role, "out_of_order")
                continue
            self._note_fixed_pose(messages.posed)
            with self._problems.guard(sensor.stream.role):
                self._take_frame(messages)
                self._monitor.note_output(sensor.stream.role)
        if final:
            self._finish_frames()

    def _take_frame(self, messages: "FrameMessages") -> None:
        """The front end overrides this method and the next three, to match, track and measure."""
        self._emit(messages.sensor.decode(messages).frame)

    def _take_wheels(self, role: Role, stamp_ns: int, message: Any) -> None:
        pass

    def _finish_frames(self) -> None:
        pass

    def _view_at(self, stamp_ns: int, odom_T_base: Array) -> View | None:
        return None

    def _note_fixed_pose(self, posed: PosedMessage) -> None:
        """A sensor that never moves has no pose stream, but the landmarks need one."""
        if self.poses.is_fixed and posed.stamp_ns > self._newest_ns.get(Odometry, -1):
            self._emit(Odometry(posed.stamp_ns, posed.steady_T_base))

    def _emit(self, output: Timed) -> None:
        """Each queue keeps its own order, but another may take over, or an offset be adopted."""
        if output.stamp_ns < self._newest_ns.get(type(output), output.stamp_ns):
            self._problems.drop("out_of_order")
        else:
            self._newest_ns[type(output)] = output.stamp_ns
            self._outputs.append(output)
