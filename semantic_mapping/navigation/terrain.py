"""Which cells a robot can drive on, and what is in its way: the steps, in order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import plain
from semantic_mapping.core.voxels import tops_of
from semantic_mapping.navigation import drop_kernels as drops
from semantic_mapping.navigation import ground_kernels as ground
from semantic_mapping.navigation import hazard_kernels as hazards
from semantic_mapping.navigation import surface_kernels as surfaces
from semantic_mapping.navigation.cell_kernels import SIDE
from semantic_mapping.navigation.columns import Columns
from semantic_mapping.navigation.floor import lowest_floor, robot_floor
from semantic_mapping.navigation.footprints import footprints
from semantic_mapping.navigation.obstacle_kernels import BAND, find_obstacles
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.scene import Scene

# Nav2's static layer takes only 100 for an obstacle. Where cells merge, the greatest value wins.
UNKNOWN, FREE, OCCUPIED = -1, 0, 100

_WARP_M = 0.3  # over which the ground's unevenness is measured
_VALUES = np.full(hazards.HIDDEN + 1, OCCUPIED, np.int8)
_VALUES[[hazards.UNSEEN, hazards.MIRROR, hazards.HIDDEN]] = UNKNOWN
_VALUES[[hazards.GROUND, hazards.CLEARED, hazards.UNDERCUT, hazards.CLIFF]] = FREE


@dataclass
class Traversability:
    tile_corners: Array  # Tx2, in cells
    tiles: Array  # T x rows x columns of UNKNOWN, FREE or OCCUPIED
    drops: Array  # Nx3: a point over each cell of a drop
    bands: Array  # for each cell, the heights between which a surface is ground
    plane: tuple[Array, Array, Array]  # `Columns.plane`, to find a cell


class Terrain:
    def __init__(self, settings: Settings, more_ground: Iterable[str] = ()) -> None:
        """`more_ground` names ground classes, such as those of the run that made a map."""
        self._ground = set(more_ground)
        self._settings = own = settings.static_map
        self._base_height_m = own.value_or("base_height_m", None)  # None: `robot_floor` finds it
        self._catalog = ClassCatalog(settings.classes)
        self._kinds = lru_cache(4)(self._kinds_of)

    def classify(self, scene: Scene, has_movers: bool = False) -> Traversability:
        """The storey on which the scene's route ends; without a route, the lowest.

        With movers, objects get no footprints, which would trail behind them.
        """
        voxels = scene.voxels
        if not (len(voxels.centres) or len(scene.route)):
            scene = replace(scene, route=np.zeros((1, 3)))
        columns, limits = Columns(scene), self._limits(voxels)
        kinds = self._kinds(voxels.class_names).take(voxels.class_ids)
        kinds[voxels.instance_ids != 0] = surfaces.OBJECT
        cells, around = columns.cells, columns.around

        if len(scene.route):
            floor = robot_floor(columns, scene.route, limits, self._base_height_m)
        else:
            floor = lowest_floor(columns, limits)
        columns.stops["top"] -= floor.base_height_m
        spans = columns.voxels, kinds, columns.stops
        ground.grow(
            cells, around, spans, floor.cell, float(floor.level_m), limits, ground.new_queue()
        )

        bands = np.empty(len(cells), BAND)
        spans = columns.voxels, kinds, columns.runs
        hazards.classify(cells, spans, _lowest_route_m(columns), limits, bands)
        stack = np.empty(2 * len(cells), np.int64)
        drops.find_mirrors(cells, around, stack)
        drops.shade_edges(
            cells, around, limits, limits.step_m + _unevenness_m(cells, limits), stack
        )
        drops.shade_trenches(cells, around, limits.cell_m, stack)

        if not has_movers:
            cells["state"][_under_objects(scene, columns, limits)] = hazards.BLOCKED

        states = np.ascontiguousarray(cells["state"])
        values = _VALUES.take(states)
        holes = np.flatnonzero((values == OCCUPIED) & (states != hazards.BLOCKED))
        over_drops = np.column_stack(
            [columns.centres(holes), bands["level"][holes] + limits.step_m]
        )
        tiles = values.reshape(-1, SIDE, SIDE)
        return Traversability(columns.tile_corners, tiles, over_drops, bands, columns.plane)

    def obstacles(self, voxels: Voxels, found: Traversability, more: Array) -> Array:
        """Those of the voxels that are in the way (Nx3), then `more`. They may be newer."""
        obstacles = np.empty((len(voxels.centres) + len(more), 3))
        columns = (
            plain(voxels.centres, float),
            plain(tops_of(voxels), np.float32),
            plain(voxels.class_ids, np.uint16),
            plain(voxels.instance_ids, np.int32),
        )
        kinds, limits = self._kinds(voxels.class_names), self._limits(voxels)
        count = find_obstacles(columns, kinds, found.plane, found.bands, limits, obstacles)
        obstacles[count : count + len(more)] = more
        return obstacles[: count + len(more)]

    def _limits(self, voxels: Voxels) -> surfaces.Limits:
        own, cell_m = self._settings, float(voxels.size_m)
        step_m = max(own.max_step_m, cell_m / 8)
        rise_m = math.tan(math.radians(own.max_slope_deg)) * cell_m
        return surfaces.Limits(
            cell_m, step_m, rise_m, own.max_obstacle_height_m, own.max_ray_height_m
        )

    def _kinds_of(self, names: tuple[str, ...]) -> Array:
        """By class id."""
        names = names[:UNLABELLED]
        is_ground = [self._catalog[name].ground or name in self._ground for name in names]
        table = np.full(UNLABELLED + 1, surfaces.UNNAMED, np.uint8)
        if any(is_ground):  # otherwise any class may be ground
            table[: len(names)] = np.where(
                list(map(bool, names)), surfaces.OTHER_CLASS, surfaces.UNNAMED
            )
            table[np.flatnonzero(is_ground)] = surfaces.GROUND_CLASS
        return table


def _under_objects(scene: Scene, columns: Columns, limits: surfaces.Limits) -> Array:
    """The cells in the footprints of those parts of the objects that are in the way."""
    rows = np.flatnonzero(scene.voxels.instance_ids)
    spans = columns.voxels[rows]
    levels_m = columns.cells["level"][spans["cell"]]
    in_the_way = spans["top"] > levels_m + limits.step_m
    rows = rows[in_the_way & (spans["centre"] <= levels_m + limits.height_m)]
    points, ids = scene.voxels.centres[rows, :2], scene.voxels.instance_ids[rows]
    return columns.cells_at(footprints(points, ids, scene.route[:, :2], limits.cell_m))


def _unevenness_m(cells: Array, limits: surfaces.Limits) -> float:
    """How far depth errors and drift warp the ground, up to a step. Slopes cancel out."""
    is_ground = (cells["gap"] == 0) & cells["measured"]
    levels_m = np.where(is_ground, cells["level"], np.nan).reshape(-1, SIDE)
    k = min(math.ceil(_WARP_M / limits.cell_m), SIDE // 2 - 1)
    bends_m = np.abs(levels_m[:, 2 * k :] - 2 * levels_m[:, k:-k] + levels_m[:, : -2 * k])
    bends_m = bends_m[~np.isnan(bends_m)]
    return min(3 * float(np.median(bends_m)), limits.step_m) if len(bends_m) else 0.0


def _lowest_route_m(columns: Columns) -> Array:
    """For each tile, how low the robot has been nearby, less what a hill would explain."""
    lowest_m = np.full(len(columns.tile_corners), np.inf)
    heights_m = columns.stops["top"]
    # One point for each half metre of height and each 8 m square will do.
    places = columns.centres(columns.stops["cell"])
    coarse = np.floor(np.column_stack([places / 8, heights_m * 2])) @ [2.0**32, 2.0**12, 1]
    for n in np.unique(coarse, return_index=True)[1]:
        apart_m = np.hypot(*(columns.tile_corners * columns.cell_m - places[n]).T)
        np.minimum(lowest_m, heights_m[n] + surfaces.UNSEEN_GRADE * apart_m, out=lowest_m)
    return lowest_m
