"""The stored voxels in the window: the rays add to their evidence, and the evidence decides."""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.core.evidence import ODDS_STEPS, add_to, joined, rest_of_gone_objects
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.tiles import BASE_NS
from semantic_mapping.core.voxels import cell_keys, find_keys, point_keys
from semantic_mapping.static_map.scene import LocalMap
from semantic_mapping.static_map.store import COVERED, GONE, KEPT, VoxelTiles

_OBJECT_LOG_ODDS = round(math.log(1 / 4) * ODDS_STEPS)


class Revisit:
    """The evidence of some tiles, during one submap. The store must not change meanwhile."""

    def __init__(self, store: VoxelTiles, window_map: Array, particle_map: LocalMap) -> None:
        self.tiles = store.overlapping(*window_map)
        records = store.read(self.tiles)
        self.evidence = joined([records["evidence"]])
        # The filter's prediction: an object may well have been moved while the robot was away.
        log_odds, is_object = self.evidence["log_odds_gone"], records["instance_id"] != 0
        log_odds[is_object] = np.maximum(log_odds[is_object], _OBJECT_LOG_ODDS)
        self.look: Callable[[], None] = particle_map.watcher(
            _points_odom(store, records), self.evidence
        )


def settle(
    store: VoxelTiles,
    revisit: Revisit | None,
    window_map: Array,
    window_odom: Array,
    local_keys: Array,
    departed: Array,
) -> tuple[Array, Array]:
    """Write a revisit's evidence back, and store the records that have `departed` from the window.

    A stored voxel is hidden while a local one has its cell, or its evidence says that it has gone.
    It is dropped only once it leaves the window, since a loop closure may yet move it.
    Returns, for each covered one, its place in the sorted `local_keys` and its evidence.
    """
    watched = revisit.tiles if revisit else np.zeros(0, np.intp)
    near = np.unique(np.concatenate([watched, store.overlapping(*window_map), store.hiding()]))
    records = store.read(near)
    status, evidence = records["status"], records["evidence"]
    if revisit:
        counts = [store.tiles[i].page.count for i in near.tolist()]
        evidence[np.repeat(np.isin(near, watched), counts)] = revisit.evidence
    points_odom = _points_odom(store, records)
    keys = point_keys(points_odom, store.voxel_m)
    is_covered, places = find_keys(local_keys, keys)
    evidence["log_odds_gone"][_rest_of_gone_objects(records, is_covered)] = 0
    status[:] = np.where(is_covered, COVERED, np.where(evidence["log_odds_gone"] < 0, KEPT, GONE))

    departed_keys = cell_keys(departed["cell"])
    order = np.argsort(departed_keys)
    is_renewed, heirs = find_keys(departed_keys[order], keys)
    add_to(departed["evidence"], order[heirs[is_renewed]], evidence[is_renewed])
    inside = ((points_odom[:, :2] >= window_odom[0]) & (points_odom[:, :2] < window_odom[1])).all(1)
    store.rewrite(near, records, ~is_renewed & (inside | (status != GONE)))
    store.add(departed)
    is_covered &= ~is_renewed
    return places[is_covered], evidence[is_covered]


def _points_odom(store: VoxelTiles, records: Array) -> Array:
    odom_T_map = invert(store.corrections.map_T_odom[-1])
    return transform_points(odom_T_map, store.place(records, as_measured=True))


def _rest_of_gone_objects(records: Array, is_covered: Array) -> Array:
    own = np.flatnonzero(records["instance_id"])
    objects, is_covered = records.take(own), is_covered[own]
    names = 2 * objects["instance_id"].astype(np.int64) + (objects["stamp_ns"] == BASE_NS)
    evidence = objects["evidence"]
    is_gone = (evidence["log_odds_gone"] >= 0) & (evidence["passes"] > 0) & ~is_covered
    return own[rest_of_gone_objects(names, is_gone, is_covered)]
