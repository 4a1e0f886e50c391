"""What slides and lower bounds do to the friction map."""

import numpy as np
import pytest
from friction_ground import Robot, patch

from semantic_mapping.core.datatypes import Frame, Traction
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.friction.floor import FloorFinder
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.friction.model import censored
from semantic_mapping.navigation.speed_mask import SpeedMask

HERE, NEAR, THERE = np.array([[1.0, 1, 0], [2.4, 1, 0], [15.0, 1, 0]])


def feel(robot, point, friction, slid):
    robot.wait(1)
    robot.map.feel(Traction(robot.stamp_ns, np.array([point]), friction, slid, 0.6))


def floor(name, **own):
    robot = Robot(**own)
    robot.see(patch(0, length_m=20), name)
    return robot


def percent(robot, point):
    grid = SpeedMask(robot.settings).update(robot.map, point)
    column, row = ((point[:2] - grid.origin_xy) // grid.resolution_m).astype(int)
    return 100 - grid.cells[row, column]


@pytest.mark.parametrize("bound", [0.15, 0.45, 0.7])
def test_the_censored_update_of_a_mixture_agrees_with_sampling(bound):
    normal_gammas = np.array([[0.3, 0.5, 4, 0.02], [0.6, 3, 6, 0.05], [0.4, 1, 3, 0.1]])[:, None]
    weights, count, rng = np.array([0.5, 0.3, 0.2]), 300_000, np.random.default_rng(0)
    mu, lam, alpha, beta = normal_gammas[:, 0].T
    tau = rng.gamma(alpha, 1 / beta, (count, 3))
    m = rng.normal(mu, (lam * tau) ** -0.5)
    drawn = np.arange(count), rng.choice(3, count, p=weights)
    kept = rng.normal(m[drawn], tau[drawn] ** -0.5) > bound
    m, tau = m[kept], tau[kept]

    shares = weights * np.exp(censored.log_likelihoods(normal_gammas, bound))
    assert shares.sum() == pytest.approx(kept.mean(), abs=0.003)
    shares /= shares.sum()
    assert shares == pytest.approx(np.bincount(drawn[1][kept]) / kept.sum(), abs=0.006)
    mu, lam, alpha, beta = censored.matched(normal_gammas, bound, shares)[:, 0].T
    assert alpha / beta == pytest.approx(tau.mean(0), rel=0.01)
    assert alpha / beta**2 == pytest.approx(tau.var(0), rel=0.03)
    assert mu == pytest.approx((m * tau).mean(0) / tau.mean(0), abs=0.002)
    assert 1 / lam == pytest.approx(((m - mu) ** 2 * tau).mean(0), rel=0.03)


@pytest.mark.parametrize("friction", [0.04, 0.1, 0.3, 0.75])
def test_on_ground_with_no_name_a_slide_marks_its_surroundings_alone(friction):
    robot = floor("unknown")
    for _ in range(20):
        feel(robot, HERE, friction, slid=True)
    for friction_map in robot.map, FrictionMap.from_state(robot.map.state()):
        found = friction_map.query([HERE, HERE + np.array([0.4, 0, 0]), NEAR, THERE])
        assert found.mean[:, 0] == pytest.approx([friction, friction, 0.5, 0.5], abs=0.01)
        assert found.observed.all() and found.class_names == ("unknown",)
    assert (percent(robot, HERE) < 100) == (friction < 0.5) and percent(robot, THERE) == 100


def test_a_bound_raises_the_quantile_to_about_itself_and_never_slows_the_robot():
    for name in "unknown", "lino":
        for bound in 0.25, 0.6:
            robot = floor(name)
            for _ in range(30):
                feel(robot, HERE, bound, slid=False)
            assert bound - 0.05 < robot.map.query(HERE).lower[0, 0] < bound + 0.08
            assert percent(robot, HERE) == 100
            assert (robot.mean(THERE) > 0.51) == (name == "lino")


def test_the_latest_evidence_of_a_place_counts():
    robot = floor("unknown")
    for friction, slid, mean in (0.6, False, 0.8), (0.1, True, 0.1), (0.5, False, 0.74):
        feel(robot, HERE, friction, slid)
        assert robot.mean(HERE) == pytest.approx(mean, abs=0.03)
    feel(robot, HERE, 0.6, slid=True)
    feel(robot, HERE, 0.25, slid=False)
    assert robot.map.query(HERE).lower[0, 0] > 0.35


def test_one_slide_teaches_the_whole_class_and_the_next_run():
    robot = floor("wet floor", properties=["front_friction", "sinkage", "rear_friction"])
    robot.see(patch(30), "rubber")
    feel(robot, HERE, 0.3, slid=True)
    feel(robot, [31, 1, 0], 0.8, slid=False)
    next_day = FrictionMap(robot.settings)
    next_day.load(robot.map.state())
    found = next_day.query([THERE, [33, 3, 0]])
    assert found.mean[0] == pytest.approx([0.34, 0.5, 0.34], abs=0.02) and found.mean[1, 0] > 0.8


def test_black_ice_under_a_concrete_label_stays_local():
    robot = floor("concrete")
    before = robot.map.query(THERE)
    for x_m in range(1, 8):
        feel(robot, [x_m, 1, 0], 0.1, slid=True)
    found = robot.map.query([HERE, THERE])
    assert found.mean[0, 0] < 0.16 and percent(robot, THERE) == 100
    assert found.lower[1] == pytest.approx(before.lower[0], abs=0.01)


def test_floor_with_no_name_does_not_outvote_a_label():
    robot = floor("ice")
    robot.see(patch(0), "unknown", frames=100)
    assert robot.map.query(HERE).best_classes() == ["ice"] and robot.mean(HERE) < 0.15


def test_the_quantile_of_a_friction_coefficient_is_never_negative():
    robot = Robot(properties=["friction", "slope"], prior_mean=0.1)
    assert robot.map.query(HERE).lower[0] == pytest.approx([0, -0.35], abs=0.01)


@pytest.mark.parametrize("friction", [np.nan, -0.1, 50.0])
def test_a_bad_bound_is_refused(friction, caplog):
    robot = Robot()
    feel(robot, HERE, friction, slid=False)
    assert robot.map.dropped == {"friction_out_of_range": 1} and not len(robot.map.cells())
    assert "tangential over normal force" in caplog.text


def test_geometry_finds_the_floor_and_not_the_table_or_the_wall():
    points = np.random.default_rng(0).uniform((0, -2, 0), (4, 2, 2), (9000, 3))
    points[:7000, 2] = np.where(points[:7000, 0] < 2, 0.7, 0.0)
    points[7000:, 0] = 4.0
    ids, sensor = np.zeros(len(points), "u2"), planar_pose(0, 0, 0, 1.5)
    frame = Frame(0, sensor, ids, ids, (), points_sensor=points - (0, 0, 1.5))
    found = FloorFinder().find(frame, 0.2).points_odom
    assert len(found) == 180 and np.abs(found[:, 2]).max() < 0.01
