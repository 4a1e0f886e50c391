"""Where the search for the ground starts: the floor that the robot stands on."""

from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.navigation.columns import Columns
from semantic_mapping.navigation.surface_kernels import Limits, flat_tops

_NEAR_M = 8.0  # the search radius around the robot
_UNDER_M, _BESIDE_M = 0.2, 0.5  # distances from the route that count as under it, and as beside it
_SAME_STOREY_M = 1.0
_WHEELED_M = 0.3  # the highest base of a wheeled robot
_CARRIED_M = 2.2  # the greatest height of a carried sensor
_OVER_TABLE_M = 0.6, 1.2  # a carried sensor's height over a table or a seat
_LEVEL_M = 0.15  # heights this close are one level
_SAMPLES, _STOPS, _PATCH = 1500, 48, 25


class Floor(NamedTuple):
    cell: int
    level_m: float
    base_height_m: float = 0.0


def robot_floor(columns: Columns, route: Array, limits: Limits, height_m: float | None) -> Floor:
    """The floor at the route's end. `height_m` is the base's height above it, if known."""
    robot = route[-1]
    cells, points = _flat(columns, robot[2] + limits.step_m - min(height_m or 0, 0), limits)
    distances_m = np.hypot(*(points[:, :2] - robot[:2]).T)
    near = np.flatnonzero(
        (distances_m < _NEAR_M)
        & (points[:, 2] > robot[2] - max(_CARRIED_M, (height_m or 0) + _LEVEL_M))
    )
    near = _some(near, _SAMPLES)
    if len(near):
        offsets = np.abs(route - robot)
        stops = route[(offsets[:, :2].max(1) < _NEAR_M) & (offsets[:, 2] < _SAME_STOREY_M)]
        stops = _some(stops[::-1], _STOPS)
        some_xy, stops_xy = points[near, :2] - robot[:2], stops[:, :2] - robot[:2]
        nearest = stops[((stops_xy**2).sum(1) - 2 * some_xy @ stops_xy.T).argmin(1)] - points[near]
        depths_m, apart_m = nearest[:, 2], np.hypot(nearest[:, 0], nearest[:, 1])
        if height_m is None:
            height_m = _base_height_m(depths_m, apart_m)
        near = near[np.abs(depths_m - height_m) <= _LEVEL_M]
    if not len(near):
        return Floor(int(columns.stops["cell"][-1]), robot[2] - (height_m or 0), height_m or 0)
    patch = near[np.argsort(distances_m[near])[:_PATCH]]
    seed = patch[np.argsort(points[patch, 2])[len(patch) // 2]]
    return Floor(int(cells[seed]), points[seed, 2], height_m or 0)


def lowest_floor(columns: Columns, limits: Limits) -> Floor:
    """For a map without a route: the lowest large level surface."""
    cells, points = _flat(
        columns, float(np.median(columns.voxels["centre"])) + limits.cell_m, limits
    )
    if not len(cells):
        lowest = columns.voxels[columns.voxels["centre"].argmin()]
        return Floor(int(lowest["cell"]), float(lowest["centre"]))
    seed = np.abs(points[:, 2] + _deepest_level(-points[:, 2], 0.5)).argmin()
    return Floor(int(cells[seed]), points[seed, 2])


def _base_height_m(depths_m: Array, apart_m: Array) -> float:
    """The base's height, from level surfaces' depths under it and distances from its route.

    A wheeled robot's floor is at its base, whatever lies lower. A carried sensor passes tables,
    and may at first see the floor only beyond them.
    """
    beside_m = depths_m[apart_m <= np.quantile(apart_m, 0.02) + _BESIDE_M]
    wheeled = beside_m <= _WHEELED_M
    if wheeled.mean() >= 0.25:
        return _deepest_level(beside_m[wheeled], 1.0)
    height_m = _deepest_level(beside_m, 0.2)
    passed_over = (apart_m < _UNDER_M) & (np.abs(depths_m - height_m) <= _LEVEL_M)
    if _OVER_TABLE_M[0] < height_m < _OVER_TABLE_M[1] and passed_over.sum() < _PATCH:
        return max(height_m, _deepest_level(depths_m, 0.2))
    return height_m


def _deepest_level(depths_m: Array, share: float) -> float:
    """The deepest mode whose count is at least `share` of the largest mode's."""
    depths_m = np.sort(depths_m)
    first, end = (np.searchsorted(depths_m, depths_m + side * _LEVEL_M / 2) for side in (-1, 1))
    counts = end - first
    deepest = depths_m[counts >= share * counts.max()][-1]
    return float(depths_m[np.argmax(counts * (depths_m >= deepest - _LEVEL_M))])


def _flat(columns: Columns, under_m: float, limits: Limits) -> tuple[Array, Array]:
    tops_m = np.empty(len(columns.cells), np.float32)
    flat_tops(columns.cells, columns.voxels, float(under_m), limits, tops_m)
    cells = np.flatnonzero(~np.isnan(tops_m))
    return cells, np.column_stack([columns.centres(cells), tops_m[cells]])


def _some(rows: Array, most: int) -> Array:
    return rows[:: len(rows) // most + 1]
