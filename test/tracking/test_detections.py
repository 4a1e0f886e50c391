import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tracking_scenes import CAR, CRATE, PERSON, SENSORS, as_boxes, drive, sense, settings_with

from benchmarks.simulation.blocks import CLASS_NAMES, FLOOR_M, Block, photograph, sweep
from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Camera, Frame
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.friction.surfaces import find_surfaces
from semantic_mapping.tracking.tracker import Tracker


def errors_and_chi2(observations, block):
    for observation in observations:
        for detection in observation.detections:
            centre = transform_points(invert(observation.odom_T_base), block.world_T_block[:3, 3])
            error = detection.position_base - centre
            yield np.linalg.norm(error), error @ np.linalg.solve(detection.covariance_base, error)


def orbit(time_s):
    return planar_pose(-4.5 * math.cos(time_s), -4.5 * math.sin(time_s), time_s)


@pytest.mark.parametrize("sensor", SENSORS[1:])
def test_the_centre_does_not_follow_the_viewpoint(sensor):
    _, observations = drive(lambda t: [CRATE], 30, sensor, rate_hz=5, ego=orbit)
    errors_m, chi2 = zip(*errors_and_chi2(observations, CRATE), strict=True)
    assert max(errors_m[5:]) < 0.12  # the centroid of the visible points is about 0.4 m off
    assert max(chi2) < 11.3
    assert observations[-1].detections[0].size_m == pytest.approx(CRATE.size_m, abs=0.15)


def test_the_covariance_covers_a_car_cut_off_by_the_border():
    car = CAR.at(8, 7.5, math.pi / 2)
    _, observations = drive(lambda t: [car], 16, ego=lambda t: planar_pose(0, 0, 0.3 * t))
    errors_m, chi2 = zip(*errors_and_chi2(observations, car), strict=True)
    assert errors_m[0] > 1
    assert errors_m[-1] < 0.3
    assert max(chi2) < 11.3
    assert observations[0].detections[0].moving is None
    assert observations[-1].detections[0].moving is False


def test_mask_bleed_is_given_back_to_the_background():
    wall = Block("wall", (0.2, 20, 4), 9, 0)

    person = photograph(0, np.eye(4), [PERSON.at(4, 0), wall]).instance_ids > 0

    def bleed(i, frame):
        mask = cv2.dilate(person.astype(np.uint8), np.ones((5, 5))) > 0
        frame.instance_ids[mask], frame.class_ids[mask] = 3, CLASS_NAMES.index("person")

    (frame,), (observation,) = drive(lambda t: [PERSON.at(4, 0), wall], 1, spoil=bleed)
    assert (frame.instance_ids[~person] > 0).sum() < 5  # of about 500
    assert (frame.instance_ids[person] > 0).mean() > 0.98
    assert (frame.class_ids[frame.instance_ids == 0] != CLASS_NAMES.index("person")).all()
    assert observation.detections[0].position_base[:2] == pytest.approx((4, 0), abs=0.2)


def test_boxes_are_cut_from_the_floor_the_wall_and_an_occluder():
    pole, wall = Block("wall", (0.1, 0.06, 3), 3.5, 0.8), Block("wall", (0.2, 20, 4), 8, 0)
    truths = []

    def spoil(i, frame):
        truths.append(frame.class_ids.copy())
        return as_boxes(frame, 4)

    frames, observations = drive(
        lambda t: [CRATE.at(6, 1.2, 0.5), PERSON.at(6, -2.5 + t), pole, wall],
        5,
        spoil=spoil,
        speed_mps=1,
    )
    assert {frame.class_names for frame in frames} == {frames[0].class_names}
    for name in ("crate", "person"):
        found = frames[-1].class_ids == frames[-1].class_names.index(name)
        true = truths[-1] == CLASS_NAMES.index(name)
        assert (found & true).sum() / (found | true).sum() > 0.75
    moving = {d.class_name: (d.moving, d.scores[d.class_name]) for d in observations[-1].detections}
    assert moving == {"crate": (False, 0.8), "person": (True, 0.8)}


def test_unusable_and_repeated_boxes_give_nothing():
    tracker, frame = Tracker(settings_with()), photograph(0, np.eye(4), [CRATE.at(6, 0)])
    (box,) = as_boxes(frame, 2)
    bad = [
        replace(box, left=math.nan),
        replace(box, left=box.right + 9),
        replace(box, left=900, right=1000),
        replace(box, top=0, bottom=20),  # the sky
    ]
    _, observation = tracker.update(
        frame, np.eye(4), [replace(box, scores={"bin": 0.6}), box, *bad]
    )
    assert [d.scores for d in observation.detections] == [{"crate": 0.8, "bin": 0.6}]
    assert not frame.instance_ids.any()  # the caller's arrays are left alone
    tracker.update(sweep(1, np.eye(4), []), np.eye(4), [box])
    assert tracker.dropped == {"box_without_depth": 4, "box_without_camera": 1}


