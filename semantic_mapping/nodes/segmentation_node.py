"""Colour images in; the network's boxes, or its class and instance images, out."""

import importlib
import os
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.errors import SettingsError
from semantic_mapping.ingest.decoding.images import read_colour
from semantic_mapping.ingest.topics import Role, topic_list
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.transport.subscriptions import Subscriptions, input_topic
from semantic_mapping.segmentation.messages import LabelMessages
from semantic_mapping.segmentation.network import Network
from semantic_mapping.segmentation.throttle import Throttle

_NICENESS = 10


class SegmentationNode(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        settings = self.settings.network
        if not settings.model:
            raise SettingsError("Set network.model, as with network:=facebook/detr-resnet-50.")
        os.nice(_NICENESS)  # on a CPU, mapping comes first; torch's threads inherit this
        self._network = Network(self.settings)
        self._messages = LabelMessages(self._network, _message_class)
        self._throttle = Throttle(settings.value_or("rate_hz", 0))
        self._outputs = {role: self._advertise(role, x) for role, x in self._messages.types.items()}
        if "label_info" in self._outputs:
            self._outputs["label_info"].publish(self._messages.label_info(Header()))
        self._newest: dict[str, Any] = {}  # by camera, the longest unserved first
        self._inputs = Subscriptions(self, [Role.COLOUR], self._on_image)
        if not self._inputs.topics:
            raise SettingsError("The network needs colour images, but topics.colour is empty.")
        self._inputs.start()

    def problem(self) -> str | None:
        if Role.COLOUR in self._inputs.published:
            return self._inputs.faults.get(Role.COLOUR)
        silence = f"Nothing publishes {self._inputs.topics[Role.COLOUR]}. Check topics.colour."
        return self._inputs.faults.get(Role.COLOUR, silence)

    def work(self) -> None:
        image = self._newest.pop(next(iter(self._newest)))
        self.arrived += len(self._newest)  # come back for the other cameras
        if self._throttle.passes(image.header.frame_id, stamp_of(image.header)):
            with self.timed():
                labels = self._network.label(read_colour(image))
            for role, message in self._messages.of(labels, image.header).items():
                self._outputs[role].publish(message)

    def _on_image(self, _: Role, image: Any) -> None:
        self.arrived += 1
        self._newest[image.header.frame_id] = image

    def _advertise(self, role: str, kind: str) -> Any:
        topics = topic_list(input_topic(self, self.settings, Role(role)))
        if not topics:
            raise SettingsError(f"The network publishes on topics.{role}, which is empty.")
        qos = QoSProfile(depth=5)
        if role == "label_info":
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        return self.create_publisher(_message_class(kind), topics[0], qos)


def _message_class(kind: str) -> Any:
    package, _, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)
