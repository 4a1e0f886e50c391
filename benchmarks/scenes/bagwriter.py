"""Write standard ROS 2 messages to a bag without ROS."""

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from semantic_mapping.simulation.recorder import offered_qos

_VISION_TYPES = {
    "VisionClass": "uint16 class_id;string class_name",
    "LabelInfo": "std_msgs/Header header;VisionClass[] class_map;float32 threshold",
    "ObjectHypothesis": "string class_id;float64 score",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis;geometry_msgs/PoseWithCovariance pose",
    "Point2D": "float64 x;float64 y",
    "Pose2D": "Point2D position;float64 theta",
    "BoundingBox2D": "Pose2D center;float64 size_x;float64 size_y",
    "BoundingBox3D": "geometry_msgs/Pose center;geometry_msgs/Vector3 size",
}
for n in "2D", "3D":
    _VISION_TYPES[f"Detection{n}"] = (
        f"std_msgs/Header header;ObjectHypothesisWithPose[] results;BoundingBox{n} bbox;string id"
    )
    _VISION_TYPES[f"Detection{n}Array"] = f"std_msgs/Header header;Detection{n}[] detections"
EXTRA_TYPES = {
    "semantic_mapping/msg/PropertyMeasurement": "std_msgs/Header header\nfloat64[] values",
    **{f"vision_msgs/msg/{k}": v.replace(";", "\n") for k, v in _VISION_TYPES.items()},
}
NO_COVARIANCE = np.zeros(36)


class Bag:
    def __init__(self, writer):
        self.writer, self.connections = writer, {}
        self.store = get_typestore(Stores.ROS2_JAZZY)
        for name, definition in EXTRA_TYPES.items():
            self.store.register(get_types_from_msg(definition, name))

    def new(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, ns, frame):
        return self.new(
            "std_msgs/Header", self.new("builtin_interfaces/Time", *divmod(ns, 10**9)), frame
        )

    def write(self, topic, ns, message):
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(
                topic,
                message.__msgtype__,
                typestore=self.store,
                offered_qos_profiles=offered_qos(topic),
            )
        self.writer.write(
            self.connections[topic], ns, self.store.serialize_cdr(message, message.__msgtype__)
        )

    def image(self, topic, ns, pixels, encoding):
        data = np.ascontiguousarray(pixels).view(np.uint8).ravel()
        h, w = pixels.shape[:2]
        self.write(
            topic,
            ns,
            self.new(
                "sensor_msgs/Image",
                self.header(ns, "camera_optical"),
                h,
                w,
                encoding,
                0,
                data.size // h,
                data,
            ),
        )

    def camera_info(self, topic, ns, k, height, width):
        roi = self.new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = (
            height,
            width,
            "plumb_bob",
            np.zeros(5),
            k.ravel(),
            np.eye(3).ravel(),
            np.c_[k, np.zeros(3)].ravel(),
            0,
            0,
            roi,
        )
        self.write(
            topic,
            ns,
            self.new("sensor_msgs/CameraInfo", self.header(ns, "camera_optical"), *fields),
        )

    def label_info(self, ns, names):
        classes = [self.new("vision_msgs/VisionClass", i, name) for i, name in enumerate(names)]
        self.write(
            "/segmentation/label_info",
            ns,
            self.new("vision_msgs/LabelInfo", self.header(ns, "camera_optical"), classes, 0.0),
        )

    def tf(self, topic, ns, parent, child, position, quaternion):
        transform = self.new(
            "geometry_msgs/Transform",
            self.new("geometry_msgs/Vector3", *position),
            self.new("geometry_msgs/Quaternion", *quaternion),
        )
        stamped = self.new(
            "geometry_msgs/TransformStamped", self.header(ns, parent), child, transform
        )
        self.write(topic, ns, self.new("tf2_msgs/TFMessage", [stamped]))

    def pose(self, xyz=(0.0, 0.0, 0.0), yaw=0.0):
        return self.new(
            "geometry_msgs/Pose",
            self.new("geometry_msgs/Point", *xyz),
            self.new("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)),
        )

    def odom(self, ns, x, y, yaw):
        zero = self.new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.new(
            "geometry_msgs/TwistWithCovariance",
            self.new("geometry_msgs/Twist", zero, zero),
            np.zeros(36),
        )
        pose = self.new(
            "geometry_msgs/PoseWithCovariance", self.pose((x, y, 0.0), yaw), np.zeros(36)
        )
        self.write(
            "/odom",
            ns,
            self.new("nav_msgs/Odometry", self.header(ns, "odom"), "base_link", pose, twist),
        )

    def result(self, name, score, pose, cov=NO_COVARIANCE):
        return [
            self.new(
                "vision_msgs/ObjectHypothesisWithPose",
                self.new("vision_msgs/ObjectHypothesis", name, score),
                self.new("geometry_msgs/PoseWithCovariance", pose, cov),
            )
        ]

    def detections(self, ns, frame, rows):
        out = []
        for name, score, xyz, yaw, size, cov2 in rows:
            cov, pose = np.zeros((6, 6)), self.pose(xyz, yaw)
            if cov2 is not None:
                cov[:2, :2], cov[2, 2] = cov2, 0.01
            box = self.new(
                "vision_msgs/BoundingBox3D", pose, self.new("geometry_msgs/Vector3", *size)
            )
            out.append(
                self.new(
                    "vision_msgs/Detection3D",
                    self.header(ns, frame),
                    self.result(name, score, pose, cov.ravel()),
                    box,
                    "",
                )
            )
        self.write(
            "/detections", ns, self.new("vision_msgs/Detection3DArray", self.header(ns, frame), out)
        )
