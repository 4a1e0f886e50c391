"""Sightings in, verdicts out."""

from semantic_mapping.core.datatypes import Sightings
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.pipeline.stages.persistence import PersistenceStage


class PersistenceNode(RoutedNode[PersistenceStage]):
    def __init__(self, name: str) -> None:
        super().__init__(name, PersistenceStage)
        self.begin({}, {})
        self.connect()

    def on_item(self, item: Sightings) -> None:
        if self.is_new(item.stamp_ns):
            with self.timed():
                self.send(self.stage.take(item))
            self.changed(item.stamp_ns)
