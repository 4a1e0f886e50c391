"""The inputs, and the message types that each takes."""

import re
from collections.abc import Mapping
from enum import Enum

from semantic_mapping.settings.schema import Settings


class Role(str, Enum):
    """An input. The values are the names of the settings under `topics`."""

    DEPTH = "depth"
    CAMERA_INFO = "camera_info"
    COLOUR = "colour"
    CLASSES = "classes"
    INSTANCES = "instances"
    LABEL_INFO = "label_info"
    CLOUD = "cloud"
    SCAN = "scan"
    DETECTIONS = "detections"
    ODOMETRY = "odometry"
    IMU = "imu"
    JOINT_STATES = "joint_states"
    FRICTION = "friction"
    FRICTION_BOUND = "friction_bound"
    TF = "tf"
    TF_STATIC = "tf_static"

    def __str__(self) -> str:
        return self.value


CLOUD_ROLES = (Role.CLOUD, Role.SCAN)
CONTACT_ROLES = (Role.FRICTION, Role.FRICTION_BOUND)
DENSE_ROLES = (Role.DEPTH, *CLOUD_ROLES)
SENSOR_ROLES = (*DENSE_ROLES, Role.DETECTIONS)

_RANGE_TYPES = re.compile(
    "(velodyne|ouster|hesai|livox|rslidar|pandar).*(Scan|Packet|Frame|Custom)|PointCloud|LaserScan"
    "|Disparity|RGBD"
)
RGBD = "realsense2_camera_msgs/msg/RGBD"
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")

ACCEPTED_TYPES: dict[Role, tuple[str, ...]] = {
    Role.DEPTH: (*_IMAGES, RGBD),
    Role.CAMERA_INFO: ("sensor_msgs/msg/CameraInfo",),
    Role.COLOUR: _IMAGES,
    Role.CLASSES: _IMAGES,
    Role.INSTANCES: _IMAGES,
    Role.LABEL_INFO: ("vision_msgs/msg/LabelInfo", "std_msgs/msg/String"),
    Role.CLOUD: (
        "sensor_msgs/msg/PointCloud2",
        "sensor_msgs/msg/PointCloud",
        "point_cloud_interfaces/msg/CompressedPointCloud2",
        *(f"livox_{x}/msg/CustomMsg" for x in ("ros_driver2", "ros_driver", "interfaces")),
    ),
    Role.DETECTIONS: (
        "vision_msgs/msg/Detection3DArray",
        "vision_msgs/msg/Detection2DArray",
        "yolo_msgs/msg/DetectionArray",
    ),
    Role.ODOMETRY: (
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
    ),
    Role.SCAN: ("sensor_msgs/msg/LaserScan",),
    Role.IMU: ("sensor_msgs/msg/Imu",),
    Role.FRICTION: ("semantic_mapping/msg/PropertyMeasurement",),
    Role.FRICTION_BOUND: ("semantic_mapping/msg/FrictionBound",),
    Role.JOINT_STATES: ("sensor_msgs/msg/JointState",),
    Role.TF: ("tf2_msgs/msg/TFMessage",),
    Role.TF_STATIC: ("tf2_msgs/msg/TFMessage",),
}


# What image_transport and point_cloud_transport add to a topic's name, the best first.
TRANSPORTS = {
    Role.DEPTH: ("/compressedDepth", "/zstd", "/compressed"),
    **dict.fromkeys((Role.COLOUR, Role.CLASSES, Role.INSTANCES), ("/zstd", "/compressed")),
    Role.CLOUD: ("/zstd", "/zlib"),
}
_ANY_TRANSPORT = re.compile("/(compressed(Depth)?|zstd|zlib|draco|cloudini)$")
_RECTIFIED = re.compile("(?<![a-z])rect")  # not "direct" or "unrectified"


def variants(role: Role, topic: str) -> list[str]:
    return [topic + suffix for suffix in ("", *TRANSPORTS.get(role, ()))]


def base_topic(topic: str) -> str:
    return _ANY_TRANSPORT.sub("", topic)


def camera_info_beside(image_topic: str) -> str:
    """By ROS's convention, a camera's CameraInfo is in its images' namespace."""
    return base_topic(image_topic).rpartition("/")[0] + "/camera_info"


def is_named_rectified(topic: str) -> bool:
    return bool(_RECTIFIED.search(topic))


def topic_list(text: str) -> list[str]:
    """The topics in a setting under `topics`, or in a value of `choose_topics`."""
    return [name.strip() for name in text.strip("[]").split(",") if name.strip()]


def roles_by_topic(topics: Mapping[Role, str]) -> dict[str, list[Role]]:
    roles: dict[str, list[Role]] = {}
    for role, text in topics.items():
        for topic in topic_list(text):
            roles.setdefault(topic, []).append(role)
    return roles


def is_named_by_user(role: Role, settings: Settings) -> bool:
    default = type(settings.topics).model_fields[role.value].default
    return getattr(settings.topics, role.value) not in ("", default)


def left_out_sensors(settings: Settings) -> set[Role]:
    """The range inputs to ignore: once the user names one, those not named are left out."""
    named = {role for role in DENSE_ROLES if is_named_by_user(role, settings)}
    return {*DENSE_ROLES} - named if named else set()


def shared_namespaces(a: str, b: str) -> int:
    """How many leading namespaces two topics have in common."""
    pairs = list(zip(a.strip("/").split("/"), b.strip("/").split("/"), strict=False))
    return next((i for i, (x, y) in enumerate(pairs) if x != y), len(pairs))


def unusable_sensors(available: Mapping[str, str]) -> str:
    """A note on the topics (topic -> type) that look like a range sensor's, but cannot be read."""
    readable = {kind for kinds in ACCEPTED_TYPES.values() for kind in kinds}
    found = [
        f"{topic} ({kind})"
        for topic, kind in sorted(available.items())
        if kind not in readable and _RANGE_TYPES.search(kind)
    ]
    fix = "Publish PointCloud2, LaserScan or a depth Image for them, as their drivers can."
    return f"These sensor topics cannot be read: {', '.join(found[:8])}. {fix}" if found else ""
