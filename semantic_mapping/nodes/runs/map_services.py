"""The services that save and load a whole map."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from semantic_mapping.errors import MapFileError
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.runs.autosaver import Autosaver, user_path
from semantic_mapping.nodes.runs.run_keeper import RunKeeper
from semantic_mapping.nodes.transport import links, wire
from semantic_mapping.srv import GetSections, MapFile
from semantic_mapping.storage.damage import naming
from semantic_mapping.storage.map_file import PackedMap, write_packed
from semantic_mapping.storage.sections import pack_baked, unpack

_SAVING_NODES = {
    "landmark_node": ("landmarks",),
    "persistence_node": ("persistence",),
    "occupancy_node": ("occupancy", "static_map"),
    "friction_node": ("friction",),
}
_ANSWER_S = 50.0

Answer = tuple[dict[str, bytes], str]  # a node's sections; and why it has none, or what they lost


class MapServices:
    def __init__(self, node: BaseNode, runs: RunKeeper) -> None:
        self._node, self._runs = node, runs
        self._autosaver = Autosaver(node.settings.storage, node.get_namespace())
        # The group is reentrant, so that ingest goes on while a save waits for the other nodes.
        group = ReentrantCallbackGroup()
        self._clients = {
            name: node.create_client(
                GetSections, f"{links.PREFIX}internal/{name}", callback_group=group
            )
            for name in _SAVING_NODES
        }
        node.create_service(MapFile, f"{links.PREFIX}save_map", self._save, callback_group=group)
        node.create_service(
            MapFile, f"{links.PREFIX}export_map", self._export, callback_group=group
        )
        node.create_service(MapFile, f"{links.PREFIX}load_map", self._load)

    def _load(self, request: Any, response: Any) -> Any:
        with self._node.answering(response), naming(request.path), _storage_log() as records:
            self._runs.begin(request.path)
            found = "Looking for the robot in the map." if request.path else "New map begun."
            response.message = " ".join([*(record.getMessage() for record in records), found])
        return response

    async def _save(self, request: Any, response: Any) -> Any:
        with self._node.answering(response):
            path = user_path(request.path)
            if not request.path.rpartition("/")[2].strip():
                raise MapFileError("Give the path of the file to write, such as /data/map.smap.")
            run = self._runs.run
            answers = await self._collect(run.id)
            writing = self._autosaver.worker.submit(self._write, path, run, answers)
            await self._node.until(writing.done)
            response.message = writing.result()
            self._node.get_logger().info(response.message)
        return response

    async def _export(self, request: Any, response: Any) -> Any:
        with self._node.answering(response):
            path, run = user_path(request.path), self._runs.run
            if path.suffix not in (".mcap", ".json"):
                raise MapFileError("Give the path of a .mcap or a .json file to write.")
            answers = await self._collect(run.id)
            writing = self._autosaver.worker.submit(self._write_export, path, run, answers)
            await self._node.until(writing.done)
            response.message = writing.result()
        return response

    async def _collect(self, run_id: str) -> dict[str, Answer]:
        """The answer of each node that is running."""
        calls = {
            name: client.call_async(GetSections.Request())
            for name, client in self._clients.items()
            if client.service_is_ready()
        }

        def awaited() -> list[str]:
            # DDS notices only after some 20 s that a node was killed.
            open_calls = (name for name, call in calls.items() if not call.done())
            return [name for name in open_calls if self._clients[name].service_is_ready()]

        await self._node.until(lambda: not awaited(), _ANSWER_S)
        packets = {name: call.result().sections for name, call in calls.items() if call.done()}
        if failed := [name for name, packet in packets.items() if not packet.run_id]:
            raise MapFileError(
                f"Nothing saved: {failed[0]} failed to pack its part, or has not joined the run "
                "yet. See its log."
            )
        if mute := awaited() + [n for n, packet in packets.items() if packet.run_id != run_id]:
            raise MapFileError(f"Nothing saved: {mute[0]} did not answer. See its log.")
        return {name: wire.decode(packet.data) for name, packet in packets.items()}

    def _write(self, path: Path, run: wire.Run, answers: dict[str, Answer]) -> str:
        """Write the file, and say what it holds and lacks."""
        sections, new_names, remarks = self._gather(run, answers)
        write_packed(path, PackedMap(sections))
        return f"Saved {', '.join(new_names)} to {path}. {remarks}".strip()

    def _write_export(self, path: Path, run: wire.Run, answers: dict[str, Answer]) -> str:
        from semantic_mapping.maps.semantic_map import SemanticMap
        from semantic_mapping.maps.text import write_json
        from semantic_mapping.offline.bags.map_mcap import write_mcap

        sections, _, remarks = self._gather(run, answers)
        site = SemanticMap({name: unpack(x) for name, x in sections.items()}, self._node.settings)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            (write_mcap if path.suffix == ".mcap" else write_json)(path, site)
        except OSError as error:
            raise MapFileError(f"Cannot write {path}: {error.strerror}.") from None
        return f"Wrote {path}. {remarks}".strip()

    def _gather(
        self, run: wire.Run, answers: dict[str, Answer]
    ) -> tuple[dict[str, bytes], list[str], str]:
        """The map's sections, the names of those newer than the loaded map, and remarks.

        A section that its node did not give comes from the autosave, or else from the loaded map.
        """
        fresh = {name: data for given, _ in answers.values() for name, data in given.items()}
        states = self._autosaver.saved_states(run, lambda name: name not in fresh)
        with naming(self._autosaver.path):
            older = {name: pack_baked(name, state) for name, state in states.items()}
        sources = {"From the autosave": older, "As in the loaded map": run.sections}
        notes = _shortfalls(answers, sources) + [x for given, x in answers.values() if given]
        notes.append(self._autosaver.damage or "")
        remarks = " ".join(filter(None, dict.fromkeys(notes)))
        if not fresh and not older:
            raise MapFileError(
                "Nothing to save: no mapping node has had input, the robot is not localised yet, "
                f"or relocalization.extend_map is false. {remarks}"
            )
        return run.sections | older | fresh, [*fresh, *older], remarks


def _shortfalls(answers: dict[str, Answer], sources: dict[str, dict[str, bytes]]) -> list[str]:
    """For each node that gave no sections, say why, and where they come from instead."""
    notes = []
    for node, names in _SAVING_NODES.items():
        given, reason = answers.get(node, ({}, "is not running"))
        by_source = defaultdict(list)
        for name in () if given else names:
            by_source[next((x for x in sources if name in sources[x]), "Lacks")].append(name)
        notes += [
            f"{x}: {', '.join(held)}, since {node} {reason}." for x, held in by_source.items()
        ]
    return notes


@contextmanager
def _storage_log() -> Iterator[list[logging.LogRecord]]:
    """Collects the warnings about a damaged file, which the caller of a service should see too."""
    log, handler = logging.getLogger("semantic_mapping.storage"), BufferingHandler(100)
    log.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        log.removeHandler(handler)
