"""One section of a map file: a stage's state as a NumPy archive, and back."""

import importlib
import io
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.pages import BLOCK_ROWS, Page, Paged, PagedState
from semantic_mapping.core.tiles import is_checkpoint
from semantic_mapping.storage.damage import reading
from semantic_mapping.storage.journal import Journal, Section

TILED = "static_map", "friction"  # each of these packages has a `checkpoint.baked`
_PAGES = ".pages"  # a checkpoint's NAME.pages holds the range of pages that make up the array NAME
_UNNAMED = "The map"


class LazyState(Mapping[str, Any]):
    """Reads each array on first use, so that the thread that needs it does the work."""

    def __init__(self, readers: dict[str, Callable[[], Any]], source: Path | str) -> None:
        self._readers, self._source = readers, source
        self._arrays: PagedState = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            read = self._readers[name]
            with reading(self._source):
                self._arrays[name] = read()
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


def pack(state: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    # The lightest compression: autosave runs on the robot, between frames.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in state.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(values, Paged):
                    header = {"descr": npy.dtype_to_descr(values.dtype), "shape": values.shape}
                    npy.write_array_header_1_0(member, header | {"fortran_order": False})
                    for page in values.pages:
                        member.write(page.read(0, page.count))
                else:
                    npy.write_array(member, np.asarray(values), allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes, source: Path | str = _UNNAMED) -> State:
    with reading(source), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def opened(name: str, data: bytes, source: Path | str = _UNNAMED) -> Any:
    """Like `unpack`, but long arrays of voxels are read on first use, and are `Paged`."""
    if name not in TILED:
        return unpack(data, source)
    with reading(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.namelist()
    return LazyState({x.removesuffix(".npy"): partial(_array, archive, x) for x in members}, source)


def pack_baked(name: str, state: Mapping[str, Any]) -> bytes:
    """The section as format 1 stores it. A checkpoint is baked first."""
    if name not in TILED or not is_checkpoint(state):
        return pack(state)
    baked = importlib.import_module(f"semantic_mapping.{name}.checkpoint").baked(state)
    return pack(baked | {key: state[key] for key in state if key.startswith("input_")})


def as_section(state: Mapping[str, Any]) -> Section:
    """The section as an autosave stores it, with the pages outside the archive."""
    head, pages = {}, list[Page]()
    for name, values in state.items():
        if isinstance(values, Paged):
            head[name + _PAGES] = np.array([len(pages), len(pages) + len(values.pages)])
            pages += values.pages
        else:
            head[name] = values
    return Section(pack(head), pages)


def split_head(data: bytes) -> tuple[State, dict[str, tuple[int, int]]]:
    """A checkpoint's plain arrays, and the range of pages of each of its paged arrays."""
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
    ranges = {x.removesuffix(_PAGES): arrays.pop(x) for x in [*arrays] if x.endswith(_PAGES)}
    return arrays, {name: (int(first), int(end)) for name, (first, end) in ranges.items()}


def from_section(name: str, section: Section, source: Path) -> Any:
    """The inverse of `as_section`."""
    if not section.pages:
        return opened(name, section.data, source)
    arrays, ranges = split_head(section.data)
    return arrays | {key: Paged(section.pages[first:end]) for key, (first, end) in ranges.items()}


def from_journal(journal: Journal, name: str, source: Path) -> Any:
    """Like `from_section`, but pages are read on first use, so the state keeps the file open."""
    if not (table := journal.table(name)):
        return opened(name, journal.data(name), source)

    def paged(first: int, end: int) -> Paged:
        values = Paged()
        for row in table[first:end]:
            values.append(journal.page(*row))
        return values

    arrays, ranges = split_head(journal.data(name))
    readers: dict[str, Callable[[], Any]] = {key: x.copy for key, x in arrays.items()}
    return LazyState(readers | {key: partial(paged, *x) for key, x in ranges.items()}, source)


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        if npy.read_magic(member) == (1, 0):
            shape, is_fortran, dtype = npy.read_array_header_1_0(member)
            if shape and shape[0] > BLOCK_ROWS and dtype.kind in "fiu" and not is_fortran:
                values, row_bytes = Paged(), dtype.itemsize * math.prod(shape[1:])
                for start in range(0, shape[0], BLOCK_ROWS):
                    count = min(BLOCK_ROWS, shape[0] - start)
                    rows = np.frombuffer(member.read(count * row_bytes), dtype)
                    values.append(Page(rows.reshape(count, *shape[1:])))
                return values
    with archive.open(name) as member:
        return npy.read_array(member, allow_pickle=False)
