"""What a map holds besides measurements: regions, edits of objects, and the last run's changes.

They are saved as JSON text in the landmarks' section, whose ids they refer to.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import MapFileError

Point = tuple[float, float, float]


def as_point(values: Any) -> Point:
    return float(values[0]), float(values[1]), float(values[2])


@dataclass(frozen=True)
class Region:
    """A named polygon of `map`, at every height."""

    name: str
    kind: Literal["region", "keep_out", "speed_zone"]
    corners: tuple[tuple[float, float], ...]
    max_speed_mps: float | None = None

    def distances_m(self, points_xy: Array) -> Array:
        """How far each point (...x2) lies outside the polygon; 0 inside."""
        x, y = points_xy[..., 0], points_xy[..., 1]
        inside, nearest_m = np.zeros(x.shape, bool), np.full(x.shape, np.inf)
        for (ax, ay), (bx, by) in zip(self.corners, np.roll(self.corners, -1, 0), strict=True):
            dx, dy = bx - ax, by - ay
            along = (((x - ax) * dx + (y - ay) * dy) / max(dx * dx + dy * dy, 1e-12)).clip(0, 1)
            nearest_m = np.minimum(nearest_m, np.hypot(x - ax - along * dx, y - ay - along * dy))
            if dy:  # the even-odd rule, with a ray towards +x
                inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * dx / dy)
        return np.where(inside, 0.0, nearest_m)

    def holds(self, position: Point) -> bool:
        return not self.distances_m(np.array(position[:2]))


@dataclass(frozen=True)
class ObjectEdit:
    """A user's new label for an object, or its deletion."""

    id: int
    label: str | None  # None: deleted
    detected_class: str
    position: Point
    radius_m: float  # an object of the detected class within this distance is the same object
    next_id: int  # of the map, when the edit was made


@dataclass(frozen=True)
class Change:
    """A difference between the loaded map and what the robot has seen since."""

    change: Literal["appeared", "removed", "moved"]
    id: int
    class_name: str
    position: Point  # where it was, if removed
    from_position: Point | None  # only if moved
    stamp_ns: int  # when it was noticed
    belief: float


@dataclass
class Annotations:
    regions: list[Region] = field(default_factory=list)
    object_edits: list[ObjectEdit] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    clearances_m: dict[str, float] = field(default_factory=dict)  # of the run's class file

    @classmethod
    def read(cls, landmarks_state: Mapping[str, Any] | None) -> "Annotations":
        """Earlier releases saved none."""
        try:
            return _adapter().validate_json(str((landmarks_state or {}).get("annotations", "{}")))
        except ValueError:
            raise MapFileError("The map's regions and edits are damaged. Use a backup.") from None

    def state(self) -> State:
        return {"annotations": np.array(_adapter().dump_json(self).decode())}


@dataclass
class Zones:
    """The regions as they now lie in `map`, for the stages that make Nav2's grids."""

    regions: list[Region]


@dataclass
class Clearing:
    """A box of `map` whose voxels a user has cleared."""

    low: Point
    high: Point

    def holds(self, points_map: Array) -> Array:
        return np.logical_and.reduce((points_map >= self.low) & (points_map <= self.high), axis=1)


@cache
def _adapter() -> TypeAdapter[Annotations]:
    return TypeAdapter(Annotations)
