from dataclasses import replace

import numpy as np
import pytest
from tracking_scenes import CAR, CRATE, PERSON, SENSORS, drive, only_object, settings_with

from benchmarks.simulation.blocks import CLASS_NAMES, Block, photograph
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.tracking.tracker import Tracker


def street(t):
    return [
        CAR.at(11 + 5 * t, -1.5),
        replace(CAR, instance_id=9).at(24 - 7 * t, 3),
        PERSON.at(10 + 1.4 * t, 4.6),
    ]


def ids_by_block(frames):
    """For each of the street's blocks, the ids of the objects that were nearest to it."""
    ids = [set(), set(), set()]
    for frame in frames:
        for found, block in zip(ids, street(frame.stamp_ns / 1e9), strict=True):
            centre = block.world_T_block[:3, 3]
            nearest = min(frame.objects, key=lambda o: np.linalg.norm(o.centre_odom - centre))
            found.add((nearest.instance_id, nearest.born_ns))
    return ids


def test_tracked_ids_are_kept_through_a_switch():
    def switch(i, frame):
        frame.instance_ids[(frame.instance_ids == 7) & (i >= 5)] = 4000

    frames, _ = drive(street, 10, spoil=switch)
    assert ids_by_block(frames) == [{(7, 0)}, {(9, 0)}, {(3, 0)}]
    assert set(np.unique(frames[-1].instance_ids)) == {0, 3, 7, 9}


def shuffle(i, frame):
    table = np.zeros(10, np.int32)
    table[[3, 7, 9]] = np.roll([1, 2, 3], i)
    frame.instance_ids = table[frame.instance_ids]


def count_on(i, frame):
    frame.instance_ids += 10 * i * (frame.instance_ids > 0)


def erase(i, frame):
    frame.instance_ids[:] = 0


@pytest.mark.parametrize("sensor", SENSORS[1:])
@pytest.mark.parametrize("spoil", [shuffle, count_on, erase])
def test_objects_are_tracked_without_tracked_ids(spoil, sensor):
    frames, _ = drive(street, 10, sensor, spoil)
    ids = ids_by_block(frames)
    assert [len(found) for found in ids] == [1, 1, 1]
    assert len(set.union(*ids)) == 3
    speeds = sorted(o.velocity_odom[0] for o in frames[-1].objects)
    assert speeds == pytest.approx([-7, 1.4, 5], abs=0.5)


def test_neighbours_that_trade_numbers_stay_themselves():
    """As when masks are numbered by size: most ids hold, and two trade places now and then."""

    def row(t):
        numbers = (2, 1, 3) if t > 0.55 else (1, 2, 3)
        return [replace(CAR, instance_id=n).at(18, 4 * i - 4) for i, n in enumerate(numbers)]

    frames, _ = drive(row, 10)
    places = {(o.instance_id, round(o.centre_odom[1] / 4)) for f in frames for o in f.objects}
    assert places == {(1, -1), (2, 0), (3, 1)}


@pytest.mark.parametrize("sensor", SENSORS[1:])
def test_a_missed_mover_keeps_its_pixels_but_is_no_detection(sensor):
    truth = {}

    def miss(i, frame):
        if i == 5:
            truth["car"] = frame.instance_ids == 7
            frame.instance_ids[truth["car"]] = frame.class_ids[truth["car"]] = 0

    frames, observations = drive(street, 8, sensor, miss)
    mended = frames[5].instance_ids == 7
    assert not (mended & ~truth["car"]).any()
    assert mended.sum() > 0.8 * truth["car"].sum()
    assert (frames[5].class_ids[mended] == CLASS_NAMES.index("car")).all()
    assert {d.track_id for d in observations[5].detections} == {3, 9}
    assert ids_by_block(frames)[0] == {(7, 0)}


def test_a_mover_that_was_hidden_keeps_its_id_under_a_new_one():
    def scene(t):
        person = replace(PERSON, instance_id=3 if t < 1.2 else 11)
        return [person.at(8, -1.7 + 1.4 * t), Block("wall", (0.2, 1.0, 3), 6, 0)]

    frames, _ = drive(scene, 24, speed_mps=0)
    assert not frames[12].objects
    assert [o.instance_id for o in frames[-1].objects] == [3]


def test_an_id_given_to_another_object_starts_a_new_life():
    frames, _ = drive(lambda t: [CAR.at(12, 4) if t < 0.55 else CAR.at(25, -8)], 8)
    objects = only_object(frames)
    assert {(o.instance_id, o.born_ns) for o in objects} == {(7, 0), (7, 600_000_000)}
    assert not any(o.moving for o in objects)


def test_memory_is_bounded_and_the_overflow_is_counted(caplog):
    tracker = Tracker(settings_with(**{"tracking.max_objects": 4}))
    for i in range(20):
        pose = planar_pose(0, 20.0 * i, 0)
        crates = [
            replace(CRATE, instance_id=6 * i + k + 1).at(9, 20 * i + 2 * k - 5) for k in range(6)
        ]
        frame, _ = tracker.update(photograph(i / 10, pose, crates, 80), pose)
        assert len(frame.objects) == 4
        assert len(tracker._tracks) <= 8
    assert tracker.dropped == {"too_many_instances": 20}
    assert caplog.text.count("tracking.max_objects") == 1
