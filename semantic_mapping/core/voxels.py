"""Cells of a voxel lattice, their integer keys, and sets of voxels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.evidence import assumed, joined, offsets_m, with_offsets
from semantic_mapping.core.geometry import Array, transform_points

KEY_STEPS = (1 << 42, 1 << 21, 1)  # from a cell's key to the next along x, y and z

Tile = tuple[int, int]


def cell_keys(cells: Array) -> Array:
    """One integer for each cell (Nx3 indices), in the order of x, y, z. It repeats every 2^21."""
    x, y, z = ((cells[:, axis].astype(np.int64) + 2**20) & (2**21 - 1) for axis in range(3))
    return x << 42 | y << 21 | z


def point_keys(points: Array, size_m: float = 1.0) -> Array:
    """The key of the cell that holds each point."""
    return cell_keys(cells_of(points, size_m))


def among(keys: Array, others: Array) -> Array:
    """As `np.isin`, at a fraction of its cost."""
    return find_keys(np.sort(others, axis=None), keys)[0]


def cells_of(points: Array, size_m: float) -> Array:
    return np.floor(points / size_m).astype(np.int32)


def find_keys(ordered: Array, keys: Array) -> tuple[Array, Array]:
    """Whether each key is among the sorted ones, and where."""
    if not len(ordered):
        return np.zeros(len(keys), bool), np.zeros(len(keys), np.int64)
    places = np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)
    return ordered[places] == keys, places


def groups(pairs: Array) -> Iterator[tuple[Tile, Array]]:
    """Each distinct row of an Nx2 array of integers, with the indices at which it stands."""
    keys = (pairs[:, 0].astype(np.int64) << 32) + pairs[:, 1]
    order = np.argsort(keys, kind="stable")
    for indices in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(indices):
            yield (int(pairs[indices[0], 0]), int(pairs[indices[0], 1])), indices


def select(voxels: Voxels, indices: Array) -> Voxels:
    return replace(
        voxels,
        centres=voxels.centres[indices],
        class_ids=voxels.class_ids[indices],
        instance_ids=voxels.instance_ids[indices],
        colours=voxels.colours[indices],
        tops_m=None if voxels.tops_m is None else voxels.tops_m[indices],
        evidence=None if voxels.evidence is None else _rows_of(voxels.evidence, indices),
    )


def _rows_of(records: Array, indices: Array) -> Array:
    """records[indices], without copying field by field."""
    return records.view(f"V{records.itemsize}")[indices].view(records.dtype)


def concatenate(first: Voxels, second: Voxels) -> Voxels:
    """Both sets, under the class names of the first."""
    no_tops = first.tops_m is None and second.tops_m is None
    no_evidence = first.evidence is None and second.evidence is None
    return replace(
        first,
        centres=np.concatenate([first.centres, second.centres]),
        class_ids=np.concatenate([first.class_ids, second.class_ids]),
        instance_ids=np.concatenate([first.instance_ids, second.instance_ids]),
        colours=np.concatenate([first.colours, second.colours]),
        tops_m=None if no_tops else np.concatenate([tops_of(first), tops_of(second)]),
        evidence=None if no_evidence else joined([evidence_of(first), evidence_of(second)]),
    )


def moved(voxels: Voxels, target_T_source: Array) -> Voxels:
    evidence = voxels.evidence
    if evidence is not None:
        evidence = with_offsets(evidence, offsets_m(evidence) @ target_T_source[:3, :3].T)
    centres = transform_points(target_T_source, voxels.centres)
    return replace(voxels, centres=centres, evidence=evidence)


def evidence_of(voxels: Voxels) -> Array:
    """Assumed where there is none, as in a map from an earlier release."""
    return assumed(tops_of(voxels), voxels.size_m) if voxels.evidence is None else voxels.evidence


def tops_of(voxels: Voxels) -> Array:
    """NaN where unknown, as in a map from an earlier release."""
    return (
        np.full(len(voxels.centres), np.nan, np.float32) if voxels.tops_m is None else voxels.tops_m
    )


def snapped(voxels: Voxels, size_m: float) -> tuple[Array, Array]:
    """The cell of each voxel, and its top over that cell's centre."""
    cells = cells_of(voxels.centres, size_m)
    tops_m = tops_of(voxels) + (voxels.centres[:, 2] - (cells[:, 2] + 0.5) * size_m)
    return cells, tops_m.astype(np.float32)


def unlabelled(centres: Array, tops_m: Array, size_m: float) -> Voxels:
    count = len(centres)
    ids = np.full(count, UNLABELLED, np.uint16), np.zeros(count, np.int32)
    colours = np.zeros((count, 3), np.uint8)
    return Voxels(centres, *ids, colours, (), size_m, tops_m.astype(np.float32))
