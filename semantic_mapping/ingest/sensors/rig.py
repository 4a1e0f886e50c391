"""All depth cameras and LiDARs: routes messages to sensors, and merges their frames by stamp."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any

from semantic_mapping.core.geometry import angle_of
from semantic_mapping.core.transforms import TransformError, stamp_of
from semantic_mapping.ingest.decoding.camera import read_calibration
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.poses.mounting import Mounting
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.sensors.sensor import FrameMessages, Sensor
from semantic_mapping.ingest.sensors.streams import CameraInfos, Stream
from semantic_mapping.ingest.timing.synchroniser import (
    LABEL_ROLES,
    MAX_QUEUED_IMAGES,
    Stamped,
    Synchroniser,
)
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings import Settings

_MOST_SENSORS = 16
_LIVE_WAIT_NS = 3 * 10**8  # how long one sensor's frames wait for a slower sensor
_STOPPED_NS = 3 * 10**9
_SAME_CAMERA_M, _SAME_CAMERA_RAD = 0.3, 0.3


class Rig:
    def __init__(
        self,
        settings: Settings,
        expected: Mapping[Role, Any],
        names: ClassNames,
        poses: Poses,
        live: bool,
        problems: InputProblems,
    ) -> None:
        """`expected` are the inputs that have a publisher; it grows as more appear."""
        self.sensors: dict[Stream, Sensor] = {}
        self._settings, self._expected, self._names = settings, expected, names
        self._poses, self._live, self._problems = poses, live, problems
        self._infos = CameraInfos()
        self._unclaimed: deque[tuple[Stream, Stamped]] = deque(maxlen=MAX_QUEUED_IMAGES)
        self._ready: list[FrameMessages] = []
        self._has_3d_detector = False
        self._frames: set[str] = set()  # the frame ids of all scans and images, in lower case

    def use(self, settings: Settings) -> None:
        """Each sensor is set up anew at its next message."""
        self._settings, self.sensors, self._ready = settings, {}, []

    def add_camera_info(self, stream: Stream, message: Any) -> None:
        # Validate first, so a bad message replaces no good one.
        read_calibration(message, rectified=True)
        self._infos.add(stream, message)

    def add_scan(self, stream: Stream, item: Stamped) -> None:
        """Queue a depth image or a cloud."""
        if stream.role is Role.DEPTH and not hasattr(item.message, "data"):
            raise Refusal("bad_depth", "A depth message is no image. Check topics.depth.")
        self._note_frame(stream)
        (self.sensors.get(stream) or self._add_sensor(stream)).queue.add(item)

    def add_image(self, stream: Stream, item: Stamped) -> None:
        """Queue colour or labels with their depth camera, and labels with every LiDAR."""
        self._note_frame(stream)
        for sensor in self.sensors.values():
            if sensor.stream.role is Role.CLOUD and stream.role in LABEL_ROLES:
                self._label_cloud(sensor, stream, item)
        self._give_to_camera(stream, item)

    def _give_to_camera(self, stream: Stream, item: Stamped) -> None:
        """Queue an image with its depth camera, or keep it until that camera appears."""
        cameras = [x for x in self._cameras() if not self._is_elsewhere(x.stream, stream)]
        if cameras:
            camera = max(cameras, key=lambda sensor: sensor.stream.affinity(stream))
            camera.syncs[""].add(stream.role, item)
        else:
            self._unclaimed.append((stream, item))
            while self._unclaimed[0][1].stamp_ns < item.stamp_ns - self._max_wait_ns - 10**9:
                self._unclaimed.popleft()

    def expect(self, role: Role) -> None:
        """With a single camera, make its frames wait for this input from the start."""
        cameras = self._cameras()
        if len(cameras) == 1 and not (role is Role.DETECTIONS and self._has_3d_detector):
            cameras[0].syncs[""].expect(role)

    def use_3d_detector(self) -> None:
        self._has_3d_detector = True
        for camera in self._cameras():
            camera.syncs[""].forget(Role.DETECTIONS)

    def collect(self, final: bool, may_start: Callable[[Sensor], bool]) -> list[FrameMessages]:
        """The frames that are complete, and that no other sensor's can still precede."""
        for sensor in self.sensors.values():
            if sensor.queue.items and (final or may_start(sensor)):
                self._ready += sensor.collect(final)
        if not self._ready:
            return []
        if self._settings.sensors:
            self._check_named_sensors()
        self._ready.sort(key=lambda messages: messages.posed.stamp_ns)
        until_ns = math.inf if final or len(self.sensors) == 1 else self._complete_until_ns()
        count = sum(messages.posed.stamp_ns <= until_ns for messages in self._ready)
        released, self._ready = self._ready[:count], self._ready[count:]
        return released

    def newest(self, ready: list[FrameMessages], count: int) -> list[FrameMessages]:
        """Keep `count` frames of each sensor's backlog: labelled ones first, then the newest."""
        kept, counts = [], Counter[Stream]()
        for messages in sorted(ready, key=lambda x: (x.is_between_labels, -x.posed.stamp_ns)):
            stream = messages.sensor.stream
            counts[stream] += 1
            if counts[stream] <= count:
                kept.append(messages)
            else:
                self._problems.refuse(stream.role, "overload")
        return sorted(kept, key=lambda messages: messages.posed.stamp_ns)

    @property
    def _max_wait_ns(self) -> float:
        return self._settings.ingest.max_wait_s * 1e9

    def _complete_until_ns(self) -> float:
        """The stamp up to which all sensors have delivered, ignoring those that are overdue."""
        newest_ns = max(sensor.queue.newest_ns or 0 for sensor in self.sensors.values())
        until_ns = math.inf
        for stream, sensor in self.sensors.items():
            queue = sensor.queue
            silent_ns, period_ns = newest_ns - (queue.newest_ns or 0), queue.period_ns or 0
            if silent_ns > _STOPPED_NS + 2 * period_ns:
                self._problems.warn(
                    f"stopped_{stream.topic}_{stream.frame}",
                    f"The sensor '{stream.frame}' on {stream.topic or stream.role} stopped "
                    f"{silent_ns / 1e9:.0f} s ago. The others go on mapping; check its driver.",
                )
            elif queue.items:
                if queue.waited_ns(queue.items[0]) < self._max_wait_ns or not self._live:
                    until_ns = min(until_ns, queue.items[0].stamp_ns)
            elif not self._live or silent_ns < period_ns + _LIVE_WAIT_NS:
                until_ns = min(until_ns, (queue.newest_ns or 0) + 0.8 * period_ns)
        return until_ns

    def _cameras(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors.values() if sensor.is_camera]

    def _add_sensor(self, stream: Stream) -> Sensor:
        if len(self.sensors) >= _MOST_SENSORS:
            raise Refusal(
                "too_many_sensors",
                f"Depth and clouds come in over {_MOST_SENSORS} frames, such as '{stream.frame}'. "
                "Give each sensor one header.frame_id.",
            )
        if stream.role is not Role.DEPTH and stream.frame in self._infos.cameras:
            raise Refusal(
                "second_sensor",
                f"The cloud and the depth in '{stream.frame}' come from one camera, so the cloud "
                f"is ignored. Set topics.{stream.role} to ''.",
            )
        # sensor.mount applies to one sensor: the first depth camera, else cloud, else scan.
        kinds = [x for x in (Role.DEPTH, Role.CLOUD, Role.SCAN) if x in self._expected]
        has_mount = stream.role is kinds[0] and all(x.role is not kinds[0] for x in self.sensors)
        mounting = self._mounting(stream, has_mount)
        settings = self._settings.model_copy(
            update={"sensor": self._settings.of_sensor(stream.frame)}
        )
        parts = settings, self._names, self._poses, mounting, self._infos, self._problems
        sensor = self.sensors[stream] = Sensor(stream, *parts, self._colour_topic)
        if sensor.is_camera:
            self._add_camera(sensor)
        return sensor

    def _colour_topic(self) -> str:
        return self._expected.get(Role.COLOUR) or self._settings.topics.colour

    def _add_camera(self, camera: Sensor) -> None:
        self._infos.cameras.add(camera.stream.frame)
        camera.syncs[""] = self._synchroniser(camera)
        for other in self._cameras():
            other.syncs[""].forget_silent()  # those inputs may be another camera's
        for role in (Role.COLOUR, *LABEL_ROLES):
            if role in self._expected:
                self.expect(role)
        unclaimed = list(self._unclaimed)
        self._unclaimed.clear()
        for stream, item in unclaimed:
            self._give_to_camera(stream, item)

    def _label_cloud(self, cloud: Sensor, stream: Stream, item: Stamped) -> None:
        if stream.frame not in cloud.syncs and len(cloud.syncs) < _MOST_SENSORS:
            cloud.label_cameras[stream.frame] = stream, self._mounting(stream, False)
            cloud.syncs[stream.frame] = self._synchroniser(cloud)
        if sync := cloud.syncs.get(stream.frame):
            cloud.label_shifts_ns[stream.frame] = item.stamp_ns - stamp_of(item.message.header)
            sync.add(stream.role, item)

    def _mounting(self, stream: Stream, has_shared_mount: bool) -> Mounting:
        shared, own = self._settings.sensor, self._settings.of_sensor(stream.frame)
        if has_shared_mount and not own.mount:
            own = own.model_copy(update={"mount": shared.mount})
        return Mounting(own, self._poses, self._problems, has_shared_mount or own is not shared)

    def _note_frame(self, stream: Stream) -> None:
        if len(self._frames) < 4 * _MOST_SENSORS:
            self._frames.add(stream.frame.lower())

    def _check_named_sensors(self) -> None:
        """Warn of settings for a frame id that no sensor has, which would have no effect."""
        if any(sensor.queue.span_ns > _STOPPED_NS for sensor in self.sensors.values()):
            for name in self._settings.sensors.keys() - self._frames:
                self._problems.warn(
                    f"unknown_sensor_{name}",
                    f"The settings under sensors.{name} apply to nothing, as no sensor's messages "
                    f"have that header.frame_id. They have: {', '.join(sorted(self._frames))}.",
                )

    def _synchroniser(self, sensor: Sensor) -> Synchroniser:
        return Synchroniser(sensor.queue, self._settings.ingest, self._live, self._problems)

    def _is_elsewhere(self, depth: Stream, images: Stream) -> bool:
        """Whether TF shows that these images come from another camera on the robot."""
        if depth.frame == images.frame:
            return False
        try:
            depth_T_image = self._poses.transforms.lookup(depth.frame, images.frame)
        except TransformError:
            return False
        # A body frame differs from its optical frame by a third of a turn about (1, -1, 1).
        is_turned = angle_of(depth_T_image) > _SAME_CAMERA_RAD and (
            ("optical" in depth.frame) == ("optical" in images.frame)
        )
        return is_turned or math.hypot(*depth_T_image[:3, 3]) > _SAME_CAMERA_M
