"""Classes that appear together can be told apart."""

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from semantic_mapping.classes.palette import class_colour, class_colours

TOGETHER = {
    "lounge": "chair, tv, bottle, dining table, couch, potted plant, person, book, vase, cup, "
    "bowl, laptop, sink, oven, microwave, refrigerator, clock, bench, floor, wall",
    "street": "road, sidewalk, building, fence, pole, traffic light, traffic sign, vegetation, "
    "terrain, person, rider, car, truck, bus, bicycle, trunk",
    "warehouse": "concrete, ice, wet floor, rubber mat, wall, ceiling, rack, pallet, box, crate, "
    "barrel, cone, forklift, chair, table, cabinet, door, person",
    "flat": "bed, couch, chair, table, cabinet, door, window, lamp, book, tv, floor, ceiling",
    "own names": ", ".join(f"post_{letter}" for letter in "abcdefghijklmnop"),
}


@pytest.mark.parametrize("scene", TOGETHER)
def test_colours_are_distinct(scene):
    names = TOGETHER[scene].split(", ")
    colours = class_colours(np.arange(len(names) + 1), names)  # the last is no class
    in_cielab = cv2.cvtColor(np.float32(colours[None] / 255), cv2.COLOR_RGB2Lab)[0]
    assert pdist(in_cielab).min() > 15


@pytest.mark.parametrize(
    ("name", "strongest"), [("Vegetation", 1), ("potted plant", 1), ("person", 0), ("car", 2)]
)
def test_common_classes_look_as_expected(name, strongest):
    assert np.argmax(class_colour(name)) == strongest


def test_a_colour_stays_as_unusual_classes_are_added():
    names = TOGETHER["own names"].split(", ")
    first = class_colours(np.arange(5), names[:5])
    assert (class_colours(np.arange(5), names) == first).all()
    assert class_colour(names[3], names) == tuple(first[3])
