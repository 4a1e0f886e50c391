"""The sum of two maps' voxels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import State, Voxels
from semantic_mapping.core.evidence import add_to
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.voxels import (
    concatenate,
    evidence_of,
    find_keys,
    moved,
    point_keys,
    select,
    tops_of,
)
from semantic_mapping.static_map import store
from semantic_mapping.static_map.checkpoint import class_table, joint_names
from semantic_mapping.static_map.saved import (
    as_state,
    on_lattice,
    resized,
    saved_ground,
    saved_scene,
)
from semantic_mapping.static_map.seams import with_seams_closed


def summed(first: Mapping[str, Any], second: Mapping[str, Any], first_T_second: Array) -> State:
    """Two `static_map` sections as one, in the frame and at the voxel size of the first.

    Where both have a voxel, hits and passes add up and the higher top counts. It keeps the first
    map's class, instance and colour, unless that has none. Classes are matched by name; instance
    ids are taken as they are, so renumber the second map's first. Free space and the routes are
    joined, and the route still ends where the first map's does.
    """
    ours, theirs = saved_scene(first), saved_scene(second)
    size_m = ours.voxels.size_m
    names = joint_names(ours.voxels.class_names, theirs.voxels.class_names)
    theirs.voxels.class_ids = class_table(theirs.voxels.class_names, names)[theirs.voxels.class_ids]
    voxels = _sum(ours.voxels, _placed(resized(theirs.voxels, size_m), first_T_second))
    free = _placed(resized(theirs.free, size_m, upper_only=True), first_T_second)
    free_state = as_state(on_lattice(concatenate(ours.free, free), size_m))
    return {
        **{name: np.asarray(values) for name, values in first.items()},
        **as_state(replace(voxels, class_names=names)),
        "free_cells": free_state["cells"],
        "free_tops_m": free_state["tops_m"],
        "ground_classes": np.array(sorted({*saved_ground(first), *saved_ground(second)}), str),
        "route": np.vstack([transform_points(first_T_second, theirs.route), ours.route]),
    }


def _placed(voxels: Voxels, target_T_source: Array) -> Voxels:
    """On the target's lattice, without the holes that turning a lattice leaves."""
    voxels = replace(voxels, tops_m=tops_of(voxels), evidence=evidence_of(voxels))
    closed = with_seams_closed(moved(voxels, target_T_source), store.as_records(voxels, 0))
    return on_lattice(closed, voxels.size_m)


def _sum(ours: Voxels, theirs: Voxels) -> Voxels:
    keys = point_keys(ours.centres, ours.size_m)
    order = np.argsort(keys)
    ours = select(replace(ours, tops_m=tops_of(ours), evidence=evidence_of(ours)), order)
    is_shared, rows = find_keys(keys[order], point_keys(theirs.centres, ours.size_m))
    shared, rows = select(theirs, np.flatnonzero(is_shared)), rows[is_shared]
    add_to(evidence_of(ours), rows, evidence_of(shared))
    tops_of(ours)[rows] = np.fmax(tops_of(ours)[rows], tops_of(shared))
    unnamed = ours.class_ids[rows] >= len(ours.class_names)
    ours.class_ids[rows[unnamed]] = shared.class_ids[unnamed]
    ours.instance_ids[rows[unnamed]] = shared.instance_ids[unnamed]
    unpainted = ~ours.colours[rows].any(1)
    ours.colours[rows[unpainted]] = shared.colours[unpainted]
    return concatenate(ours, select(theirs, np.flatnonzero(~is_shared)))
