"""Settings that describe the depth camera or LiDAR."""

from typing import Literal

from pydantic import model_validator

from semantic_mapping.settings.base import Section, setting


class SensorSettings(Section):
    """The depth camera or LiDAR. Its noise at range d is noise_m + noise_per_m2 * d^2."""

    min_range_m: float = setting(0.2, "Nearer depth is ignored.", "m", ge=0)
    max_range_m: float = setting(
        30.0, "Farther depth only clears space.", "m", auto=True, gt=0, le=500
    )
    noise_m: float = setting(
        0.01, "Standard deviation of depth at zero range.", "m", auto=True, gt=0
    )
    noise_per_m2: float = setting(
        0.0006, "Its growth with the square of range.", "1/m", auto=True, ge=0
    )
    depth_units_per_m: float = setting(
        0.0, "Depth values in a metre; 0 means 1000 for integers and 1 for floats.", "1/m", ge=0
    )
    mount: list[float] = setting(
        [],
        "x, y, z, roll, pitch, yaw of the sensor's body (x ahead, z up) in the base frame, "
        "in place of TF.",
        "m, rad",
    )
    axes: Literal["auto", "optical", "body"] = setting(
        "auto", "Whether the depth image's TF frame has z ahead (optical) or x ahead (body)."
    )
    distortion: Literal["auto", "remove", "ignore"] = setting(
        "auto", "CameraInfo's distortion; auto ignores it if the depth topic's name has 'rect'."
    )
    calibrated_size: list[int] = setting(
        [], "Width and height that CameraInfo's K is for, if it states another size.", "px"
    )
    radial_depth: bool = setting(
        False, "Depth is the distance along the ray, and not along the optical axis.", auto=True
    )
    cloud_axes: Literal["auto", "frame", "body", "optical"] = setting(
        "auto",
        "A cloud's points have their frame's axes, or x ahead in an optical frame (body), or z "
        "ahead in a body frame (optical).",
    )
    remove_flying_pixels: bool = setting(
        False, "Drop depth that lies between the two sides of an edge.", auto=True
    )
    body_box: list[float] = setting(
        [],
        "The robot's lowest and highest x, y, z in the base frame; returns within are dropped. "
        "Empty to learn them while it drives, and six zeros for none.",
        "m",
    )
    deskew: bool = setting(
        True, "Undo the motion during a sweep, by its point times; false if that is already done."
    )
    time_offset_s: float = setting(
        0.0, "Added to the stamps of images, clouds and detections.", "s", ge=-4e9, le=4e9
    )
    label_offset_s: float = setting(
        0.0, "Also added to the stamps of label images and 2D detections.", "s", ge=-10, le=10
    )
    sweep_s: float = setting(
        0.0,
        "How long a LaserScan's beams take, negative if the last is measured first; 0 to go by "
        "its time_increment.",
        "s",
        ge=-0.5,
        le=0.5,
    )
    sweep_start: float = setting(
        0.0, "With sweep_s, the share of the ranges at which the sweep begins.", ge=0, lt=1
    )
    mirrored: bool = setting(
        False, "Left and right are swapped in a camera's images, or in a cloud or scan."
    )
    calibration: Literal["correct", "warn", "off"] = setting(
        "correct",
        "What is done if the sensor's motion shows that its clock, sweep, mount, handedness or "
        "scale is wrong. A value that you set is never corrected.",
    )

    @model_validator(mode="after")
    def _check(self) -> "SensorSettings":
        if self.min_range_m >= self.max_range_m:
            raise ValueError("sensor.min_range_m should be less than sensor.max_range_m.")
        if len(self.mount) not in (0, 6):
            raise ValueError("sensor.mount should be six numbers: x, y, z, roll, pitch, yaw.")
        size, box = self.calibrated_size, self.body_box
        if size and (len(size) != 2 or min(size) <= 0):
            raise ValueError("sensor.calibrated_size should be a width and a height.")
        if box and (len(box) != 6 or any(box[i] > box[i + 3] for i in range(3))):
            raise ValueError("sensor.body_box should be the lowest x, y, z, then the highest.")
        return self
