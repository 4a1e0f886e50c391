"""Settings that describe the robot's topics and frames, and how they are read."""

from typing import Any, Literal

from pydantic import field_validator

from semantic_mapping.settings.base import Section, setting


class TopicSettings(Section):
    """Input topics, relative to the namespace unless they start with a slash. Empty means off.

    For several sensors, give several names with commas between them.
    """

    depth: str = setting("camera/depth/image_raw", "Depth image, raw or compressedDepth.")
    camera_info: str = setting("camera/camera_info", "CameraInfo of the depth image.")
    colour: str = setting("camera/color/image_raw", "Colour image, raw or compressed.")
    classes: str = setting("segmentation/class", "Class image.")
    instances: str = setting("segmentation/instance", "Instance image.")
    label_info: str = setting("segmentation/label_info", "Class names, as LabelInfo.")
    cloud: str = setting("points", "A LiDAR's or a camera's cloud, with or without labels.")
    scan: str = setting("scan", "A 2D scanner's LaserScan.")
    detections: str = setting("detections", "vision_msgs or yolo_msgs detections.")
    odometry: str = setting("odom", "Odometry or PoseStamped.")
    imu: str = setting("imu", "Imu, which measures friction and levels the map.")
    joint_states: str = setting("joint_states", "JointState of the wheels, to measure friction.")
    friction: str = setting("friction", "Measured friction, as PropertyMeasurement.")
    friction_bound: str = setting("friction_bound", "Lower bounds on friction, as FrictionBound.")
    tf: str = setting("tf", "Moving transforms.")
    tf_static: str = setting("tf_static", "Fixed transforms.")

    @field_validator("*", mode="before")
    @classmethod
    def _join_lists(cls, value: Any) -> Any:
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else value


class FrameSettings(Section):
    """TF frames, as in REP 105."""

    map: str = setting("map", "The frame of the landmarks and the saved map.", min_length=1)
    odom: str = setting("odom", "The odometry's frame.", min_length=1)
    base: str = setting("base_link", "The robot's frame.", min_length=1)
    up: list[float] = setting(
        [],
        "x, y, z of the direction up in the odometry's frame; if empty, z, or -z in a NED frame.",
    )

    @field_validator("up")
    @classmethod
    def _check_up(cls, up: list[float]) -> list[float]:
        if up and (len(up) != 3 or not any(up)):
            raise ValueError("it should be a direction, such as [0.0, -1.0, 0.0]")
        return up


class IngestSettings(Section):
    """Decoding and synchronising the inputs."""

    pose_source: Literal["auto", "odometry", "tf", "scan"] = setting(
        "auto",
        "Where poses come from; auto takes the odometry topic unless TF contradicts it, and scan "
        "makes scan matching the odometry.",
    )
    wheel_radius_m: float = setting(
        0.0,
        "For a robot with no odometry: its joint states and gyroscope then give the poses. Unless "
        "it is set, a bag that has nothing else gets a rough value from its IMU.",
        "m",
        ge=0,
        le=5,
    )
    max_wait_s: float = setting(
        2.0,
        "How long a frame waits for its pose and labels. Unless it is set, that is 2 s, and live "
        "frames do not wait for a slow network.",
        "s",
        auto=True,
        gt=0,
        le=20,
    )
    max_skew_s: float = setting(
        0.05, "Images whose stamps differ by more are never paired.", "s", ge=0, le=1
    )
    reset_jump_m: float = setting(
        1.0,
        "A pose this far beyond the robot's reach is an odometry reset; 0 for never.",
        "m",
        ge=0,
    )
    stretched_labels: bool = setting(
        False, "Labels of another aspect ratio show the depth's whole view, resized."
    )
    min_score: float = setting(0.0, "Detections with a lower score are ignored.", ge=0, le=1)
