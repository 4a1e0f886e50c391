"""The voxels that a slide or a grip tells of."""

import numpy as np

from semantic_mapping.core.geometry import Array


def footprint(path_odom: Array, radius_m: float, voxel_m: float) -> Array:
    """The centres of the columns under or within `radius_m` of the points, at their height."""
    cells, first = np.unique(np.floor(path_odom[:, :2] / voxel_m), axis=0, return_index=True)
    reach = int(radius_m / voxel_m)
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    offsets = offsets[np.hypot(*offsets.T) <= radius_m / voxel_m]
    around = (cells[:, None] + offsets).reshape(-1, 2)
    around, source = np.unique(around, axis=0, return_index=True)
    return np.column_stack([(around + 0.5) * voxel_m, path_odom[first[source // len(offsets)], 2]])
