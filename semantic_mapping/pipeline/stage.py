"""The interface through which the offline runner and the nodes drive every stage."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from semantic_mapping.core.datatypes import State
from semantic_mapping.pipeline.routes import Item
from semantic_mapping.settings import Settings

States = dict[str, State]
"""Sections of the map file, by name."""


@dataclass(frozen=True)
class Start:
    """What a stage begins from."""

    in_saved_map: bool = False  # the robot has to be localised before anything is added
    saved: Mapping[str, State] = field(default_factory=dict)  # the sections of that map
    resumed: Mapping[str, State] = field(default_factory=dict)  # a restarted node's autosave
    live: bool = False  # memory must stay bounded, and no call may take long

    def state(self, section: str) -> State | None:
        return self.resumed.get(section) or self.saved.get(section)


class Stage(ABC):
    """Takes the items that `routes.ROUTES` sends it, and returns items for other stages."""

    name: ClassVar[str]  # in the routing table and in stats.json
    sections: ClassVar[tuple[str, ...]]  # of the map file, that it reads or writes

    def __init__(self, settings: Settings, start: Start) -> None:
        self._settings, self._start = settings, start
        self.stamp_ns = 0  # of the newest input that changed the stage

    @abstractmethod
    def take(self, item: Item) -> Iterable[Item]:
        """The caller may deliver each result, and the replies to it, before it draws the next."""

    def flush(self) -> Iterable[Item]:
        """Called periodically, for work that would cost too much after every item."""
        return ()

    def leave_saved_map(self) -> Iterable[Item]:
        """The input has ended with the robot never localised, so the run makes a new map."""
        return ()

    def finish(self) -> Iterable[Item]:
        """The input has ended."""
        return ()

    def states(self) -> States:
        """The sections to save. A section that is left out stays as it is in the saved map."""
        return {}

    @property
    @abstractmethod
    def dropped(self) -> Counter[str]:
        """How much input could not be used, by reason."""

    def warm_up(self) -> None:  # noqa: B027
        """Compile the kernels, or load them from the cache."""
