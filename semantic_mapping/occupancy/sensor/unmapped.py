"""Which of a frame's measurements are new. Between keyframes, the others are left out."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.particle_kernels import find_voxel
from semantic_mapping.occupancy.records import NONE, SAME_TOP, STATIC, TRANSIENT
from semantic_mapping.occupancy.voxel_table import VoxelTable

_NOISE_SIGMAS = 3.0
_Table = tuple[Array, Array, Array]  # a VoxelTable's records, buckets and states


def unmapped(measurements: Array, voxels: VoxelTable, static: Array) -> Array:
    """The rows of the measurements that no static voxel explains. `static` is by label."""
    is_new = np.ones(len(measurements), bool)
    if len(voxels.buckets):
        table = voxels.records, voxels.buckets, voxels.states
        _rule_out_mapped(measurements, static, table, is_new)
    return np.flatnonzero(is_new)


@bare_kernel
def _rule_out_mapped(measurements: Array, static: Array, table: _Table, is_new: Array) -> None:
    voxels, _, states = table
    for j in range(len(measurements)):
        m = measurements[j]
        if not static[m.label]:
            continue
        row = _voxel_on_ray(table, m, 0)
        if row != NONE and states[row] == STATIC:
            is_new[j] = m.top > voxels[row].top + SAME_TOP  # a low box in the floor's voxel
        elif row == NONE or states[row] != TRANSIENT:
            reach = int(_NOISE_SIGMAS * m.noise + 0.5)
            for step in range(-reach, reach + 1):
                row = _voxel_on_ray(table, m, step)
                is_new[j] &= row == NONE or states[row] != STATIC


@inner_kernel
def _voxel_on_ray(table: _Table, m: np.record, step: int) -> int:
    x, y, z = m.x + step * m.ray_x, m.y + step * m.ray_y, m.z + step * m.ray_z
    return find_voxel(table[0], table[1], math.floor(x), math.floor(y), math.floor(z))
