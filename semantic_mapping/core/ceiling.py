"""Finding the ceiling, so that a view from above can leave it out."""

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import KEY_STEPS, among, find_keys, point_keys

_COLUMN_M = 0.25
_HEADROOM_M = 1.8
_THICKNESS_M = 0.5  # of a ceiling with its beams, lamps and depth noise
_REACH_M = 3.0  # how far a ceiling extends beyond its parts that lie over mapped floor
_LEAST_COVER = 0.05  # the least fraction of the map within that reach that a ceiling covers
_FOLIAGE = {"tree", "vegetation", "palm", "plant"}
_AROUND = np.array([i * KEY_STEPS[0] + j * KEY_STEPS[1] for i in (-1, 0, 1) for j in (-1, 0, 1)])


def overhead(voxels: Voxels, robot_z_m: float = -np.inf) -> Array:
    """Which voxels are the ceiling above the robot, or lie higher still. Outdoors, none are.

    A ceiling is a thin, smooth sheet with headroom between it and something mapped below.
    A hill has nothing below it, and a tree's crown is neither thin nor smooth.
    """
    plan, z_m = voxels.centres * (1, 1, 0), voxels.centres[:, 2]
    foliage = [i for i, name in enumerate(voxels.class_names) if name.lower() in _FOLIAGE]
    built = np.flatnonzero(~np.isin(voxels.class_ids, foliage))
    built = built[np.argsort(z_m[built])]
    members, heights_m = _sheets(
        point_keys(plan[built], max(_COLUMN_M, 1.5 * voxels.size_m)), z_m[built], robot_z_m
    )
    is_sheet = np.isfinite(heights_m)
    blocks = point_keys(plan, _REACH_M)
    near = among(blocks, np.unique(blocks[built[members[is_sheet]]])[:, None] + _AROUND)
    if is_sheet.sum() <= _LEAST_COVER * near[built[members]].sum():
        return np.zeros(len(z_m), bool)
    return near & (z_m > np.percentile(heights_m[is_sheet], 3) - _THICKNESS_M / 2)


def _sheets(keys: Array, z_m: Array, robot_z_m: float) -> tuple[Array, Array]:
    """One voxel of each column, and the height of its ceiling or NaN. `z_m` must be sorted."""
    columns, lowest, column = np.unique(keys, return_index=True, return_inverse=True)
    high = np.flatnonzero(z_m > np.maximum(z_m[lowest] + _HEADROOM_M, robot_z_m)[column])
    covered, first = np.unique(column[high], return_index=True)
    heights_m = np.full(len(columns), np.nan)
    heights_m[covered] = z_m[high[first]]
    apart_m = np.abs(z_m - heights_m[column])
    heights_m[column[(apart_m > _THICKNESS_M) & (apart_m < 2 * _THICKNESS_M)]] = np.nan
    rows = np.flatnonzero(np.isfinite(heights_m))
    found, neighbours = find_keys(columns, (columns[rows, None] + _AROUND).ravel())
    steps_m = np.abs(heights_m[neighbours] - np.repeat(heights_m[rows], len(_AROUND)))
    level = (found & (steps_m < _THICKNESS_M / 2)).reshape(-1, len(_AROUND))
    heights_m[rows[level.sum(1) < len(_AROUND) - 1]] = np.nan
    return lowest, heights_m
