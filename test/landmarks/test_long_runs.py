"""The graph and the histories follow the area, and no loop or stamp is lost by that."""

import numpy as np
import pytest

from benchmarks.simulation import object_scores as scores
from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.datatypes import Odometry, PoseConstraint
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.landmarks import history
from semantic_mapping.landmarks import slam as slam_module
from semantic_mapping.landmarks.graph import thinning
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.nodes.transport import wire

ROBOT = Robot(translation_noise=0.04, rotation_noise=0.015, range_m=6)
ROUTE, LAP = circle(12, 5, 1.05), 72
WORLD = ObjectWorld.along(ROUTE, 30, 4, 4, np.random.default_rng(0), apart_m=1.5)
OBSERVATIONS = list(WORLD.drive(ROUTE, ROBOT, np.random.default_rng(0)))
ODOMETRY = [Odometry(each.stamp_ns, each.odom_T_base) for each in OBSERVATIONS]
INFORMATION = np.diag([0.005**-2] * 3 + [0.02**-2] * 3)


def errors(slam):
    """The trajectory's RMSE and the map's F1."""
    positions = slam.trajectory()[1][:, :3, 3]
    rmse_m, truth_T_map = scores.absolute_error(positions, ROUTE[: len(positions), :3, 3], True)
    found = transform_points(truth_T_map, slam.landmarks().positions_map)
    return rmse_m, scores.f1_score(found, WORLD.positions, 0.6)


def closure(now, earlier):
    at, pose = ODOMETRY[now], invert(ROUTE[earlier]) @ ROUTE[now]
    return PoseConstraint(at.stamp_ns, at.odom_T_base, pose, INFORMATION, ODOMETRY[earlier])


@pytest.fixture
def thins_each_lap(monkeypatch):
    monkeypatch.setattr(thinning, "_LEAST_GROWTH", LAP)


def test_more_laps_add_nothing_to_the_graph(thins_each_lap, caplog):
    slam, sizes = ObjectSlam(ROBOT.settings()), []
    graph = slam._estimator.back_end.graph
    for observation in OBSERVATIONS:
        feed(slam, [observation])
        sizes.append((len(graph.poses), len(graph.points), len(graph.measurements())))
    slam.finish()
    third, fifth = (np.min(sizes[lap * LAP : (lap + 1) * LAP], axis=0) for lap in (2, 4))
    assert (fifth <= 1.15 * third).all() and fifth[0] < LAP and fifth[1] == 30
    assert slam.trajectory()[0].tolist() == [each.stamp_ns for each in ODOMETRY]
    rmse_m, f1 = errors(slam)
    assert rmse_m < 0.08 and f1 == 1 and not slam.dropped and not caplog.text


def test_without_objects_closures_by_shape_tell_that_a_place_is_covered(thins_each_lap):
    slam, counts = ObjectSlam(ROBOT.settings()), []
    for k, odometry in enumerate(ODOMETRY):
        slam.add_odometry(odometry)
        if k >= LAP and k % 6 == 0:
            assert slam.constrain(closure(k, k % LAP))
        counts.append(len(slam._estimator.back_end.keyframes))
    assert min(counts[4 * LAP :]) < LAP
    positions = slam.trajectory()[1][:, :3, 3]
    errors_m = (positions - ROUTE[:, :3, 3])[: 4 * LAP].reshape(4, LAP, 3)
    assert np.linalg.norm(errors_m[1:] - errors_m[0], axis=2).mean() < 0.15  # the laps coincide


@pytest.mark.parametrize(
    "overrides", [{}, {"odometry.planar": False}, {"landmarks.back_end": "decoupled"}]
)
def test_a_loop_that_is_open_at_the_bound_still_closes(overrides, caplog):
    rmse_m = {}
    for bound in (20000, 24):
        slam = ObjectSlam(ROBOT.settings({"landmarks.max_keyframes": bound, **overrides}))
        for observation in OBSERVATIONS[: LAP + 15]:
            feed(slam, [observation])
            assert len(slam._estimator.back_end.keyframes) <= bound
        slam.finish()
        rmse_m[bound], f1 = errors(slam)
        assert f1 > 0.9 and not slam.dropped
    assert rmse_m[24] < 1.25 * rmse_m[20000]
    assert caplog.text.count("landmarks.max_keyframes (24)") == 1


