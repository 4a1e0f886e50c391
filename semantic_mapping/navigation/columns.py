"""A scene sorted into the columns of a 2D grid. Only non-empty tiles take memory."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import plain
from semantic_mapping.core.voxels import tops_of
from semantic_mapping.navigation import cell_kernels as kernels
from semantic_mapping.navigation.cell_kernels import CELL, SHIFT, SIDE, SPAN
from semantic_mapping.static_map.scene import Scene


class Columns:
    """The scene must not be empty."""

    def __init__(self, scene: Scene) -> None:
        self.cell_m = float(scene.voxels.size_m)
        points = [plain(p, float) for p in (scene.voxels.centres, scene.free.centres, scene.route)]
        box = np.array([[np.inf] * 2, [-np.inf] * 2])
        for some in points:
            kernels.bounds(some, box)
        low, high = np.floor(box / self.cell_m).astype(np.int64) >> SHIFT
        self._corner = (low - 1) * SIDE  # with a border of tiles that stay unused
        used = np.zeros((high - low + 3)[::-1], bool)
        for some in points:
            kernels.mark_tiles(some, self.cell_m, self._corner, used)
        rows, columns = np.nonzero(used)
        self._tiles = np.full(used.shape, -1, np.int32)
        self._tiles[rows, columns] = np.arange(len(rows))
        self.around = plain(
            sliding_window_view(self._tiles, (3, 3))[rows - 1, columns - 1], np.int32
        )
        self.tile_corners = np.column_stack([columns, rows]) * SIDE + self._corner  # in cells
        self.plane = self._corner, self._tiles, self.tile_corners
        self.cells = np.empty(len(rows) * SIDE**2, CELL)
        kernels.clear(self.cells)
        self.voxels = self._link(points[0], tops_of(scene.voxels), "voxel")
        self.cells["lacks_top"][self.voxels["cell"][np.isnan(tops_of(scene.voxels))]] = True
        self.runs = self._link(points[1], tops_of(scene.free), "run")
        self.stops = self._link(points[2], np.zeros(len(scene.route)), "stop")

    def centres(self, cells: Array) -> Array:
        """The x and y of these cells."""
        within = np.column_stack([cells & SIDE - 1, cells >> SHIFT & SIDE - 1])
        return (self.tile_corners[cells >> 2 * SHIFT] + within + 0.5) * self.cell_m

    def cells_at(self, points: Array) -> Array:
        """The cells under those of these points (Nx2, within the scene) that have one."""
        x, y = (np.floor(points / self.cell_m).astype(np.int64) - self._corner).T
        tiles = self._tiles[y >> SHIFT, x >> SHIFT].astype(np.int64)
        return np.asarray(((tiles << SHIFT | y & SIDE - 1) << SHIFT | x & SIDE - 1)[tiles >= 0])

    def _link(self, points: Array, tops_m: Array, field: str) -> Array:
        tops_m = plain(tops_m, np.float32)
        spans = np.empty(len(points), SPAN)
        kernels.link(
            points, tops_m, self.cell_m, self._corner, self._tiles, self.cells[field], spans
        )
        return spans
