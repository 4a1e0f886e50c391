"""What scan matching takes from a frame: a few thousand small Gaussians on static surfaces."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from semantic_mapping.core.datatypes import Frame, SensorModel
from semantic_mapping.core.frame_points import Geometry, ranges_of
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import empty_table
from semantic_mapping.core.jit import plain
from semantic_mapping.odometry.sample_kernels import COLUMNS, COUNT, NOISE, thin
from semantic_mapping.settings.sensor import SensorSettings

_MOST_PIXELS = 20_000
_MOST_POINTS = 40_000
_VOXEL_ANGLE_RAD = 0.03
_FLAT_RAD = 0.002  # the thickness of a 2D scan, as seen from its sensor
_FLAT_SAMPLES = 500


class Mask(Protocol):
    """A mask of pixels or points, which is indexed like a boolean array."""

    def __getitem__(self, where: Any, /) -> Array: ...


@dataclass
class Samples:
    """The first and second moments of the points in each voxel, in the base frame."""

    rows: Array  # columns as in sample_kernels.py
    origin: Array  # of the sensor
    scan_normal: Array = field(default_factory=lambda: np.zeros(3))  # of a 2D scan, else zeros

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def points(self) -> Array:
        return self.rows[:, :3]

    @cached_property
    def is_2d(self) -> bool:
        return bool(self.scan_normal.any())

    @cached_property
    def ranges_m(self) -> Array:
        x, y, z = (self.rows[:, axis] - self.origin[axis] for axis in range(3))
        return np.sqrt(x * x + y * y + z * z)

    @cached_property
    def range_m(self) -> float:
        """The samples' median range, which serves as the scale of the scene."""
        middle = len(self) // 2
        return float(np.partition(self.ranges_m, middle)[middle]) if len(self) else 1.0

    def subset(self, chosen: Array | slice) -> "Samples":
        return replace(self, rows=np.ascontiguousarray(self.rows[chosen]))

    def at_most(self, count: int) -> "Samples":
        """An evenly spread subset of the samples."""
        if len(self) <= count:
            return self
        return self.subset(np.arange(count) * len(self) // count)


def sample_frame(
    frame: Frame,
    base_T_sensor: Array,
    sensor: SensorModel | SensorSettings,
    excluded: Mask | None = None,
) -> Samples:
    """`excluded` marks pixels or points to leave out."""
    depth_m, pinhole, cloud, where = _sparse(frame)
    usable = (depth_m > max(sensor.min_range_m, 0)) & (depth_m < sensor.max_range_m)
    if excluded is not None:
        usable &= ~excluded[where]
    geometry = np.where(usable, depth_m, 0), pinhole, cloud, plain(base_T_sensor, np.float64)
    samples = Samples(_thinned(geometry, 0.0, _VOXEL_ANGLE_RAD), base_T_sensor[:3, 3].copy())
    samples.rows[:, NOISE] = sensor.noise_m + sensor.noise_per_m2 * samples.ranges_m**2
    if frame.camera is None and len(samples) > 2:
        samples.scan_normal = _scan_normal(samples)
    return samples


def sample_points(points: Array, voxel_m: float, noise_m: float) -> Samples:
    """Samples of a cloud with no single viewpoint, such as a submap, near its frame's origin."""
    geometry = (
        np.ones((1, len(points)), np.float32),
        np.ones(4),
        plain(points, np.float32),
        np.eye(4),
    )
    rows = _thinned(geometry, float(voxel_m), 0.0)
    rows[:, NOISE] = noise_m
    return Samples(rows, np.full(3, np.nan))


def _sparse(frame: Frame) -> tuple[Array, Array, Array, Any]:
    """Depth, pinhole and cloud as in `Geometry`, of evenly spread pixels or points, and which."""
    if (camera := frame.camera) is None or frame.depth_m is None:
        assert frame.points_sensor is not None
        stride = max(1, math.ceil(len(frame.points_sensor) / _MOST_POINTS))
        cloud = plain(frame.points_sensor[::stride], np.float32)
        return ranges_of(cloud)[None], np.ones(4), cloud, np.s_[::stride]
    import cv2  # here, as place recognition uses this file and has no images

    depth_m = plain(frame.depth_m, np.float32)
    stride = max(1, math.ceil(math.sqrt(depth_m.size / _MOST_PIXELS)))
    where = np.s_[::stride, ::stride]
    # Noise along the rays tilts planes towards them, and so biases every match alike.
    median_m = cv2.medianBlur(depth_m, 3)[where]
    pinhole = np.array([camera.fx, camera.fy, camera.cx, camera.cy]) / stride
    cloud = np.zeros((0, 3), np.float32)
    return np.where(median_m > 0, median_m, depth_m[where]), pinhole, cloud, where


def _thinned(geometry: Geometry, least_m: float, angle_rad: float) -> Array:
    _, keys, sums = table = empty_table(geometry[0].size, COLUMNS)
    thin(table, geometry, least_m, angle_rad)
    rows = sums[1 : 1 + keys[0]].copy()
    rows[:, :COUNT] /= rows[:, COUNT, None]
    return rows


def _scan_normal(samples: Samples) -> Array:
    """The normal of a 2D scan's plane, which passes near the sensor; zeros for any other cloud."""
    offsets = samples.at_most(_FLAT_SAMPLES).points - samples.origin
    middle = offsets.mean(0)
    spreads, axes = np.linalg.eigh(np.cov(offsets.T) + 4e-4 * np.outer(middle, middle))
    return axes[:, 0] * (spreads[0] < (_FLAT_RAD * samples.range_m) ** 2)
