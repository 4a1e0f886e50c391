import cv2
import numpy as np
import pytest
from tracking_scenes import CRATE, settings_with

from benchmarks.simulation.blocks import CLASS_NAMES, photograph
from semantic_mapping.tracking.tracker import Tracker

FLOOR, CRATES = CLASS_NAMES.index("floor"), CLASS_NAMES.index("crate")


def tracked_classes(frame):
    frame.instance_ids[:] = 0
    return Tracker(settings_with()).update(frame, np.eye(4))[0].class_ids


@pytest.mark.parametrize(("width", "bleed_px"), [(160, 1), (320, 3)])
def test_a_class_that_bleeds_onto_the_ground_is_trimmed(width, bleed_px):
    frame = photograph(0, np.eye(4), [CRATE.at(6, 1)], width)
    is_crate, is_floor = frame.class_ids == CRATES, frame.class_ids == FLOOR
    grown = cv2.dilate(is_crate.view(np.uint8), np.ones((2 * bleed_px + 1,) * 2)) > 0
    frame.class_ids[grown] = CRATES
    found = tracked_classes(frame) == CRATES
    assert np.sum(found & is_floor) < 0.3 * np.sum(grown & is_floor)
    assert np.mean(found[is_crate]) > 0.9


def test_a_flat_thing_on_the_ground_keeps_its_class():
    frame = photograph(0, np.eye(4), [])
    frame.class_ids[130:132, 100:200] = CRATES
    assert np.array_equal(tracked_classes(frame), frame.class_ids)
