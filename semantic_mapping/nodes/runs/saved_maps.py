"""How the map that a run begins from gets from ingest to another node.

Sending a large map would hold up everything else that DDS delivers to a node, so the node reads
the file itself. If its checksums differ, as on another computer, it subscribes to ingest's copy.
"""

import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

from semantic_mapping.core.background import background_worker
from semantic_mapping.errors import MapFileError
from semantic_mapping.msg import Packet
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.runs.autosaver import user_path
from semantic_mapping.nodes.transport import links, wire
from semantic_mapping.storage.map_file import MapReader

Fetched = tuple[dict[str, int], dict[str, bytes]]  # checksums and sections


def checksums(sections: Mapping[str, bytes]) -> dict[str, int]:
    return {name: zlib.crc32(data) for name, data in sections.items()}


class MapFetcher:
    """Calls `handle` with the run last given to `fetch`, once its sections have arrived."""

    def __init__(self, node: BaseNode, handle: Callable[[wire.Run], None]) -> None:
        self._node, self._handle, self._worker = node, handle, background_worker()
        self._run: wire.Run | None = None
        self._fetching: Future[Fetched] | None = None
        self._subscription: Any = None
        self._timer = node.every(0.02, self._check)
        self._timer.cancel()

    def fetch(self, run: wire.Run) -> None:
        if not self._run or self._run.checksums != run.checksums:
            self.cancel()
            self._start(_from_file, run.map_path)
        self._run = run

    def cancel(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._run = self._fetching = self._subscription = None

    def _start(self, read: Callable[[Any], Fetched], source: Any) -> None:
        self._fetching = self._worker.submit(read, source)
        self._timer.reset()

    def _check(self) -> None:
        if self._fetching and not self._fetching.done():
            return
        self._timer.cancel()
        run, fetched, self._fetching = self._run, self._fetching, None
        if not (run and fetched):
            return
        sums, sections = fetched.result()
        if sums == run.checksums:
            self.cancel()
            self._handle(replace(run, sections=sections))
        elif not self._subscription:
            take = self._node.guarded(lambda packet: self._start(_from_packet, packet))
            link = links.SAVED_MAP
            self._subscription = self._node.create_subscription(Packet, link.topic, take, link.qos)


def _from_file(path: str) -> Fetched:
    with suppress(MapFileError):  # ingest reports a damaged file, and sends what is whole
        file = MapReader(user_path(path))
        if all(map(file.is_baked, file.runs)):  # ingest has baked a journal already
            sections = {name: file.packed(name) for name in file.runs}
            return checksums(sections), sections
    return {}, {}


def _from_packet(packet: Packet) -> Fetched:
    (sections,) = wire.decode(packet.data)
    return checksums(sections), sections
