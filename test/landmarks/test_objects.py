"""What becomes a landmark, and what is said about it."""

import numpy as np
import pytest

from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Camera, Detection, Observation, Odometry, Verdicts, View
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points
from semantic_mapping.landmarks.odometry import OdometryLog
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.settings import Settings, load_settings

TENTH_NS = 10**8
BASE_T_OPTICAL = make_pose([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])


def watch(objects_at, looks=40, speed_mps=1.0, noise_m=0.03, view_at=lambda t: None, **overrides):
    """Drive along x at 10 Hz. `objects_at(t)` lists (name, place, more fields) in the world."""
    slam, random = ObjectSlam(load_settings(overrides=overrides)), np.random.default_rng(0)
    said = []
    for k in range(looks):
        pose = planar_pose(speed_mps * k / 10, 0, 0)
        detections = [
            Detection(
                random.normal(transform_points(invert(pose), np.array(place, float)), noise_m),
                **({"scores": {name: 0.9}} | dict(*more)),
            )
            for name, place, *more in objects_at(k / 10)
        ]
        said.append(slam.observe(Observation(k * TENTH_NS, pose, detections, view_at(k / 10))))
    slam.finish()
    return slam, said


def wall(depth_m):
    return View(BASE_T_OPTICAL, Camera(32, 24, 16, 16, 15.5, 11.5), np.full((24, 32), depth_m))


@pytest.mark.parametrize("speed_mps", [0.7, 3.0, -12.0])
def test_a_parked_car_is_a_landmark_and_a_moving_one_is_not(speed_mps):
    slam, _ = watch(lambda t: [("car", [10, 3, 0]), ("car", [9 + speed_mps * t, -3, 0])])
    assert slam.landmarks().positions_map == pytest.approx(np.array([[10, 3, 0]]), abs=0.1)


def test_a_car_that_drives_off_is_taken_back():
    slam, said = watch(lambda t: [("car", [9 + max(t - 2, 0) ** 2, 2, 0])], looks=50)
    assert any(len(each.landmark_ids) for each in said)
    assert not len(slam.landmarks().ids)
    assert 1 in np.concatenate([each.removed_ids for each in said])


def test_the_trackers_word_on_motion_is_taken():
    moving, parked = {"track_id": 1, "moving": True}, {"track_id": 2, "moving": False}
    slam, _ = watch(lambda t: [("car", [9, 2, 0], moving), ("car", [9, -2, 0], parked)], looks=5)
    assert slam.landmarks().positions_map[:, 1] == pytest.approx([-2], abs=0.1)


def test_clutter_is_never_confirmed():
    random = np.random.default_rng(1)

    def scene(t):
        return [("cone", [6, 0, 0]), ("cone", [*random.uniform([3, -3], [11, 3]), 0])]

    slam, _ = watch(scene, looks=150, speed_mps=0, **{"detector.noise_m": 0.05})
    assert len(slam.landmarks().ids) == 1


@pytest.mark.parametrize(("seen_s", "left"), [(0.5, 0), (2.0, 1)])
def test_a_burst_is_taken_back_but_an_object_is_left_to_the_persistence_filter(seen_s, left):
    slam, said = watch(lambda t: [("cone", [6, 0, 0])] * (t < seen_s), looks=350, speed_mps=0)
    assert 1 in said[10].landmark_ids and len(slam.landmarks().ids) == left


def test_doubtful_detections_confirm_nothing():
    doubtful = {"scores": {"cone": 0.4}}
    slam, _ = watch(
        lambda t: [("cone", [9, 2, 0]), ("cone", [9, -2, 0], doubtful)],
        **{"detector.confident_score": 0.5},
    )
    assert slam.landmarks().positions_map[:, 1] == pytest.approx([2], abs=0.1)


def test_two_detections_in_one_frame_are_two_objects():
    slam, _ = watch(lambda t: [("post", [8, 0, 0]), ("post", [8, 0.2, 0])][: 1 + (t > 2)], 60)
    assert sorted(slam.landmarks().positions_map[:, 1]) == pytest.approx([0, 0.2], abs=0.06)


def test_a_large_object_whose_centre_shifts_is_one_landmark():
    size = {"size_m": np.array([1.2, 1.2, 1.0])}
    slam, _ = watch(
        lambda t: [("cabinet", [5, 0.3 * (-1) ** int(t), 0], size)],
        speed_mps=0,
        **{"detector.noise_m": 0.03},
    )
    assert len(slam.landmarks().ids) == 1


def test_a_detections_own_covariance_weighs_it():
    def scene(t):
        sharp = round(10 * t) % 2
        covariance = (0.02 if sharp else 1.0) ** 2 * np.eye(3)
        return [("cone", [8, 0 if sharp else 0.8, 0], {"covariance_base": covariance})]

    assert watch(scene)[0].landmarks().positions_map[:, 1] == pytest.approx([0], abs=0.05)


