"""Which of a frame's points are new. Between keyframes, the others are left out."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.particle_kernels import find_voxel
from semantic_mapping.occupancy.records import EMPTY, NONE, STATIC, TRANSIENT, Scalar
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise
from semantic_mapping.occupancy.voxel_table import VoxelTable

_NOISE_SIGMAS = 3.0
_Table = tuple[Array, Array, Array]  # a VoxelTable's records, buckets and states


def unmapped(voxels: VoxelTable, static: Array, sensor: Sensor, points: Array, ids: Array) -> Array:
    """The rows of the 3xN points that no static voxel accounts for. `static` is by label."""
    is_new = np.ones(len(ids), bool)
    if len(voxels.buckets):
        table = voxels.records, voxels.buckets, voxels.states
        _rule_out_mapped(sensor, points, ids, static, table, is_new)
    return np.flatnonzero(is_new)


@bare_kernel
def _rule_out_mapped(
    sensor: Sensor, points: Array, ids: Array, static: Array, table: _Table, is_new: Array
) -> None:
    for j in range(len(ids)):
        x, y, z = points[0, j], points[1, j], points[2, j]
        state = _state_at(table, x, y, z)
        if static[ids[j]] and state != TRANSIENT:
            is_new[j] = state != STATIC and not _is_beside_static(sensor, table, x, y, z)


@inner_kernel
def _is_beside_static(sensor: Sensor, table: _Table, x: Scalar, y: Scalar, z: Scalar) -> bool:
    """Across a face of the point's voxel, or along its ray within the noise."""
    for step in range(-1, 2, 2):
        for axis in range(3):
            a, b, c = step * (axis == 0), step * (axis == 1), step * (axis == 2)
            if _state_at(table, x + a, y + b, z + c) == STATIC:
                return True
    u, v, w = x - sensor.origin[0], y - sensor.origin[1], z - sensor.origin[2]
    range_ = np.sqrt(u * u + v * v + w * w)
    reach = int(_NOISE_SIGMAS * depth_noise(sensor, range_) + 0.5)
    for step in range(-reach, reach + 1):
        share = step / max(range_, 1.0)
        if step and _state_at(table, x + share * u, y + share * v, z + share * w) == STATIC:
            return True
    return False


@inner_kernel
def _state_at(table: _Table, x: Scalar, y: Scalar, z: Scalar) -> int:
    row = find_voxel(table[0], table[1], math.floor(x), math.floor(y), math.floor(z))
    return EMPTY if row == NONE else int(table[2][row])
