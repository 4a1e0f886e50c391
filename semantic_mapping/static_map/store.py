"""Voxels anchored to the trajectory, filed by squares of `map`.

A record is a cell of the lattice in `odom` and the stamp at which it was first seen. The records
of one stamp are a submap: the correction at that stamp places them all.
"""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.evidence import EVIDENCE, ODDS_STEPS, assumed, joined
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import Page, Paged
from semantic_mapping.core.tiles import BASE_NS, SPAN, Tile, Tiles
from semantic_mapping.core.voxels import (
    among,
    cell_keys,
    cells_of,
    find_keys,
    groups,
    snapped,
)

BARE_RECORD = np.dtype(
    [
        ("stamp_ns", np.int64),
        ("cell", np.int32, 3),
        ("instance_id", np.int32),
        ("class_id", np.uint16),
        ("colour", np.uint8, 3),
        ("status", np.uint8),
        ("top_m", np.float16),
    ],
    align=True,
)
"""Of free space and the route."""
RECORD = np.dtype([*BARE_RECORD.descr, ("evidence", EVIDENCE)], align=True)
# A record's status after a revisit. COVERED hides it only while a local voxel is in its cell.
KEPT, COVERED, GONE = range(3)

_AROUND_VOXELS = 16
_RAW = f"V{EVIDENCE.itemsize}"  # NumPy copies this at once, and records field by field


def as_records(voxels: Voxels, stamps_ns: int | Array) -> Array:
    records = np.zeros(len(voxels.centres), BARE_RECORD if voxels.evidence is None else RECORD)
    records["stamp_ns"] = stamps_ns
    records["cell"], records["top_m"] = snapped(voxels, voxels.size_m)
    records["instance_id"], records["class_id"] = voxels.instance_ids, voxels.class_ids
    records["colour"] = voxels.colours
    if voxels.evidence is not None:
        records["evidence"].view(_RAW)[:] = voxels.evidence.view(_RAW)
    return records


def join(parts: list[Array]) -> Array:
    """As `np.concatenate`, which is slow for records."""
    plain = [part.view(np.uint8) for part in parts]
    kind = next((part.dtype for part in parts if len(part)), RECORD)
    return np.concatenate([np.zeros(0, np.uint8), *plain]).view(kind)


class FirstSeen:
    """The stamp at which each local voxel appeared. The correction at that stamp places it."""

    def __init__(self) -> None:
        self._keys, self._stamps_ns = np.zeros((2, 0), np.int64)

    def stamped(self, voxels: Voxels, stamp_ns: int) -> tuple[Array, Array]:
        """The voxels as records, and their keys, both in the order of the keys."""
        records = as_records(voxels, stamp_ns)
        keys = cell_keys(records["cell"])
        order = np.argsort(keys)
        records, keys = records.take(order), keys[order]
        known, places = find_keys(self._keys, keys)
        records["stamp_ns"][known] = self._stamps_ns[places[known]]
        return records, keys

    def remember(self, records: Array, keys: Array) -> None:
        self._keys, self._stamps_ns = keys, records["stamp_ns"].copy()


