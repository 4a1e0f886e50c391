"""Keys of voxels at several resolutions, so that one hash table holds all levels."""

import math

from semantic_mapping.core.jit import inner_kernel

FINEST_M = 0.04
"""The voxels of level k measure FINEST_M * 2^k."""

STEP_X, STEP_Y, STEP_Z = 1 << 42, 1 << 23, 1 << 4  # from a voxel's key to its neighbour's


@inner_kernel
def key_at(level: int, x: float, y: float, z: float) -> int:
    """The key of the voxel that holds a point. It repeats every 2^19 voxels."""
    scale = (1 / FINEST_M) / (1 << level)
    i, j, k = math.floor(x * scale), math.floor(y * scale), math.floor(z * scale)
    return i * STEP_X + j * STEP_Y + k * STEP_Z + level
