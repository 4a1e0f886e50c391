"""What real networks do: false and loose boxes, posters, and masks that flicker, split or slide."""

from dataclasses import replace

import numpy as np
import pytest
from tracking_scenes import CAR, CRATE, PERSON, as_boxes, drive, only_object

from benchmarks.simulation.blocks import CLASS_NAMES, Block, photograph
from semantic_mapping.core.datatypes import UNLABELLED, Box2D
from semantic_mapping.core.geometry import planar_pose

WALL = Block("wall", (0.2, 20, 4), 5, 0)


def tilted(time_s):
    """A hand-held camera, which looks down and rolls."""
    cos, sin = np.cos([0.35, 0.4 * time_s]), np.sin([0.35, 0.4 * time_s])
    pitch, roll = np.eye(4), np.eye(4)
    pitch[::2, ::2] = [[cos[0], sin[0]], [-sin[0], cos[0]]]
    roll[1:3, 1:3] = [[cos[1], -sin[1]], [sin[1], cos[1]]]
    return pitch @ roll


def unlabel(frame):
    frame.class_ids[:], frame.instance_ids[:] = UNLABELLED, 0


def test_a_box_on_the_floor_gives_nothing_even_when_it_fills_the_view():
    def spoil(i, frame):
        unlabel(frame)
        return [Box2D(0, 0, 320, 160, {"bed": 0.9}), Box2D(100, 90, 200, 140, {"chair": 0.9})]

    frames, observations = drive(lambda t: [], 4, spoil=spoil, ego=tilted)
    assert not any(observation.detections for observation in observations)
    assert all((frame.class_ids == UNLABELLED).all() for frame in frames)


def test_a_box_leaves_out_the_table_under_its_object():
    table, bottle = Block("wall", (1.4, 2, 0.7), 2.2, 0), replace(CRATE, size_m=(0.1, 0.1, 1.0))
    truth = []

    def spoil(i, frame):
        truth.append(frame.instance_ids > 0)
        return as_boxes(frame, 8)

    frames, observations = drive(lambda t: [table, bottle.at(2.1, 0)], 4, spoil=spoil, ego=tilted)
    found = frames[-1].instance_ids > 0
    assert (found & truth[-1]).sum() / (found | truth[-1]).sum() > 0.8
    assert observations[-1].detections[0].size_m == pytest.approx((0.1, 0.1, 0.3), abs=0.08)


def test_a_pallet_is_not_floor():
    pallet = replace(CRATE, size_m=(1.2, 0.8, 0.14)).at(2.5, 0)
    true = photograph(0, tilted(0), [pallet]).instance_ids > 0
    frames, _ = drive(
        lambda t: [pallet], 2, spoil=lambda i, f: as_boxes(f, 3), ego=lambda t: tilted(0)
    )
    assert (frames[-1].instance_ids[true] > 0).mean() > 0.8


@pytest.mark.parametrize("boxed", [True, False])
@pytest.mark.parametrize(("name", "real"), [("person", False), ("crate", True)])
def test_what_is_flush_with_a_wall_is_real_unless_its_class_can_move(name, real, boxed):
    def spoil(i, frame):
        frame.instance_ids[40:90, 140:170] = 1
        frame.class_ids[40:90, 140:170] = CLASS_NAMES.index(name)
        return as_boxes(frame, 0) if boxed else None

    frames, observations = drive(lambda t: [WALL], 3, spoil=spoil, speed_mps=0)
    assert len(observations[-1].detections) == len(frames[-1].objects) == real
    assert (frames[-1].class_ids == frames[-1].class_names.index(name)).any() == real


def test_a_person_against_a_wall_is_no_poster():
    frames, _ = drive(lambda t: [WALL, PERSON.at(4.7, 0)], 1, spoil=lambda i, f: as_boxes(f, 3))
    assert len(frames[0].objects) == 1


def test_a_box_that_is_seen_once_labels_nothing():
    frames, observations = drive(lambda t: [CRATE.at(6, 0)], 2, spoil=lambda i, f: as_boxes(f, 2))
    assert [len(observation.detections) for observation in observations] == [1, 1]
    assert [bool((frame.class_ids != UNLABELLED).any()) for frame in frames] == [False, True]


def test_class_size_and_id_outlast_flicker_splits_and_spills():
    def spoil(i, frame):
        own = frame.instance_ids == 5
        if i % 4 == 3:
            frame.class_ids[own] = CLASS_NAMES.index("person")
        if i in (8, 9, 13):
            frame.instance_ids[:, :160][own[:, :160]] = 40 + i
        if i == 17:
            frame.instance_ids[frame.class_ids == CLASS_NAMES.index("wall")] = 5

    neighbour = Block("wall", (0.5, 0.7, 0.5), 5, 1.2)
    frames, _ = drive(
        lambda t: [CRATE.at(5, 0, 0.5), neighbour], 20, spoil=spoil, speed_mps=0, rate_hz=5
    )
    objects = only_object(frames)
    assert {(o.instance_id, CLASS_NAMES[o.class_id], o.moving) for o in objects} == {
        (5, "crate", False)
    }
    assert all(o.size_m == pytest.approx(CRATE.size_m, abs=0.15) for o in objects)


def test_two_objects_that_shared_a_mask_part_once_their_masks_stay_apart():
    def pair(t):
        return [CRATE.at(6, 0.5), replace(CRATE, instance_id=5 if t < 0.55 else 6).at(6, -0.5)]

    frames, _ = drive(pair, 12, speed_mps=0)
    assert [len(frame.objects) for frame in frames] == [1] * 9 + [2] * 3


def test_a_long_table_is_measured_from_its_parts():
    table = replace(CRATE, size_m=(1.0, 6.0, 0.8))
    frames, observations = drive(
        lambda t: [table.at(3, 0)],
        26,
        spoil=lambda i, frame: as_boxes(frame, 2),
        rate_hz=5,
        ego=lambda t: planar_pose(0, t - 2.5, 0),
    )
    detections = [observation.detections[0] for observation in observations]
    assert len({d.track_id for d in detections}) == 1
    assert all(d.truncated for d in detections)
    assert detections[0].size_m[0] < 3.5
    assert detections[-1].size_m[0] == pytest.approx(6, abs=0.3)
    assert frames[-1].objects[0].centre_odom[:2] == pytest.approx((3, 0), abs=0.15)


def test_only_an_object_that_is_partly_hidden_is_truncated():
    scenes = [], [Block("wall", (0.2, 0.6, 3), 4, 0.4)]
    seen = [drive(lambda t, more=more: [CRATE.at(6, 0), *more], 1)[1][0] for more in scenes]
    assert [observation.detections[0].truncated for observation in seen] == [False, True]


def test_a_mask_that_slides_along_a_parked_car_is_no_motion():
    def slide(i, frame):
        keep = np.abs(np.arange(320) - 125 - 8 * i) < 35
        frame.instance_ids[:, ~keep], frame.class_ids[:, ~keep] = 0, UNLABELLED

    frames, _ = drive(lambda t: [CAR.at(6, 0, np.pi / 2)], 10, "depth", slide, speed_mps=0)
    assert not any(o.moving for o in only_object(frames))
