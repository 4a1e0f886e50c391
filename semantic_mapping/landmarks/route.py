"""Where the robot has driven, as (x, y, yaw) in `map`, thinned so that a revisit adds nothing."""

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array

_SPACING = 1 / 12  # the distance between route poses, as a fraction of the detector's range
_SPACING_RAD = 0.6


def extended(route_map: Array, map_T_base: Array, range_m: float) -> Array:
    """The route, extended by those poses that are not already near it."""
    poses = np.reshape(map_T_base, (-1, 4, 4))
    new = np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])
    points = _normalised(new, range_m)
    unknown = cKDTree(_normalised(route_map, range_m)).query(points, distance_upper_bound=1)[0] > 1
    firsts = np.unique(points[unknown] // 1, axis=0, return_index=True)[1]
    return np.vstack([route_map, new[unknown][np.sort(firsts)]])


def _normalised(poses: Array, range_m: float) -> Array:
    headings = np.column_stack([np.cos(poses[:, 2]), np.sin(poses[:, 2])])
    return np.hstack([poses[:, :2] / (_SPACING * range_m), headings / _SPACING_RAD])
