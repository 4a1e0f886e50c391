"""Format 2: the autosave of a run that is going on. It is only appended to (docs/map-file.md)."""

import hashlib
import io
import json
import os
import re
import struct
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zstandard

from semantic_mapping.core.pages import Page
from semantic_mapping.storage.atomic import replacing

VERSION = 2
MAGIC = b"semantic_mapping"
_POINTER = struct.Struct("<QII")  # to the manifest: its offset, length and CRC-32
_PAGE = struct.Struct("<16sQI")  # a row of a section's page table: digest, offset and length
_SPARE_BYTES = 4 * 2**20  # a file is compacted when it exceeds twice its live data plus this
_MANIFEST_START = re.compile(rb'\{"format": "semantic_mapping\.smap", ')
_LONGEST_MANIFEST = 2**16
_SEARCH_BYTES = 2**24  # read at a time

Extent = tuple[int, int]  # offset and length


@dataclass
class Section:
    """A NumPy archive, and for a checkpoint the pages that the archive refers to by index."""

    data: bytes
    pages: list[Page] = field(default_factory=list)


class Journal:
    """Reads an open file as it was when opened, whatever is appended meanwhile.

    Given an earlier `manifest`, it reads the file as it was then. Damage raises one of DAMAGE.
    """

    def __init__(self, file: BinaryIO, manifest: dict[str, Any] | None = None) -> None:
        self.file = file
        offset, length, crc = _pointer(file)
        self.end = offset + length
        if manifest is None:
            if self.end > os.fstat(file.fileno()).st_size:
                raise ValueError("it is cut short")
            if zlib.crc32(text := self.read((offset, length))) != crc:
                raise ValueError("the checksum of its manifest is wrong")
            manifest = json.loads(text)
        self.manifest: dict[str, Any] = manifest

    def read(self, extent: Extent) -> bytes:
        return os.pread(self.file.fileno(), extent[1], extent[0])

    def data(self, name: str) -> bytes:
        return self._checked(self.manifest["sections"][name]["npz"], name)

    def table(self, name: str) -> list[tuple[bytes, Extent]]:
        """Each page's digest and place; none for a section that is baked already."""
        rows = _PAGE.iter_unpack(self._checked(self.manifest["sections"][name]["pages"], name))
        return [(digest, (offset, length)) for digest, offset, length in rows]

    def page(self, digest: bytes, extent: Extent) -> Page:
        data = io.BytesIO(_decompress(self.read(extent)))
        page = Page(np.lib.format.read_array(data, allow_pickle=False))
        if page.digest != digest:
            raise ValueError("the checksum of a tile is wrong")
        return page

    def checked_page(self, extent: Extent) -> bytes:
        """The page, still compressed. Zstandard's own checksum is much quicker than `page`."""
        _decompress(data := self.read(extent))
        return data

    def _checked(self, entry: list[Any], name: str) -> bytes:
        offset, length, sha256 = entry
        if hashlib.sha256(data := self.read((offset, length))).hexdigest() != sha256:
            raise ValueError(f"the checksum of '{name}' is wrong")
        return data


def find_manifests(file: BinaryIO) -> tuple[list[dict[str, Any]], bool]:
    """Search a damaged file for its manifests.

    Returns them newest first, and whether the first is the one that the header vouches for.
    """
    size, manifests = os.fstat(file.fileno()).st_size, list[dict[str, Any]]()
    if size < len(MAGIC) + _POINTER.size:
        return [], False
    (newest_offset, _, newest_crc), newest = _pointer(file), 0
    for start in range(0, size, _SEARCH_BYTES):
        data = os.pread(file.fileno(), _SEARCH_BYTES + _LONGEST_MANIFEST, start)
        for at in (x.start() for x in _MANIFEST_START.finditer(data) if x.start() < _SEARCH_BYTES):
            with suppress(ValueError):
                text = data[at : at + _LONGEST_MANIFEST].decode("latin-1")
                manifest, length = json.JSONDecoder().raw_decode(text)
                if zlib.crc32(data[at : at + length]) == newest_crc:
                    newest = len(manifests) + 1
                elif start + at == newest_offset:
                    continue  # it parses, but fails its checksum
                if manifest.get("version") == VERSION and "sections" in manifest:
                    manifests.append(manifest)
    return manifests[: newest or None][::-1], bool(newest)


