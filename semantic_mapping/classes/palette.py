"""Colours for classes, instances and grip, the same in RViz, exports and the report."""

import colorsys
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import Array

_GREY = (170, 170, 170)
# Surfaces have their natural colours, muted so that objects stand out. As in Cityscapes, people
# are red, vehicles blue and signs yellow. Names that mean the same share a colour.
_FAMILIES = {
    _GREY: "unknown unlabeled unlabelled background void outlier",
    (105, 105, 115): "road asphalt driveable_surface",
    (80, 125, 160): "wet_road wet_asphalt",
    (215, 190, 205): "sidewalk pavement",
    (215, 215, 190): "concrete",
    (140, 125, 165): "parking",
    (245, 245, 225): "lane_marking crosswalk",
    (140, 195, 110): "grass terrain field",
    (200, 185, 150): "floor flooring ground",
    (125, 95, 55): "dirt soil earth mud",
    (150, 225, 245): "ice",
    (30, 160, 200): "water puddle",
    (40, 130, 60): "tree vegetation palm",
    (190, 140, 110): "building house",
    (175, 200, 230): "wall",
    (150, 70, 60): "fence railing guard_rail",
    (230, 40, 70): "person pedestrian human people",
    (255, 130, 170): "rider cyclist bicyclist motorcyclist",
    (40, 100, 230): "car",
    (30, 45, 130): "truck van",
    (0, 125, 125): "bus",
    (200, 50, 190): "bicycle bike",
    (240, 200, 40): "table dining_table desk coffee_table",
    (225, 245, 90): "traffic_sign stop_sign signboard",
    (245, 130, 30): "chair armchair swivel_chair",
    (150, 80, 200): "box",
    (50, 220, 190): "bottle",
    (170, 110, 10): "pallet",
    (50, 70, 100): "rack shelf",
    (0, 160, 120): "barrel",
    (110, 30, 110): "crate",
    (250, 80, 0): "cone traffic_cone",
    (170, 170, 0): "forklift",
    (60, 200, 60): "plant potted_plant",
    (250, 220, 130): "pole post streetlight",
    (250, 170, 110): "traffic_light",
    (0, 90, 70): "couch sofa",
    (40, 20, 200): "tv monitor television_receiver",
    (250, 170, 240): "bed",
    (190, 20, 110): "book",
    (190, 150, 250): "cabinet",
    (120, 10, 0): "door",
    (200, 250, 170): "lamp",
    (90, 180, 250): "window windowpane sky",
    (250, 70, 250): "motorcycle motorbike",
    (110, 170, 160): "train tram",
    (60, 40, 80): "trailer",
    (80, 50, 30): "trunk",
    (130, 130, 100): "gravel",
    (190, 160, 80): "sand",
    (190, 250, 230): "snow",
    (250, 180, 170): "ceiling",
}
_USUAL = {name: colour for colour, names in _FAMILIES.items() for name in names.split()}
_DISTINCT = 25.0  # CIE76 difference; about 2.3 is just noticeable


def _from_hsv(hue: float, saturation: float = 0.75, value: float = 0.92) -> tuple[int, ...]:
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue % 1, saturation, value))


def _cielab(colours: Array) -> Array:
    """From sRGB, with a gamma of 2.2."""
    to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(np.maximum((colours / 255) ** 2.2 @ to_xyz.T, 0.008)).T
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], -1)


_WHEEL = np.array([_from_hsv(0.618034 * i) for i in range(89)], np.uint8)
_TONES = (0.8, 0.95), (0.45, 0.95), (0.85, 0.7), (0.5, 0.65), (0.8, 0.48)
_SPARE = np.array([_from_hsv(0.618034 * i, *_TONES[i % 5]) for i in range(445)], np.uint8)
_SPARE_LAB = _cielab(_SPARE)


@lru_cache(32)
def colour_table(names: tuple[str, ...]) -> Array:
    """A colour for each of these classes, and a last one for no class.

    A class with no fixed colour takes the first spare colour that differs from those taken,
    starting at its name's hash. So it usually has the same colour in every map.
    """
    keys = [canonical(name) or "unknown" for name in (*names, "")]
    colours: dict[str, Any] = {key: _USUAL[key] for key in keys if key in _USUAL}
    taken = _cielab(np.array(list(colours.values())))
    distances = np.linalg.norm(_SPARE_LAB[:, None] - taken, axis=2).min(1)
    for key in keys:
        if key not in colours:
            order = np.roll(np.arange(len(_SPARE)), -(zlib.crc32(key.encode()) % len(_SPARE)))
            best = order[np.minimum(distances[order], _DISTINCT).argmax()]
            colours[key] = _SPARE[best]
            distances = np.minimum(distances, np.linalg.norm(_SPARE_LAB - _SPARE_LAB[best], axis=1))
    table = np.array([colours[key] for key in keys], np.uint8)
    table.flags.writeable = False
    return table


def class_colour(name: str, among: Sequence[str] = ()) -> tuple[int, ...]:
    """The class's colour in a map of the classes `among`."""
    names = tuple(among) if name in among else (*among, name)
    return tuple(colour_table(names)[names.index(name)].tolist())


def class_colours(class_ids: Array, names: Sequence[str]) -> Array:
    return colour_table(tuple(names))[np.minimum(class_ids, len(names))]


def instance_colours(instance_ids: Array) -> Array:
    return np.where(instance_ids[:, None] > 0, _WHEEL[instance_ids % 89], np.uint8(_GREY[0]))


def semantic_colours(voxels: Voxels) -> Array:
    """The class's colour; without a class, the camera's, so that the scene can be recognised."""
    colours = class_colours(voxels.class_ids, voxels.class_names)
    rows = np.flatnonzero(voxels.class_ids == UNLABELLED)
    rows = rows[voxels.colours[rows].any(1)]
    colours[rows] = voxels.colours[rows]
    return colours


def natural_colours(voxels: Voxels) -> Array:
    """The camera's colour where there is one, and the class's elsewhere."""
    by_class = class_colours(voxels.class_ids, voxels.class_names)
    return np.where(voxels.colours.any(1, keepdims=True), voxels.colours, by_class)


def grip_colours(friction: Array) -> Array:
    """Red at 0, through yellow, to green at 1; grey for NaN."""
    stops = ((215, 250, 25), (45, 225, 150), (40, 110, 80))
    channels = [np.interp(friction, (0, 0.5, 1), channel) for channel in stops]
    return np.nan_to_num(np.stack(channels, -1), nan=200).astype(np.uint8)


def packed_rgb(colours: Array) -> Array:
    """Colours as the float32 `rgb` field of PCL and RViz."""
    red, green, blue = colours.astype(np.uint32).T
    return (red << 16 | green << 8 | blue).view(np.float32)
