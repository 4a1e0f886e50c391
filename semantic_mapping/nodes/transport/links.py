"""The private topics between the nodes: one for each route, and a few about the run."""

import array
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from semantic_mapping.core.datatypes import Observation
from semantic_mapping.msg import Packet
from semantic_mapping.nodes.transport import wire
from semantic_mapping.pipeline.routes import FRONT_END, ROUTES, Item
from semantic_mapping.settings.sizes import FRICTION_VOXEL, WINDOW
from semantic_mapping.srv import GetSections

PREFIX = "semantic_mapping/"
MOST_WAITING_FRAMES = 10
_BATCH_S = 0.04
_DDS_DEPTH = 400


def reliable(depth: int, latched: bool = False) -> QoSProfile:
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, durability=durability)


@dataclass(frozen=True)
class Link:
    name: str
    depth: int
    latched: bool = True  # a node that starts late, or again, catches up on the last `depth`
    needs: str = ""  # the size that the run must have before these packets can be mapped

    @property
    def topic(self) -> str:
        return f"{PREFIX}internal/{self.name}"

    @property
    def qos(self) -> QoSProfile:
        return reliable(min(self.depth, _DDS_DEPTH), self.latched)

    @property
    def history_service(self) -> str:
        """Of a latched link that is deeper than DDS; empty for the others."""
        return f"{self.topic}_history" if self.latched and self.depth > _DDS_DEPTH else ""


RUN = Link("run", 1)
SAVED_MAP = Link("saved_map", 1)  # that the run began from, for nodes that cannot read its file
RUN_ECHO = Link("run_echo", 1)  # tells a restarted ingest which run the others are in
FRAMES = Link("frames", MOST_WAITING_FRAMES, latched=False, needs=WINDOW)
OBSERVATIONS = Link("observations", 4000)  # with the odometry
SURFACES = Link("surfaces", 10, latched=False, needs=FRICTION_VOXEL)
CONTACTS = Link("contacts", 4000, needs=FRICTION_VOXEL)
SUBMAPS = Link("submaps", 200)
CONSTRAINTS = Link("constraints", 200)
SIGHTINGS = Link("sightings", 1000)
VERDICTS = Link("verdicts", 1000, latched=False)
CORRECTIONS = Link("corrections", 1)
CORRECTIONS_WANTED = Link("corrections_wanted", 1)  # whole, by a node that has missed some
LOCALISATION = Link("localisation", 1)  # then the last pose, for a restarted landmark node
LAST_POSE = Link("last_pose", 1)
ZONES = Link("zones", 1)
CLEARINGS = Link("clearings", 100, latched=False)  # a restarted node must not clear a box again

_BY_NAME = {link.name: link for link in list(globals().values()) if isinstance(link, Link)}


def into(stage: str) -> list[Link]:
    return [_BY_NAME[route.name] for route in ROUTES if stage in route.receivers]


def make_packet(run_id: str, value: Any) -> Packet:
    return as_packet(run_id, 0, wire.encode(value))


def as_packet(run_id: str, sequence: int, data: bytes) -> Packet:
    # From anything but an array.array, rclpy checks and converts byte by byte.
    return Packet(run_id=run_id, sequence=sequence, data=array.array("B", data))


class Sender:
    def __init__(self, node: Node, link: Link) -> None:
        self._publisher = node.create_publisher(Packet, link.topic, link.qos)
        self._latched = link.latched
        self._sequence = 0
        self.bytes_sent = 0
        self._history: deque[tuple[str, int, bytes]] = deque(maxlen=0)
        if link.history_service:
            self._history = deque(maxlen=link.depth)
            node.create_service(GetSections, link.history_service, self._on_get_history)

    def send(self, run_id: str, *items: Any) -> None:
        if items and (self._latched or self._publisher.get_subscription_count()):
            self._sequence += 1
            row = run_id, self._sequence, wire.encode(list(items))
            self.bytes_sent += len(row[2])
            self._history.append(row)
            self._publisher.publish(as_packet(*row))

    def _on_get_history(self, _: Any, response: Any) -> Any:
        response.sections = make_packet("", list(self._history))
        return response


class BatchSender(Sender):
    """Gathers fast input, or a latched link's depth would hold mere seconds of it."""

    def __init__(self, node: Node, link: Link) -> None:
        super().__init__(node, link)
        self._run_id, self._due_s = "", 0.0
        self._batch: list[Any] = []

    def send(self, run_id: str, *items: Any) -> None:
        if run_id != self._run_id:
            self.flush()
        self._run_id = run_id
        self._batch += items
        if any(isinstance(item, Observation) for item in items):
            self.flush()
        elif self._batch and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _BATCH_S
            self.flush()

    def flush(self) -> None:
        batch, self._batch = self._batch, []
        super().send(self._run_id, *batch)


class Outbox:
    """Sends a stage's items along its routes. Those of one call share a packet."""

    def __init__(self, node: Node, stage: str) -> None:
        self._kinds = {_BY_NAME[x.name]: x.kinds for x in ROUTES if x.sender == stage}
        self.senders = {
            link: (BatchSender if stage == FRONT_END and link.latched else Sender)(node, link)
            for link in self._kinds
        }

    def send(
        self, run_id: str, items: Sequence[Item], first: Mapping[Link, Item | None] | None = None
    ) -> None:
        """`first` is put before the items of its link, if there are any."""
        for link, kinds in self._kinds.items():
            own = [item for item in items if isinstance(item, kinds)]
            if own and first and (item := first.get(link)):
                own.insert(0, item)
            self.senders[link].send(run_id, *own)

    def flush(self) -> None:
        for sender in self.senders.values():
            if isinstance(sender, BatchSender):
                sender.flush()
