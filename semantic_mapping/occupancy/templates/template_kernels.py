"""Scoring a template against what one frame shows of an object (eq. 24)."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.occupancy.sensor.sensor_kernels import is_inside


@bare_kernel
def score(
    points: Array,
    weights: Array,
    poses: Array,
    shape: tuple[int, ...],
    h: Array,
    cells: Array,
    filled: Array,
    out: Array,
) -> None:
    """Sum over cells of min(weight of the template there, 1) h, for poses (x, y, z, yaw).

    `h` is flattened, and has one more cell, of 0, for all that is outside. `filled` comes as zeros.
    """
    zero, outside = np.float32(0), np.float32(len(h) - 1)
    nx, ny, nz = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    for n in range(len(poses)):
        c, s = np.float32(math.cos(poses[n, 3])), np.float32(math.sin(poses[n, 3]))
        dx, dy, dz = np.float32(poses[n, 0]), np.float32(poses[n, 1]), np.float32(poses[n, 2])
        for p in range(len(cells)):
            x, y, z = points[0, p], points[1, p], points[2, p]
            x, y, z = np.floor(c * x - s * y + dx), np.floor(s * x + c * y + dy), np.floor(z + dz)
            inside = is_inside(((zero, zero, zero), (nx, ny, nz)), x, y, z)
            cells[p] = np.int32((x * ny + y) * nz + z if inside else outside)
        for p in range(len(cells)):
            filled[cells[p]] += weights[p]
        total = zero
        for p in range(len(cells)):
            total += min(filled[cells[p]], np.float32(1)) * h[cells[p]]
            filled[cells[p]] = zero
        out[n] = total
