"""The points that a detection takes to the landmark stage."""

import math

import numpy as np

from semantic_mapping.core.datatypes import Patch
from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.vector_kernels import Vector

_CELLS, _LEAST_CELL_M = 16, 0.015  # across the object as seen
_MOST_POINTS = 320
_KEY = np.array([1.0, 2.0**17, 2.0**34])


def as_patch(segment: Segment, centre: Vector, base_T_odom: Array, floor_m: float) -> Patch:
    """One point in each voxel, so that near parts of the object weigh no more than far ones."""
    offsets, (width_m, height_m) = segment.points - centre, segment.size_m
    cell_m = max(max(width_m, height_m) / _CELLS, _LEAST_CELL_M)
    is_cloud = segment.window[:2] == (0, 1)  # a camera labels it, from another viewpoint
    kept = np.unique(np.floor(offsets / cell_m).dot(_KEY), return_index=True)[1]
    if (excess := len(kept) / _MOST_POINTS) > 1:
        kept, cell_m = kept[(np.arange(_MOST_POINTS) * excess).astype(int)], cell_m * excess**0.5
    return Patch(
        offsets.take(kept, axis=0).dot(base_T_odom[:3, :3].T).astype(np.float16),
        max(cell_m, 0.7 * math.sqrt(width_m * height_m / len(offsets))),
        segment.noise_m,
        floor_m - centre[2],
        is_cloud or segment.cutout is not None,
    )