def test_orientation_size_and_scores_are_kept_though_front_and_back_get_confused():
    def scene(t):
        fields = {"scores": {"chair": 0.6, "stool": 0.2}, "size_m": np.array([0.5, 0.4, 0.9])}
        flipped = round(10 * t) % 4 == 0
        return [("chair", [8, 1, 0], fields | {"yaw_base_rad": 2.0 - np.pi * flipped})]

    slam, _ = watch(scene)
    found = slam.landmarks()
    assert found.best_classes() == ["chair"]
    assert found.yaws_map_rad == pytest.approx([2.0], abs=0.02)
    assert found.sizes_m[0] == pytest.approx([0.5, 0.4, 0.9])
    assert slam.state()["class_scores"][0] == pytest.approx([0.75, 0.25])
    assert np.diagonal(found.covariances_map[0]) == pytest.approx(0.1**2)  # the floor


@pytest.mark.parametrize(
    ("depth_m", "missed"), [(np.inf, True), (8.0, True), (3.0, False), (0.0, False)]
)
def test_a_miss_counts_only_where_the_camera_could_have_seen_it(depth_m, missed):
    _, said = watch(
        lambda t: [("cone", [8, 1, 0])] * (t < 1), 15, 0, view_at=lambda t: wall(depth_m)
    )
    assert said[8].detected.tolist() == [True]
    assert said[-1].detected.tolist() == [False] * missed


def test_no_miss_is_reported_out_of_view_or_when_the_pose_is_too_uncertain():
    def scene(t):
        return [("cone", [9, 1, 0])] * (t < 1)

    view = {"detector": {"field_of_view_deg": 90, "min_range_m": 0.5, "max_range_m": 12}}
    _, said = watch(scene, looks=100, **view)
    assert said[40].detected.tolist() == [False]
    assert not len(said[-1].detected)
    _, said = watch(scene, **view, **{"odometry.translation_noise": 0.5})
    assert not len(said[-1].detected)


@pytest.mark.parametrize("view", [None, wall(np.inf)])
def test_visibility_has_margins(view):
    points = np.array([[5.0, 0, 0], [11.5, 0, 0], [4, 3.7, 0], [-5, 0, 0]])
    observation = Observation(0, np.eye(4), [], view)
    detector = load_settings(overrides={"detector.field_of_view_deg": 90}).detector
    coverage = Coverages(detector).of(observation)
    assert coverage.visible(points, observation).tolist() == [1, 1, 1, 0]
    assert coverage.visible(points, observation, margins_m=1.0).tolist() == [1, 0, 0, 0]


def test_late_verdicts_may_name_anything():
    slam, _ = watch(lambda t: [("cone", [9, 2, 0]), ("cone", [9, -2, 0])])
    for _ in range(2):
        slam.retire(Verdicts(0, np.array([1, 2, 77]), np.zeros(3), np.array([True, False, True])))
    assert slam.landmarks().ids.tolist() == [2]


def test_bad_input_is_counted_and_harms_nothing():
    bad = [
        ("cone", [np.nan, 0, 0]),
        ("cone", [5, 0, 0], {"scores": {}}),
        ("cone", [9, 2, 0], {"covariance_base": -np.eye(3), "size_m": np.full(3, np.nan)}),
    ]
    slam, _ = watch(lambda t: bad, looks=10)
    assert slam.observe(Observation(0, np.eye(4), [])) is None
    slam.add_odometry(Odometry(0, np.full((4, 4), np.nan)))
    assert slam.landmarks().positions_map == pytest.approx(np.array([[9, 2, 0]]), abs=0.1)
    assert slam.dropped == {
        "detection_not_finite": 10,
        "detection_without_class": 10,
        "detection_bad_covariance": 10,
        "observation_out_of_order": 1,
        "odometry_not_finite": 1,
    }


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (lambda k: {}, [0.02**2 * 2, 0.005**2 * 2 + 0.02**2 * 0.5]),
        (lambda k: {"covariance": np.eye(6)}, [0.02**2 * 2, 0.005**2 * 2 + 0.02**2 * 0.5]),
        (lambda k: {"covariance": 0.001 * k * np.eye(6)}, [0.01, 0.01]),
        (lambda k: {"twist_covariance": np.diag([0.2, 0, 1e6, 1e6, 1e6, 0.05])}, [0.02, 0.005]),
    ],
)
def test_drift_comes_from_the_messages_or_else_from_distance_and_turning(message, expected):
    log = OdometryLog(Settings().odometry)
    for k in range(11):
        log.add(Odometry(k * TENTH_NS, planar_pose(0.2 * k, 0, 0.05 * k), **message(k)))
    assert log.drift(log.row(0), log.row(10)) == pytest.approx(expected)


def test_a_pruned_landmark_takes_its_count_up_again():
    def glimpses(t):  # three, a run of misses, then three more
        return [("cone", [9, 1, 0])] * (round(10 * t) in (0, 1, 2, 8, 9, 10))

    slam, said = watch(glimpses, looks=11, speed_mps=0)
    assert not len(said[7].landmark_ids)
    assert slam.state()["counts"] == pytest.approx([6], abs=0.1)
