"""The occupancy grid of the whole map, for Nav2's global costmap."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from copy import deepcopy
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.grid import Grid
from semantic_mapping.core.voxels import among, cells_of, point_keys
from semantic_mapping.navigation.blocks import Blocks, as_blocks, assemble, mark, paste
from semantic_mapping.navigation.local_grid import local_grid
from semantic_mapping.navigation.parts import parts, route_into
from semantic_mapping.navigation.terrain import OCCUPIED, Terrain
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_ground, saved_scene
from semantic_mapping.static_map.scene import LocalMap, Scene
from semantic_mapping.static_map.static_map import StaticMap

_STOREY_M = 1.0  # after this change of height, the robot may be on another storey
_REPAINT_SHARE = 0.1  # the fraction of time that repainting the whole map may take
_WINDOW_PERIOD_S = 1.0
_UNWATCHED_NS = 3 * 10**9  # after this long without an update, the robot may have been anywhere
_NO_POINTS = np.zeros((0, 3))


def saved_grid(state: State, settings: Settings) -> Grid:
    """The grid of a map file's `static_map` section, on the storey where its route ends."""
    scene, terrain = saved_scene(state), Terrain(settings, saved_ground(state))
    return assemble(as_blocks(terrain.classify(scene)), scene.voxels.size_m)


class ObstacleMap:
    """Keeps the grid up to date while mapping, at a cost that does not grow with the map.

    The static map is painted into blocks: the window once a second, and the whole map after a loop
    closure, a load or a climb. Each update overlays the local obstacles that the blocks lack. With
    a `worker`, painting runs there on copies made by `snapshot`; without one, it runs in every
    update.
    """

    def __init__(
        self,
        settings: Settings,
        worker: Executor | None = None,
        snapshot: Callable[[Any], Any] = deepcopy,
    ) -> None:
        self._settings, self._worker, self._snapshot = settings, worker, snapshot
        self._terrain, self._voxel_m = Terrain(settings), settings.occupancy.voxel_size_m
        self._blocks: Blocks = {}  # static obstacles only, so movers leave no trace
        self._painted_keys = np.zeros(0, np.int64)  # the local obstacles already in the blocks
        self._painting: tuple[Future[Blocks], Array] | None = None
        self._all_is_stale = True
        self._revision, self._height_m = 0, 0.0  # at the last full repaint
        self._painted_ns, self._updated_ns = 0, -math.inf
        self._window_due_s = self._all_due_s = 0.0
        self.is_behind = False  # whether a later update will show more, even without new input

    def update(
        self, static_map: StaticMap, particle_map: LocalMap, obstacles_odom: Array = _NO_POINTS
    ) -> Grid:
        """The grid in `map`. `obstacles_odom`, from `LocalObstacles`, adds moving obstacles."""
        local = local_grid(obstacles_odom, static_map.sensor_odom, self._settings)
        y, x = np.divmod(np.flatnonzero(local.cells == OCCUPIED), local.cells.shape[1])
        columns = np.column_stack([x, y, 0 * x]) + 0.5
        columns = columns * self._voxel_m + (*local.origin_xy, 0)
        keys = point_keys(columns, self._voxel_m)
        self._paint(static_map, particle_map, keys)

        shown = dict(self._blocks)
        if not static_map.is_lost:
            fresh = columns[~among(keys, self._painted_keys)] + (0, 0, static_map.base_odom[2])
            fresh_map = transform_points(static_map.map_T_odom, fresh)
            mark(shown, cells_of(fresh_map[:, :2], self._voxel_m))
        return assemble(shown, self._voxel_m)

    def _paint(self, static_map: StaticMap, particle_map: LocalMap, keys: Array) -> None:
        """Collect the worker's finished painting, and start the next one if it is due."""
        if self._painting and self._painting[0].done():
            (painting, painted_keys), self._painting = self._painting, None
            self._blocks, self._painted_keys = painting.result(), painted_keys

        now_s, stamp_ns = time.monotonic(), particle_map.stamp_ns
        height_m = transform_points(static_map.map_T_odom, static_map.base_odom)[2]
        was_unwatched, self._updated_ns = stamp_ns - self._updated_ns > _UNWATCHED_NS, stamp_ns
        has_moved = static_map.revision != self._revision
        self._all_is_stale |= (
            was_unwatched or has_moved or abs(height_m - self._height_m) > _STOREY_M
        )
        at_once = was_unwatched or not self._worker
        all_is_due = self._all_is_stale and (at_once or now_s >= self._all_due_s)
        window_is_due = stamp_ns != self._painted_ns and now_s >= self._window_due_s

        if not self._painting and (at_once or all_is_due or window_is_due):
            self._window_due_s, self._painted_ns = now_s + _WINDOW_PERIOD_S, stamp_ns
            movers = particle_map.passing_voxels().centres * (1, 1, 0)
            keys = keys[~among(keys, point_keys(movers, self._voxel_m))]
            if not static_map.is_lost and (at_once or not all_is_due):
                box = static_map.window_map()
                scene = static_map.scene(particle_map, box)
                self._run(at_once, keys, self._paint_window, self._blocks, scene, box)
            if all_is_due:
                self._all_is_stale = False
                self._revision, self._height_m = static_map.revision, height_m
                stages = static_map, particle_map
                copies = map(self._snapshot, stages) if self._worker else stages
                self._run(False, keys, self._paint_all, *copies)
        self.is_behind = bool(self._painting or self._all_is_stale or stamp_ns != self._painted_ns)

    def _run(self, at_once: bool, keys: Array, paint: Callable[..., Blocks], *inputs: Any) -> None:
        if self._worker and not at_once:
            self._painting = self._worker.submit(paint, *inputs), keys
        else:
            self._blocks, self._painted_keys = paint(*inputs), keys

    def _paint_window(self, blocks: Blocks, scene: Scene, box_map: Array) -> Blocks:
        blocks, window = dict(blocks), as_blocks(self._terrain.classify(scene))
        paste(blocks, window, *np.round(box_map / self._voxel_m).astype(int))
        return blocks

    def _paint_all(self, static_map: StaticMap, particle_map: LocalMap) -> Blocks:
        start_s = time.monotonic()
        blocks: Blocks = {}
        for box in parts(np.array(static_map.squares())):
            scene = static_map.scene(particle_map, box)
            scene.route = route_into(scene.route, box)
            blocks = self._paint_window(blocks, scene, box)
        self._all_due_s = start_s + (time.monotonic() - start_s) / _REPAINT_SHARE
        return blocks
