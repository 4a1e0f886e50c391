"""A node's saves, kept off the thread that maps."""

import logging
import os
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from semantic_mapping.core.background import background_worker
from semantic_mapping.errors import MapFileError
from semantic_mapping.nodes.transport.wire import Run
from semantic_mapping.settings.runtime import StorageSettings
from semantic_mapping.storage.autosave import open_run, save_sections
from semantic_mapping.storage.journal import Section
from semantic_mapping.storage.map_file import MapReader

_log = logging.getLogger(__name__)

Packer = Callable[[], Mapping[str, bytes | Section]]
"""Makes a node's sections from copies, so any thread may call it."""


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
        self._last: Future[bool] | None = None

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    @property
    def failed(self) -> bool:
        return self._last is not None and self._last.done() and not self._last.result()

    def save(self, run: Run, packer: Packer) -> None:
        self._last = self.worker.submit(self._write, run, packer)

    def wait(self) -> bool:
        """Whether the last save reached the disk."""
        return self._last is not None and self._last.result()

    def resumable(self, run: Run, names: Collection[str]) -> dict[str, Any]:
        """Of those sections, the states that this run has saved on this computer."""
        return self._read(run, MapReader.state, lambda name: name in names)

    def saved_so_far(self, run: Run, but: Collection[str]) -> dict[str, bytes]:
        """The other sections that it has saved here, as a map file has them."""
        return self._read(run, MapReader.packed, lambda name: name not in but)

    def _read(
        self, run: Run, read: Callable[[MapReader, str], Any], wanted: Callable[[str], bool]
    ) -> dict[str, Any]:
        if file := open_run(self.path, run.id, self._keep):
            try:
                return {x: read(file, x) for x in file.runs if file.runs[x] == run.id and wanted(x)}
            except MapFileError as error:
                _log.warning(str(error))
        return {}

    def _write(self, run: Run, packer: Packer) -> bool:
        try:
            save_sections(self.path, run.id, packer(), run.sections, self._keep)
        except MapFileError as error:
            _log.warning(str(error))
            return False
        return True
