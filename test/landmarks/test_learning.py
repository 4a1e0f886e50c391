"""What is learnt where nothing is set, and what a detector is taken to see."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.object_scores import absolute_error
from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.datatypes import Camera, Detection, Observation, View
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points
from semantic_mapping.errors import MapFileError
from semantic_mapping.landmarks.learning.labels import LabelEstimator
from semantic_mapping.landmarks.learning.learner import Learner
from semantic_mapping.landmarks.saved import learnt_settings
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.settings import load_settings

ROBOT = Robot(0.06, 0.02, 0.05, 7, 140, 0.3, 0.2, period_s=0.2)
ROUTE = circle(8, 1.5, 0.2)
WORLD = ObjectWorld.along(ROUTE, 40, 4, 4, np.random.default_rng(0), apart_m=1.5)
OPTICAL = make_pose([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])
OBJECTS = np.array([[6.0, -1, 0], [7, 1.5, 0.5], [8, 0, 1], [5, 0.5, -0.3]])


def mapped(observations, **overrides):
    settings = load_settings(overrides=overrides)
    slam = ObjectSlam(settings)
    feed(slam, observations, PersistenceFilter(settings))
    slam.finish()
    return slam


def seen(k, pose, mount=OPTICAL, objects=OBJECTS, view=None):
    """By a detector with an optical frame and a view of 70 by 53 degrees."""
    x, y, z = transform_points(invert(pose @ mount), objects).T
    points = transform_points(invert(pose), objects[(abs(x) < 0.7 * z) & (abs(y) < 0.5 * z)])
    points = np.random.default_rng(k).normal(points, 0.03)
    return Observation(k * 2 * 10**8, pose, [Detection(p, {"box": 1}) for p in points], view, mount)


@pytest.fixture(scope="module")
def unset():
    return mapped(WORLD.drive(ROUTE, ROBOT, np.random.default_rng(0)))


@pytest.mark.slow
def test_the_robot_is_learnt_from_one_drive(unset):
    learnt = unset.learnt()
    assert 0.5 < learnt["odometry.translation_noise"] / ROBOT.translation_noise < 2
    per_m = learnt["odometry.rotation_noise"] ** 2 + learnt["odometry.turn_noise"] ** 2 / 8
    assert 0.5 < np.sqrt(per_m) / ROBOT.rotation_noise < 2
    assert learnt["odometry.planar"] is True
    assert learnt["detector.noise_m"] == pytest.approx(ROBOT.noise_m, rel=0.35)
    assert learnt["detector.max_range_m"] == pytest.approx(ROBOT.range_m, rel=0.15)
    assert learnt["detector.field_of_view_deg"] == pytest.approx(ROBOT.field_of_view_deg, abs=10)
    assert learnt["detector.miss_probability"] == pytest.approx(0.3, abs=0.07)
    assert learnt["detector.wrong_class_probability"] == pytest.approx(0.2, abs=0.05)
    assert learnt["detector.confident_score"] == 0
    assert load_settings(overrides=learnt).odometry.planar
    assert absolute_error(unset.trajectory()[1][:, :3, 3], ROUTE[:, :3, 3])[0] < 0.1
    assert len(unset.landmarks().ids) == 40


def test_a_value_that_is_set_is_not_learnt():
    detector = {"noise_m": 0.2}
    slam = mapped([seen(k, np.eye(4)) for k in range(20)], detector=detector)
    assert "detector.noise_m" not in slam.learnt() and "detector.max_range_m" in slam.learnt()
    assert np.diagonal(slam.landmarks().covariances_map[0]) == pytest.approx(0.1**2)


@pytest.mark.slow
def test_the_next_run_starts_from_what_was_learnt(unset):
    state, slam = unset.state(), ObjectSlam(load_settings())
    slam.resume(state)
    for name in ("odometry.translation_noise", "detector.noise_m", "detector.max_range_m"):
        assert slam.learnt()[name] == pytest.approx(unset.learnt()[name], rel=0.1)
        assert learnt_settings(state)[name] == unset.learnt()[name]
    with pytest.raises(MapFileError, match="detector_counts"):
        ObjectSlam(load_settings()).resume(state | {"detector_counts": np.zeros((1, 3))})


def test_the_miss_rate_by_range_reaches_the_persistence_filter():
    slam, random = ObjectSlam(load_settings()), np.random.default_rng(0)
    near, far = (Detection(np.array([x, 0.0, 0]), {"box": 1}) for x in (3, 12))
    for k in range(200):
        found = [near] + [far] * (k < 5 or k == 199 or random.random() < 0.4)
        sightings = slam.observe(Observation(k * 10**8, np.eye(4), found))
    assert sightings.miss_probabilities == pytest.approx([0.05, 0.6], abs=0.1)


@pytest.mark.parametrize(("low_loss", "expected"), [(0.5, 0.7), (0.05, 0.0)])
def test_scores_are_doubted_where_their_objects_flicker(low_loss, expected):
    labels, random = LabelEstimator(0.1), np.random.default_rng(0)
    for score in random.uniform(0.5, 1, 1000):
        labels.add_outcome(score, random.random() > (low_loss if score < 0.7 else 0.05))
    assert labels.confident_score() == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_centres_that_shift_with_the_view_hardly_bend_exact_odometry(monkeypatch):
    """Each box lies on the side of its object that faces the hand-held camera."""
    route = circle(3, 1.5, 0.12) @ make_pose([0, 0, 0], [0, 0, 0.3, 1])
    route[:, 2, 3] = 0.1 * np.sin(np.arange(len(route)))
    objects = ObjectWorld.along(route, 14, 1, 2.5, np.random.default_rng(1), 1.3).positions
    observations = [seen(k, pose, objects=objects) for k, pose in enumerate(route)]
    for each in (d for observation in observations for d in observation.detections):
        each.position_base *= 1 - 0.25 / max(np.linalg.norm(each.position_base), 0.5)
        each.size_m = np.full(3, 0.8)
    slam = mapped(observations)
    assert slam.learnt()["odometry.planar"] is False
    noises = {"translation_noise": 0.02, "rotation_noise": 0.005, "turn_noise": 0.02}
    noises["calibration_error"] = 1e-6  # so neither the odometry nor the ranges are scaled
    monkeypatch.setattr(Learner, "shared_shares", (0.0, 0.0, 0.0))
    independent = mapped(observations, odometry=noises, detector={"noise_m": 0.2})
    for path in (ObjectSlam.trajectory, ObjectSlam.online_trajectory):
        ours_m, plain_m = (
            absolute_error(path(each)[1][:, :3, 3], route[:, :3, 3])[0]
            for each in (slam, independent)
        )
        assert ours_m < min(0.06, plain_m / 2)


@pytest.mark.parametrize(("moving", "calibrated"), [(None, True), (False, False)])
def test_boxes_that_the_tracker_fitted_do_not_calibrate_the_odometry(moving, calibrated):
    observations = [seen(k, planar_pose(0.1 * k, 0, 0)) for k in range(20)]
    for each in observations:
        each.detections = [replace(d, moving=moving) for d in each.detections]
    assert ("odometry.calibration_error" in mapped(observations).learnt()) == calibrated


def test_a_partial_view_never_shrinks_an_object():
    observations = [seen(k, np.eye(4), objects=OBJECTS[:1]) for k in range(40)]
    for k, each in enumerate(observations):
        whole = 10 <= k < 15
        size_m = np.array([2.0 if whole else 0.7, 1, 1])
        each.detections = [replace(each.detections[0], size_m=size_m, truncated=not whole)]
    assert mapped(observations).landmarks().sizes_m[0] == pytest.approx([2, 1, 1])


REAR = planar_pose(0, 0, np.pi) @ OPTICAL
MOTIONS = {
    "a rear detector turns away": (REAR, lambda share: planar_pose(0, 0, np.pi * (1 - share))),
    "a drone climbs": (OPTICAL, lambda share: planar_pose(0, 0, 0, 6 * share)),
    "a camera tilts up": (OPTICAL, lambda share: make_pose([0, 0, 0], [0, -share / 2, 0, 1])),
}


@pytest.mark.parametrize("overrides", [{}, {"detector.field_of_view_deg": 70}])
@pytest.mark.parametrize("motion", MOTIONS)
def test_objects_out_of_view_stay_and_one_that_is_gone_goes(motion, overrides):
    mount, pose_at = MOTIONS[motion]
    shares = np.interp(np.arange(190), [15, 35, 110, 130], [0, 1, 1, 0])
    away = [seen(k, pose_at(share), mount) for k, share in enumerate(shares[:110])]
    back = [seen(k, pose_at(shares[k]), mount, OBJECTS[:3]) for k in range(110, 190)]
    assert not away[-1].detections
    found = mapped(away + back, **overrides).landmarks()
    assert found.ids.tolist() == [1, 2, 3]
    assert found.positions_map == pytest.approx(OBJECTS[:3], abs=0.1)


def test_two_detectors_that_take_turns_each_miss_only_what_they_face():
    objects = np.vstack([OBJECTS, OBJECTS * [-1, 1, 1]])
    observations = [
        seen(k, np.eye(4), (OPTICAL, REAR)[k % 2], objects[: 8 - (k > 40)]) for k in range(140)
    ]
    assert mapped(observations).landmarks().ids.tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(("depth_m", "left"), [(2.0, 4), (np.inf, 3)])
def test_depth_shows_what_hides_an_object_from_a_3d_detector(depth_m, left):
    view = View(OPTICAL, Camera(32, 24, 16, 16, 15.5, 11.5), np.full((24, 32), depth_m))
    observations = [seen(k, np.eye(4), OPTICAL, OBJECTS[: 4 - (k > 20)], view) for k in range(90)]
    assert len(mapped(observations).landmarks().ids) == left
