"""The static map's section of the map file."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import State, Voxels
from semantic_mapping.core.evidence import EVIDENCE, assumed, offsets_m, with_offsets
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import in_blocks
from semantic_mapping.core.voxels import (
    cell_keys,
    cells_of,
    select,
    snapped,
    tops_of,
    unlabelled,
)
from semantic_mapping.errors import MapFileError
from semantic_mapping.static_map.scene import Scene

_EVIDENCE_ARRAYS = {f"evidence_{field}": field for field in EVIDENCE.names or ()}
VOXEL_ARRAYS = "cells", "class_ids", "instance_ids", "colours", "tops_m", *_EVIDENCE_ARRAYS
"""Those with one row per voxel."""

_MAX_SPLIT = 4
_FARTHEST_M = 1e9


def as_state(voxels: Voxels) -> State:
    optional = {} if voxels.tops_m is None else {"tops_m": voxels.tops_m.astype(np.float16)}
    if voxels.evidence is not None:
        optional |= {
            name: voxels.evidence[field].copy() for name, field in _EVIDENCE_ARRAYS.items()
        }
    return optional | {
        "voxel_size_m": np.array(voxels.size_m),
        "cells": cells_of(voxels.centres, voxels.size_m),
        "class_ids": voxels.class_ids,
        "instance_ids": voxels.instance_ids,
        "colours": voxels.colours,
        "class_names": np.array(voxels.class_names, dtype=str),
    }


def saved_scene(state: Mapping[str, Any]) -> Scene:
    """A map file's `static_map` section. Earlier releases saved no free space and no route."""
    return Scene(saved_voxels(state), _saved_free(state), saved_route(state))


def saved_voxels(state: Mapping[str, Any]) -> Voxels:
    """The voxels of a map file's `static_map` section, in `map`."""
    with _reading():
        size_m, count = float(state["voxel_size_m"]), len(state["cells"])
        if not 0 < size_m < math.inf:
            raise ValueError(f"the voxel size is {size_m}")
        rows = {name: np.asarray(state[name]) for name in VOXEL_ARRAYS if name in state}
        return Voxels(
            _centres(rows["cells"], count, size_m),
            rows["class_ids"].astype(np.uint16).reshape(count),
            rows["instance_ids"].astype(np.int32).reshape(count),
            rows["colours"].astype(np.uint8).reshape(count, 3),
            tuple(map(str, state["class_names"])),
            size_m,
            rows["tops_m"].astype(np.float32).reshape(count) if "tops_m" in rows else None,
            _saved_evidence(rows, count) if "evidence_hits" in rows else None,
        )


def _saved_evidence(rows: State, count: int) -> Array:
    evidence = np.zeros(count, EVIDENCE)
    for name, field in _EVIDENCE_ARRAYS.items():
        evidence[field] = rows[name].reshape(evidence[field].shape)
    return evidence


def saved_ground(state: Mapping[str, Any]) -> tuple[str, ...]:
    """The classes that were ground in the runs that made the map."""
    with _reading():
        return tuple(map(str, state.get("ground_classes", ())))


def saved_route(state: Mapping[str, Any]) -> Array:
    with _reading():
        route = np.asarray(state.get("route", ())).astype(float).reshape(-1, 3)
        if not np.all(np.abs(route) < _FARTHEST_M):
            raise ValueError("the route is not finite")
        return route


def voxel_blocks(state: Mapping[str, Any]) -> Iterator[Voxels]:
    """As `saved_voxels`, a block at a time."""
    return map(saved_voxels, _blocks(state, VOXEL_ARRAYS))


def free_blocks(state: Mapping[str, Any]) -> Iterator[Voxels]:
    return map(_saved_free, _blocks(state, ("free_cells", "free_tops_m")))


def _blocks(state: Mapping[str, Any], names: tuple[str, ...]) -> Iterator[State]:
    with _reading():
        head = {name: state[name] for name in ("voxel_size_m", "class_names")}
        for block in in_blocks(state, [name for name in names if name in state]):
            yield head | block


def _saved_free(state: Mapping[str, Any]) -> Voxels:
    with _reading():
        size_m = float(state["voxel_size_m"])
        if "free_cells" not in state:
            return unlabelled(np.zeros((0, 3)), np.zeros(0), size_m)
        cells, tops_m = np.asarray(state["free_cells"]), np.ravel(state["free_tops_m"])
        return unlabelled(_centres(cells, len(tops_m), size_m), tops_m, size_m)


def _centres(cells: Array, count: int, size_m: float) -> Array:
    return (cells.astype(np.int64, casting="safe").reshape(count, 3) + 0.5) * size_m


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise MapFileError(
            f"The map's static voxels are damaged ({error}). Use another copy, or map again."
        ) from None


def on_lattice(voxels: Voxels, size_m: float) -> Voxels:
    """Merge the voxels in each cell of that size: keep the first, and give it the highest top."""
    cells, tops_m = snapped(voxels, size_m)
    _, first, index = np.unique(cell_keys(cells), return_index=True, return_inverse=True)
    merged = select(replace(voxels, centres=(cells + 0.5) * size_m, size_m=size_m), first)
    if merged.tops_m is not None:
        merged.tops_m = tops_m[first]
        np.fmax.at(merged.tops_m, index, tops_m)
    if merged.evidence is not None:
        shifts_m = voxels.centres[first] - merged.centres
        merged.evidence = with_offsets(merged.evidence, offsets_m(merged.evidence) + shifts_m)
    return merged


def resized(voxels: Voxels, size_m: float, upper_only: bool = False) -> Voxels:
    """The same surfaces at another voxel size. `upper_only` keeps a split voxel's top layer."""
    split = math.ceil(voxels.size_m / size_m - 1e-6)
    if split > _MAX_SPLIT and len(voxels.centres):
        raise MapFileError(
            f"The map has voxels of {voxels.size_m:g} m, too coarse to turn into {size_m:g} m. "
            f"Set occupancy.voxel_size_m to {voxels.size_m:g}."
        )
    if split > 1 and len(voxels.centres):
        steps = ((np.arange(split) + 0.5) / split - 0.5) * voxels.size_m
        offsets = np.array(
            list(itertools.product(steps, steps, steps[-1:] if upper_only else steps))
        )
        voxels = select(voxels, np.arange(len(voxels.centres)).repeat(len(offsets)))
        offsets = np.tile(offsets, (len(voxels.centres) // len(offsets), 1))
        voxels.centres += offsets
        if voxels.tops_m is not None:
            voxels.tops_m -= offsets[:, 2]
        if voxels.evidence is not None:  # the measured point lies in only one of the parts
            guess = assumed(tops_of(voxels), size_m)
            voxels.evidence["offset_mm"] = guess["offset_mm"]
    return on_lattice(voxels, size_m)
