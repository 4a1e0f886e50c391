"""What the rays around a point say about it. Lengths are in voxels, as in `Sensor`."""

import math

import numpy as np

from semantic_mapping.core.evidence import LENGTH_STEP_M, WIDE
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inner_kernel
from semantic_mapping.occupancy.records import Scalar
from semantic_mapping.occupancy.sensor.sampling_kernels import Pixel, next_ray
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise, range_at

_THIN_RAYS = 4  # on each side; a thing that more rays hit is wide enough for this sensor
_SLACK = 1.25  # rays this much farther apart than a thing is wide still hit it 4 times in 5


@inner_kernel
def closest_ray(
    sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float
) -> tuple[Pixel, Scalar]:
    """The closest pixel with a return through a point's voxel, and its range; 0 if none has one."""
    range_m = range_at(ranges_m, pixel[0], pixel[1])
    if range_m > 0:
        return pixel, range_m * sensor.voxels_per_m
    reach = min(int(0.5 * sensor.fy / range_ + 0.5), sensor.gap)
    for row in range(2 * reach + 1):
        for column in range(2 * min(reach, 2) + 1):
            other = pixel[0] + _alternating(column), pixel[1] + _alternating(row)
            range_m = range_at(ranges_m, other[0], other[1])
            if range_m > 0:
                return other, range_m * sensor.voxels_per_m
    return pixel, np.float32(0)


@inner_kernel
def _alternating(k: int) -> int:
    """0, 1, -1, 2, -2 and so on."""
    return (k + 1) >> 1 if k & 1 else -(k >> 1)


@inner_kernel
def spacing(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float, down: int) -> Scalar:
    """How far apart the rays are at a range, across or down the image, in LENGTH_STEP_M."""
    back = next_ray(sensor, ranges_m, pixel, down - 1, -down, 1)[1]
    on = next_ray(sensor, ranges_m, pixel, 1 - down, down, 1)[1]
    focal = sensor.fy if down else sensor.fx
    return min(back, on) * range_ / (focal * sensor.voxels_per_m * LENGTH_STEP_M)


@inner_kernel
def extent(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float, down: int) -> int:
    """The width or the height of what a ray hit, in LENGTH_STEP_M.

    It ends where a ray goes past it or gives no return. A nearer surface may hide more of it.
    """
    past, rays = range_ + 2 + 3 * depth_noise(sensor, range_), 1
    for sign in range(-1, 2, 2):
        step = 0
        for count in range(_THIN_RAYS + 1):
            other, step = next_ray(
                sensor, ranges_m, pixel, sign - sign * down, sign * down, step + 1
            )
            if not other < past:
                break
            if count == _THIN_RAYS:
                return WIDE
            rays += 1
    return min(math.ceil(rays * spacing(sensor, ranges_m, pixel, range_, down)), WIDE)


@inner_kernel
def resolves(
    sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float, size: int, down: int
) -> bool:
    """Whether a thing of that width or height could not have been between the rays."""
    return size == WIDE or spacing(sensor, ranges_m, pixel, range_, down) <= _SLACK * size


@inner_kernel
def is_on_surface(sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float) -> bool:
    """Whether a return is in line with those on either side of it, unlike one from dust."""
    for down in range(2):
        before = next_ray(sensor, ranges_m, pixel, down - 1, -down, 1)[0]
        after = next_ray(sensor, ranges_m, pixel, 1 - down, down, 1)[0]
        if abs(2 / (1 / before + 1 / after) - range_) < 0.5 + 3 * depth_noise(sensor, range_):
            return True
    return False


@inner_kernel
def is_clear_around(
    sensor: Sensor, ranges_m: Array, pixel: Pixel, range_: float, radius: float, beyond: float
) -> bool:
    """Whether no ray at that radius from a point ends before `beyond`: poses are not exact."""
    across, down = int(radius * sensor.fx / range_), int(radius * sensor.fy / range_)
    for k in range(4):
        sign = 2 * (k & 1) - 1
        column, row = pixel[0] + sign * across * (k >> 1), pixel[1] + sign * down * (1 - (k >> 1))
        if 0 < range_at(ranges_m, column, row) * sensor.voxels_per_m <= beyond:
            return False
    return True
