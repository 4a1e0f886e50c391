"""Where a sensor sits on the robot, and which way its axes point."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array, invert, planar_pose
from semantic_mapping.core.transforms import TransformError, sample_from_pose
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.topics import CLOUD_ROLES, CONTACT_ROLES, DENSE_ROLES, Role
from semantic_mapping.settings.sensor import SensorSettings

BODY_T_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


def _mount_pose(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Array:
    about_x, about_y = np.eye(4), np.eye(4)
    about_x[1:3, 1:3] = planar_pose(0, 0, roll)[:2, :2]
    about_y[0:3:2, 0:3:2] = planar_pose(0, 0, -pitch)[:2, :2]
    return planar_pose(x, y, yaw, z) @ about_y @ about_x


class Mounting:
    def __init__(
        self,
        settings: SensorSettings,
        poses: Poses,
        problems: InputProblems,
        has_mount: bool = True,
    ) -> None:
        self._settings, self._poses, self._problems = settings, poses, problems
        self._mount = _mount_pose(*settings.mount) if settings.mount and has_mount else None
        self._is_body = None if settings.axes == "auto" else settings.axes == "body"

    def base_T(self, role: Role, frame: str, stamp_ns: int) -> Array:
        """The pose of the frame that a message is in; for depth, as an optical frame."""
        poses, mount = self._poses, self._mount
        if mount is not None and role is Role.DEPTH:
            return mount @ BODY_T_OPTICAL
        if (
            mount is not None
            and role in CLOUD_ROLES
            and not (poses.is_world(frame) or frame == poses.base_frame)
        ):
            return mount @ BODY_T_OPTICAL if "optical" in frame else mount
        if not frame and role in DENSE_ROLES:
            self._problems.warn(
                "no_frame_id",
                f"The {role} has no header.frame_id, so the sensor is taken to sit at the origin "
                f"of '{poses.base_frame}'. Fix its publisher, or set sensor.mount.",
            )
            turned = role is Role.DEPTH and self._is_body is not False
            return BODY_T_OPTICAL if turned else np.eye(4)
        try:
            pose = poses.base_T(frame, stamp_ns)
        except TransformError as error:
            if role in CONTACT_ROLES:
                raise
            if mount is None:
                raise TransformError(f"{error} sensor.mount can stand in for it.") from None
            return mount @ BODY_T_OPTICAL if "optical" in frame else mount
        if role is Role.DEPTH and self._has_body_axes(frame, pose, stamp_ns):
            return pose @ BODY_T_OPTICAL
        return pose

    def base_T_origin(self, frame: str, base_T_cloud: Array) -> Array:
        """The origin of a cloud's rays: its frame, unless that is a world or the base frame."""
        if not (self._poses.is_world(frame) or frame == self._poses.base_frame):
            return base_T_cloud
        return np.eye(4) if self._mount is None else self._mount

    def attach_base(self, role: Role, frame: str) -> bool:
        """With no odometry and no base in TF, put the base at this sensor; True if so."""
        poses, transforms = self._poses, self._poses.transforms
        if not (poses.by_scan_matching and role in DENSE_ROLES) or poses.base_frame in transforms:
            return False
        is_optical = (role is Role.DEPTH and not self._is_body) or "optical" in frame
        root = transforms.root_of(frame)
        base_T_root = (BODY_T_OPTICAL if is_optical else np.eye(4)) @ transforms.lookup(frame, root)
        transforms.add(poses.base_frame, root, None, sample_from_pose(base_T_root))
        poses.own_links[root] = base_T_root
        return True

    def check_registration(self, depth_frame: str, role: Role, frame: str) -> None:
        """Warn if labels were made from a camera that is not where the depth camera is."""
        try:
            depth_T_other = self._poses.transforms.lookup(depth_frame, frame)
        except TransformError:
            return
        apart_m = math.hypot(*invert(depth_T_other)[:3, 3])
        if apart_m > 0.005:
            self._problems.warn(
                "unregistered_depth",
                f"The {role} image is in frame '{frame}', {apart_m * 100:.1f} cm from the depth's "
                f"'{depth_frame}', so its pixels fall on the wrong points. Give both cameras' "
                "CameraInfo in topics.camera_info, or use depth that is registered to the colour.",
            )

    def _has_body_axes(self, frame: str, base_T_frame: Array, stamp_ns: int) -> bool:
        """Whether a depth frame has body axes.

        At any pitch, a body frame's y axis is level, and an optical frame's x axis.
        """
        if self._is_body is None:
            poses = self._poses
            steady_T_base = np.eye(4) if poses.by_scan_matching else poses.steady_T_base(stamp_ns)
            x_up, y_up, z_up = (steady_T_base @ base_T_frame)[2, :3]
            # Only the name tells a level body frame from an optical frame that looks straight up.
            is_ambiguous = abs(x_up) < 0.1
            is_suspect = abs(y_up) < 0.3 and z_up > 0.15
            self._is_body = bool(is_suspect and not (is_ambiguous and "optical" in frame))
            if self._is_body or z_up > 0.7:
                self._problems.warn(
                    "vertical_view",
                    f"The depth frame '{frame}' has "
                    + (
                        "the axes of a body frame, and is taken for one. "
                        if self._is_body
                        else "its z axis pointing at the sky. "
                    )
                    + "Set sensor.axes to body if its x axis is the view, or to optical if z is.",
                )
        return self._is_body
