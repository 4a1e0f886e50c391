"""Message definitions for bags that carry none, and for writing bags without ROS."""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_HEADER = "std_msgs/Header header"
_XY = "float64 x; float64 y"
_POSE_2D = "Point2D position; float64 theta"
_LIVOX = {
    "CustomPoint": (
        "uint32 offset_time; float32 x; float32 y; float32 z; uint8 reflectivity; uint8 tag; "
        "uint8 line"
    ),
    "CustomMsg": (
        f"{_HEADER}; uint64 timebase; uint32 point_num; uint8 lidar_id; uint8[3] rsvd; "
        "CustomPoint[] points"
    ),
}
_BOX_3D = "geometry_msgs/Pose center; geometry_msgs/Vector3 size"

# Fields in wire order; vision_msgs as of its release 4.1.
_FIELDS = {
    "vision_msgs": {
        "Point2D": _XY,
        "Pose2D": _POSE_2D,
        "BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
        "BoundingBox3D": _BOX_3D,
        "ObjectHypothesis": "string class_id; float64 score",
        "ObjectHypothesisWithPose": (
            "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose"
        ),
        "Detection2D": (
            f"{_HEADER}; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; string id"
        ),
        "Detection3D": (
            f"{_HEADER}; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string id"
        ),
        "Detection2DArray": f"{_HEADER}; Detection2D[] detections",
        "Detection3DArray": f"{_HEADER}; Detection3D[] detections",
        "VisionClass": "uint16 class_id; string class_name",
        "LabelInfo": f"{_HEADER}; VisionClass[] class_map; float32 threshold",
    },
    "yolo_msgs": {
        "Point2D": _XY,
        "Vector2": _XY,
        "Pose2D": _POSE_2D,
        "BoundingBox2D": "Pose2D center; Vector2 size",
        "BoundingBox3D": f"{_BOX_3D}; string frame_id",
        "Mask": "int32 height; int32 width; Point2D[] data",
        "KeyPoint2D": "int32 id; Point2D point; float64 score",
        "KeyPoint2DArray": "KeyPoint2D[] data",
        "KeyPoint3D": "int32 id; geometry_msgs/Point point; float64 score",
        "KeyPoint3DArray": "KeyPoint3D[] data; string frame_id",
        "Detection": (
            "int32 class_id; string class_name; float64 score; string id; BoundingBox2D bbox; "
            "BoundingBox3D bbox3d; Mask mask; KeyPoint2DArray keypoints; "
            "KeyPoint3DArray keypoints3d"
        ),
        "DetectionArray": f"{_HEADER}; Detection[] detections",
    },
    "realsense2_camera_msgs": {
        "RGBD": (
            f"{_HEADER}; sensor_msgs/CameraInfo rgb_camera_info; "
            "sensor_msgs/CameraInfo depth_camera_info; sensor_msgs/Image rgb; "
            "sensor_msgs/Image depth"
        ),
    },
    "point_cloud_interfaces": {
        "CompressedPointCloud2": (
            f"{_HEADER}; uint32 height; uint32 width; sensor_msgs/PointField[] fields; "
            "bool is_bigendian; uint32 point_step; uint32 row_step; uint8[] compressed_data; "
            "bool is_dense; string format"
        ),
    },
    **dict.fromkeys(("livox_ros_driver", "livox_ros_driver2", "livox_interfaces"), _LIVOX),
    "semantic_mapping": {
        "PropertyMeasurement": f"{_HEADER}; float64[] values",
        "FrictionBound": f"{_HEADER}; float64 at_least",
    },
}


@cache
def typestore() -> Typestore:
    """Humble's standard messages, vision_msgs, yolo_msgs, Livox's and our inputs."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    types = {}
    for package, messages in _FIELDS.items():
        for name, fields in messages.items():
            types.update(get_types_from_msg(fields.replace("; ", "\n"), f"{package}/msg/{name}"))
    store.register(types)
    return store
