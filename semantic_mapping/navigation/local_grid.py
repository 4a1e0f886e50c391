"""The obstacles around the robot, after every frame, for Nav2's local costmap."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.grid import Grid
from semantic_mapping.core.jit import plain
from semantic_mapping.core.voxels import concatenate, moved, select, unlabelled
from semantic_mapping.navigation.obstacle_kernels import paint
from semantic_mapping.navigation.terrain import FREE, OCCUPIED, Terrain, Traversability
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.scene import LocalMap, Scene
from semantic_mapping.static_map.static_map import StaticMap

_STEP = 32  # cells; the grid moves in steps this large, since Nav2 logs each change of origin
_NOTHING = Scene.of(unlabelled(np.zeros((0, 3)), np.zeros(0), 1.0))
_SAME = np.eye(4)
_TERRAIN_PERIOD_NS = 250_000_000


class LocalObstacles:
    """Compares each frame's voxels with the ground's level, in `odom`.

    The ground changes slowly, so it is estimated only a few times a second, on the `worker` if
    there is one. A frame waits for a new estimate rather than use one that is three periods old.
    """

    def __init__(self, settings: Settings, worker: Executor | None = None) -> None:
        self._terrain, self._worker = Terrain(settings), worker
        self._reach_m = settings.occupancy.window_m / 2
        self._stored = _NOTHING
        self._version: tuple[object, ...] = ()
        self._found = self._analyse(_NOTHING, _NOTHING)
        self._finding: Future[tuple[Traversability, Array]] | None = None
        self._found_ns = self._begun_ns = -math.inf

    def update(self, static_map: StaticMap, particle_map: LocalMap) -> Array:
        """The obstacles in the window (Nx3, in `odom`), including moving ones."""
        voxels, now_ns = particle_map.voxels(), particle_map.stamp_ns
        if len((remembered := particle_map.remembered_voxels()).centres):
            voxels = concatenate(voxels, remembered)
        if self._finding and (self._finding.done() or self._is_old(now_ns)):
            finding, self._finding = self._finding, None
            self._found, self._found_ns = finding.result(), self._begun_ns
        version = static_map.revision, static_map.submaps, voxels.class_names
        is_due = now_ns - self._begun_ns >= _TERRAIN_PERIOD_NS or version[:1] != self._version[:1]
        if is_due and not self._finding:
            if version != self._version:
                self._version, self._stored = version, self._from_store(static_map, version[2])
            # Only free space that reaches down to the ground can reveal a drop.
            free = particle_map.free_runs(particle_map.base_odom[2] + voxels.size_m)
            local, self._begun_ns = Scene(voxels, free, particle_map.base_odom[None]), now_ns
            if self._worker and not self._is_old(now_ns):
                self._finding = self._worker.submit(self._analyse, local, self._stored)
            else:
                self._found, self._found_ns = self._analyse(local, self._stored), now_ns
        return self._terrain.obstacles(voxels, *self._found)

    def _is_old(self, now_ns: int) -> bool:
        return now_ns - self._found_ns > 3 * _TERRAIN_PERIOD_NS

    def _analyse(self, local: Scene, stored: Scene) -> tuple[Traversability, Array]:
        """The ground, and the obstacles that are not among the particle map's voxels."""
        voxels, free = local.voxels, local.free
        if len(stored.voxels.centres):
            names = stored.voxels.class_names
            voxels = replace(concatenate(voxels, stored.voxels), class_names=names)
        if len(stored.free.centres):
            free = concatenate(free, stored.free)
        scene = Scene(voxels, free, np.vstack([stored.route, local.route]))
        found = self._terrain.classify(scene, has_movers=True)
        return found, self._terrain.obstacles(stored.voxels, found, found.drops)

    def _from_store(self, static_map: StaticMap, names: tuple[str, ...]) -> Scene:
        if static_map.is_lost:
            return _NOTHING
        scene, odom_T_map = static_map.stored_scene(names), invert(static_map.map_T_odom)

        def in_window(some: Voxels) -> Voxels:
            some = moved(some, odom_T_map)
            x, y = (np.abs(some.centres[:, i] - static_map.sensor_odom[i]) for i in range(2))
            return select(some, np.flatnonzero(np.maximum(x, y) < self._reach_m))

        route = transform_points(odom_T_map, scene.route)
        return Scene(in_window(scene.voxels), in_window(scene.free), route)


def local_grid(
    obstacles: Array, sensor: Array, settings: Settings, grid_T_points: Array = _SAME
) -> Grid:
    """A grid of the window around the sensor. `grid_T_points` applies to obstacles and sensor.

    Nav2 forgets a cloud's point only when a ray crosses it, whereas each grid replaces the last.
    """
    cell_m = settings.occupancy.voxel_size_m
    steps = math.ceil(settings.occupancy.window_m / 2 / cell_m / _STEP)
    centre = transform_points(grid_T_points, sensor)[:2]
    corner = (np.floor(centre / cell_m / _STEP) - steps) * _STEP
    cells_T_points = grid_T_points[:2] / cell_m
    cells_T_points[:, 3] -= corner
    cells = np.full(((2 * steps + 1) * _STEP,) * 2, FREE, np.int8)
    paint(plain(obstacles, float), cells_T_points, OCCUPIED, cells)
    return Grid(corner * cell_m, cell_m, cells)
