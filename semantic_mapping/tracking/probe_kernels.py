"""What a sensor measured in the direction of a point."""

import math

import numpy as np

from semantic_mapping.core.direction_kernels import spherical
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.vector_kernels import dot, get, transform

BORDER = 0.01
"""The share of the image's width that counts as out of view, as masks stop short of the border."""
ELEVATIONS, AZIMUTHS = 120, 360
"""The cells of a cloud's range image."""
_FARTHEST_M = 1e18  # beyond it, a float32 square overflows and the cell means nothing


@inner_kernel
def _cell(x: float, y: float, z: float) -> int:
    """The flat index of a direction. The small terms keep the ends of both axes inside."""
    azimuth, elevation, _ = spherical(np.float32(x), np.float32(y), np.float32(z))
    row = np.int32((elevation * (1 / math.pi) + 0.5) * (ELEVATIONS - 1e-3) + 5e-4)
    column = np.int32((azimuth * (1 / math.pi) + 1) * (AZIMUTHS / 2 - 1e-3) + 1e-3)
    return int(row * AZIMUTHS + column)


@bare_kernel
def range_image(cloud: Array, ranges: Array, cells: Array, nearest: Array) -> None:
    """Into `nearest`, filled with -1: the index of the nearest point in each cell, row by row."""
    for i in range(len(cells)):
        cells[i] = _cell(cloud[3 * i], cloud[3 * i + 1], cloud[3 * i + 2])
    for i in range(len(cells)):
        cell = min(np.uint32(cells[i]), np.uint32(len(nearest) - 1))  # in bounds even for NaN
        other = nearest[cell]
        nearest[cell] = i if (other < 0) | (ranges[i] < ranges[other]) else other


@bare_kernel
def probe(
    depth: Array,
    pinhole: Array,
    nearest: Array,
    sensor_T_odom: Array,
    points: Array,
    pixels: Array,
    depths_m: Array,
) -> None:
    """Each point's pixel by flat index, its depth, and the depth there (2xN; NaN for none).

    `nearest` is a cloud's range image, with a last row that is -1 where a whole column is; it is
    empty for a camera. The pixel is -2 out of view, and -1 between a cloud's rays.
    """
    height, width = depth.shape
    border = BORDER * width
    for i in range(len(points)):
        x, y, z = point = transform(sensor_T_odom, get(points, i, 0))
        row, column = 0, -2
        if len(nearest):
            cell, z = _cell(x, y, z), math.sqrt(dot(point, point))
            if z < _FARTHEST_M and nearest[ELEVATIONS * AZIMUTHS + cell % AZIMUTHS] >= 0:
                column = nearest[cell]
        else:
            u, v = x / z * pinhole[0] + pinhole[2], y / z * pinhole[1] + pinhole[3]
            across = (u >= border) & (u <= width - 1 - border)
            if (z > 0) & across & (v >= border) & (v <= height - 1 - border):
                row, column = int(v + 0.5), int(u + 0.5)
        measured_m = depth[row, column] if column >= 0 else 0.0
        pixels[i], depths_m[0, i] = row * width + column, z
        depths_m[1, i] = measured_m if measured_m > 0 else math.nan
