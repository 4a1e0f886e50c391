"""Updating stored voxels on a revisit: each is kept, covered, replaced or freed."""

from collections.abc import Callable

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.tiles import BASE_NS
from semantic_mapping.core.voxels import (
    KEY_STEPS,
    find_keys,
    point_keys,
)
from semantic_mapping.static_map.store import COVERED, FREED, KEPT, REPLACED

_PROBES = (-1, 2, 3)  # in voxels towards the new surface; rays stop a little short of it
_GONE_SHARE = 0.4  # of an object's voxels seen free; the rest then goes too


def revisit_status(
    records: Array,
    centres_odom: Array,
    local_keys: Array,
    is_free: Callable[[Array], Array],
    voxel_m: float,
) -> Array:
    """Each record's status, given the sorted keys of the local map's static voxels."""
    status = records["status"].copy()
    open_ = np.flatnonzero(status <= COVERED)
    status[open_] = KEPT
    keys = point_keys(centres_odom[open_], voxel_m)
    replaced = find_keys(local_keys, keys)[0]
    # An object's voxels may move away with it, so its old ones must not come back.
    status[open_[replaced]] = np.where(records["instance_id"][open_[replaced]], REPLACED, COVERED)
    open_, keys = open_[~replaced], keys[~replaced]

    freed = is_free(centres_odom[open_])
    freed[freed] = _above_ground(
        centres_odom[open_[freed]], keys[freed], local_keys, is_free, voxel_m
    )
    status[open_[freed]] = FREED
    open_, keys = open_[~freed], keys[~freed]
    status[open_[_duplicates(centres_odom[open_], keys, local_keys, is_free, voxel_m)]] = REPLACED
    status[_rest_of_gone_objects(records, status)] = FREED
    return status


def _above_ground(
    centres: Array, keys: Array, local_keys: Array, is_free: Callable[[Array], Array], size_m: float
) -> Array:
    """Whether floor or free space lies under each voxel. Grazing rays falsely clear the ground."""
    floor = find_keys(local_keys, keys - 1)[0] | find_keys(local_keys, keys - 2)[0]
    return floor | is_free(centres - (0, 0, size_m))


def _duplicates(
    centres: Array, keys: Array, local_keys: Array, is_free: Callable[[Array], Array], size_m: float
) -> Array:
    """Voxels that lie flat against a newly seen surface, just behind it or just before it.

    No ray clears them, so walls would thicken with every visit. Free space gives the surface's
    normal, so that neighbours within the surface are kept.
    """
    duplicates = np.zeros(len(keys), bool)
    for axis, key_step in enumerate(KEY_STEPS):
        for sign in (-1, 1):
            beside = np.flatnonzero(find_keys(local_keys, keys + sign * key_step)[0])
            if len(beside):
                step, points = sign * size_m * np.eye(3)[axis], centres[beside]
                probes = points + np.multiply.outer(_PROBES, step)[:, None]
                duplicates[beside] |= (
                    is_free(probes.reshape(-1, 3)).reshape(len(_PROBES), -1).any(0)
                )
    return duplicates


def _rest_of_gone_objects(records: Array, status: Array) -> Array:
    """The remaining voxels of objects that have left, which rays do not reach, such as wheels."""
    own = np.flatnonzero(records["instance_id"])
    names = 2 * records["instance_id"][own].astype(np.int64) + (records["stamp_ns"][own] == BASE_NS)
    distinct, index = np.unique(names, return_inverse=True)
    counts = np.bincount(4 * index + status[own], minlength=4 * len(distinct)).reshape(-1, 4)
    gone = counts[:, FREED] > np.maximum(_GONE_SHARE * counts.sum(1), 2 * counts[:, REPLACED])
    return own[gone[index] & (status[own] == KEPT)]
