"""Writing simulated sensor messages to a ROS 2 bag."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer

from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array, quaternion_of
from semantic_mapping.offline.bags.message_types import typestore

_CAMERA_FRAME = "camera_optical"
_SENT_ONCE = "/tf_static", "/segmentation/label_info"
_UNLIMITED = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


def offered_qos(topic: str) -> list[Qos]:
    """The QoS to record. A player reuses it, so late nodes still get the latched topics."""
    return [_LATCHED] if topic in _SENT_ONCE else []


class Recorder:
    """Each message gets the current `stamp_ns`."""

    def __init__(self, path: Path, stamp_ns: int) -> None:
        self.stamp_ns = stamp_ns
        self._writer, self._store = Writer(path, version=8), typestore()
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "Recorder":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def transform(self, topic: str, parent: str, child: str, parent_T_child: Array) -> None:
        transform = self._make(
            "geometry_msgs/msg/Transform",
            translation=self._make("geometry_msgs/msg/Vector3", *parent_T_child[:3, 3]),
            rotation=self._make("geometry_msgs/msg/Quaternion", *quaternion_of(parent_T_child)),
        )
        link = self._stamped("geometry_msgs/msg/TransformStamped", parent, child, transform)
        self._write(topic, self._make("tf2_msgs/msg/TFMessage", [link]))

    def image(self, topic: str, pixels: Array, encoding: str) -> None:
        message = self._stamped(
            "sensor_msgs/msg/Image",
            _CAMERA_FRAME,
            *pixels.shape[:2],
            encoding=encoding,
            is_bigendian=0,
            step=pixels[0].nbytes,
            data=np.frombuffer(pixels.tobytes(), np.uint8),
        )
        self._write(topic, message)

    def camera_info(self, camera: Camera) -> None:
        p = np.array([[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0.0]])
        message = self._stamped(
            "sensor_msgs/msg/CameraInfo",
            _CAMERA_FRAME,
            height=camera.height,
            width=camera.width,
            distortion_model="plumb_bob",
            d=np.zeros(5),
            k=p[:, :3].flatten(),
            r=np.eye(3).flatten(),
            p=p.flatten(),
            binning_x=0,
            binning_y=0,
            roi=self._make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False),
        )
        self._write("/camera/camera_info", message)

    def label_info(self, names: Sequence[str]) -> None:
        classes = [self._make("vision_msgs/msg/VisionClass", *entry) for entry in enumerate(names)]
        message = self._stamped("vision_msgs/msg/LabelInfo", _CAMERA_FRAME, classes, 0.0)
        self._write("/segmentation/label_info", message)

    def friction(self, values: Sequence[float]) -> None:
        kind = "semantic_mapping/msg/PropertyMeasurement"
        self._write("/friction", self._stamped(kind, "base_link", np.array(values)))

    def imu(self, rates_radps: Array, force_mps2: Array) -> None:
        """At the base's origin, and with no orientation."""
        rates, force = (
            self._make("geometry_msgs/msg/Vector3", *x) for x in (rates_radps, force_mps2)
        )
        none = self._make("geometry_msgs/msg/Quaternion", 0.0, 0.0, 0.0, 1.0), -np.eye(1, 9)[0]
        values = *none, rates, np.zeros(9), force, np.zeros(9)
        self._write("/imu", self._stamped("sensor_msgs/msg/Imu", "base_link", *values))

    def wheels(self, left_radps: float, right_radps: float) -> None:
        rates, names = np.array([left_radps, right_radps]), ["left_wheel", "right_wheel"]
        message = self._stamped(
            "sensor_msgs/msg/JointState", "", names, rates[:0], rates, rates[:0]
        )
        self._write("/joint_states", message)

    def _make(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self._store.types[kind](*values, **fields)

    def _stamped(self, kind: str, frame: str, *values: Any, **fields: Any) -> Any:
        stamp = self._make("builtin_interfaces/msg/Time", *divmod(self.stamp_ns, 10**9))
        return self._make(kind, self._make("std_msgs/msg/Header", stamp, frame), *values, **fields)

    def _write(self, topic: str, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=offered_qos(topic)
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], self.stamp_ns, data)
