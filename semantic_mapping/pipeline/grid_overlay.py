"""Keep-out zones and clearances, laid over the obstacle grids while mapping."""

from collections.abc import Sequence

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.grid import Grid
from semantic_mapping.maps.annotations import Region
from semantic_mapping.maps.clearance import Clearances
from semantic_mapping.maps.zones import with_keep_out
from semantic_mapping.pipeline.stages.occupancy import OccupancyStage
from semantic_mapping.settings import Settings

_WINDOW_PERIOD_NS = 2 * 10**9  # between two readings of the lasting voxels in the window


class GridOverlay:
    def __init__(self, settings: Settings, stage: OccupancyStage) -> None:
        self._stage = stage
        self._clearances = Clearances(ClassCatalog(settings.classes).clearances_m, settings)
        self._lasting = np.zeros((0, 4))  # `Clearances.sources` of the static map, in `map`
        self._revision, self._read_ns = -1, 0

    def painted(
        self, grid: Grid, regions: Sequence[Region], grid_T_odom: Array | None = None
    ) -> Grid:
        """Without `grid_T_odom` the grid is in `map`. No zone is placed while the robot is lost."""
        static, particles = self._stage.static_map, self._stage.particles
        is_placed = not (static.is_lost or self._stage.unjoined)
        if is_in_map := grid_T_odom is None:
            grid_T_odom = static.map_T_odom
        assert grid_T_odom is not None
        grid_T_map = np.eye(4) if is_in_map else grid_T_odom @ invert(static.map_T_odom)
        if self._clearances:
            sources = [np.zeros((0, 4))]
            if is_placed or not is_in_map:
                local = self._clearances.sources(particles.voxels(), static.base_odom[2])
                sources.append(_moved(local, grid_T_odom))
            if is_placed or is_in_map:
                sources.append(_moved(self._lasting_sources(), grid_T_map))
            grid = self._clearances.painted(grid, np.concatenate(sources))
        return with_keep_out(grid, regions if is_placed or is_in_map else (), grid_T_map)

    def _lasting_sources(self) -> Array:
        """Read in the window from time to time, and everywhere when the map has moved."""
        static, particles = self._stage.static_map, self._stage.particles
        has_moved = static.revision != self._revision
        if has_moved or particles.stamp_ns - self._read_ns >= _WINDOW_PERIOD_NS:
            self._revision, self._read_ns = static.revision, particles.stamp_ns
            box = np.outer((-1, 1), (np.inf, np.inf)) if has_moved else static.window_map()
            voxels = static.scene(particles, None if has_moved else box).voxels
            base_z_m = transform_points(static.map_T_odom, static.base_odom)[2]
            new, old = self._clearances.sources(voxels, base_z_m), self._lasting
            self._lasting = np.concatenate([old[~_within(old, box)], new[_within(new, box)]])
        return self._lasting


def _within(sources: Array, box: Array) -> Array:
    return ((sources[:, :2] >= box[0]) & (sources[:, :2] < box[1])).all(1)


def _moved(sources: Array, target_T_source: Array) -> Array:
    return np.column_stack([transform_points(target_T_source, sources[:, :3]), sources[:, 3]])
