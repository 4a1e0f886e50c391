"""Voxels that follow loop closures, in tiles of which only the newest stay in memory.

A row has a `cell` of the lattice in `odom`, and a `stamp_ns` whose correction places it in `map`.
A correction changes no row. It moves only the tiles' bounding boxes, which are always in memory.
"""

import copy
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import Page, Paged, PagedState

BASE_NS = np.iinfo(np.int64).min  # the stamp of a loaded map's rows, whose cells are in `map`
SPAN = struct.Struct("7q")  # a stamp, and the least and the greatest cell of the rows with it
NO_CORRECTIONS = Corrections(np.zeros(1, np.int64), np.eye(4)[None])
CORRECTION_ARRAYS = "correction_stamps_ns", "corrections"  # of a checkpoint

_FAR_CORNER = np.array([0, 0, 0, 1, 1, 1])
_POSES_PER_PAGE, _STAMPS_PER_PAGE = 64, 1024

Corner = Array | tuple[float, float]


class Tile(NamedTuple):
    page: Page
    spans: bytes  # a `SPAN` for each stamp, oldest first
    tag: int  # the store that owns the tile decides what `tag` and `lookup` hold
    lookup: Any

    @classmethod
    def of(cls, rows: Array, tag: int = 0) -> "Tile":
        order = np.argsort(rows["stamp_ns"], kind="stable")
        stamps_ns, cells = rows["stamp_ns"][order], rows["cell"].T.take(order, 1)
        starts = np.append(0, np.flatnonzero(stamps_ns[1:] != stamps_ns[:-1]) + 1)
        low, high = (ufunc.reduceat(cells, starts, 1) for ufunc in (np.minimum, np.maximum))
        return cls(Page(rows), np.vstack([stamps_ns[starts], low, high]).T.tobytes(), tag, None)


