"""One depth camera or LiDAR: its messages paired by stamp, and decoded into frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.transforms import TransformError, frame_name, stamp_of
from semantic_mapping.ingest.decoding.camera import Calibration, read_calibration
from semantic_mapping.ingest.decoding.frames import Decoded, FrameDecoder, Lens
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.poses.mounting import Mounting
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.sensors.late_labels import LateLabels
from semantic_mapping.ingest.sensors.noise import LIDAR_NOISE_M, DepthNoise
from semantic_mapping.ingest.sensors.repeats import Repeats
from semantic_mapping.ingest.sensors.streams import CameraInfos, Stream
from semantic_mapping.ingest.timing.pose_queue import PosedMessage, PoseQueue
from semantic_mapping.ingest.timing.synchroniser import LABEL_ROLES, Synchroniser
from semantic_mapping.ingest.topics import Role, is_named_rectified
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import only_unset
from semantic_mapping.settings.sizes import range_for

_NO_CAMERA_INFO = "Depth arrives, but no CameraInfo for it. Check topics.camera_info."
_SAME_AXES_COSINE = 0.9
_UNLIMITED_M = 500.0
_EXTENT_QUANTILE = 0.9
_CAMERA_COSINE = 0.3  # a cloud with points further off its mean direction is a LiDAR's


@dataclass
class FrameMessages:
    """The messages of one instant, not yet decoded."""

    sensor: "Sensor"
    posed: PosedMessage
    # By the frame of the camera that they come from; "" is the depth camera itself.
    companions: dict[str, dict[Role, Any]] = field(default_factory=dict)
    is_between_labels: bool = False
    late_labels_ns: int | None = None  # their stamp, if the labels are of an earlier frame


class Sensor:
    def __init__(
        self,
        stream: Stream,
        settings: Settings,
        names: ClassNames,
        poses: Poses,
        mounting: Mounting,
        infos: CameraInfos,
        problems: InputProblems,
        colour_topic: Callable[[], str],
    ) -> None:
        self._colour_topic = colour_topic
        self.stream, self.is_camera = stream, stream.role is Role.DEPTH
        self.queue = PoseQueue(stream.role, settings, poses, mounting, problems)
        self.syncs: dict[str, Synchroniser] = {}  # keyed as `FrameMessages.companions`
        self.label_cameras: dict[str, tuple[Stream, Mounting]] = {}  # of a cloud, by frame
        self.label_shifts_ns: dict[str, int] = {}  # from their stamps to the steady clock
        self.extent_m: float | None = None  # of the first frame that showed anything
        self.is_lidar = False
        self._settings, self._poses, self._mounting = settings, poses, mounting
        self._infos, self._problems = infos, problems
        self._decoder = FrameDecoder(settings, names, problems)
        self._decoder.sensor = replace(self._decoder.sensor, name=stream.frame)
        self._noise, self._late_labels = DepthNoise(), LateLabels()
        self._unchecked = set(LABEL_ROLES)
        self._repeats = Repeats(stream, problems)

    @property
    def estimated(self) -> dict[str, float]:
        names = "max_range_m", "noise_m", "noise_per_m2"
        used = {f"sensor.{name}": getattr(self._decoder.sensor, name) for name in names}
        return only_unset(self._settings, used)

    def collect(self, final: bool) -> Iterator[FrameMessages]:
        """Take from the queue each frame that has nothing left to wait for."""
        queue = self.queue
        for posed in queue.ready(final):
            if self.is_camera and self._infos.of(self.stream) is None:
                if not (final or queue.is_overdue(posed)):
                    return
                cause = self._problems.last_drop.get(Role.CAMERA_INFO, _NO_CAMERA_INFO)
                queue.refuse(Refusal("no_camera_info", cause))
                continue
            messages = FrameMessages(self, posed)
            for camera, sync in self.syncs.items():
                if (found := sync.pair(posed, final)) is None:
                    return
                messages.companions[camera] = found
            queue.release()
            if self._repeats.is_frozen(posed.message, posed.stamp_ns, self._latest_pose(posed)):
                continue
            late_ns = (self.syncs[k].add_late(posed, x) for k, x in messages.companions.items())
            messages.late_labels_ns = min(filter(None, late_ns), default=None)
            between = [self.syncs[k].is_between(posed, x) for k, x in messages.companions.items()]
            messages.is_between_labels = any(between)
            yield messages

    def choose_range(self, voxel_m: float | None) -> None:
        """Call it once the scene is measured."""
        assert self.extent_m is not None
        range_m = range_for(self.extent_m, self.is_lidar, voxel_m)
        self._use(max_range_m=max(range_m, 2 * self._settings.sensor.min_range_m))

    def measure_scene(self, messages: FrameMessages) -> None:
        """Find the scene's extent from one frame, unless the frame is blank."""
        model = self._decoder.sensor
        self._decoder.sensor = replace(model, max_range_m=_UNLIMITED_M)
        try:
            frame = self.decode(FrameMessages(self, messages.posed)).frame
        finally:
            self._decoder.sensor = model
        ranges_m, self.is_lidar = _ranges_m(frame)
        if not len(ranges_m):
            return
        self.extent_m = float(np.quantile(ranges_m, _EXTENT_QUANTILE))
        if self.is_lidar:
            self._use(noise_m=LIDAR_NOISE_M, noise_per_m2=0.0)

    def learn_noise(self, frame: Frame) -> None:
        if noise := self._noise.update(frame):
            self._use(noise_m=noise[0], noise_per_m2=noise[1])

    def decode(self, messages: FrameMessages) -> Decoded:
        if not self.is_camera:
            return self._decode_cloud(messages)
        posed = messages.posed
        images = {Role.DEPTH: posed.message, **messages.companions.get("", {})}
        lenses = {}
        for role in images.keys() - {Role.DEPTH}:
            frame = frame_name(images[role].header.frame_id)
            if lens := self._other_lens(posed, frame):
                lenses[role] = lens
            elif role in self._unchecked:
                self._unchecked.remove(role)
                self._mounting.check_registration(posed.frame, role, frame)
        steady_T_sensor = posed.steady_T_base @ posed.base_T_frame
        calibration = self._calibration(self._infos.of(self.stream), self.stream.topic)
        self._decoder.base_T_sensor = posed.base_T_frame
        return self._decoder.from_images(
            posed.stamp_ns, steady_T_sensor, images, calibration, lenses
        )

    def move_late_labels(self, messages: FrameMessages, decoded: Decoded) -> Array | None:
        """Call it for each frame once its pose is final. Returns what `LateLabels.move` does."""
        is_on_time = decoded.labelled and messages.late_labels_ns is None
        if is_on_time or not any(sync.may_be_late for sync in self.syncs.values()):
            return None
        self._late_labels.remember(decoded.frame)
        if messages.late_labels_ns is None:
            return None
        return self._late_labels.move(decoded, messages.late_labels_ns)

    def _latest_pose(self, posed: PosedMessage) -> Array:
        """Without odometry, only the other sensors can show that the robot moves."""
        poses = self._poses
        if not poses.by_scan_matching:
            return posed.steady_T_base
        stamps_ns = poses.history.stamps_ns
        return poses.history.extrapolated(stamps_ns[-1] if stamps_ns else 0)

    def _decode_cloud(self, messages: FrameMessages) -> Decoded:
        posed = messages.posed
        steady_T_cloud = posed.steady_T_base @ posed.base_T_frame
        self._decoder.base_T_sensor = self._mounting.base_T_origin(posed.frame, posed.base_T_frame)
        steady_T_sensor = posed.steady_T_base @ self._decoder.base_T_sensor

        def steady_T_cloud_at(offset_ns: int) -> Array:
            motion = self._poses.motion(posed.stamp_ns, posed.stamp_ns + offset_ns)
            return posed.steady_T_base @ motion @ posed.base_T_frame

        pose_at = None if self._poses.is_world(posed.frame) else steady_T_cloud_at
        decoded = self._decoder.from_cloud(
            posed.stamp_ns, steady_T_cloud, steady_T_sensor, posed.message, pose_at
        )
        for camera, labels in () if decoded.labelled else messages.companions.items():
            for role in list(labels)[:1]:
                with self._problems.guard(role):
                    self._label_cloud(decoded, posed, camera, labels)
        return decoded

    def _label_cloud(
        self, decoded: Decoded, posed: PosedMessage, camera: str, labels: dict[Role, Any]
    ) -> None:
        (stream, mounting), stamp_ns = self.label_cameras[camera], posed.stamp_ns
        if self._infos.of(stream) is None:
            raise Refusal(
                "no_camera_info",
                f"The labels of '{camera}' have no CameraInfo, so the cloud is mapped without "
                "them. Check topics.camera_info.",
            )
        label_ns = stamp_of(next(iter(labels.values())).header) + self.label_shifts_ns[camera]
        base_T_camera = mounting.base_T(Role.DEPTH, camera, stamp_ns)
        base_T_camera = self._poses.motion(stamp_ns, label_ns) @ base_T_camera
        camera_T_sensor = invert(base_T_camera) @ self._decoder.base_T_sensor
        # Labels are as rectified as the images that the network was fed.
        calibration = self._calibration(self._infos.of(stream), stream.topic, self._colour_topic())
        self._decoder.label_cloud(decoded, camera_T_sensor, labels, calibration)

    def _other_lens(self, posed: PosedMessage, frame: str) -> Lens | None:
        """The camera of that frame, if CameraInfo and TF show that it is not the depth camera."""
        info = self._infos.of_frame(frame) if frame != posed.frame else None
        if info is None or info is self._infos.of(self.stream):
            return None
        try:
            lens_T_depth = self._poses.transforms.lookup(frame, posed.frame)
        except TransformError:
            return None
        if lens_T_depth[2, 2] < _SAME_AXES_COSINE:  # one of the two frames has body axes
            return None
        return Lens(self._calibration(info, self._colour_topic()), lens_T_depth)

    def _calibration(self, info: Any, *topics: str) -> Calibration:
        mode = self._settings.sensor.distortion
        rectified = mode == "ignore" or (mode == "auto" and any(map(is_named_rectified, topics)))
        return read_calibration(info, rectified)

    def _use(self, **estimates: float) -> None:
        used = {name: self._settings.sensor.value_or(name, x) for name, x in estimates.items()}
        self._decoder.sensor = replace(self._decoder.sensor, **used)


def _ranges_m(frame: Frame) -> tuple[Array, bool]:
    """A sample of the frame's ranges, and whether it looks all around, as a LiDAR does."""
    if frame.depth_m is not None:
        depth_m = frame.depth_m[::3, ::3]
        return depth_m[(depth_m > 0) & np.isfinite(depth_m)], False
    assert frame.points_sensor is not None
    points = frame.points_sensor[:: len(frame.points_sensor) // 5000 + 1]
    ranges_m = np.linalg.norm(points, axis=1)
    rays = points / ranges_m[:, None]
    ahead = rays.sum(0)
    return ranges_m, bool((rays @ ahead < _CAMERA_COSINE * np.linalg.norm(ahead)).any())
