"""Objects, regions and changes as coloured lines and labels, for RViz and the MCAP export."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from semantic_mapping.classes.palette import class_colour
from semantic_mapping.core.geometry import Array, planar_pose, transform_points
from semantic_mapping.maps.annotations import Change, Region
from semantic_mapping.maps.objects import MapObject

COLOURS = {
    **{"appeared": (20, 170, 60), "removed": (225, 30, 30), "moved": (30, 110, 240)},
    **{"region": (130, 80, 220), "keep_out": (225, 30, 30), "speed_zone": (240, 150, 0)},
}
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_EDGES = np.array([(a, b) for a, b in itertools.combinations(_CORNERS, 2) if sum(a != b) == 1])
_RING = np.array([(math.cos(a), math.sin(a), 0) for a in np.linspace(0, 2 * math.pi, 25)]) * 0.5
_LIFT_M = 0.15  # clear of the floor's voxels


class Drawing(NamedTuple):
    group: str
    colour: tuple[int, ...]
    segments: Array  # Nx2x3, in `map`
    label: str
    label_at: Array


def object_drawings(objects: Sequence[MapObject], class_names: Sequence[str]) -> Iterator[Drawing]:
    for each in objects:
        x, y, z = each.position
        map_T_box = planar_pose(x, y, each.yaw if math.isfinite(each.yaw) else 0.0, z)
        edges = transform_points(map_T_box, _EDGES * np.maximum(each.size, 0.1))
        above, label = np.array([x, y, z + each.size[2] / 2 + 0.2]), f"{each.class_name}#{each.id}"
        yield Drawing("objects", class_colour(each.class_name, class_names), edges, label, above)


def region_drawings(regions: Sequence[Region], floor_m: float) -> Iterator[Drawing]:
    for each in regions:
        corners = np.c_[each.corners, np.full(len(each.corners), floor_m + _LIFT_M)]
        sides = np.stack([corners, np.roll(corners, -1, 0)], 1)
        label = each.name + (f" {each.max_speed_mps:g}m/s" if each.max_speed_mps else "")
        yield Drawing(each.kind, COLOURS[each.kind], sides, label, corners.mean(0))


def change_drawings(changes: Sequence[Change]) -> Iterator[Drawing]:
    """A ring at the place, and for a move a line from the earlier place."""
    for each in changes:
        ring = _RING + each.position
        segments = np.stack([ring[:-1], ring[1:]], 1)
        if each.from_position:
            segments = np.concatenate([segments, [(each.from_position, each.position)]])
        label, above = f"{each.change} {each.class_name}", np.add(each.position, (0, 0, 1))
        yield Drawing(each.change, COLOURS[each.change], segments, label, above)
