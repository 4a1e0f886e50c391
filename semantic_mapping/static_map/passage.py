"""Where rays and the robot have passed: free space and the route, anchored as the voxels are."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.voxels import among, point_keys, tops_of, unlabelled
from semantic_mapping.static_map import store
from semantic_mapping.static_map.scene import LocalMap
from semantic_mapping.static_map.store import FirstSeen, VoxelTiles

ROUTE_STEP_M = 0.25
_FREE_BYTES, _ROUTE_BYTES = 8 * 2**20, 2**20  # in memory; older tiles go to the disk
_RENEW_NS = 8 * 10**9
_OVER_BASE_M = 1.0  # free space that starts higher says nothing about the ground


class Passage:
    def __init__(self, voxel_m: float, tile_m: float) -> None:
        self.free = VoxelTiles(voxel_m, tile_m, _FREE_BYTES)
        self.route = VoxelTiles(voxel_m, tile_m, _ROUTE_BYTES)
        self.local = store.join([])  # the window's free runs, at the last `renew`
        self.loaded_route = np.zeros((0, 3))
        self._voxel_m = voxel_m
        self._first_seen = FirstSeen()
        self._renewed = 0, np.zeros(3)
        self._last_odom = np.full(3, np.inf)
        self._stops: list[tuple[int, Array]] = []  # of the route, since the last `renew`

    def drive(self, stamp_ns: int, base_odom: Array) -> None:
        if math.dist(base_odom, self._last_odom) >= ROUTE_STEP_M:
            self._last_odom = base_odom
            self._stops.append((stamp_ns, base_odom))

    def is_due(self, stamp_ns: int, sensor_odom: Array) -> bool:
        """Whether to `renew` now, before free space leaves the window or drifts much."""
        last_ns, last_odom = self._renewed
        moved_m = np.abs(sensor_odom - last_odom)
        far = moved_m[:2].max() > self.free.tile_m / 2 or moved_m[2] > _OVER_BASE_M / 2
        return bool(far or stamp_ns - last_ns >= _RENEW_NS)

    def fresh(self, stamp_ns: int, particle_map: LocalMap) -> tuple[Array, Array]:
        """The window's free runs as records, and their keys."""
        runs = particle_map.free_runs(particle_map.base_odom[2] + _OVER_BASE_M)
        return self._first_seen.stamped(runs, stamp_ns)

    def renew(
        self, stamp_ns: int, particle_map: LocalMap, window_map: Array, sensor_odom: Array
    ) -> None:
        """Take the window's free runs. Of the earlier ones, store those that it does not cover."""
        under_m = particle_map.base_odom[2] + _OVER_BASE_M

        def uncovered(centres_odom: Array) -> Array:
            return ~(particle_map.is_free(centres_odom) & (centres_odom[:, 2] < under_m))

        stored = self.free.read(near := self.free.overlapping(*window_map))
        odom_T_map = invert(self.free.corrections.map_T_odom[-1])
        keep = uncovered(transform_points(odom_T_map, self.free.place(stored)))
        self.free.rewrite(near, stored, keep)
        self.free.add(self.local.compress(uncovered((self.local["cell"] + 0.5) * self._voxel_m)))
        self.file_route()
        self.local, keys = self.fresh(stamp_ns, particle_map)
        self._renewed = stamp_ns, sensor_odom
        self._first_seen.remember(self.local, keys)

    def file_route(self) -> None:
        """Store the new route points. Each replaces those in its cell, so laps do not pile up."""
        stops, self._stops = self._new_stops(), []
        if len(stops):
            centres = self.route.place(stops)
            near = self.route.overlapping(
                centres.min(0) - ROUTE_STEP_M, centres.max(0) + ROUTE_STEP_M
            )
            stored = self.route.read(near)
            old, new = (point_keys(x, ROUTE_STEP_M) for x in (self.route.place(stored), centres))
            self.route.rewrite(near, stored, ~among(old, new))
            self.route.add(stops, centres)

    def drop_since(self, stamp_ns: int) -> None:
        """Store the window's free runs, and forget all that is newer than the stamp."""
        self.free.add(self.local)
        self.file_route()
        self.local, self._first_seen = store.join([]), FirstSeen()
        self.free.drop_since(stamp_ns)
        self.route.drop_since(stamp_ns)

    def route_map(self, box_map: Array | None) -> Array:
        """The route's points in and around a rectangle (low and high corner), or all."""
        stops, loaded = (
            self.route.voxels(store.join([self.route.near(box_map), self._new_stops()])),
            self.loaded_route,
        )
        stops.centres[:, 2] += tops_of(stops)
        if box_map is not None:
            loaded = loaded[((loaded[:, :2] >= box_map[0]) & (loaded[:, :2] < box_map[1])).all(1)]
        return np.vstack([loaded, stops.centres])

    def _new_stops(self) -> Array:
        """The new route points as voxel records, whose `top` keeps the exact height."""
        points_odom = np.array([place for _, place in self._stops]).reshape(-1, 3)
        stops = unlabelled(points_odom, np.zeros(len(points_odom)), self._voxel_m)
        return store.as_records(stops, np.array([stamp for stamp, _ in self._stops], np.int64))
