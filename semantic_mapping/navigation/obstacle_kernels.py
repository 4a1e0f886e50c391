"""Per-frame kernels: compare voxels with the ground's level, and paint obstacles into a grid."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.navigation.cell_kernels import SHIFT, SIDE
from semantic_mapping.navigation.surface_kernels import OTHER_CLASS, Limits

BAND = np.dtype(
    [
        ("level", "f4"),  # the ground's height
        ("step", "f4"),  # a surface this close to the level is still ground
        ("over", "f4"),  # a higher surface is an obstacle
        ("under", "f4"),  # a lower surface is a drop
    ]
)


@bare_kernel
def find_obstacles(
    voxels: tuple[Array, Array, Array, Array],
    kinds: Array,
    plane: tuple[Array, Array, Array],
    bands: Array,
    limits: Limits,
    obstacles: Array,
) -> int:
    """Copy out the voxels that are in the way, and a point over each drop. Returns how many.

    An unused tile (-1) that gets a voxel caches its nearest used tile t in `tiles`, as -2 - t.
    """
    centres, tops_m, class_ids, instance_ids = voxels
    corner, tiles, tile_corners = plane
    count = 0
    for n in range(len(centres)):
        x_m, y_m, z_m = centres[n, 0], centres[n, 1], centres[n, 2]
        x, y = int(np.floor(x_m / limits.cell_m)), int(np.floor(y_m / limits.cell_m))
        row = min(max((y - corner[1]) >> SHIFT, 0), tiles.shape[0] - 1)
        column = min(max((x - corner[0]) >> SHIFT, 0), tiles.shape[1] - 1)
        tile = tiles[row, column]
        is_new = tile < 0  # if so, use the level of the nearest cell
        if tile == -1:
            tiles[row, column] = tile = -2 - _nearest_tile(tile_corners, x, y)
        tile = -2 - tile if is_new else tile
        x = min(max(x - tile_corners[tile, 0], 0), SIDE - 1)
        y = min(max(y - tile_corners[tile, 1], 0), SIDE - 1)
        band = bands[(tile << SHIFT | y) << SHIFT | x]
        top = np.float32(z_m + (0 if np.isnan(tops_m[n]) else tops_m[n]))
        over = band.level + band.step if is_new else band.over
        if instance_ids[n]:
            over = min(over, band.level + band.step / 2)
        elif kinds[class_ids[n]] == OTHER_CLASS:
            over = band.level - band.step
        is_drop = band.level - limits.height_m <= top < band.under
        obstacles[count, 0], obstacles[count, 1] = x_m, y_m
        obstacles[count, 2] = band.level + band.step if is_drop else z_m
        count += is_drop | ((top > over) & (np.float32(z_m) <= band.level + limits.height_m))
    return count


@inner_kernel
def _nearest_tile(tile_corners: Array, x: int, y: int) -> int:
    nearest, least = 0, 1 << 62
    for tile in range(len(tile_corners)):
        apart = abs(tile_corners[tile, 0] + SIDE // 2 - x)
        apart += abs(tile_corners[tile, 1] + SIDE // 2 - y)
        if apart < least:
            nearest, least = tile, apart
    return nearest


@bare_kernel
def paint(points: Array, cells_T_points: Array, value: int, cells: Array) -> None:
    """Set the cells under the points to `value`. Rows run along y."""
    t = cells_T_points
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        column = t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3]
        row = t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3]
        if 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]:
            cells[np.uint32(row), np.uint32(column)] = value