class Tiles:
    """A list of tiles, and for each a row in `boxes` and `facts`.

    `boxes` holds the low and the high corner in `map`. `facts` holds the tile's tag, and then its
    newest span: the stamp, the least cell and the greatest.
    """

    def __init__(self, voxel_m: float, memory_bytes: int) -> None:
        self.voxel_m, self.corrections = voxel_m, NO_CORRECTIONS
        self.tiles: list[Tile] = []
        self.boxes: Array = np.zeros((0, 2, 3))
        self.facts: Array = np.zeros((0, 8), np.int64)
        self.bytes_in_memory, self._memory_bytes = 0, memory_bytes
        self._in_memory: dict[Page, None] = {}  # oldest first

    def __len__(self) -> int:
        """The number of rows, in memory or on the disk."""
        return sum(tile.page.count for tile in self.tiles)

    def __deepcopy__(self, _: object) -> Any:
        """The copy shares the pages, so it costs next to nothing."""
        other = copy.copy(self)
        other.tiles, other._in_memory = list(self.tiles), dict(self._in_memory)
        other.boxes, other.facts = self.boxes.copy(), self.facts.copy()
        return other

    def extend(self, tiles: Sequence[Tile]) -> None:
        if tiles:
            self.tiles += tiles
            self.boxes = np.concatenate([self.boxes, self._boxes(tiles)])
            self.facts = np.concatenate([self.facts, _facts(tiles)])
            self._admit(tiles)

    def replace(self, index: int, tile: Tile) -> None:
        old, self.tiles[index] = self.tiles[index], tile
        self.facts[index] = tile.tag, *SPAN.unpack(tile.spans[-SPAN.size :])
        if tile.spans != old.spans:
            self.boxes[index] = self._boxes([tile])[0]
        self._dismiss(old.page)
        self._admit([tile])

    def remove(self, indices: Array) -> list[Tile]:
        """The indices must be in ascending order."""
        removed = [self.tiles.pop(i) for i in indices[::-1].tolist()][::-1]
        if removed:
            self.boxes, self.facts = (np.delete(x, indices, 0) for x in (self.boxes, self.facts))
        for tile in removed:
            self._dismiss(tile.page)
        return removed

    def overlapping(self, low_xy: Corner, high_xy: Corner) -> Array:
        """The indices of the tiles that reach into a rectangle of `map`."""
        boxes = self.boxes
        reach = (boxes[:, 1, 0] >= low_xy[0]) & (boxes[:, 0, 0] <= high_xy[0])
        reach &= (boxes[:, 1, 1] >= low_xy[1]) & (boxes[:, 0, 1] <= high_xy[1])
        return reach.nonzero()[0]

    def squares(self, side: int, place: Callable[[Array], Array]) -> set[tuple[int, int]]:
        """Which squares of `map`, of that many voxels a side, hold a row; `place` gives centres."""
        found = set()
        for tile in self.tiles:
            x, y = (
                np.floor(place(tile.page.rows())[:, :2] / self.voxel_m).astype(np.int64).T // side
            )
            _, first = np.unique((x << 32) + y, return_index=True)
            found |= set(zip(x[first].tolist(), y[first].tolist(), strict=True))
        return found

    def poses(self, stamps_ns: Array) -> Array:
        """map_T_odom for the rows of each stamp."""
        poses = self.corrections.at(stamps_ns)
        poses[stamps_ns == BASE_NS] = NO_CORRECTIONS.map_T_odom
        return poses

    def correct(self, corrections: Corrections, since_ns: int = BASE_NS + 1) -> None:
        """`since_ns` is the first stamp whose correction may have changed."""
        self.corrections = corrections
        moved = np.flatnonzero(self.facts[:, 1] >= since_ns)
        if len(moved):
            self.boxes[moved] = self._boxes([self.tiles[i] for i in moved.tolist()])

    def paged(self) -> Paged:
        return Paged(tile.page for tile in self.tiles)

    def _boxes(self, tiles: Sequence[Tile]) -> Array:
        spans = np.frombuffer(b"".join([tile.spans for tile in tiles]), np.int64).reshape(-1, 7)
        poses, corners = self.poses(spans[:, 0]), (spans[:, 1:] + _FAR_CORNER) * self.voxel_m
        terms = poses[:, None, :3, :3] * corners.reshape(-1, 2, 1, 3)
        first, second = terms[:, 0], terms[:, 1]  # the low corner sums the smaller terms
        first[:], second[:] = np.minimum(first, second), np.maximum(first, second)
        boxes = terms.sum(3) + poses[:, None, :3, 3]
        if len(boxes) > len(tiles):
            starts = np.cumsum([0] + [len(tile.spans) // SPAN.size for tile in tiles[:-1]])
            ends = (
                np.minimum.reduceat(boxes[:, 0], starts),
                np.maximum.reduceat(boxes[:, 1], starts),
            )
            boxes = np.stack(ends, 1)
        return boxes

    def _admit(self, tiles: Iterable[Tile]) -> None:
        """Count the tiles' memory, and move the oldest pages to the disk until it fits."""
        for tile in tiles:
            if tile.page.is_in_memory:
                self._in_memory[tile.page] = None
                self.bytes_in_memory += tile.page.nbytes
        while self.bytes_in_memory > self._memory_bytes:
            oldest = next(iter(self._in_memory))
            if not oldest.move_to_disk():
                break
            self._dismiss(oldest)

    def _dismiss(self, page: Page) -> None:
        if page in self._in_memory:
            del self._in_memory[page]
            self.bytes_in_memory -= page.nbytes


def _facts(tiles: Sequence[Tile]) -> Array:
    facts = np.empty((len(tiles), 8), np.int64)
    newest = b"".join([tile.spans[-SPAN.size :] for tile in tiles])
    facts[:, 0] = [tile.tag for tile in tiles]
    facts[:, 1:] = np.frombuffer(newest, np.int64).reshape(-1, 7)
    return facts


def changed_since_ns(old: Corrections, new: Corrections) -> int:
    """A stamp before which both give the same corrections."""
    count = min(len(old.stamps_ns), len(new.stamps_ns))
    differs = (old.map_T_odom[:count] != new.map_T_odom[:count]).any((1, 2))
    differs |= old.stamps_ns[:count] != new.stamps_ns[:count]
    first = int(differs.argmax()) if differs.any() else count
    return int(new.stamps_ns[first - 1]) + 1 if first else BASE_NS + 1


def corrections_state(corrections: Corrections) -> PagedState:
    """The corrections for a checkpoint. They are paged, since most do not change between saves."""
    return {
        "correction_stamps_ns": Paged.of(corrections.stamps_ns, _STAMPS_PER_PAGE),
        "corrections": Paged.of(corrections.map_T_odom, _POSES_PER_PAGE),
    }


def surviving_corrections(
    stamp_pages: Sequence[Page | None], pose_pages: Sequence[Page | None], map_T_odom: Array
) -> Corrections:
    """The corrections whose stamp and pose are both left; `map_T_odom` alone if none is.

    The pages are those of `corrections_state`, with None for each damaged one.
    """
    stamps_ns, poses = (
        {size * i + j: row for i, x in enumerate(pages) if x for j, row in enumerate(x.rows())}
        for pages, size in ((stamp_pages, _STAMPS_PER_PAGE), (pose_pages, _POSES_PER_PAGE))
    )
    if not (kept := sorted(stamps_ns.keys() & poses.keys())):
        return Corrections(np.zeros(1, np.int64), map_T_odom[None])
    return Corrections(np.array([stamps_ns[i] for i in kept]), np.array([poses[i] for i in kept]))


def is_checkpoint(state: Mapping[str, Any]) -> bool:
    """Whether a section holds tiles as they were in memory, and is yet to be baked into `map`."""
    return all(name in state for name in CORRECTION_ARRAYS)


def saved_corrections(checkpoint: Mapping[str, Any]) -> Corrections:
    stamps_ns, poses = checkpoint["correction_stamps_ns"], checkpoint["corrections"]
    return Corrections(np.asarray(stamps_ns), np.asarray(poses))
