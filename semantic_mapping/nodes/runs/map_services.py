"""The services that save and load a whole map."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from semantic_mapping.errors import MapFileError, UserError
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.runs.autosaver import Autosaver, user_path
from semantic_mapping.nodes.runs.run_keeper import RunKeeper
from semantic_mapping.nodes.transport import links, wire
from semantic_mapping.srv import GetSections, MapFile
from semantic_mapping.storage.map_file import PackedMap, write_packed

_SAVING_NODES = ("landmark_node", "persistence_node", "occupancy_node", "friction_node")
_ANSWER_S = 50.0


class MapServices:
    def __init__(self, node: BaseNode, runs: RunKeeper) -> None:
        self._node, self._runs = node, runs
        self._autosaver = Autosaver(node.settings.storage, node.get_namespace())
        # Saving waits for the other nodes, while this one goes on with the robot's messages.
        group = ReentrantCallbackGroup()
        self._clients = {
            name: node.create_client(
                GetSections, f"{links.PREFIX}internal/{name}", callback_group=group
            )
            for name in _SAVING_NODES
        }
        node.create_service(MapFile, f"{links.PREFIX}save_map", self._save, callback_group=group)
        node.create_service(MapFile, f"{links.PREFIX}load_map", self._load)

    def _load(self, request: Any, response: Any) -> Any:
        with self._answering(response):
            self._runs.begin(request.path)
            found = "Looking for the robot in the map."
            response.message = found if request.path else "New map begun."
        return response

    async def _save(self, request: Any, response: Any) -> Any:
        with self._answering(response):
            path = user_path(request.path)
            if not request.path.rpartition("/")[2].strip():
                raise MapFileError("Give the path of the file to write, such as /data/map.smap.")
            run = self._runs.run
            fresh, absent = await self._collect(run.id)
            writing = self._autosaver.worker.submit(self._write, path, run, fresh)
            await self._node.until(writing.done)
            older = writing.result()
            response.message = f"Saved {', '.join([*fresh, *older])} to {path}."
            if absent:
                response.message += f" Not running: {', '.join(absent)}."
            if older:
                response.message += f" From the autosave: {', '.join(older)}."
        return response

    @contextmanager
    def _answering(self, response: Any) -> Iterator[None]:
        response.message = "The call hit a bug; see the log of ingest_node."
        with self._node.surviving():
            try:
                yield
                response.success = True
            except UserError as error:
                response.message = str(error)

    async def _collect(self, run_id: str) -> tuple[dict[str, bytes], list[str]]:
        """The nodes' sections, and the nodes that do not run."""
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
        if mute := awaited() + [n for n, packet in packets.items() if packet.run_id != run_id]:
            raise MapFileError(f"Nothing saved: {mute[0]} did not answer. See its log.")
        sections: dict[str, bytes] = {}
        for packet in packets.values():
            sections.update(wire.decode(packet.data))
        return sections, [name for name in self._clients if name not in packets]

    def _write(self, path: Path, run: wire.Run, fresh: dict[str, bytes]) -> list[str]:
        """Returns the sections taken from the autosave, for nodes that have died."""
        older = self._autosaver.saved_so_far(run, but=fresh)
        if not fresh and not older:
            raise MapFileError(
                "Nothing to save: no mapping node has had input, the robot is not localised yet, "
                "or relocalization.extend_map is false."
            )
        write_packed(path, PackedMap(run.sections | older | fresh))
        return list(older)
