"""Finding objects: nearest first, each with a pose from which to face it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semantic_mapping.core.grid import Grid
from semantic_mapping.errors import UserError
from semantic_mapping.maps.annotations import Region
from semantic_mapping.maps.objects import MapObject, rounded


@dataclass(frozen=True)
class Found(MapObject):
    distance_m: float
    regions: tuple[str, ...]
    approach: tuple[float, float, float] | None  # x, y and yaw in `map`

    def as_json(self) -> dict[str, Any]:
        more = {"distance": rounded(self.distance_m), "regions": list(self.regions)}
        return super().as_json() | more | {"approach": rounded(self.approach)}


@dataclass
class Surroundings:
    """What an approach pose depends on."""

    objects: Sequence[MapObject]
    regions: Sequence[Region]
    grid: Grid | None
    robot_xy: Sequence[float]
    robot_radius_m: float


def ranked(
    chosen: Sequence[MapObject],
    around: Surroundings,
    near: Sequence[float] | None = None,
    limit: int = 0,
) -> tuple[list[Found], str]:
    """The objects, nearest to `near` or else to the robot first; and why any has no approach."""
    if near is not None and not (len(near) >= 2 and np.isfinite(near).all()):
        raise UserError("The place to search near must be two finite numbers, x and y.")
    origin = tuple((around.robot_xy if near is None else near)[:2])
    nearest = sorted(chosen, key=lambda each: math.dist(each.position[:2], origin))[: limit or None]
    approaches, cause = None, "the map has no obstacle grid, which needs a depth camera or a LiDAR"
    if around.grid is not None and nearest:
        from semantic_mapping.maps.approach import Approaches  # SciPy's ndimage is slow to import

        robot_xy, radius_m = np.array(around.robot_xy[:2]), around.robot_radius_m
        approaches = Approaches(around.grid, robot_xy, radius_m, around.objects)
        where = "near it that the robot can reach" if approaches.has_start else "at the robot"
        cause = f"no known floor {where} is free for maps.robot_radius_m = {radius_m:g}"
    found = [
        Found(
            **vars(each),
            distance_m=math.dist(each.position[:2], origin),
            regions=tuple(x.name for x in around.regions if x.holds(each.position)),
            approach=approaches.to(each) if approaches else None,
        )
        for each in nearest
    ]
    is_complete = all(each.approach for each in found)
    return found, "" if is_complete else f"Where there is no approach pose, {cause}."