def create(path: Path, manifest: dict[str, Any], sections: Mapping[str, Section]) -> None:
    """`manifest` has an entry for each of the sections."""
    with replacing(path) as file:
        file.write(MAGIC + bytes(_POINTER.size))
        for name, section in sections.items():
            manifest = _with_sections(file, manifest, {name: section}, {})
            _put_spare(file, manifest)
        _commit(file, manifest)


def append(path: Path, old: Journal, run_id: str, sections: Mapping[str, Section]) -> None:
    """Write the pages that the file lacks, and only then point its header at the new manifest."""
    entries = old.manifest["sections"]
    known = dict(row for name in sections if name in entries for row in old.table(name))
    manifest = old.manifest | {"sections": entries | {n: {"run": run_id} for n in sections}}
    if losses := manifest.pop("losses", None):
        manifest["losses"] = {name: x for name, x in losses.items() if name not in sections}
    with path.open("r+b") as file:
        file.truncate(file.seek(old.end))  # what a killed writer may have left
        _commit(file, _with_sections(file, manifest, sections, known))
        current = Journal(file)
        used = sum(entry["bytes"] for entry in current.manifest["sections"].values())
        if current.end > 2 * used + _SPARE_BYTES:
            _compact(path, current)


def _compact(path: Path, old: Journal) -> None:
    with replacing(path) as file:
        file.write(MAGIC + bytes(_POINTER.size))
        entries = {name: {"run": x["run"]} for name, x in old.manifest["sections"].items()}
        manifest = old.manifest | {"sections": entries}
        for name, entry in entries.items():
            table = old.table(name)
            places = {key: _put(file, old.checked_page(at)) for key, at in dict(table).items()}
            entry |= _put_section(file, old.data(name), (key for key, _ in table), places)
            _put_spare(file, manifest)
        _commit(file, manifest)


def _with_sections(
    file: BinaryIO,
    manifest: dict[str, Any],
    sections: Mapping[str, Section],
    known: dict[bytes, Extent],
) -> dict[str, Any]:
    entries, compressor = (
        dict(manifest["sections"]),
        zstandard.ZstdCompressor(1, write_checksum=True),
    )
    for name, section in sections.items():
        for page in section.pages:
            if page.digest not in known:
                np.lib.format.write_array(data := io.BytesIO(), page.rows(), allow_pickle=False)
                known[page.digest] = _put(file, compressor.compress(data.getvalue()))
        digests = (page.digest for page in section.pages)
        entries[name] = entries[name] | _put_section(file, section.data, digests, known)
    return manifest | {"version": VERSION, "sections": entries}


def _put_section(
    file: BinaryIO, data: bytes, digests: Iterable[bytes], places: Mapping[bytes, Extent]
) -> dict[str, Any]:
    rows = [(digest, *places[digest]) for digest in digests]
    parts = {"npz": data, "pages": b"".join(_PAGE.pack(*row) for row in rows)}
    entry = {key: [*_put(file, x), hashlib.sha256(x).hexdigest()] for key, x in parts.items()}
    return entry | {"bytes": sum(map(len, parts.values())) + sum(row[2] for row in rows)}


def _put(file: BinaryIO, data: bytes) -> Extent:
    return file.tell(), file.write(data)


def _put_spare(file: BinaryIO, manifest: dict[str, Any]) -> None:
    """A new file has no earlier saves to go back to, so a manifest follows each of its sections."""
    file.write(json.dumps(manifest).encode())


def _pointer(file: BinaryIO) -> tuple[int, int, int]:
    return _POINTER.unpack(os.pread(file.fileno(), _POINTER.size, len(MAGIC)))


def _decompress(data: bytes) -> bytes:
    """As a stream, since `zstandard.decompress` allocates whatever size a damaged header gives."""
    stream = zstandard.ZstdDecompressor().decompressobj()
    with suppress(zstandard.ZstdError):
        rows = stream.decompress(data)
        if stream.eof:
            return rows
    raise ValueError("the checksum of a tile is wrong")


def _commit(file: BinaryIO, manifest: dict[str, Any]) -> None:
    text = json.dumps(manifest).encode()
    pointer = _POINTER.pack(*_put(file, text), zlib.crc32(text))
    file.flush()
    os.fsync(file.fileno())
    os.pwrite(file.fileno(), pointer, len(MAGIC))  # one sector, so the write is atomic
    os.fsync(file.fileno())
