"""Rows that never change, held in memory or in a scratch file, and long arrays made of them.

Since a page is never written twice, copies of a map share their pages, other threads may read
them, and an autosave can tell by a page's digest that it has that page already.
"""

import hashlib
import math
import os
import tempfile
import threading
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from semantic_mapping.core.background import give_way
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.problems import Problems

PagedState = dict[str, Any]
"""A `State` whose long arrays may be `Paged`."""

BLOCK_ROWS = 16384  # rows to work on at once: a few megabytes, and a few milliseconds
_SHORT_BYTES = 2**20  # an array up to this size is not worth a trip to the disk


class _Scratch:
    """The scratch file. It has no name, so it goes with the process, however that ends."""

    def __init__(self) -> None:
        self.descriptor = -1
        self._file: BinaryIO | None = None
        self._end = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by slot size
        self._lock = threading.Lock()
        self._problems = Problems()

    def write(self, data: memoryview) -> int | None:
        """The offset at which the data now lies; None, with a warning, if the disk refuses it."""
        folder = os.environ.get("TMPDIR") or "/var/tmp"  # /tmp is often memory itself
        with self._lock:
            free = self._free[_slot(len(data))]
            offset = free.pop() if free else self._end
            self._end = max(self._end, offset + _slot(len(data)))
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
                    self.descriptor = self._file.fileno()
                written = 0
                while written < len(data):
                    written += os.pwrite(self.descriptor, data[written:], offset + written)
            except OSError as error:
                free.append(offset)
                self._problems.warn(
                    "scratch",
                    f"Cannot keep far parts of the map in {folder}: {error.strerror}. Nothing is "
                    "lost, but memory grows with the map. Free some space there, or set TMPDIR.",
                )
                return None
        return offset

    def release(self, offset: int, size: int) -> None:
        self._free[_slot(size)].append(offset)  # no lock: the GC may run this while it is held


def _slot(size: int) -> int:
    """Round up to a power of two, so that freed slots fit again. The file is sparse."""
    return 1 << max(size - 1, 0).bit_length()


_scratch = _Scratch()


class Page:
    """An immutable array. It does not copy `rows`, so the caller must not change them."""

    __slots__ = "_data", "_digest", "_offset", "_row_bytes", "_scratch", "count", "dtype", "shape"

    def __init__(self, rows: Array) -> None:
        give_way()
        self.dtype, self.shape, self.count = rows.dtype, rows.shape[1:], len(rows)
        self._row_bytes = rows.itemsize * math.prod(self.shape)
        data = np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data
        self._data: memoryview | None = data.toreadonly()
        self._scratch, self._offset, self._digest = _scratch, 0, b""

    def __del__(self) -> None:
        if self._data is None:
            self._scratch.release(self._offset, self.nbytes)

    def __deepcopy__(self, _: object) -> "Page":
        return self

    @property
    def nbytes(self) -> int:
        return self.count * self._row_bytes

    @property
    def is_in_memory(self) -> bool:
        return self._data is not None

    @property
    def digest(self) -> bytes:
        give_way()
        if not self._digest:
            digest = hashlib.sha256(self.read(0, self.count))
            digest.update(f"{self.dtype.descr} {self.shape}".encode())
            self._digest = digest.digest()[:16]
        return self._digest

    def read(self, first: int, end: int) -> bytes | memoryview:
        if not first:  # saving reads whole pages, and lets a query go first
            give_way()
        data, size = self._data, self._row_bytes
        if data is None:
            start = self._offset + first * size
            return os.pread(self._scratch.descriptor, (end - first) * size, start)
        return data[first * size : end * size]

    def rows(self) -> Array:
        """All rows, read-only."""
        return np.frombuffer(self.read(0, self.count), self.dtype).reshape(self.count, *self.shape)

    def move_to_disk(self) -> bool:
        """Returns False if the disk refused the page."""
        data = self._data
        if data is not None and (offset := self._scratch.write(data)) is not None:
            self._offset = offset
            self._data = None
        return self._data is None


class Paged:
    """A long array as a list of pages. It can be sliced, and `np.asarray` reads it whole."""

    def __init__(self, pages: Iterable[Page] = ()) -> None:
        self.pages: list[Page] = []
        self._starts, self._nbytes = [0], 0
        for page in pages:
            self._note(page)

    @classmethod
    def of(cls, array: Array, page_rows: int) -> "Paged":
        """Split an array into pages in memory, so that a changed row changes only one digest."""
        return cls(Page(array[i : i + page_rows]) for i in range(0, len(array) or 1, page_rows))

    def __deepcopy__(self, _: object) -> "Paged":
        return self  # it grows only while it is being built

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(len(self))
        parts = []
        for i in range(bisect_right(self._starts, start) - 1, len(self.pages)):
            if self._starts[i] >= stop:
                break
            first, end = max(start, self._starts[i]), min(stop, self._starts[i + 1])
            parts.append(self.pages[i].read(first - self._starts[i], end - self._starts[i]))
        values = np.frombuffer(bytearray().join(parts), self.dtype)
        return values.reshape(max(stop - start, 0), *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pages[0].dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.pages[0].shape

    def append(self, page: Page) -> None:
        """Add a page. Pages beyond the array's first megabyte go to the disk."""
        self._note(page)
        if self._nbytes > _SHORT_BYTES:
            page.move_to_disk()

    def _note(self, page: Page) -> None:
        self.pages.append(page)
        self._starts.append(self._starts[-1] + page.count)
        self._nbytes += page.nbytes


def stacked(blocks: Iterable[State]) -> PagedState:
    """The blocks' arrays, joined by name, with one block in memory at a time."""
    columns: defaultdict[str, Paged] = defaultdict(Paged)
    for block in blocks:
        for name, rows in block.items():
            columns[name].append(Page(rows))
    return dict(columns)


def in_blocks(state: Mapping[str, Any], names: Iterable[str]) -> Iterator[State]:
    """The named per-voxel arrays, a block of rows at a time. Empty arrays give one block."""
    arrays = {name: state[name] for name in names}
    for start in range(0, max([1, *map(len, arrays.values())]), BLOCK_ROWS):
        yield {name: np.asarray(rows[start : start + BLOCK_ROWS]) for name, rows in arrays.items()}


def in_memory(state: Mapping[str, Any]) -> State:
    return {name: np.asarray(values) for name, values in state.items()}
