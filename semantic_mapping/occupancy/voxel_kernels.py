"""Reading voxels out."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.occupancy.records import TOP_STEPS, UPRIGHT


@bare_kernel
def read(
    voxels: Array,
    rows: Array,
    origin: tuple[float, float, float],
    voxel_m: float,
    label_ids: tuple[Array, Array],
    out: tuple[Array, Array, Array, Array, Array],
) -> None:
    """`label_ids` has the class and the instance of each label; `out` the arrays of `Voxels`."""
    centres_odom, class_ids, instance_ids, colours, tops_m = out
    for i in range(len(rows)):
        voxel = voxels[np.uint64(rows[i])]
        x, y, z, label, colour = voxel.x, voxel.y, voxel.z, np.uint32(voxel.label), voxel.colour
        centres_odom[i, 0] = (x + origin[0]) * voxel_m
        centres_odom[i, 1] = (y + origin[1]) * voxel_m
        centres_odom[i, 2] = (z + origin[2]) * voxel_m
        class_ids[i], instance_ids[i] = label_ids[0][label], label_ids[1][label]
        colours[i, 0], colours[i, 1], colours[i, 2] = colour, colour >> 8, colour >> 16
        tops_m[i] = np.inf if voxel.top == UPRIGHT else (voxel.top / TOP_STEPS - 0.5) * voxel_m