class VoxelTiles(Tiles):
    """About one tile for each square, so that a look-up costs the same in a map of any size.

    A tile's tag tells whether a revisit has hidden any of its records.
    """

    def __init__(self, voxel_m: float, tile_m: float, memory_bytes: int = 2**25) -> None:
        super().__init__(voxel_m, memory_bytes)
        self.tile_m = tile_m

    def place(self, records: Array, as_measured: bool = False) -> Array:
        """The records' centres in `map`, or the points where they were measured."""
        stamps_ns = records["stamp_ns"]
        starts = np.flatnonzero(np.append(len(records) > 0, stamps_ns[1:] != stamps_ns[:-1]))
        poses, counts = self.poses(stamps_ns[starts]), np.diff(starts, append=len(records))
        points = (np.ascontiguousarray(records["cell"].T) + 0.5) * self.voxel_m
        x, y, z = points + 1e-3 * records["evidence"]["offset_mm"].T if as_measured else points
        rows = (np.repeat(poses[:, axis].T, counts, 1) for axis in range(3))
        return np.array([a * x + b * y + c * z + d for a, b, c, d in rows]).T

    def add(self, records: Array, centres_map: Array | None = None) -> None:
        """Store the records, merged with the tiles that lie in the same squares."""
        if not len(records):
            return
        centres_map = self.place(records) if centres_map is None else centres_map
        squares = cells_of(centres_map[:, :2], self.tile_m)
        homes = cells_of(self.boxes[:, :, :2].mean(1), self.tile_m)
        stored = self.take(np.flatnonzero(among(_keys(homes), _keys(squares))))
        squares = np.concatenate([cells_of(self.place(stored)[:, :2], self.tile_m), squares])
        self._file(join([stored, records]), squares)

    def add_apart(self, records: Array) -> None:
        """Store records as new tiles, by squares of `odom`: equal records give equal pages."""
        self._file(records, records["cell"][:, :2] // math.ceil(self.tile_m / self.voxel_m))

    def rewrite(self, indices: Array, updated: Array, keep: Array) -> None:
        """Replace those tiles' records, or drop them; tiles are copied only to change."""
        start, emptied = 0, []
        for index in indices.tolist():
            tile = self.tiles[index]
            own = slice(start, start := start + tile.page.count)
            if keep[own].all() and _are_equal(updated[own], tile.page.rows()):
                continue
            records = updated[own].compress(keep[own])
            if len(records) == tile.page.count:
                self.replace(index, Tile(Page(records), tile.spans, _hides(records), None))
            elif len(records):
                self.replace(index, _as_tile(records))
            else:
                emptied.append(index)
        self.remove(np.array(emptied, np.intp))

    def hiding(self) -> Array:
        """The tiles with records that a revisit has hidden."""
        return np.flatnonzero(self.facts[:, 0])

    def show_all(self) -> None:
        """Unhide the records that a revisit has hidden but not yet dropped."""
        records = self.read(hiding := self.hiding())
        evidence, is_gone = records["evidence"], records["status"] == GONE
        evidence["log_odds_gone"][is_gone], evidence["passes"][is_gone] = -ODDS_STEPS, 0
        records["status"] = KEPT
        self.rewrite(hiding, records, np.ones(len(records), bool))

    def near(self, box_map: Array | None) -> Array:
        """The records in and around a rectangle (low and high corner), or all."""
        if box_map is None:
            return self.read(np.arange(len(self.tiles)))
        margin_m = _AROUND_VOXELS * self.voxel_m
        return self.read(self.overlapping(box_map[0] - margin_m, box_map[1] + margin_m))

    def voxels(self, records: Array, with_evidence: bool = False) -> Voxels:
        """The records in `map`, without class names."""
        centres, evidence = np.ascontiguousarray(self.place(records)), None
        if with_evidence:
            evidence = joined([records["evidence"]])
            evidence["offset_mm"] = np.rint(1e3 * (self.place(records, as_measured=True) - centres))
        return Voxels(
            centres,
            records["class_id"].copy(),
            records["instance_id"].copy(),
            records["colour"].copy(),
            (),
            self.voxel_m,
            records["top_m"].astype(np.float32),
            evidence,
        )

    def drop_since(self, stamp_ns: int) -> None:
        newer = np.flatnonzero(self.facts[:, 1] >= stamp_ns)
        self._keep_only(newer, lambda records: records["stamp_ns"] < stamp_ns)

    def drop_base(self) -> None:
        loaded = [SPAN.unpack_from(tile.spans)[0] == BASE_NS for tile in self.tiles]
        self._keep_only(np.flatnonzero(loaded), lambda records: records["stamp_ns"] != BASE_NS)

    def restore(self, paged: Paged, with_evidence: bool) -> None:
        """Take a checkpoint's pages as they are, so that the next one need not save them again."""
        pages = paged.pages
        if with_evidence:
            pages = [x if x.dtype == RECORD else self._upgraded(x.rows()) for x in pages]
        self.extend([_as_tile(page.rows())._replace(page=page) for page in pages])

    def drop_hidden(self) -> None:
        self._keep_only(self.hiding(), lambda records: records["status"] == KEPT)

    def read(self, indices: Array) -> Array:
        return join([self.tiles[i].page.rows() for i in indices.tolist()])

    def take(self, indices: Array) -> Array:
        return join([tile.page.rows() for tile in self.remove(indices)])

    def _upgraded(self, old: Array) -> Page:
        """A page of the release whose records had no evidence."""
        records = np.zeros(len(old), RECORD)
        for name in old.dtype.names or ():
            records[name] = old[name]
        records["evidence"] = assumed(old["top_m"].astype(np.float32), self.voxel_m)
        records["status"] = np.minimum(old["status"], GONE)
        return Page(records)

    def _file(self, records: Array, squares: Array) -> None:
        self.extend([_as_tile(records.take(indices)) for _, indices in groups(squares)])

    def _keep_only(self, indices: Array, wanted: Callable[[Array], Array]) -> None:
        for index in indices[::-1, None]:
            records = self.read(index)
            self.rewrite(index, records, wanted(records))


def _as_tile(records: Array) -> Tile:
    """In the order of their stamps, so that `place` looks up few corrections."""
    records = records.take(np.argsort(records["stamp_ns"], kind="stable"))
    return Tile.of(records, _hides(records))


def _are_equal(records: Array, others: Array) -> bool:
    return np.array_equal(records.view(np.int64), others.view(np.int64))


def _hides(records: Array) -> int:
    return int(records["status"].any())


def _keys(squares: Array) -> Array:
    return (squares[:, 0].astype(np.int64) << 32) + squares[:, 1]
