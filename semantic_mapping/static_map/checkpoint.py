"""From the static map's tiles, as an autosave holds them, to the map file's section."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, State, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import PagedState, stacked
from semantic_mapping.core.tiles import BASE_NS, saved_corrections
from semantic_mapping.core.voxels import cells_of, point_keys, tops_of
from semantic_mapping.static_map.passage import ROUTE_STEP_M
from semantic_mapping.static_map.saved import VOXEL_ARRAYS, as_state, on_lattice, saved_ground
from semantic_mapping.static_map.seams import WIDEST_SEAM, with_seams_closed
from semantic_mapping.static_map.store import KEPT, VoxelTiles

_SIDE = 160  # in voxels, of the squares that are baked one by one
_MARGIN = WIDEST_SEAM + 2  # voxels around a square that closing its seams needs

Names = tuple[str, ...]


def baked(checkpoint: Mapping[str, Any]) -> PagedState:
    """Move all tiles onto the lattice of `map`, holding one square of it in memory at a time."""
    voxels, free, route = (
        _restored(checkpoint, name) for name in ("voxel_tiles", "free_tiles", "route_tiles")
    )
    own, loaded = (tuple(map(str, checkpoint[x])) for x in ("class_names", "loaded_class_names"))
    return {
        **stacked(_voxel_rows(voxels, own, loaded)),
        **stacked(_free_rows(free)),
        "voxel_size_m": checkpoint["voxel_size_m"],
        "class_names": np.array(joint_names(own, loaded), dtype=str),
        "ground_classes": np.array(saved_ground(checkpoint), dtype=str),
        "route": _route(np.asarray(checkpoint["loaded_route"]), route, checkpoint["here"]),
    }


def named_voxels(
    tiles: VoxelTiles, records: Array, own: Names, loaded: Names, with_evidence: bool = False
) -> Voxels:
    """This run's classes keep their ids; those of a loaded map are matched by name."""
    voxels, is_loaded = tiles.voxels(records, with_evidence), records["stamp_ns"] == BASE_NS
    voxels.class_names = joint_names(own, loaded)
    table = class_table(loaded, voxels.class_names)
    voxels.class_ids[is_loaded] = table[voxels.class_ids[is_loaded]]
    return voxels


def class_table(old: Names, new: Names) -> Array:
    """For each class id under the old names, the id of the same name among the new."""
    ids = {name: i for i, name in reversed(list(enumerate(new)))}
    table = np.arange(UNLABELLED + 1, dtype=np.uint16)
    table[: len(old)] = [ids.get(name, UNLABELLED) for name in old]
    return table


def joint_names(own: Names, loaded: Names) -> Names:
    return own + tuple(name for name in dict.fromkeys(loaded) if name and name not in own)


def _restored(checkpoint: Mapping[str, Any], name: str) -> VoxelTiles:
    voxel_m = float(checkpoint["voxel_size_m"])
    tiles = VoxelTiles(voxel_m, _SIDE * voxel_m)
    tiles.correct(saved_corrections(checkpoint))
    tiles.restore(checkpoint[name], with_evidence=name == "voxel_tiles")
    return tiles


def _voxel_rows(tiles: VoxelTiles, own: Names, loaded: Names) -> Iterator[State]:
    for corner, records in _by_square(tiles, _MARGIN):
        voxels = with_seams_closed(named_voxels(tiles, records, own, loaded, True), records)
        state = as_state(on_lattice(voxels, tiles.voxel_m))
        inside = _within(state["cells"], corner, 0)
        yield {name: state[name].compress(inside, 0) for name in VOXEL_ARRAYS}


def _free_rows(tiles: VoxelTiles) -> Iterator[State]:
    for _, records in _by_square(tiles, 0):
        state = as_state(on_lattice(tiles.voxels(records), tiles.voxel_m))
        yield {"free_cells": state["cells"], "free_tops_m": state["tops_m"]}


def _by_square(tiles: VoxelTiles, margin: int) -> Iterator[tuple[Array, Array]]:
    """Each square's low cell, and the records in it and its margin, newest first."""
    for square in sorted(tiles.squares(_SIDE, tiles.place)) or [(0, 0)]:
        corner = np.array(square) * _SIDE
        box = (np.add.outer((-margin, _SIDE + margin), corner)) * tiles.voxel_m
        records = tiles.read(tiles.overlapping(*box))
        inside = _within(cells_of(tiles.place(records), tiles.voxel_m), corner, margin)
        records = records.compress(inside & (records["status"] == KEPT))
        yield corner, records.take(np.argsort(~records["stamp_ns"], kind="stable"))


def _within(cells: Array, corner: Array, margin: int) -> Array:
    x, y = (cells[:, axis] - corner[axis] for axis in range(2))
    return (np.minimum(x, y) >= -margin) & (np.maximum(x, y) < _SIDE + margin)


def _route(loaded: Array, tiles: VoxelTiles, here: Array) -> Array:
    """The newest point in each cell, oldest first."""
    records = tiles.near(None)
    stops = tiles.voxels(records.take(np.argsort(records["stamp_ns"], kind="stable")))
    stops.centres[:, 2] += tops_of(stops)
    route = np.vstack([loaded, stops.centres, here])[::-1]
    _, newest = np.unique(point_keys(route, ROUTE_STEP_M), return_index=True)
    return route[np.sort(newest)[::-1]]
