"""Landmarks as users know them: with their edits, their belief and when they were last seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import Landmarks, State
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import MapFileError
from semantic_mapping.landmarks.saved import saved_landmarks, with_rows
from semantic_mapping.maps.annotations import ObjectEdit, Point, as_point
from semantic_mapping.persistence.records import Records
from semantic_mapping.persistence.recursion import belief

_LEAST_RADIUS_M = 0.4


@dataclass(frozen=True)
class MapObject:
    id: int
    class_name: str
    class_probability: float
    position: Point  # the centre of its box, in `map`
    size: Point  # zeros if unknown
    yaw: float  # NaN if unknown
    persistence: float  # the belief that it is still there; NaN if unknown
    last_seen_ns: int  # 0 if unknown
    detected_class: str  # differs from `class_name` after a relabelling

    @property
    def radius_m(self) -> float:
        """Another object of its class cannot have its centre this near."""
        return max(min(self.size[:2]) / 2, _LEAST_RADIUS_M)

    def local(self, points_xy: Array) -> Array:
        """Points (...x2) on the axes of its box."""
        yaw = self.yaw if math.isfinite(self.yaw) else 0.0
        c, s = math.cos(yaw), math.sin(yaw)
        return (points_xy - self.position[:2]) @ np.array([[c, -s], [s, c]])

    def distances_m(self, points_xy: Array) -> Array:
        """How far each point lies outside its footprint; negative inside."""
        beyond = np.abs(self.local(points_xy)) - np.divide(self.size[:2], 2)
        return np.linalg.norm(beyond.clip(0), axis=-1) + beyond.max(-1).clip(max=0)

    def as_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "class": self.class_name,
            "class_probability": rounded(self.class_probability),
            "position": rounded(self.position),
            "size": rounded(self.size),
            "yaw": rounded(self.yaw),
            "persistence": rounded(self.persistence),
            "last_seen": round(self.last_seen_ns / 1e9, 3) or None,
        }


def rounded(value: Any) -> Any:
    """A number or a sequence of them for JSON, which has no NaN."""
    if isinstance(value, tuple | list):
        return [rounded(each) for each in value]
    return round(value, 4) if value is not None and math.isfinite(value) else None


def as_objects(
    landmarks: Landmarks, beliefs: Mapping[int, float], last_seen_ns: Mapping[int, int]
) -> list[MapObject]:
    columns = (
        landmarks.ids.tolist(),
        landmarks.best_classes(),
        landmarks.class_probabilities.max(1, initial=0).tolist(),
        map(as_point, landmarks.positions_map.tolist()),
        map(as_point, landmarks.sizes_m.tolist()),
        landmarks.yaws_map_rad.tolist(),
    )
    return [
        MapObject(i, name, p, at, size, yaw, beliefs.get(i, math.nan), last_seen_ns.get(i, 0), name)
        for i, name, p, at, size, yaw in zip(*columns, strict=True)
    ]


def saved_objects(sections: Mapping[str, State]) -> list[MapObject]:
    """A map file's objects. Of an earlier release's map, the persistence section has the rest."""
    if "landmarks" not in sections:
        return []
    state = sections["landmarks"]
    landmarks = saved_landmarks(state)
    ids, beliefs, seen_ns = landmarks.ids, np.zeros(0), np.zeros(0)
    if "last_seen_ns" in state:
        beliefs, seen_ns = state.get("persistence", beliefs), state["last_seen_ns"]
        if not beliefs.shape == seen_ns.shape == ids.shape:
            raise MapFileError("The map's beliefs do not fit its landmarks. Use a backup.")
    elif "persistence" in sections:
        records = Records()
        records.load(sections["persistence"])
        ids, beliefs = records.rows["ids"], belief(records.rows["log_odds_gone"])
        seen_ns = records.rows["stamps_ns"] - (records.rows["missed_s"] * 1e9).astype(np.int64)
    tables: list[Any] = [
        dict(zip(ids.tolist(), x.tolist(), strict=False)) for x in (beliefs, seen_ns)
    ]
    return [
        replace(each, detected_class=landmarks.class_names[scores.argmax()])
        for each, scores in zip(as_objects(landmarks, *tables), state["class_scores"], strict=True)
    ]


def edited(objects: Sequence[MapObject], edits: Sequence[ObjectEdit]) -> dict[int, MapObject]:
    """The objects that are not deleted, with their labels, by their index in `objects`.

    A deleted object stays deleted when it is mapped again, under a newer id.
    """
    labels = {edit.id: edit.label for edit in edits}
    deletions = [edit for edit in edits if edit.label is None]
    kept = {}
    for row, each in enumerate(objects):
        if each.id in labels:
            if label := labels[each.id]:
                kept[row] = replace(each, class_name=label, class_probability=1.0)
        elif not any(each.id >= edit.next_id and is_target(edit, each) for edit in deletions):
            kept[row] = each
    return kept


def is_target(edit: ObjectEdit, other: MapObject) -> bool:
    is_near = math.dist(edit.position, other.position) < edit.radius_m
    return is_near and canonical(edit.detected_class) == canonical(other.detected_class)


def landmarks_with(landmarks: Landmarks, kept: Mapping[int, MapObject]) -> Landmarks:
    """Those rows of the landmarks, with the ids and classes of the objects."""
    rows, shared = np.array(list(kept), int), ("class_names", "route_map")
    columns = {x.name: getattr(landmarks, x.name) for x in fields(landmarks)}
    own: dict[str, Any] = {x: values[rows] for x, values in columns.items() if x not in shared}
    labels = dict.fromkeys(each.class_name for each in kept.values())
    names = (*landmarks.class_names, *(x for x in labels if x not in landmarks.class_names))
    probabilities = _widened(own["class_probabilities"], len(names))
    for row, each in zip(probabilities, kept.values(), strict=True):
        if each.class_name != names[row.argmax()]:
            row[:] = [name == each.class_name for name in names]
    own["ids"] = np.array([each.id for each in kept.values()], np.int64)
    own |= {"class_names": names, "class_probabilities": probabilities}
    return replace(landmarks, **own)


def state_with(state: State, kept: Mapping[int, MapObject]) -> State:
    """As `landmarks_with`, for the section.

    `class_scores` stay as the detector gave them, so that the next run recognises the object.
    """
    landmarks = landmarks_with(saved_landmarks(state), kept)
    state = with_rows(state, np.array(list(kept), int))
    return state | {
        "ids": landmarks.ids,
        "class_names": np.array(landmarks.class_names, np.str_),
        "class_probabilities": landmarks.class_probabilities,
        "class_scores": _widened(state["class_scores"], len(landmarks.class_names)),
        "persistence": np.array([each.persistence for each in kept.values()], float),
        "last_seen_ns": np.array([each.last_seen_ns for each in kept.values()], np.int64),
    }


def _widened(columns: Array, count: int) -> Array:
    return np.pad(columns, ((0, 0), (0, count - columns.shape[1])))
