"""One section of a map file: a stage's state as a NumPy archive, and back."""

import importlib
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import zstandard
from numpy.lib import format as npy

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.pages import BLOCK_ROWS, Page, Paged, PagedState
from semantic_mapping.core.tiles import is_checkpoint
from semantic_mapping.errors import MapFileError
from semantic_mapping.storage.journal import Journal, Section

TILED = "static_map", "friction"  # each of these packages has a `checkpoint.baked`
_PAGES = ".pages"  # ends the name under which a checkpoint has an array's first and last page

# All the ways in which zipfile, json and NumPy report bytes that are not what they expect.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    zstandard.ZstdError,
    struct.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OSError,
)


class LazyState(Mapping[str, Any]):
    """Reads each array when it is first asked for, so on the thread that needs it."""

    def __init__(self, readers: dict[str, Callable[[], Any]]) -> None:
        self._readers = readers
        self._arrays: PagedState = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            read = self._readers[name]
            with _reading():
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


def unpack(data: bytes) -> State:
    with _reading(), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def opened(name: str, data: bytes) -> Any:
    """As `unpack`; but the long arrays of voxels are read late, and are `Paged`."""
    if name not in TILED:
        return unpack(data)
    with _reading():
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.namelist()
    return LazyState({x.removesuffix(".npy"): partial(_array, archive, x) for x in members})


def pack_baked(name: str, state: Mapping[str, Any]) -> bytes:
    """The section of format 1, though the state be a checkpoint."""
    if name not in TILED or not is_checkpoint(state):
        return pack(state)
    baked = importlib.import_module(f"semantic_mapping.{name}.checkpoint").baked(state)
    return pack(baked | {key: state[key] for key in state if key.startswith("input_")})


def as_section(state: Mapping[str, Any]) -> Section:
    """For an autosave: with the pages apart from the archive."""
    head, pages = {}, list[Page]()
    for name, values in state.items():
        if isinstance(values, Paged):
            head[name + _PAGES] = np.array([len(pages), len(pages) + len(values.pages)])
            pages += values.pages
        else:
            head[name] = values
    return Section(pack(head), pages)


def from_journal(journal: Journal, name: str) -> Any:
    """The inverse of `as_section`. The state keeps the journal's file open."""
    if not (table := journal.table(name)):
        return opened(name, journal.data(name))

    def paged(first: int, end: int) -> Paged:
        values = Paged()
        for row in table[first:end]:
            values.append(journal.page(*row))
        return values

    return LazyState(
        {
            key.removesuffix(_PAGES): partial(paged, *x) if key.endswith(_PAGES) else x.copy
            for key, x in unpack(journal.data(name)).items()
        }
    )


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


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise MapFileError(f"A section of the map is damaged ({error}). Use a backup.") from None
