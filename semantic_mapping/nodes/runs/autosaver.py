"""A node's saves, kept off the thread that maps."""

import hashlib
import logging
import os
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from semantic_mapping.core.background import background_worker
from semantic_mapping.errors import MapFileError
from semantic_mapping.nodes.transport.wire import Run
from semantic_mapping.settings.runtime import StorageSettings
from semantic_mapping.storage.autosave import open_run, save_sections, saved_states
from semantic_mapping.storage.journal import Section

_log = logging.getLogger(__name__)

Packer = Callable[[], Mapping[str, bytes | Section]]
"""Packs a node's sections from copies of its state, so any thread may call it."""


def user_path(text: str) -> Path:
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:
        raise MapFileError(f"{text} names no user's home. Start it with ~/ or /.") from None


class Autosaver:
    def __init__(self, settings: StorageSettings, namespace: str) -> None:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros")
        usual = home / "semantic_mapping" / namespace.strip("/") / "map.smap"
        self.path = user_path(settings.autosave_file or str(usual))
        self._keep = settings.keep_earlier_maps
        self.worker = background_worker()
        self.damage: str | None = None  # what was last found damaged, and what that cost
        self.failure: str | None = None  # why the last save did not reach the disk
        self._last: Future[None] | None = None
        self._written: dict[str, bytes] = {}  # the checksum of each section that was saved

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def save(self, run: Run, packer: Packer) -> None:
        self._last = self.worker.submit(self._write, run, packer)

    def wait(self) -> bool:
        """Wait for the saves under way. Returns whether there has been any."""
        if self._last:
            self._last.result()
        return self._last is not None

    def is_on_disk(self, run: Run) -> bool:
        """Whether the file holds the last save. It may have been damaged or deleted since."""
        with suppress(MapFileError):
            if not self.failure and (file := open_run(self.path, run.id, self._keep)):
                written = self._written.items()
                return all(_checksum(file.archive(name)) == x for name, x in written)
        return False

    def saved_states(self, run: Run, wanted: Callable[[str], bool]) -> dict[str, Any]:
        """The states of the wanted sections that this run has saved on this computer."""
        self.damage = None
        return saved_states(self.path, run.id, wanted, run.sections, self._keep, self._on_damage)

    def _on_damage(self, text: str) -> None:
        self.damage = text
        _log.warning(text)

    def _write(self, run: Run, packer: Packer) -> None:
        try:
            sections = packer()
            save_sections(self.path, run.id, sections, run.sections, self._keep, self._on_damage)
        except MapFileError as error:
            self.failure = str(error)
        except Exception:  # nobody waits for this thread, so a bug would go unseen
            self.failure = f"Cannot save {self.path} because of a bug: {traceback.format_exc()}"
        else:
            self.failure = None
            self._written = {
                name: _checksum(x.data if isinstance(x, Section) else x)
                for name, x in sections.items()
            }
        if self.failure:
            _log.warning(self.failure)


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
