"""The voxels that have particles or are lasting. A voxel keeps its row for as long as that holds.

Voxels are removed in every frame, which the open addressing of `core.hash_kernels` cannot do. So
this table uses that hash function, and chains the voxels of each bucket.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.particle_kernels import rehash
from semantic_mapping.occupancy.records import EMPTY, NONE, NOT_HELD, VOXEL
from semantic_mapping.occupancy.resampling_kernels import drop_unused
from semantic_mapping.occupancy.window import positions


class SpareRows:
    """A stack of the rows of a table that are not in use."""

    def __init__(self) -> None:
        self.stack, self.count = np.zeros(0, np.int32), 0

    def reserve(self, wanted: int) -> int:
        """Make that many rows spare. Returns by how many the table has to grow for it."""
        if wanted <= self.count:
            return 0
        size = len(self.stack)
        added = wanted - self.count + size // 4
        new = np.arange(size + added - 1, size - 1, -1, dtype=np.int32)  # used after the old gaps
        self.stack, self.count = np.concatenate([new, self.stack]), self.count + added
        return added

    @property
    def rows(self) -> Array:
        return self.stack[: self.count]

    @property
    def room(self) -> Array:
        """Where to list rows that have become spare."""
        return self.stack[self.count :]


class VoxelTable:
    def __init__(self) -> None:
        self.records = np.zeros(0, VOXEL)
        self.states = np.zeros(0, np.uint8)
        self.held = np.zeros(0, np.uint8)  # see NOT_HELD
        self.changed = np.zeros(0, bool)  # since it was last resampled
        self.buckets = np.zeros(0, np.int32)
        self.spare = SpareRows()

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.records, self.buckets, self.states, self.held, self.changed

    def reserve(self, count: int) -> None:
        if added := self.spare.reserve(count):
            self.records = extended(self.records, added, 0xFF)  # which makes `first` NONE
            self.states = extended(self.states, added, EMPTY)
            self.held = extended(self.held, added, NOT_HELD)
            self.changed = extended(self.changed, added, False)
            if len(self.buckets) < 2 * len(self.records):
                self._rehash()

    def take_changed(self) -> Array:
        rows = np.flatnonzero(self.changed)
        self.changed.fill(False)
        return rows

    def drop_unused(self, rows: Array) -> None:
        rows = rows[self.held[rows] == NOT_HELD]
        self.spare.count += drop_unused(rows, self.records, self.buckets, self.spare.room)

    def shift(self, shift: Array) -> None:
        positions(self.records)[:] += shift.astype(np.int16)
        self._rehash()

    def _rehash(self) -> None:
        self.buckets = np.full(2 << (len(self.records) | 8).bit_length(), NONE, np.int32)
        # A row that has just been let go stays in the table until `drop_unused`.
        rehash(self.records, self.held | self.changed, self.buckets)


def extended(array: Array, added: int, byte: int) -> Array:
    """With more rows, filled with a byte. Its base has spare room, untouched and so not in RAM."""
    used, size = array.nbytes, array.nbytes + added * array.itemsize
    base = array.base
    if base is None or len(base) < size:
        base = np.empty(2 * size, np.uint8)
        base[:used] = array.view(np.uint8)  # NumPy copies records field by field
    base[used:size] = byte
    return base[:size].view(array.dtype)
