"""Landmarks with their own voxels, from the tracker's detections of simulated blocks."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.blocks import CLASS_NAMES, photograph
from semantic_mapping.core.datatypes import UNLABELLED, Localisation, Voxels
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.errors import MapFileError
from semantic_mapping.landmarks.objects.labels import with_objects
from semantic_mapping.landmarks.objects.packing import saved_points
from semantic_mapping.landmarks.objects.trust import Trust
from semantic_mapping.landmarks.saved import saved_landmarks, with_rows
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.tracking.tracker import Tracker
from test.tracking_scenes import CRATE, as_boxes, settings_with

FIRST, SECOND = CRATE.at(0, 0, 0.5), replace(CRATE, instance_id=6).at(0.5, 2.2, -0.3)


def around(k, step_rad=0.15):
    angle = math.pi + step_rad * k
    return planar_pose(6 * math.cos(angle), 1 + 6 * math.sin(angle), angle + math.pi)


def visit(blocks, state=None, spoil=lambda frame: None, count=24, name="crate"):
    """Drive around the blocks at 4 Hz. Returns the SLAM and the ids that were retired."""
    settings, retired = settings_with(), set()
    tracker, slam, persistence = (
        Tracker(settings),
        ObjectSlam(settings),
        PersistenceFilter(settings),
    )
    if state:
        slam.load(state, Localisation(0, around(0), around(0), 1e-6 * np.eye(6)))
    for k in range(count):
        frame = photograph(k / 4, around(k), blocks, 160)
        frame.class_names = tuple(name if x == "crate" else x for x in frame.class_names)
        boxes = spoil(frame)
        verdicts = persistence.report(slam.observe(tracker.update(frame, around(k), boxes)[1]))
        retired.update(verdicts.landmark_ids[verdicts.retired].tolist())
        slam.retire(verdicts)
    slam.finish()
    return slam, retired


def unlabel(frame):
    frame.class_ids[:], frame.instance_ids[:] = UNLABELLED, 0


def weak_boxes(frame):
    return [replace(box, scores={"crate": 0.2}) for box in as_boxes(frame, 2)]


@pytest.fixture(scope="module")
def state():
    return visit([FIRST, SECOND])[0].state()


def assert_boxes_fit(found):
    order = np.argsort(found.positions_map[:, 1])
    assert found.positions_map[order, :2] == pytest.approx(np.array([[0, 0], [0.5, 2.2]]), abs=0.08)
    assert found.sizes_m == pytest.approx(np.array([CRATE.size_m] * 2), abs=0.15)
    assert found.yaws_map_rad[order] == pytest.approx([0.5, -0.3], abs=0.06)


def test_voxels_give_an_oriented_box(state):
    assert_boxes_fit(saved_landmarks(state))


def test_so_do_the_2d_boxes_of_a_detector_that_scores_low():
    assert_boxes_fit(visit([FIRST, SECOND], spoil=weak_boxes)[0].landmarks())


def test_what_is_seen_through_is_retired_and_what_is_only_undetected_is_not(state):
    slam, retired = visit([FIRST], state, unlabel)
    gone = state["ids"][state["positions"][:, 1].argmax()]
    assert retired == {gone} and len(slam.landmarks().ids) == 1


def test_a_second_visit_keeps_the_ids(state):
    found = visit([FIRST, SECOND], state, count=10)[0].landmarks()
    assert found.ids.tolist() == state["ids"].tolist()
    assert_boxes_fit(found)


def test_small_things_are_objects_but_pull_on_no_pose():
    slam, _ = visit([FIRST], count=8, name="cup")
    found = saved_landmarks(slam.state())
    assert found.best_classes() == ["cup"] and not len(found.without_small().ids)
    assert np.allclose(slam.corrections().map_T_odom, np.eye(4))


def test_a_footprint_completes_the_side_that_was_never_seen():
    front = replace(CRATE, size_m=(0.05, 0.9, 1.8)).at(0, 1)
    found = visit([front], count=3, name="refrigerator")[0].landmarks()
    assert found.sizes_m[0, 1] == pytest.approx(0.6, abs=0.01)
    assert found.positions_map[0, 0] > 0.15


def test_lasting_voxels_take_their_objects_id_and_walls_keep_their_class(state):
    points = saved_points(state, 1)[:3]
    classes = np.array(
        [CLASS_NAMES.index("crate"), UNLABELLED, CLASS_NAMES.index("wall")], np.uint16
    )
    voxels = Voxels(
        points, classes, np.array([77, 0, 0]), np.zeros((3, 3)), tuple(CLASS_NAMES), 0.05
    )
    labelled = with_objects(voxels, with_rows(state, np.array([1])))
    assert labelled.instance_ids.tolist() == [state["ids"][1]] * 2 + [0]
    assert [labelled.class_names[i] for i in labelled.class_ids] == ["crate", "crate", "wall"]


@pytest.mark.parametrize("name", ["voxel_counts", "voxel_sizes"])
def test_damaged_voxels_are_refused(state, name):
    with pytest.raises(MapFileError, match="voxels"):
        saved_landmarks(state | {name: -state[name]})


@pytest.mark.parametrize("scale", [1.0, 0.3])
def test_trust_follows_what_is_seen_again_at_any_scale_of_scores(scale):
    random, trust = np.random.default_rng(0), Trust()
    for score in random.uniform(0.5, 1, 500):
        trust.add(scale * score, random.random() < score)
    assert trust.worth([0.95 * scale] * 3, 1.0) > 3 > trust.worth([0.6 * scale] * 4, 1.0)
