"""Odometry, observations and pose constraints in; sightings and corrections out.

This stage owns the graph, so it is where a run joins a saved map, is lost, and is found again.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from semantic_mapping.core.datatypes import (
    Landmarks,
    Localisation,
    Odometry,
    PoseConstraint,
    Revision,
    State,
    Verdicts,
)
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.shapes import Lost
from semantic_mapping.landmarks.saved import empty_state, saved_landmarks
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.maps.annotations import Change, Region, Zones
from semantic_mapping.maps.edit_file import Edit
from semantic_mapping.maps.inventory import Inventory
from semantic_mapping.maps.objects import MapObject, landmarks_with, saved_objects
from semantic_mapping.pipeline.corrections import CorrectionUpdate
from semantic_mapping.pipeline.routes import LANDMARKS, Item
from semantic_mapping.pipeline.stage import Stage, Start, States
from semantic_mapping.pipeline.stages.slam_input import GraphItem, SlamInput
from semantic_mapping.settings import Settings

_MOST_HELD = 20_000  # live, while the robot is not localised


class LandmarkStage(Stage):
    name, sections = LANDMARKS, ("landmarks",)

    def __init__(self, settings: Settings, start: Start) -> None:
        super().__init__(settings, start)
        self.slam = ObjectSlam(settings, is_bounded=start.live)
        awaits_localisation = start.in_saved_map and not start.resumed
        self.input = SlamInput(awaits_localisation, _MOST_HELD if start.live else None)
        self.last_odometry: Odometry | None = None
        self.constraints = 0  # by shape, that the graph took at once
        self._updates, self._has_news = 0, False
        self.inventory = Inventory(settings, start.saved, start.resumed.get("landmarks"))
        self._sent_regions: list[Region] | None = None
        if start.resumed:
            self.slam.resume(start.resumed["landmarks"])

    def take(self, item: Item) -> Iterator[Item]:
        if isinstance(item, GraphItem):
            yield from self._feed(self.input.push(item))
            if isinstance(item, PoseConstraint):
                yield from self.flush()
        elif isinstance(item, Verdicts):
            self.slam.retire(item)
            self.inventory.judge(item)
        elif isinstance(item, Lost) and not self.input.awaits_localisation:
            self.input.lose(item)
            yield from self._corrections()
        elif isinstance(item, Localisation) and not self.input.is_localised:
            if self.input.lost:
                self.slam.relocate(item, self.input.lost.since_ns)
            else:
                self.slam.load(self._saved_state(), item)
            yield from self._feed(self.input.release(item.stamp_ns))
            yield from self._corrections()

    def resume_in_saved_map(self, odometry: Odometry, map_T_odom: Array) -> Iterator[Item]:
        """Go on from the last pose that an earlier process of this run had in the saved map."""
        pose = {"map_T_odom": map_T_odom, "odom_T_base": odometry.odom_T_base}
        self.slam.resume(self._saved_state() | pose)
        yield from self._feed(x for x in self.input.release() if x.stamp_ns > odometry.stamp_ns)
        yield from self._corrections()

    def flush(self) -> Iterable[Item]:
        return [*(self._corrections() if self._has_news else ()), *self._zones()]

    def objects(self) -> tuple[Landmarks, list[MapObject]]:
        """The landmarks with the user's edits, in two forms. Until localised, the loaded map's."""
        if self.input.awaits_localisation:
            state = self._start.saved.get("landmarks") or empty_state()
            return saved_landmarks(state), saved_objects(self._start.saved)
        kept = self.inventory.objects(landmarks := self.slam.landmarks())
        return landmarks_with(landmarks, kept), list(kept.values())

    def changes(self) -> list[Change]:
        self.objects()
        return self.inventory.changes

    def edit(self, edits: Sequence[Edit]) -> tuple[list[str], list[Item]]:
        """A line about each edit but the clearings, and what other stages must know of them."""
        lines = self.inventory.edit(edits, self.slam.landmarks(), self.slam.next_id)
        if corrections := self.slam.corrections():
            self.inventory.anchor(edits, *self.slam.trajectory(), corrections)
        return lines, [*self._zones(), *(x.clearing for x in edits if x.clearing)]

    def whole_corrections(self) -> Iterable[Item]:
        """For a receiver that has missed an update."""
        return self._corrections(whole=True) if self._updates else ()

    def leave_saved_map(self) -> Iterable[Item]:
        self.inventory = Inventory(self._settings, {})
        return self._feed(self.input.release())

    def finish(self) -> Iterable[Item]:
        self.slam.finish()
        return self._corrections()

    def states(self) -> States:
        if self.input.awaits_localisation:
            return {}
        return {"landmarks": self.inventory.state(self.slam.state())}

    @property
    def dropped(self) -> Counter[str]:
        return self.slam.dropped + Counter(before_localisation=self.input.overflow)

    def _saved_state(self) -> State:
        """A map of voxels alone has no landmarks to join."""
        return self._start.saved.get("landmarks") or self.slam.state()

    def _feed(self, items: Iterable[GraphItem]) -> Iterator[Item]:
        for item in items:
            self._has_news, self.stamp_ns = True, max(self.stamp_ns, item.stamp_ns)
            if isinstance(item, Odometry):
                self.slam.add_odometry(item)
                self.last_odometry = item
            elif isinstance(item, Revision):
                self.slam.revise(item)
            elif isinstance(item, PoseConstraint):
                self.constraints += self.slam.constrain(item)
            elif (sightings := self.slam.observe(item)) is not None:
                self.inventory.see(sightings)
                yield sightings

    def _zones(self) -> list[Item]:
        if self.inventory.annotations.regions == self._sent_regions:
            return []
        self._sent_regions = self.inventory.annotations.regions
        return [Zones(self._sent_regions)]

    def _corrections(self, whole: bool = False) -> list[Item]:
        changes = self.slam.correction_changes()
        whole = whole or changes is None or not self._updates
        rows = self.slam.corrections() if whole else changes
        if rows is None:
            return []
        self._has_news, rows.lost_ns = False, self.input.lost_ns
        self._updates += 1
        if self.inventory.has_anchors:
            self.inventory.correct(self.slam.corrections() or rows)
        return [CorrectionUpdate(self._updates, rows, whole)]