@pytest.mark.parametrize("planar", [True, False])
def test_thinning_keeps_the_uncertainty_of_an_open_loop(planar):
    covariances = []
    for bound in (20000, 16):
        settings = ROBOT.settings({"landmarks.max_keyframes": bound, "odometry.planar": planar})
        slam = ObjectSlam(settings)
        for odometry in ODOMETRY[:LAP]:
            slam.add_odometry(odometry)
        slam.finish()
        assert slam.map_T_odom == pytest.approx(np.eye(4), abs=1e-6)
        covariances.append(slam._estimator.back_end.graph.joint_covariance([]))
    assert covariances[1] == pytest.approx(covariances[0], rel=1e-3, abs=1e-5)


def test_a_thinned_graph_can_leave_the_plane():
    settings = ROBOT.settings({"landmarks.max_keyframes": 24})
    settings.odometry.model_fields_set.discard("planar")
    slam = ObjectSlam(settings)
    feed(slam, OBSERVATIONS[: LAP + 15])
    last = ODOMETRY[LAP + 14]
    slam.add_odometry(Odometry(last.stamp_ns + 10**9, last.odom_T_base @ planar_pose(1, 0, 0, 1)))
    slam.finish()
    assert not slam.learnt()["odometry.planar"] and not slam.dropped and errors(slam)[1] == 1


def test_a_bounded_run_sends_few_corrections_and_they_add_up_to_the_whole(
    thins_each_lap, monkeypatch
):
    monkeypatch.setattr(history, "_MOST_ROWS", 200)
    monkeypatch.setattr(slam_module, "_KEPT_ODOMETRY", 20)
    slam, received, sent = ObjectSlam(ROBOT.settings(), is_bounded=True), None, []
    for number, observation in enumerate(OBSERVATIONS):
        feed(slam, [observation])
        changes, whole = slam.correction_changes(), slam.corrections()
        update = wire.CorrectionUpdate(number, changes or whole, changes is None)
        received = wire.decode(wire.encode(update)).applied_to(received)
        assert np.array_equal(received.stamps_ns, whole.stamps_ns)
        assert np.array_equal(received.map_T_odom, whole.map_T_odom)
        sent.append(len(update.rows.stamps_ns))
    assert len(received.stamps_ns) <= 200 and len(slam._estimator.odometry) < 40
    assert np.median(sent[-LAP:]) <= 2 and np.mean(sent[-LAP:]) < 25
    poses = np.array([received.at(each.stamp_ns) @ each.odom_T_base for each in ODOMETRY])
    assert scores.absolute_error(poses[:, :3, 3], ROUTE[:, :3, 3])[0] < 0.1
    stamps_ns = slam.trajectory()[0]
    assert stamps_ns[0] == 0 and stamps_ns[-1] == ODOMETRY[-1].stamp_ns and len(stamps_ns) < 240


def test_odometry_that_is_forgotten_can_still_be_corrected(monkeypatch):
    monkeypatch.setattr(slam_module, "_KEPT_ODOMETRY", 10)
    slam = ObjectSlam(ROBOT.settings(), is_bounded=True)
    whole = ObjectSlam(ROBOT.settings())
    for each in (slam, whole):
        for odometry in ODOMETRY[: LAP + 3]:
            each.add_odometry(odometry)
        assert each.constrain(closure(LAP + 2, 2))
    halfway = ODOMETRY[LAP // 2]
    poses = [
        each.corrections().at(halfway.stamp_ns) @ halfway.odom_T_base for each in (slam, whole)
    ]
    assert poses[0] == pytest.approx(poses[1], abs=0.02)
    assert poses[0] != pytest.approx(halfway.odom_T_base, abs=0.2)
