"""A pose from which a robot faces an object: free for its radius, and reachable in the grid."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import OCCUPIED, Grid
from semantic_mapping.maps.objects import MapObject

Pose2D = tuple[float, float, float]

_GAP_M = 0.25  # wanted between the robot and any obstacle
_FARTHEST_M = 2.0  # between the robot and the object
_START_REACH_M = 1.5  # the floor under a robot that has not moved is unseen
_BOX_ERROR_M = 0.15
_TRAVEL_WEIGHT = 0.02  # prefers the side that is towards the robot
_MOST_TRIED = 400


class Approaches:
    def __init__(
        self, grid: Grid, robot_xy: Array, radius_m: float, objects: Sequence[MapObject]
    ) -> None:
        """The robot may pass over known free cells that are `radius_m` from every obstacle."""
        self._grid, self._robot_xy, self._radius_m = grid, robot_xy, radius_m
        self._objects = objects
        self._positions = np.reshape([each.position[:2] for each in objects], (-1, 2))
        self._reaches_m = np.array([math.hypot(*each.size[:2]) / 2 for each in objects])
        is_free = (grid.cells >= 0) & (grid.cells < OCCUPIED)
        # An obstacle may lie anywhere in its cell.
        room_m = self._room_m(grid.cells != OCCUPIED) - grid.resolution_m / math.sqrt(2)
        parts = ndimage.label(is_free & (room_m >= radius_m))[0]
        self._known_room_m = self._room_m(is_free) - grid.resolution_m / math.sqrt(2)
        window, xy = grid.around(robot_xy, _START_REACH_M)
        apart_m = np.where(parts[window] > 0, np.linalg.norm(xy - robot_xy, axis=-1), np.inf)
        self.has_start = bool(apart_m.min(initial=np.inf) <= _START_REACH_M)
        own = parts[window].flat[apart_m.argmin()] if self.has_start else -1
        self._is_goal = (parts == own) & (self._known_room_m >= radius_m)

    def to(self, thing: MapObject) -> Pose2D | None:
        centre, radius_m = np.array(thing.position[:2]), self._radius_m
        reach_m = math.hypot(*thing.size[:2]) / 2 + radius_m + _FARTHEST_M
        window, xy = self._grid.around(centre, reach_m)
        usable = self._is_goal[window] & (thing.distances_m(xy) <= radius_m + _FARTHEST_M)
        apart_m = np.linalg.norm(self._positions - centre, axis=1)
        for row in np.flatnonzero(apart_m < reach_m + self._reaches_m + radius_m).tolist():
            usable &= self._objects[row].distances_m(xy) >= radius_m  # the grid may miss a low one
        xy, room_m = xy[usable], self._known_room_m[window][usable]
        room_m = np.minimum(room_m, thing.distances_m(xy))
        # Each term is in metres. The offset from the box's axes prefers the middle of a side.
        costs = thing.distances_m(xy) + 0.7 * np.abs(thing.local(xy)).min(1)
        costs += 3 * (radius_m + _GAP_M - room_m).clip(0)
        costs += 2 * self._grid.cells[window][usable] / OCCUPIED  # a class's clearance
        costs += _TRAVEL_WEIGHT * np.linalg.norm(xy - self._robot_xy, axis=1)
        for x, y in xy[np.argsort(costs)[:_MOST_TRIED]].tolist():
            if self._is_in_sight(np.array([x, y]), thing):
                return x, y, math.atan2(centre[1] - y, centre[0] - x)
        return None

    def _is_in_sight(self, xy: Array, thing: MapObject) -> bool:
        """The table under an object may be in the way, but not an obstacle with floor behind it."""
        steps = int(2 * math.dist(xy, thing.position[:2]) / self._grid.resolution_m) + 2
        ray = np.linspace(xy, thing.position[:2], steps)
        cells = self._grid.at(ray[thing.distances_m(ray) > _BOX_ERROR_M])
        is_behind = np.maximum.accumulate(cells == OCCUPIED)
        return not (is_behind & (cells >= 0) & (cells < OCCUPIED)).any()

    def _room_m(self, is_open: Array) -> Array:
        """The distance from each cell to the nearest that is not open, or to the grid's edge."""
        cells = ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1]
        return cells * self._grid.resolution_m
