"""Whole drives: trajectories, loop closures, failures and saved maps."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.simulation import object_scores as scores
from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed, route_through
from semantic_mapping.core.datatypes import Detection, Localisation, Observation, Odometry, Verdicts
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points
from semantic_mapping.errors import MapFileError, UserError
from semantic_mapping.landmarks.graph import spaces
from semantic_mapping.landmarks.method import PAPER
from semantic_mapping.landmarks.route import extended
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.settings import load_settings

ROBOT = Robot(translation_noise=0.04, rotation_noise=0.015, range_m=6)
ROUTE = circle(12, 1.4, 0.8)
WORLD = ObjectWorld.along(ROUTE, 30, 4, 4, np.random.default_rng(0), apart_m=1.5)


def drive(world=WORLD, route=ROUTE, robot=ROBOT, seed=0, start_ns=0):
    return list(world.drive(route, robot, np.random.default_rng(seed), start_ns))


def mapped(observations, robot=ROBOT, **overrides):
    slam = ObjectSlam(robot.settings(overrides))
    feed(slam, observations)
    slam.finish()
    return slam


def ate(poses, route=ROUTE):
    return scores.absolute_error(np.array(poses)[:, :3, 3], route[:, :3, 3])[0]


def f1(slam, world=WORLD, route=ROUTE):
    truth_T_map = scores.absolute_error(slam.trajectory()[1][:, :3, 3], route[:, :3, 3], True)[1]
    points = transform_points(truth_T_map, slam.landmarks().positions_map)
    return scores.f1_score(points, world.positions, 0.6)


def moved(observations, first, odom_T_odom):
    return observations[:first] + [
        replace(each, odom_T_base=odom_T_odom @ each.odom_T_base) for each in observations[first:]
    ]


@pytest.fixture(scope="module")
def first_day():
    return mapped(drive())


@pytest.mark.parametrize("planar", [True, False])
def test_the_joint_back_end_beats_the_decoupled_one_which_beats_odometry(planar):
    observations, options = drive(seed=1), {"odometry.planar": planar}
    joint = mapped(observations, **options)
    decoupled = mapped(observations, **options, **{"landmarks.back_end": "decoupled"})
    errors = [ate(joint.trajectory()[1]), ate(decoupled.trajectory()[1])]
    assert errors[0] < 0.15 and errors[0] < errors[1] < ate([o.odom_T_base for o in observations])
    assert f1(joint) == 1


def test_decoupled_sightings_do_not_move_the_trajectory():
    observations = drive()[:40]
    slam = mapped(observations, **{"landmarks.back_end": "decoupled"})
    assert len(slam.landmarks().ids) > 5
    assert slam.trajectory()[1] == pytest.approx(
        np.array([o.odom_T_base for o in observations]), abs=1e-3
    )


def test_a_tilted_robot_far_from_the_origin_maps_as_well(first_day):
    far, tilt = planar_pose(5e5, 5e6, 1.0, 80.0), make_pose([0, 0, 0], [0.1, -0.15, 0, 1])
    observations = [
        replace(
            each,
            odom_T_base=far @ each.odom_T_base @ tilt,
            detections=[
                replace(d, position_base=d.position_base @ tilt[:3, :3]) for d in each.detections
            ],
        )
        for each in drive()
    ]
    for planar in (True, False):
        found = mapped(observations, **{"odometry.planar": planar}).landmarks().positions_map
        expected = first_day.landmarks().positions_map
        assert transform_points(invert(far), found) == pytest.approx(expected, abs=0.3)


def test_steady_odometry_errors_are_calibrated():
    observations = drive(robot=replace(ROBOT, translation_noise=0.005, rotation_noise=0.001))
    for each in observations:
        each.odom_T_base = each.odom_T_base.copy()
        each.odom_T_base[:3, 3] *= 1.06
    plain = mapped(observations, **{"odometry.calibration_error": 1e-6})
    calibrated = mapped(observations, **{"odometry.calibration_error": 0.05})
    assert ate(calibrated.trajectory()[1]) < 0.6 * ate(plain.trajectory()[1])


def test_without_observations_the_trajectory_is_the_odometry():
    slam = ObjectSlam(ROBOT.settings())
    assert slam.corrections() is None and not len(slam.trajectory()[0])
    for k, pose in enumerate(ROUTE):
        slam.add_odometry(Odometry(k, pose))
    slam.finish()
    assert slam.trajectory()[1] == pytest.approx(ROUTE)
    assert slam.online_trajectory()[1] == pytest.approx(ROUTE)
    assert slam.corrections().at(5) == pytest.approx(np.eye(4))
    assert not len(saved_landmarks(slam.state()).ids)


def test_lagging_observations_and_frequent_reading_change_little(first_day):
    slam, observations = ObjectSlam(ROBOT.settings()), drive()
    for early, late in zip([*observations, None, None], [None, None, *observations], strict=True):
        if early:
            slam.add_odometry(Odometry(early.stamp_ns, early.odom_T_base))
        if late:
            slam.observe(late)
            assert (np.diff(slam.corrections().stamps_ns) > 0).all()
            slam.landmarks()
    slam.finish()
    assert slam.trajectory()[1] == pytest.approx(first_day.trajectory()[1], abs=0.02)


def test_a_place_is_recognised_after_a_slip_that_the_noise_cannot_explain():
    observations = drive()
    for each in observations[50:62]:
        each.detections = []
    slam = mapped(
        moved(observations, 56, planar_pose(4.0, -3.0, 0)), **{"odometry.rotation_noise": 0.004}
    )
    assert len(slam.landmarks().ids) <= 31
    first, again = slam.trajectory()[1][[10, 104], :3, 3]
    assert np.linalg.norm(again - first) == pytest.approx(
        np.linalg.norm(ROUTE[104, :3, 3] - ROUTE[10, :3, 3]), abs=0.2
    )


@pytest.mark.slow
def test_a_wrong_closure_is_taken_back_and_the_trajectory_recovers(caplog):
    """A second group just like the first stands where the drift might have put the first."""
    robot = Robot(0.005, 0.0002, range_m=5, field_of_view_deg=180, false_detections=0)
    route = route_through([(0, 0), (32, 0), (32, 90), (-15, 90), (-15, 8), (28, 8)], 0.2)
    group = np.array([[4.0, 1, 0], [5, -1.5, 0], [6.5, 2, 0]])
    only_first = np.array([[x, (-1) ** x * 1.5, 0] for x in range(12, 25, 3)], float)
    world = ObjectWorld(
        np.vstack([group, only_first, group + np.array([0, 8, 0])]), np.r_[0:8, 0:3]
    )
    slam = mapped(drive(world, route, robot), replace(robot, translation_noise=0.25))
    assert "Took back a loop closure" in caplog.text
    assert ate(slam.trajectory()[1], route) < 0.4
    assert len(slam.landmarks().ids) >= 10 and f1(slam, world, route) > 0.95


def test_a_look_alike_place_that_exact_odometry_rules_out_is_not_closed(caplog):
    robot = Robot(0.001, 0.00001, noise_m=0.03, range_m=5, false_detections=0)
    route = route_through([(0, 0), (45, 0)], 0.5)
    group = np.random.default_rng(3).uniform([3, -3, 0], [9, 3, 0], (8, 3))
    world = ObjectWorld(np.vstack([group, group + np.array([30, 0, 0])]), np.r_[0:8, 0:8])
    slam = mapped(drive(world, route, robot), robot)
    assert "the odometry and the other landmarks contradict it" in caplog.text
    assert ate(slam.trajectory()[1], route) < 0.02 and f1(slam, world, route) == 1


def test_an_ambiguous_sighting_moves_to_the_landmark_that_hindsight_prefers():
    slam = ObjectSlam(ROBOT.settings())
    observations = drive()
    feed(slam, observations[:20])
    back_end = slam._estimator.back_end
    edge = back_end.recent_edges[-1]
    right, wrong = (
        edge.landmark,
        next(e.landmark for e in back_end.recent_edges if e.node != edge.node),
    )
    back_end.graph.remove(edge.factor)
    edge.landmark, edge.runner_up, wrong.count = wrong, right, 50
    back_end._attach(edge, wrong.node)
    back_end._ambiguous.append(edge)
    feed(slam, observations[20:70])
    assert edge.node == right.node


def test_an_indeterminate_system_is_reported_and_survived(caplog):
    slam, observations = ObjectSlam(ROBOT.settings()), drive()
    feed(slam, observations[:40])
    graph = slam._estimator.back_end.graph
    keys = [spaces.gtsam.symbol("l", graph.add_node(np.zeros(3))) for _ in range(2)]
    graph.add(lambda kernel: graph.space.equality(keys, 1.0, kernel))  # and to nothing else
    feed(slam, observations[40:])
    slam.finish()
    assert slam.dropped == {"indeterminate_system": 1} and "solver failed" in caplog.text
    assert ate(slam.trajectory()[1]) < 0.15


@pytest.mark.slow
def test_the_setting_selects_the_papers_front_end():
    poses = mapped(drive(), **{"landmarks.front_end": "paper"}).trajectory()[1]
    for method, same in ((PAPER, True), (replace(PAPER, em_iterations=1), False)):
        slam = ObjectSlam(ROBOT.settings(), method)
        feed(slam, drive())
        slam.finish()
        assert np.array_equal(slam.trajectory()[1], poses) == same
    assert ate(poses) < ate([each.odom_T_base for each in drive()])


def test_retiring_landmarks_leaves_the_trajectory_as_it_was():
    slam = mapped(drive())
    before, ids = slam.trajectory()[1], slam.landmarks().ids
    slam.retire(Verdicts(0, ids, np.zeros(len(ids)), np.ones(len(ids), bool)))
    slam.finish()
    assert not len(slam.landmarks().ids)
    assert slam.trajectory()[1] == pytest.approx(before, abs=0.005)


@pytest.mark.parametrize("extend", [True, False])
def test_the_next_day_goes_on_in_the_saved_map(first_day, extend):
    state, route = first_day.state(), circle(12, 2.5, 0.4)[70:]
    changed = ObjectWorld(
        np.vstack([WORLD.positions[4:], [[0, 24, 0]]]), np.r_[WORLD.classes[4:], 1]
    )
    observations = drive(changed, route, seed=5, start_ns=10**14)
    settings = ROBOT.settings({"relocalization.extend_map": extend})
    slam, found_at = ObjectSlam(settings), observations[10]
    truth_T_map = scores.absolute_error(first_day.trajectory()[1][:, :3, 3], ROUTE[:, :3, 3], True)[
        1
    ]
    guess = invert(truth_T_map) @ route[10] @ planar_pose(0.2, -0.1, 0.02)
    slam.load(
        state,
        Localisation(
            found_at.stamp_ns, guess, found_at.odom_T_base, np.diag([0.05] * 3 + [1e-3] * 3)
        ),
    )
    feed(slam, observations, PersistenceFilter(settings))
    slam.finish()
    errors = (truth_T_map @ slam.trajectory()[1] - route)[:, :3, 3]
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) < 0.2
    found = slam.landmarks()
    if extend:
        points = transform_points(truth_T_map, found.positions_map)
        assert scores.f1_score(points, changed.positions, 0.6) == 1
        assert (found.ids >= state["next_id"]).sum() == 1
    else:
        assert np.array_equal(found.positions_map, state["positions"])


@pytest.mark.parametrize("max_keyframes", [20000, 30])
def test_the_saved_route_covers_the_drive_and_a_revisit_adds_nothing(max_keyframes):
    before = mapped(drive()[:70], **{"landmarks.max_keyframes": max_keyframes})
    route_map = saved_landmarks(before.state()).route_map
    apart_m = cdist(before.trajectory()[1][:, :2, 3], route_map[:, :2])
    assert apart_m.min(0).max() < 0.05 and apart_m.min(1).max() < 1.0
    assert np.array_equal(extended(route_map, before.trajectory()[1][:1], 6), route_map)
    after = ObjectSlam(ROBOT.settings())
    after.resume(before.state())
    feed(after, drive()[70:90])
    longer = saved_landmarks(after.state()).route_map
    assert len(longer) > len(route_map) and np.array_equal(longer[: len(route_map)], route_map)


def test_a_saved_object_just_inside_the_view_is_missed():
    settings = load_settings(overrides={"odometry.planar": True})
    places, size_m = [[6.0, 0.0, 0.0], [5.0, -3.0, 0.0], [6.0, 5.45, 0.0]], np.full(3, 1.2)
    detections = [Detection(np.array(place), {"crate": 1.0}, size_m=size_m) for place in places]
    before, after = ObjectSlam(settings), ObjectSlam(settings)
    feed(before, [Observation(k * 10**8, np.eye(4), detections) for k in range(30)])
    before.finish()
    after.resume(before.state())
    sightings = after.observe(Observation(10**10, np.eye(4), detections[:2]))
    assert dict(zip(sightings.landmark_ids, sightings.detected, strict=True)) == {1: 1, 2: 1, 3: 0}


def test_a_restarted_node_resumes_where_it_was():
    observations = drive()
    before = mapped(observations[:60])
    slam = ObjectSlam(ROBOT.settings())
    slam.resume(before.state())
    assert slam.map_T_odom == pytest.approx(before.map_T_odom)
    assert slam.landmarks().ids.tolist() == before.landmarks().ids.tolist()
    feed(slam, observations[66:])
    slam.finish()
    assert f1(slam, route=ROUTE[66:]) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.pop("counts"),
        lambda state: state.update(route=state["route"][:, :2]),
        lambda state: state.update(positions=state["positions"][1:]),
        lambda state: state.update(sizes=state["sizes"] * np.nan),
        lambda state: state.update(covariances=-state["covariances"]),
        lambda state: state.update(ids=state["ids"] * 0 + 1),
    ],
)
def test_an_unsound_state_is_refused(first_day, damage):
    state = first_day.state()
    damage(state)
    with pytest.raises(MapFileError, match="landmarks cannot be used"):
        ObjectSlam(ROBOT.settings()).resume(state)


def test_saved_landmarks_are_read_without_gtsam():
    code = "import sys, semantic_mapping.landmarks.saved; sys.exit('gtsam' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_gtsam_that_crashes_with_numpy_2_is_refused():
    with pytest.raises(UserError, match="numpy<2"):
        spaces.check_versions("4.2", "2.1.0")
    spaces.check_versions("4.2", "1.26.4")
    spaces.check_versions("4.3.0", "2.1.0")


def test_the_trajectory_errors_agree_with_evo(first_day):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PosePath3D

    poses = first_day.trajectory()[1]
    truth, estimate = PosePath3D(poses_se3=list(ROUTE)), PosePath3D(poses_se3=list(poses.copy()))
    estimate.align(truth)
    for metric, ours in (
        (metrics.APE(), ate(poses)),
        (metrics.RPE(), scores.relative_error(poses, ROUTE)),
    ):
        metric.process_data((truth, estimate))
        assert metric.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(ours)
