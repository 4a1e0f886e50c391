"""map.smap: a zip of one NumPy archive for each stage, under a manifest (docs/map-file.md)."""

import hashlib
import json
import weakref
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from semantic_mapping import __version__
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.paths import user_path
from semantic_mapping.errors import MapFileError
from semantic_mapping.storage import journal
from semantic_mapping.storage.atomic import replacing
from semantic_mapping.storage.sections import DAMAGE, from_journal, opened, pack, pack_baked, unpack

FORMAT_VERSION = 1
_FORMAT = "semantic_mapping.smap"
_MANIFEST = "manifest.json"


@dataclass
class PackedMap:
    """A map whose sections are still compressed, so that they pass between nodes as they are."""

    sections: dict[str, bytes] = field(default_factory=dict)
    runs: dict[str, str] = field(default_factory=dict)  # the live run that wrote each section


def load_map(path: str | Path) -> dict[str, State]:
    """Each stage's saved state, by section name. Raises MapFileError."""
    sections = read_packed(user_path(path)).sections
    return {name: unpack(data) for name, data in sections.items()}


def save_map(path: str | Path, states: Mapping[str, State]) -> None:
    """Write the states atomically. Raises MapFileError."""
    sections = {name: pack(state) for name, state in states.items()}
    write_packed(user_path(path), PackedMap(sections))


def new_manifest(entries: Mapping[str, Any]) -> dict[str, Any]:
    head = {"format": _FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    return head | {"sections": entries}


def write_packed(path: Path, packed: PackedMap) -> None:
    entries = {
        name: {"sha256": hashlib.sha256(data).hexdigest(), "run": packed.runs.get(name, "")}
        for name, data in packed.sections.items()
    }
    manifest = new_manifest(entries)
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
    """Of an autosave that is still a journal too, whose tiles are then baked."""
    file = MapReader(path)
    return PackedMap({name: file.packed(name) for name in file.runs}, file.runs)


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
        with self._reading():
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

    def is_baked(self, name: str) -> bool:
        with self._reading():
            return not (self.journal and self._entries[name]["pages"][1])

    def packed(self, name: str) -> bytes:
        """The section as format 1 has it."""
        with self._reading():
            if self.journal:
                is_baked = self.is_baked(name)
                return self.journal.data(name) if is_baked else pack_baked(name, self.state(name))
            data = self._archive.read(f"{name}.npz")
            if hashlib.sha256(data).hexdigest() != self._entries[name]["sha256"]:
                raise ValueError(f"the checksum of '{name}' is wrong")
            return data

    def state(self, name: str) -> Any:
        """For the stage's `load`: possibly a checkpoint, and with its voxels yet to be read."""
        with self._reading():
            if self.journal:
                return from_journal(self.journal, name)
            return opened(name, self.packed(name))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except DAMAGE as error:
            raise MapFileError(
                f"{self.path} is damaged or is not a map file ({error}). "
                "Use a backup, or map again."
            ) from None
