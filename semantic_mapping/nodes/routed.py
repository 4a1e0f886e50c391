"""A node that runs one stage, on the private topics that the routing table gives it."""

from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

from semantic_mapping.core.datatypes import State
from semantic_mapping.maps.annotations import Region, Zones
from semantic_mapping.nodes.stage import StageNode
from semantic_mapping.nodes.transport import links
from semantic_mapping.pipeline.routes import Item
from semantic_mapping.pipeline.stage import Stage, Start, States

S = TypeVar("S", bound=Stage)


class RoutedNode(StageNode, Generic[S]):
    """A subclass adds its public topics and services, and then calls `connect`."""

    def __init__(self, name: str, kind: type[S]) -> None:
        self.SECTIONS, self._kind = kind.sections, kind
        self._zones = "", Zones([])  # with the id of their run
        super().__init__(name)
        self.outbox = links.Outbox(self, kind.name)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        start = Start(bool(self.run.sections), saved, resumed, live=True)
        self.stage: S = self._kind(self.settings, start)

    def states(self) -> States:
        return self.stage.states()

    def stage_dropped(self) -> Mapping[str, int]:
        return self.stage.dropped

    def connect(self) -> None:
        for link in links.into(self._kind.name):
            self.listen(link)

    def listen(self, link: links.Link) -> None:
        if link is links.CORRECTIONS:
            self.follow_corrections(self.on_item)
        else:
            self.receive(link, self.on_zones if link is links.ZONES else self.on_item)

    @property
    def regions(self) -> list[Region]:
        return self._zones[1].regions if self._zones[0] == self.run.id else []

    def on_zones(self, zones: Zones) -> None:
        self._zones = self.run.id, zones
        if self.stamp_ns:  # before its first input a node has nothing to draw on
            self.redraw()

    def on_item(self, item: Any) -> None:
        """Give the item to the stage, now or later, and `send` what it returns."""
        raise NotImplementedError

    def send(self, items: Iterable[Item]) -> None:
        self.outbox.send(self.run.id, list(items))
