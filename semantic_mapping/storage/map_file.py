"""map.smap: a zip of one NumPy archive for each stage, under a manifest (docs/map-file.md)."""

import hashlib
import json
import logging
import shutil
import weakref
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from semantic_mapping import __version__
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.paths import user_path
from semantic_mapping.errors import MapFileError
from semantic_mapping.storage import journal
from semantic_mapping.storage.atomic import replacing
from semantic_mapping.storage.damage import DamagedMapError, naming, reading
from semantic_mapping.storage.salvage import describe, salvage
from semantic_mapping.storage.sections import (
    from_journal,
    from_section,
    opened,
    pack,
    pack_baked,
    unpack,
)

FORMAT_VERSION = 1
_FORMAT = "semantic_mapping.smap"
_MANIFEST = "manifest.json"

_log = logging.getLogger(__name__)


@dataclass
class PackedMap:
    """A map whose sections are still compressed, so that they pass between nodes as they are."""

    sections: dict[str, bytes] = field(default_factory=dict)
    runs: dict[str, str] = field(default_factory=dict)  # the live run that wrote each section
    losses: dict[str, str] = field(default_factory=dict)  # to damage, since that section was saved


def load_map(path: str | Path) -> dict[str, State]:
    """Each stage's saved state, by section name. Raises MapFileError."""
    path = user_path(path)
    return {name: unpack(data, path) for name, data in read_packed(path).sections.items()}


def save_map(path: str | Path, states: Mapping[str, State]) -> None:
    """Write the states atomically. Raises MapFileError."""
    sections = {name: pack(state) for name, state in states.items()}
    write_packed(user_path(path), PackedMap(sections))


def keep_previous(path: Path, given: Path | None = None) -> None:
    """Copy a map that is about to be replaced, unless the copy would replace the `given` map.

    A map may hold many days' work, and one wrong path should not be the end of it.
    """
    previous = path.with_suffix(".previous.smap")
    if path.is_file() and not is_same_file(previous, given):
        with path.open("rb") as old, replacing(previous) as copy:
            shutil.copyfileobj(old, copy)


def is_same_file(path: Path, other: Path | None) -> bool:
    return other is not None and path.exists() and other.exists() and path.samefile(other)


def new_manifest(entries: Mapping[str, Any], losses: Mapping[str, str]) -> dict[str, Any]:
    head = {"format": _FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    return head | {"sections": entries} | ({"losses": losses} if losses else {})


def write_packed(path: Path, packed: PackedMap) -> None:
    entries = {
        name: {"sha256": hashlib.sha256(data).hexdigest(), "run": packed.runs.get(name, "")}
        for name, data in packed.sections.items()
    }
    manifest = new_manifest(entries, packed.losses)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
            for name, data in packed.sections.items():
                archive.writestr(zipfile.ZipInfo(f"{name}.npz"), data)
    except OSError as error:
        raise MapFileError(
            f"Cannot save {path}: {error.strerror}. Any earlier file there is untouched; "
            "free some space or choose another path."
        ) from None


def read_packed(path: Path) -> PackedMap:
    """Reads either format, and bakes a journal's tiles.

    Of a damaged journal it returns what is whole, with a warning. A damaged format 1 is refused.
    """
    with naming(path):
        try:
            file = MapReader(path)
            packed = PackedMap({x: file.packed(x) for x in file.runs}, file.runs, file.losses)
        except DamagedMapError as error:
            return _read_damaged(path, error)
    if packed.losses:
        _log.warning("%s was damaged, and has been repaired. %s", path, describe(packed.losses))
    return packed


def _read_damaged(path: Path, error: DamagedMapError) -> PackedMap:
    with reading(path), path.open("rb") as file:
        start = file.read(len(journal.MAGIC))
    # The first bytes may be the damaged ones, but a bag given by mistake is not worth searching.
    if start != journal.MAGIC and (start.startswith(b"PK") or path.suffix != ".smap"):
        raise error
    if not (found := salvage(path)).sections:
        raise DamagedMapError(path, f"{error.cause}; nothing in it is whole")
    with reading(path):
        sections = {
            name: pack_baked(name, from_section(name, x, path)) if x.pages else x.data
            for name, x in found.sections.items()
        }
    text = "%s is damaged (%s), so what is whole in it is used. %s"
    _log.warning(text, path, error.cause, describe(found.losses))
    return PackedMap(sections, {name: found.runs[name] for name in sections}, found.losses)


class MapReader:
    """An open map file of either format, of which only the manifest has been read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.journal: journal.Journal | None = None
        try:
            file = path.open("rb")
        except OSError as error:
            message = f"Cannot open the map {path}: {error.strerror}. Give the path of a map.smap."
            raise MapFileError(message) from None
        with reading(self.path):
            holder: Any = self
            try:
                if file.read(len(journal.MAGIC)) == journal.MAGIC:
                    holder = self.journal = journal.Journal(file)
                    manifest, newest = self.journal.manifest, journal.VERSION
                else:
                    self._archive = zipfile.ZipFile(file)
                    manifest, newest = json.loads(self._archive.read(_MANIFEST)), FORMAT_VERSION
            finally:
                weakref.finalize(holder, file.close)
            if manifest["format"] != _FORMAT:
                raise ValueError("its manifest names another format")
            if manifest["version"] > newest:
                raise MapFileError(
                    f"{path} has map format {manifest['version']}, and this release reads such "
                    f"files up to {newest}. Upgrade semantic_mapping to open it."
                )
            self._entries = manifest["sections"]
            self.runs: dict[str, str] = {name: x["run"] for name, x in self._entries.items()}
            self.losses: dict[str, str] = dict(manifest.get("losses", {}))

    def is_baked(self, name: str) -> bool:
        with reading(self.path):
            return not (self.journal and self._entries[name]["pages"][1])

    def archive(self, name: str) -> bytes:
        """The section's archive as it is stored: for a checkpoint, without the pages."""
        with reading(self.path):
            if self.journal:
                return self.journal.data(name)
            data = self._archive.read(f"{name}.npz")
            if hashlib.sha256(data).hexdigest() != self._entries[name]["sha256"]:
                raise ValueError(f"the checksum of '{name}' is wrong")
            return data

    def packed(self, name: str) -> bytes:
        """The section as format 1 stores it."""
        with reading(self.path):
            return self.archive(name) if self.is_baked(name) else pack_baked(name, self.state(name))

    def state(self, name: str) -> Any:
        """The state for the stage's `load`, maybe a checkpoint. Voxels are read on first use."""
        with reading(self.path):
            if self.journal:
                return from_journal(self.journal, name, self.path)
            return opened(name, self.archive(name), self.path)

    def checked_state(self, name: str) -> Any:
        """Like `state`, but a damaged tile raises now rather than on first use."""
        with reading(self.path):
            if self.journal:
                for _, extent in self.journal.table(name):
                    self.journal.checked_page(extent)
        return self.state(name)
