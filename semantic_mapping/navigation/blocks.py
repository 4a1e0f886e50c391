"""A grid of any extent, as square blocks of cells."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import Grid
from semantic_mapping.core.voxels import Tile, groups
from semantic_mapping.navigation.cell_kernels import SIDE
from semantic_mapping.navigation.terrain import FREE, OCCUPIED, UNKNOWN, Traversability

# Cells per side; the grid grows by whole blocks, since each resize costs Nav2 all layers.
BLOCK = 128
_MAX_SIDE = 32767  # cells; Nav2 rejects a longer side
_MAX_CELLS = 1 << 26

Blocks = dict[Tile, Array]


def as_blocks(found: Traversability) -> Blocks:
    blocks, count = {}, BLOCK // SIDE
    for block, rows in groups(found.tile_corners // BLOCK):
        tiles = np.full((count, SIDE, count, SIDE), UNKNOWN, np.int8)
        x, y = (found.tile_corners[rows] % BLOCK // SIDE).T
        tiles[y, :, x] = found.tiles[rows]
        if tiles.max() > UNKNOWN:
            blocks[block] = _without_pinholes(tiles.reshape(BLOCK, BLOCK))
    return blocks


def paste(blocks: Blocks, source: Blocks, low: Array, high: Array) -> None:
    """Replace the cells from `low` to `high` (x, y), in copies of the blocks."""
    for i in range(low[0] // BLOCK, (high[0] - 1) // BLOCK + 1):
        for j in range(low[1] // BLOCK, (high[1] - 1) // BLOCK + 1):
            if (i, j) in blocks or (i, j) in source:
                corner = np.array([i, j]) * BLOCK
                part = _between((low - corner).clip(0), high - corner)
                block = blocks[i, j].copy() if (i, j) in blocks else _blank()
                block[part] = source[i, j][part] if (i, j) in source else UNKNOWN
                blocks[i, j] = block


def mark(blocks: Blocks, cells: Array) -> None:
    """Make these cells (Nx2) obstacles, in copies of the blocks."""
    for block, rows in groups(cells // BLOCK):
        x, y = (cells[rows] % BLOCK).T
        blocks[block] = blocks[block].copy() if block in blocks else _blank()
        blocks[block][y, x] = OCCUPIED


def assemble(blocks: Blocks, cell_m: float) -> Grid:
    """One grid of all blocks, with larger cells if it would be too large for Nav2."""
    blocks = blocks or {(0, 0): _blank()}
    first = np.min(list(blocks), axis=0)
    counts: Array = np.array(list(blocks)).max(0) - first + 1
    side = BLOCK
    while side > 1 and (counts.max() * side > _MAX_SIDE or counts.prod() * side**2 > _MAX_CELLS):
        side //= 2
    merged = BLOCK // side
    cells = np.full(counts[::-1] * side, UNKNOWN, np.int8)
    for block, values in blocks.items():
        start = (block - first) * side
        if merged > 1:
            values = values.reshape(side, merged, side, merged).max((1, 3))
        cells[_between(start, start + side)] = values
    return Grid(first * BLOCK * cell_m, cell_m * merged, cells)


def _without_pinholes(cells: Array) -> Array:
    """Fill the one-cell holes that resampling a rotated grid leaves in ground and in walls."""
    padded = np.full((BLOCK + 2, BLOCK + 2), UNKNOWN, np.int8)
    padded[1:-1, 1:-1] = cells
    free, wall = padded == FREE, padded == OCCUPIED
    amid_free = free[:-2, 1:-1] & free[2:, 1:-1] & free[1:-1, :-2] & free[1:-1, 2:]
    cells[amid_free & (cells == UNKNOWN)] = FREE
    cells[wall[:-2, 1:-1] & wall[2:, 1:-1] | wall[1:-1, :-2] & wall[1:-1, 2:]] = OCCUPIED
    return cells


def _blank() -> Array:
    return np.full((BLOCK, BLOCK), UNKNOWN, np.int8)


def _between(start: Array, end: Array) -> tuple[slice, slice]:
    return slice(start[1], end[1]), slice(start[0], end[0])
