"""Sightings in, verdicts out."""

from collections import Counter
from collections.abc import Iterable

from semantic_mapping.core.datatypes import Sightings
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.pipeline.routes import PERSISTENCE, Item
from semantic_mapping.pipeline.stage import Stage, Start, States
from semantic_mapping.settings import Settings


class PersistenceStage(Stage):
    name, sections = PERSISTENCE, ("persistence",)

    def __init__(self, settings: Settings, start: Start) -> None:
        super().__init__(settings, start)
        self.filter = PersistenceFilter(settings)
        # It need not wait, since sightings come only once the robot is localised.
        if state := start.state("persistence"):
            self.filter.load(state)

    def take(self, item: Item) -> Iterable[Item]:
        assert isinstance(item, Sightings)
        self.stamp_ns = item.stamp_ns
        return [self.filter.report(item)]

    def leave_saved_map(self) -> Iterable[Item]:
        self.filter = PersistenceFilter(self._settings)
        return ()

    def states(self) -> States:
        return {"persistence": self.filter.state()}

    @property
    def dropped(self) -> Counter[str]:
        return self.filter.dropped