def test_the_view_tells_what_a_wall_hides():
    _, (observation,) = drive(lambda t: [Block("wall", (0.2, 2, 3), 5, 1.5)], 1)
    points = np.array([[9, 2.7, 1], [9, -2.7, 1], [-5, 0, 1]])
    assert not observation.detections
    coverage = Coverages(settings_with().detector).of(observation)
    assert coverage.visible(points, observation).tolist() == [0, 1, 0]


@pytest.mark.parametrize("sensor", SENSORS[1:])
def test_surfaces_have_one_vote_for_each_voxel(sensor):
    settings = settings_with(classes={"ground": ["floor", "unknown"]})
    frame = sense(sensor, 0, planar_pose(-3, -3, 1), [CAR.at(0, 3)], np.random.default_rng(0))
    floor = frame.class_ids == 1
    frame.class_ids[floor & (np.random.default_rng(0).random(floor.shape) < 0.2)] = 0
    surfaces = find_surfaces(frame, settings, ClassCatalog(settings.classes))
    cells = np.floor(surfaces.points_odom / settings.friction.voxel_size_m)
    assert len(np.unique(cells, axis=0)) == len(cells) > 500
    assert surfaces.points_odom[:, 2] == pytest.approx(FLOOR_M, abs=0.05)
    assert (surfaces.class_ids == 1).mean() > 0.82
    frame.class_ids[:] = CLASS_NAMES.index("wall")
    assert find_surfaces(frame, settings, ClassCatalog(settings.classes)) is None


@given(st.integers(0, 2**31), st.integers(1, 40), st.integers(1, 40), st.booleans())
def test_any_frames_give_finite_objects_that_match_the_labels(seed, height, width, cloud):
    rng, tracker = np.random.default_rng(seed), Tracker(settings_with())
    camera = Camera(width, height, 30, 30, width / 2, height / 2)
    for i in range(4):
        shape = (height * width - 1,) if cloud else (height, width)
        classes = rng.choice([0, 3, 4, 900, UNLABELLED], shape).astype(np.uint16)
        labels = rng.choice([0, 1, 2**31 - 1], shape).astype(np.int32) * int(rng.random() < 0.7)
        frame = Frame(i // 2 * 10**8, np.eye(4), classes, labels, CLASS_NAMES)
        if cloud:
            frame.points_sensor = rng.uniform(-2, 2, (*shape, 3)).astype(np.float32)
        else:
            frame.camera = camera
            frame.depth_m = rng.choice([0, 1, 1, 1.2, 25, np.inf], shape).astype(np.float32)
            frame.colour = rng.integers(0, 255, (*rng.integers(1, 90, 2), 3), np.uint8)
        tracked, observation = tracker.update(frame, np.eye(4), [Box2D(0, 0, 9, 9, {"car": 1})])
        assert set(np.unique(tracked.instance_ids)) - {0} <= {
            o.instance_id for o in tracked.objects
        }
        for o in tracked.objects:
            assert np.isfinite([*o.odom_T_object.flat, *o.velocity_odom, *o.centre_odom]).all()
        for detection in observation.detections:
            assert np.linalg.eigvalsh(detection.covariance_base).min() > 0


@pytest.mark.parametrize("boxed", [False, True])
def test_at_30_hz_a_still_thing_is_sampled_less_often_but_seen_in_every_frame(boxed):
    def scene(time_s):
        """In the eighth frame, one twice as large and far takes its place in the image."""
        return [CRATE.at(6, 0) if time_s < 0.22 else far]

    far = Block("crate", (2.4, 1.6, 1.8), 11.9, 0, instance_id=5)
    spoil = (lambda i, frame: as_boxes(frame, 2)) if boxed else None
    frames, observations = drive(scene, 8, spoil=spoil, speed_mps=0.5, rate_hz=30)
    found = [o.odom_T_base[:3, 3] + o.detections[0].position_base for o in observations]
    assert len(np.unique(np.round(found[:7], 9), axis=0)) == 3
    assert np.ptp(found[:7], axis=0).max() < 0.05 and found[7][0] > 10
    assert all(np.count_nonzero(frame.instance_ids) > 500 for frame in frames[1:7])
