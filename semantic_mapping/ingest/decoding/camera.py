"""From CameraInfo to a pinhole, and from the camera's images to that pinhole's."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import cv2
import numpy as np

from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.refusals import InputProblems, Refusal

_FISHEYE = ("equidistant", "fisheye", "kannala_brandt")
# A principal point this many times, or this fraction of, the image's centre: along both axes, or
# along x alone, since images are often cropped at the top or the bottom.
_OFF_CENTRE, _OFF_CENTRE_X = 1.17, 1.25
_USUAL_SCALES = np.array([1.25, 4 / 3, 1.5, 1.6, 2, 2.25, 2.4, 8 / 3, 3, 4, 5, 6, 7.5, 8])


def same_shape(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Whether two image sizes differ only in scale, but for rounding."""
    return abs(a[0] * b[1] - a[1] * b[0]) <= max(a[0] * b[1] * 0.01, *a, *b)


@dataclass(frozen=True)
class Calibration:
    """What a CameraInfo says, after its binning and region of interest."""

    camera: Camera
    distortion: tuple[float, ...]  # empty if there is none to remove
    fisheye: bool
    is_cropped: bool = False  # by a region of interest


def read_calibration(message: Any, rectified: bool) -> Calibration:
    def numbers(name: str) -> list[float]:
        values = (
            getattr(message, name) if hasattr(message, name) else getattr(message, name.upper())
        )
        return [float(value) for value in values]

    k, p, d = numbers("k"), numbers("p"), numbers("d")
    model = message.distortion_model.lower()
    is_distorted = any(d) or model in _FISHEYE  # an ideal fisheye has no coefficients
    from_p = p[0] > 0 and (k[0] <= 0 or (rectified and is_distorted))
    fx, fy, cx, cy = (p[0], p[5], p[2], p[6]) if from_p else (k[0], k[4], k[2], k[5])
    if not (fx > 0 and fy > 0 and all(map(math.isfinite, (fx, fy, cx, cy, *d)))):
        raise Refusal(
            "bad_camera_info",
            f"CameraInfo has fx = {fx:g} and fy = {fy:g}, or a value that is not finite. "
            "Calibrate the camera, or point topics.camera_info at the depth image's own.",
        )
    roi = message.roi
    width, height = int(roi.width or message.width), int(roi.height or message.height)
    bin_x, bin_y = max(int(message.binning_x), 1), max(int(message.binning_y), 1)
    # As ROS's image_geometry does it.
    cx, cy = (cx - roi.x_offset) / bin_x, (cy - roi.y_offset) / bin_y
    camera = Camera(width // bin_x, height // bin_y, fx / bin_x, fy / bin_y, cx, cy)
    is_cropped = (width, height) != (message.width, message.height)
    distortion = () if rectified or from_p or not is_distorted else tuple(d or [0.0])
    if distortion and (
        model not in ("", "plumb_bob", "rational_polynomial", *_FISHEYE) or len(d) > 14
    ):
        raise Refusal(
            "bad_camera_info",
            f"CameraInfo has the distortion model '{model[:40]}' with {len(d)} values, which is "
            "not supported. Use rectified images, and set sensor.distortion to ignore.",
        )
    return Calibration(camera, distortion, model in _FISHEYE, is_cropped)


def rescaled(
    calibration: Calibration,
    size: tuple[int, int],
    calibrated_size: list[int],
    problems: InputProblems,
) -> Calibration:
    """The calibration for images of `size`, where K was left as it was for another size.

    The principal point lies near the middle of the image that was calibrated. If it is off by
    one factor along both axes, that is the change of size; a crop would hardly do so.
    """
    given = calibration.camera
    width, height = given.width or size[0], given.height or size[1]
    if calibrated_size:
        width, height = size
        x, y = width / calibrated_size[0], height / calibrated_size[1]
    else:
        shares = (given.cx + 0.5) / width * 2, (given.cy + 0.5) / height * 2
        is_off = min(shares) > _OFF_CENTRE or max(shares) < 1 / _OFF_CENTRE
        is_off |= not 1 / _OFF_CENTRE_X < shares[0] < _OFF_CENTRE_X
        if calibration.is_cropped or not is_off:
            return calibration
        factors = np.maximum(shares, 1e-6)
        scales = np.append(_USUAL_SCALES, 1 / _USUAL_SCALES)
        errors = np.abs(np.log(factors / scales[:, None])).max(1)
        is_settled = errors.min() < 0.08
        factors = np.full(2, scales[errors.argmin()]) if is_settled else factors
        found = f"[{factors[0] * width:.0f}, {factors[1] * height:.0f}]"
        problems.warn(
            "stale_intrinsics",
            f"CameraInfo's principal point ({given.cx:.0f}, {given.cy:.0f}) is far from the centre "
            f"of its {width}x{height} image, as if K were for a size of {found}"
            + (", so it is scaled from that" if is_settled else "")
            + ". Fix the publisher, or set sensor.calibrated_size to the size that K is for.",
        )
        if not is_settled:
            return calibration
        x, y = (1 / factors).tolist()
    cx, cy = (given.cx + 0.5) * x - 0.5, (given.cy + 0.5) * y - 0.5
    return replace(calibration, camera=Camera(width, height, given.fx * x, given.fy * y, cx, cy))


class Pinhole:
    """A calibration at the depth image's size."""

    def __init__(self, calibration: Calibration, width: int, height: int) -> None:
        given = calibration.camera
        size = (given.width or width, given.height or height)
        if not same_shape(size, (width, height)):
            raise Refusal(
                "size_mismatch",
                f"The depth image is {width}x{height}, but CameraInfo describes "
                f"{size[0]}x{size[1]}. Point topics.camera_info at the depth image's own.",
            )
        x, y = width / size[0], height / size[1]
        cx, cy = (given.cx + 0.5) * x - 0.5, (given.cy + 0.5) * y - 0.5
        self.camera = Camera(width, height, given.fx * x, given.fy * y, cx, cy)
        self._matrix = np.array([[given.fx * x, 0, cx], [0, given.fy * y, cy], [0, 0, 1]])
        self._model = cv2.fisheye if calibration.fisheye else cv2
        self._distortion = np.array([*calibration.distortion, *[0.0] * 14])
        self._distortion = self._distortion[: 4 if calibration.fisheye else 14]
        self._source: Array | None = None
        if calibration.distortion:
            maps = self._model.initUndistortRectifyMap(
                self._matrix,
                self._distortion,
                np.eye(3),
                self._matrix,
                (width, height),
                cv2.CV_32FC1,
            )
            self._source, _ = cv2.convertMaps(*maps, cv2.CV_16SC2, nninterpolation=True)

    def fit(self, image: Array, outside: int = 0) -> Array:
        """An image of the same view, at the pinhole's size and without distortion.

        Always the nearest pixel: a blend of two depths or two ids means nothing.
        """
        size = (self.camera.width, self.camera.height)
        if image.shape[1::-1] != size:
            image = cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
        if self._source is None:
            return image
        return cv2.remap(image, self._source, None, cv2.INTER_NEAREST, borderValue=outside)

    def fit_colour(self, image: Array) -> Array:
        return image if self._source is None else self.fit(image)

    def fit_pixels(self, pixels: Array) -> Array:
        """Where pixels (Nx2) of the depth image lie once its distortion is removed."""
        if self._source is None:
            return pixels
        points = pixels.reshape(-1, 1, 2)
        moved = self._model.undistortPoints(points, self._matrix, self._distortion, P=self._matrix)
        return moved.reshape(-1, 2)


pinhole_for = lru_cache(maxsize=16)(Pinhole)
