"""Observations and submaps in; the pose in the saved map, and loop closures by shape, out."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from semantic_mapping.core.datatypes import Corrections, Observation, Odometry, Revision
from semantic_mapping.core.shapes import Submap
from semantic_mapping.pipeline.routes import PLACES, Item
from semantic_mapping.pipeline.stage import Stage, Start
from semantic_mapping.settings import Settings

if TYPE_CHECKING:
    from semantic_mapping.places.localizer import Localizer


class PlacesStage(Stage):
    name, sections = PLACES, ("landmarks", "static_map")

    def __init__(self, settings: Settings, start: Start) -> None:
        super().__init__(settings, start)
        self._corrections: Corrections | None = None
        self._has_given_up = False
        self._made = self._make() if start.saved else None

    @property
    def localizer(self) -> "Localizer":
        """Its imports wait for a saved map or a first submap."""
        self._made = self._made or self._make()
        return self._made

    @property
    def is_searching(self) -> bool:
        return self._made is not None and self._made.is_searching

    def take(self, item: Item) -> Iterable[Item]:
        if isinstance(item, Corrections):
            self._corrections = item
            return self._made.correct(item) if self._made and not self._has_given_up else ()
        if isinstance(item, Revision):
            return ()
        assert isinstance(item, Odometry | Observation | Submap)
        if not (self._made or isinstance(item, Submap)):
            return ()
        self.stamp_ns = max(self.stamp_ns, item.stamp_ns)
        return self.localizer.update(item)

    def keep(self, submap: Submap) -> None:
        """Store a submap without matching it, as a node that has fallen behind must."""
        self.localizer.update(submap, match=False)

    def leave_saved_map(self) -> Iterable[Item]:
        self._has_given_up = True  # the corrections that follow are not in the saved map
        return ()

    @property
    def dropped(self) -> Counter[str]:
        return self._made.dropped if self._made else Counter()

    def warm_up(self) -> None:
        self.localizer.warm_up()

    def _make(self) -> "Localizer":
        from semantic_mapping.places.localizer import Localizer

        localizer = Localizer(self._settings, self._start.saved or None)
        if self._corrections:
            localizer.correct(self._corrections)
        return localizer
