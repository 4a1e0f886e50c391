"""Free-space, occlusion and sampling-density tests on the rays around a pixel."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inner_kernel
from semantic_mapping.occupancy.records import Scalar
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise, range_at

_SLANT_VOXELS = np.float32(0.7)  # from one ray to the next, along them
_APART_VOXELS = np.float32(1.0)  # and across
_OFF_GROUND_M = 0.05
# Offsets to the neighbouring rays. Up and down come first, as they usually decide for the ground.
_RIGHT = np.array([0, 0, 1, -1, 0, 1, -1, 1, -1])
_DOWN = np.array([1, -1, 0, 0, 0, 1, 1, -1, -1])
Pixel = tuple[Scalar, Scalar]  # column and row


@inner_kernel
def is_before_rays(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float) -> bool:
    """Whether a range is less than that of a pixel's ray and of the next in each direction.

    Such a point is in free space, even on a silhouette or on ground seen at a grazing angle.
    """
    for k in range(len(_RIGHT)):
        other, _ = next_ray(sensor, ranges_m, pixel, _RIGHT[k], _DOWN[k], 1)
        if math.isnan(other) and k < 4:
            other = _beyond_last_ray(sensor, ranges_m, pixel, -_RIGHT[k], -_DOWN[k])
        if other <= range_:
            return False
    return True


@inner_kernel
def is_over_ground(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float, z: float) -> bool:
    """Whether a LiDAR's beam passes through a point, and it and the beam below both end lower.

    Beams are far apart, so the one below often meets the ground first. That explains a point on
    the ground, but not one where a foot has been.
    """
    own = range_at(ranges_m, pixel[0], pixel[1]) * sensor.voxels_per_m
    ground = z - _OFF_GROUND_M * sensor.voxels_per_m - sensor.origin[2]
    if not (z - sensor.origin[2]) * own / range_ < ground or own <= range_:
        return False
    for right in range(-1, 2, 2):
        if next_ray(sensor, ranges_m, pixel, right, 0, 1)[0] <= range_:
            return False
    below, step = next_ray(sensor, ranges_m, pixel, 0, -1, 1)
    azimuth = (pixel[0] + 0.5 - sensor.cx) / sensor.fx
    elevation, r = (pixel[1] + 0.5 - step - sensor.cy) / sensor.fy, sensor.grid_R_sensor
    level = r[6] * math.cos(azimuth) + r[7] * math.sin(azimuth)
    return below * (level * math.cos(elevation) + r[8] * math.sin(elevation)) < ground


@inner_kernel
def is_behind_rays(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float) -> bool:
    """Whether a range is greater than that of a pixel's ray and of the next in each direction."""
    k = 0
    while k < len(_RIGHT):
        if next_ray(sensor, ranges_m, pixel, _RIGHT[k], _DOWN[k], 1)[0] >= range_:
            return False
        k += 1
    return True


@inner_kernel
def is_sparse(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float) -> bool:
    """Whether the rays beside a point skip voxels of its surface: far apart, or at a slant.

    On a slant the range rises on one side and falls on the other, unlike on a silhouette.
    One side will do if the other has no data.
    """
    least, sparse = max(_SLANT_VOXELS, np.float32(0.5) * depth_noise(sensor, range_)), False
    for down in range(2):
        before, back = next_ray(sensor, ranges_m, pixel, down - 1, -down, 1)
        after, on = next_ray(sensor, ranges_m, pixel, 1 - down, down, 1)
        before, after = before - range_, after - range_
        facing = (before * after > np.float32(0)) | (abs(before) < least) | (abs(after) < least)
        focal = sensor.fy if down else sensor.fx
        close = np.float32(min(back, on)) * range_ < _APART_VOXELS * focal
        sparse |= not ((facing & close) | (math.isnan(before) & math.isnan(after)))
    return sparse


@inner_kernel
def _beyond_last_ray(
    sensor: Sensor, ranges_m: Array, pixel: Pixel, right: int, down: int
) -> Scalar:
    """The range of one more ray if the surface went on, as past a LiDAR's lowest beam.

    `right` and `down` point back into the rays.
    """
    last, step = next_ray(sensor, ranges_m, pixel, right, down, 0)
    previous, _ = next_ray(sensor, ranges_m, pixel, right, down, step + 1)
    return np.float32(1 / (2 / last - 1 / previous) if previous > last else np.nan)


@inner_kernel
def next_ray(
    sensor: Sensor, ranges_m: Array, pixel: Pixel, right: int, down: int, first: int
) -> tuple[Scalar, int]:
    """The range of the first ray with data from that step on, or NaN, and its step."""
    step = first
    while step < first + sensor.gap:
        range_m = range_at(ranges_m, pixel[0] + step * right, pixel[1] + step * down)
        if range_m > np.float32(0):
            return range_m * sensor.voxels_per_m, step
        step += 1
    return np.float32(np.nan), sensor.gap
