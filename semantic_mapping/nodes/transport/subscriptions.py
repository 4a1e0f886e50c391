"""Subscriptions to the robot's topics, which follow each publisher's type and QoS."""

import importlib
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from semantic_mapping.errors import SettingsError
from semantic_mapping.ingest.topics import (
    ACCEPTED_TYPES,
    DENSE_ROLES,
    Role,
    camera_info_beside,
    topic_list,
    variants,
)
from semantic_mapping.nodes.base import BaseNode, Polled
from semantic_mapping.nodes.transport.links import MOST_WAITING_FRAMES
from semantic_mapping.settings import Settings

_LARGE = (*DENSE_ROLES, Role.COLOUR, Role.CLASSES, Role.INSTANCES)
_SENT_ONCE = (Role.TF_STATIC, Role.LABEL_INFO, Role.CAMERA_INFO)
_POLLED = (Role.IMU, Role.JOINT_STATES)
_SMALL_DEPTH = 1000
_POLL_S = 0.25


class _Reader(NamedTuple):
    topic: str
    kind: str
    reliable: bool
    latched: bool


def input_topic(node: Node, settings: Settings, role: Role) -> str:
    """The role's full topic names. A remapping of its default, as by a launch argument, wins."""
    default = type(settings.topics).model_fields[role.value].default
    if node.resolve_topic_name(default) != node.resolve_topic_name(default, only_expand=True):
        return node.resolve_topic_name(default)
    name = getattr(settings.topics, role.value)
    try:
        return ", ".join(map(node.resolve_topic_name, topic_list(name)))
    except (InvalidTopicNameException, RuntimeError, ValueError):
        raise SettingsError(f"Setting 'topics.{role}' is {name!r}: not a ROS topic name.") from None


def _default_topic(node: BaseNode, role: Role) -> str:
    default = type(node.settings.topics).model_fields[role.value].default
    return node.resolve_topic_name(default, only_expand=True)


class Subscriptions:
    def __init__(
        self,
        node: BaseNode,
        roles: Iterable[Role],
        on_message: Callable[[Role, Any], None],
        on_publisher: Callable[[Role, str], None] = lambda role, topic: None,
    ) -> None:
        self._node, self._on_message, self._on_publisher = node, on_message, on_publisher
        names = {role: input_topic(node, node.settings, role) for role in roles}
        self.topics = {role: name for role, name in names.items() if name}  # joined by commas
        self.published: dict[Role, str] = {}  # likewise, for each role that has a publisher
        self.faults: dict[Role, str] = {}
        self.counts: Counter[Role] = Counter()
        self.current_topic = ""  # of the message that `on_message` is given
        self._last: dict[str, Any] = {}
        self._readers: dict[tuple[Role, str], dict[_Reader, Any]] = {
            (role, name): {} for role, names in self.topics.items() for name in topic_list(names)
        }
        if self.topics.get(Role.CAMERA_INFO) == _default_topic(node, Role.CAMERA_INFO):
            images = (topic_list(self.topics.get(x, "")) for x in (Role.DEPTH, Role.COLOUR))
            for topic in chain(*images):
                self._readers.setdefault((Role.CAMERA_INFO, camera_info_beside(topic)), {})

    def start(self) -> None:
        self._poll()
        self._node.every(_POLL_S, self._poll)

    def is_best_effort(self, role: Role) -> bool:
        readers = (x for (own, _), xs in self._readers.items() if own is role for x in xs)
        return any(not reader.reliable for reader in readers)

    def _poll(self) -> None:
        self.published, self.faults = {}, {}
        for (role, name), readers in self._readers.items():
            for subscription in filter(None, readers.values()) if role in _POLLED else ():
                self._node.take(subscription)
            wanted = self._wanted(role, name)
            if wanted is None and readers:
                continue
            # Listening before any publisher shows keeps its first messages.
            wanted = wanted or self._match(role, name, ACCEPTED_TYPES[role][0], [])
            for reader in readers.keys() - wanted:
                if subscription := readers.pop(reader):
                    self._node.destroy_subscription(subscription)
            for reader in wanted - readers.keys():
                readers[reader] = self._subscribe(role, reader)

    def _wanted(self, role: Role, name: str) -> set[_Reader] | None:
        """The readers that suit the topic's publishers; None if it has none."""
        for topic in variants(role, name):
            publishers = self._node.get_publishers_info_by_topic(topic)
            fitting = [p for p in publishers if p.topic_type in ACCEPTED_TYPES[role]]
            if fitting:
                kind = min(p.topic_type for p in fitting)
                self.published[role] = ", ".join([*topic_list(self.published.get(role, "")), topic])
                self._on_publisher(role, topic)
                if _message_class(kind) is None:
                    self.faults[role] = f"{topic} is a {kind}: install and source that package."
                return self._match(role, topic, kind, [p.qos_profile for p in fitting])
            if publishers:
                self.faults[role] = (
                    f"{topic} is a {publishers[0].topic_type}, but topics.{role} takes "
                    f"{' or '.join(ACCEPTED_TYPES[role])}. Name another topic."
                )
        return None

    def _match(self, role: Role, topic: str, kind: str, offers: list[QoSProfile]) -> set[_Reader]:
        choice = self._node.settings.nodes.reliability
        offered = all(offer.reliability != ReliabilityPolicy.BEST_EFFORT for offer in offers)
        if choice == "reliable" and not offered:
            self.faults[role] = (
                f"QoS mismatch on {topic}: its publisher is best effort, and nodes.reliability is "
                "'reliable'. Set it to 'match'."
            )
        # A reliable reader holds back all TF behind one lost message, for the 3 s until Fast DDS
        # resends it, and a bag player's images do push messages out. Interpolation bridges the gap.
        reliable = choice == "reliable" or (choice == "match" and offered and role is not Role.TF)
        readers = {_Reader(topic, kind, reliable, False)}
        if role is Role.CAMERA_INFO and choice == "match":  # likewise, but it may be sent only once
            readers.add(_Reader(topic, kind, False, False))
        # Another reader fetches what was latched; it alone would miss a volatile publisher.
        latched = [
            offer for offer in offers if offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
        ]
        if latched and role in _SENT_ONCE:
            sure = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in latched)
            readers.add(_Reader(topic, kind, sure, True))
        return readers

    def _subscribe(self, role: Role, reader: _Reader) -> Any:
        kind = _message_class(reader.kind)
        if kind is None:
            return None
        qos = QoSProfile(depth=MOST_WAITING_FRAMES if role in _LARGE else _SMALL_DEPTH)
        if not reader.reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if reader.latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        callback = self._node.guarded(partial(self._deliver, role, reader.topic))
        group = Polled() if role in _POLLED else None
        return self._node.create_subscription(
            kind, reader.topic, callback, qos, callback_group=group
        )

    def _deliver(self, role: Role, topic: str, message: Any) -> None:
        if role in _SENT_ONCE:
            if message == self._last.get(topic):
                return  # the same again, from another reader
            self._last[topic] = message
        self.counts[role] += 1
        self.current_topic = topic
        self._on_message(role, message)


def _message_class(kind: str) -> type | None:
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        return None
