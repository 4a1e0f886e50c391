"""One model of depth cameras and LiDARs: an image of ranges, and a projection into it.

Points come as 3xN and all arithmetic is float32, so that loops compile to vector instructions.
"""

from typing import NamedTuple

import numpy as np

from semantic_mapping.core.direction_kernels import spherical
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.records import Scalar

Point = tuple[Scalar, Scalar, Scalar]
Box = tuple[Point, Point]  # the low corner, which is inside, and the high one


class Sensor(NamedTuple):
    """Lengths are in voxels. "Range" is z for a pinhole, and distance for a LiDAR."""

    pinhole: bool  # otherwise columns are azimuth and rows elevation
    width: int
    height: int
    gap: int  # the most pixels between neighbouring rays
    origin: Point  # in grid
    grid_R_sensor: tuple[Scalar, ...]  # row by row
    fx: np.float32
    fy: np.float32
    cx: np.float32
    cy: np.float32
    voxels_per_m: np.float32
    min_range: np.float32
    max_range: np.float32
    noise_at_zero: np.float32
    noise_growth: np.float32


@inner_kernel
def depth_noise(sensor: Sensor, range_: Scalar) -> Scalar:
    return sensor.noise_at_zero + sensor.noise_growth * range_ * range_


@inner_kernel
def is_inside(box: Box, x: float, y: float, z: float) -> bool:
    low, high = box
    above = (x >= low[0]) & (y >= low[1]) & (z >= low[2])
    return above & (x < high[0]) & (y < high[1]) & (z < high[2])


@inner_kernel
def voxel_of(point: np.record) -> tuple[Scalar, Scalar, Scalar]:
    return np.int64(np.floor(point.x)), np.int64(np.floor(point.y)), np.int64(np.floor(point.z))


@bare_kernel
def project(sensor: Sensor, points: Array, first: int, projected: Array, in_view: Array) -> None:
    """Column, row and range of points in grid. The floors of the first two are a point's pixel."""
    r, zero = sensor.grid_R_sensor, np.float32(0)
    width, height = np.float32(sensor.width), np.float32(sensor.height)
    for i in range(len(in_view)):
        k = np.uint64(first + i)
        x, y, z = points[0, k], points[1, k], points[2, k]
        x, y, z = x - sensor.origin[0], y - sensor.origin[1], z - sensor.origin[2]
        projected[0, i] = r[0] * x + r[3] * y + r[6] * z
        projected[1, i] = r[1] * x + r[4] * y + r[7] * z
        projected[2, i] = r[2] * x + r[5] * y + r[8] * z
    for i in range(0 if sensor.pinhole else len(in_view)):
        x, y, z = projected[0, i], projected[1, i], projected[2, i]
        projected[0, i], projected[1, i], projected[2, i] = spherical(x, y, z)
    for i in range(len(in_view)):
        range_ = projected[2, i]
        scale = np.float32(1) / range_ if sensor.pinhole else np.float32(1)
        projected[0, i] = u = sensor.fx * projected[0, i] * scale + sensor.cx
        projected[1, i] = v = sensor.fy * projected[1, i] * scale + sensor.cy
        in_range = (range_ > sensor.min_range) & (range_ < sensor.max_range)
        in_view[i] = in_range & (u >= zero) & (u < width) & (v >= zero) & (v < height)


@bare_kernel
def find_surfaces(
    sensor: Sensor, ranges_m: Array, projected: Array, in_view: Array, surfaces: Array
) -> None:
    """The range of the closest ray through the voxel of each point in view; 0 if there is none."""
    for k in range(len(in_view)):
        i = np.uint64(in_view[k])
        surfaces[k] = ranges_m[np.uint32(projected[1, i]), np.uint32(projected[0, i])]
    for k in range(len(in_view)):
        if not surfaces[k] > 0:
            i = np.uint64(in_view[k])
            column, row = np.int64(projected[0, i]), np.int64(projected[1, i])
            reach = 0.5 * sensor.fy / projected[2, i] + 0.5
            steps = np.int64(reach) if reach < sensor.gap else sensor.gap
            surfaces[k] = _closest_with_data(ranges_m, column, row, steps)
        surfaces[k] *= sensor.voxels_per_m


@inner_kernel
def _closest_with_data(ranges_m: Array, column: Scalar, row: Scalar, steps: Scalar) -> Scalar:
    for step in range(1, steps + 1):
        for down, right in ((step, 0), (-step, 0), (0, step), (0, -step)):
            range_m = range_at(ranges_m, column + right, row + down)
            if range_m > 0:
                return range_m
    return np.float32(0)


@inner_kernel
def range_at(ranges_m: Array, column: int, row: int) -> np.float32:
    """0 outside the image, where a negative index becomes a vast one."""
    v, u = np.uint64(row), np.uint64(column)
    inside = (v < np.uint64(ranges_m.shape[0])) & (u < np.uint64(ranges_m.shape[1]))
    return ranges_m[v, u] if inside else np.float32(0)


@bare_kernel
def draw_ranges(projected: Array, in_view: Array, first_row: int, ranges_m: Array) -> None:
    """Draw a cloud into an image of infinities; the nearest point in a pixel wins."""
    for i in range(len(in_view)):
        if in_view[i]:
            pixel = np.uint64(np.int64(projected[1, i]) - first_row), np.uint32(projected[0, i])
            ranges_m[pixel] = min(ranges_m[pixel], projected[2, i])
