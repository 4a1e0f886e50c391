"""The objects and regions of a map that is being made: what was edited, and what has changed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Corrections, Landmarks, Sightings, State, Verdicts
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.annotations import Annotations, Change, ObjectEdit, Region, as_point
from semantic_mapping.maps.changes import Evidence, compare
from semantic_mapping.maps.edit_file import Edit
from semantic_mapping.maps.edits import apply_edits
from semantic_mapping.maps.objects import (
    MapObject,
    as_objects,
    edited,
    is_target,
    saved_objects,
    state_with,
)
from semantic_mapping.maps.survey import Survey
from semantic_mapping.settings import Settings

_RESURVEY_M = 0.05  # a new object is compared with the loaded map again when its box moves so far


class Inventory:
    """It lies over the estimator's landmarks, which know nothing of edits or of earlier ids."""

    def __init__(
        self, settings: Settings, saved: Mapping[str, State], resumed: State | None = None
    ) -> None:
        """`saved` is the loaded map, and `resumed` a restarted node's own landmarks' section."""
        start = {"landmarks": resumed} if resumed else saved
        self.annotations = Annotations.read(start.get("landmarks"))
        self.annotations.clearances_m = ClassCatalog(settings.classes).clearances_m
        self.changes: list[Change] = self.annotations.changes if resumed else []
        self._earlier_changes = self.changes
        self._known = {each.id: each for each in saved_objects(start)}
        self._saved_route = np.zeros((0, 3))
        if "landmarks" in start:
            self._saved_route = saved_landmarks(start["landmarks"]).route_map
        self._survey = Survey(saved, settings) if saved else None
        self._beliefs = {i: each.persistence for i, each in self._known.items()}
        self._seen_ns = {i: each.last_seen_ns for i, each in self._known.items()}
        self._first_seen_ns: dict[int, int] = {}
        self._gone: dict[int, Evidence] = {}
        self._emptiness: dict[int, tuple[Array, float]] = {}  # with the box that it is for
        self._merged_ids: set[int] = set()
        # For the regions and object edits of this run: a stamp, and their points in `odom`.
        self._anchors: dict[str | int, tuple[int, Array]] = {}

    def see(self, sightings: Sightings) -> None:
        for i in sightings.landmark_ids[sightings.detected].tolist():
            self._seen_ns[i] = sightings.stamp_ns
            self._first_seen_ns.setdefault(i, sightings.stamp_ns)
        if len(sightings.removed_ids):
            removed = set(sightings.removed_ids.tolist())
            self._merged_ids |= removed & {edit.id for edit in self.annotations.object_edits}
            self._forget(removed)

    def judge(self, verdicts: Verdicts) -> None:
        self._beliefs.update(
            zip(verdicts.landmark_ids.tolist(), verdicts.beliefs.tolist(), strict=True)
        )
        retired = verdicts.landmark_ids[verdicts.retired].tolist()
        for i in retired:
            if i in self._known and i not in self._gone:
                self._gone[i] = Evidence(self._known[i], verdicts.stamp_ns, 1 - self._beliefs[i])
        self._forget(set(retired))

    def objects(self, landmarks: Landmarks) -> dict[int, MapObject]:
        """The objects by their row in `landmarks`. It brings `changes` up to date."""
        objects = as_objects(landmarks, self._beliefs, self._seen_ns)
        self._follow_merges(objects)
        edits = self.annotations.object_edits
        if self._survey:
            earlier_ids = self._compare(list(edited(objects, edits).values()), self._survey)
            objects = [
                replace(x, id=earlier_ids[x.id]) if x.id in earlier_ids else x for x in objects
            ]
            # An edit that was made before the move was recognised names the newer id.
            edits[:] = [replace(x, id=earlier_ids.get(x.id, x.id)) for x in edits]
        return edited(objects, edits)

    def state(self, state: State) -> State:
        """The landmarks' section, as users know it."""
        kept = self.objects(saved_landmarks(state))
        ids = {each.id for each in kept.values()}
        edits = [edit for edit in self.annotations.object_edits if edit.id in ids or not edit.label]
        annotations = replace(self.annotations, object_edits=edits, changes=self.changes)
        return state_with(state, kept) | annotations.state()

    def edit(self, edits: Sequence[Edit], landmarks: Landmarks, next_id: int) -> list[str]:
        """Returns a line about each edit. Call `anchor` next. Raises EditError."""
        objects = list(self.objects(landmarks).values())
        self.annotations, lines = apply_edits(edits, self.annotations, objects, next_id)
        return lines

    def anchor(
        self, edits: Sequence[Edit], stamps_ns: Array, map_T_base: Array, corrections: Corrections
    ) -> None:
        """Tie each edit to this run's nearest pose, unless it lies in the loaded map."""
        keys = {edit.region.name if edit.region else edit.id for edit in edits}
        own = self.annotations
        for item in list[Region | ObjectEdit]((*own.regions, *own.object_edits)):
            if (key := _key(item)) in keys:
                self._anchors.pop(key, None)
                points = _points(item)
                own_m, saved_m = (
                    np.linalg.norm(route[:, :2] - points[:, :2].mean(0), axis=1)
                    for route in (map_T_base[:, :2, 3], self._saved_route)
                )
                if own_m.min(initial=np.inf) < saved_m.min(initial=np.inf) / 2:
                    stamp_ns = int(stamps_ns[own_m.argmin()])
                    odom_T_map = invert(corrections.at(stamp_ns))
                    self._anchors[key] = stamp_ns, transform_points(odom_T_map, points)

    @property
    def has_anchors(self) -> bool:
        return bool(self._anchors)

    def correct(self, corrections: Corrections) -> None:
        """Move this run's edits with the smoothed trajectory."""
        placed = {
            key: transform_points(corrections.at(stamp_ns), points_odom).round(3)
            for key, (stamp_ns, points_odom) in self._anchors.items()
        }
        own = self.annotations
        own.regions = [
            replace(each, corners=tuple((x, y) for x, y, _ in placed[each.name].tolist()))
            if each.name in placed
            else each
            for each in own.regions
        ]
        own.object_edits = [
            replace(each, position=as_point(placed[each.id][0])) if each.id in placed else each
            for each in own.object_edits
        ]

    def _compare(self, objects: list[MapObject], survey: Survey) -> dict[int, int]:
        new = [
            Evidence(each, self._first_seen_ns.get(each.id, 0), self._was_empty(each, survey))
            for each in objects
            if each.id not in self._known
        ]
        stayed = [each for each in objects if each.id in self._known]
        has_shapes = bool(new) and survey.has_voxels
        found, earlier_ids = compare(list(self._gone.values()), new, stayed, has_shapes)
        labels = {edit.id: edit.label for edit in self.annotations.object_edits}
        self.changes = [
            replace(change, class_name=name)
            for change in (*self._earlier_changes, *found)
            if (name := labels.get(change.id, change.class_name))
        ]
        return earlier_ids

    def _was_empty(self, thing: MapObject, survey: Survey) -> float:
        box, last = np.array([*thing.position, *thing.size]), self._emptiness.get(thing.id)
        if last is None or np.abs(box - last[0]).max() > _RESURVEY_M:
            last = self._emptiness[thing.id] = box, survey.emptiness(thing)
        return last[1]

    def _follow_merges(self, objects: list[MapObject]) -> None:
        """A loop closure may merge an edited landmark into another, which takes over the edit."""
        edits = self.annotations.object_edits
        for row, edit in enumerate(edits):
            if edit.id in self._merged_ids and (
                heirs := [x for x in objects if is_target(edit, x)]
            ):
                heir = min(heirs, key=lambda each: math.dist(each.position, edit.position))
                edits[row] = replace(edit, id=heir.id, position=heir.position)
                self._merged_ids.remove(edit.id)

    def _forget(self, ids: set[int]) -> None:
        for table in (self._beliefs, self._seen_ns, self._first_seen_ns, self._emptiness):
            for i in ids:
                table.pop(i, None)


def _key(item: Region | ObjectEdit) -> str | int:
    return item.name if isinstance(item, Region) else item.id


def _points(item: Region | ObjectEdit) -> Array:
    if isinstance(item, Region):
        return np.pad(item.corners, ((0, 0), (0, 1)))
    return np.array([item.position])
