"""Slides and grips, from the messages of a simulated robot."""

import numpy as np
import pytest
from wheeled import Wheeled, header

from semantic_mapping.core.datatypes import Traction
from semantic_mapping.friction.traction.estimator import Finding
from semantic_mapping.friction.traction.trail import Trail
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.inspection import describe_bag
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings
from semantic_mapping.simulation.recorder import Recorder

NOTHING = [], []
WITH_JOINTS = Role.ODOMETRY, Role.IMU, Role.JOINT_STATES


def twice(friction, error=0.015):
    return pytest.approx([friction] * 2, abs=error)


@pytest.mark.parametrize("friction", [0.05, 0.1, 0.3, 0.5])
def test_a_slide_measures_the_friction_where_it_happened(friction):
    robot = Wheeled(friction)
    assert robot.run() == (twice(friction), [])
    assert robot.found[0].path_odom[0] == pytest.approx([3, 0, 0], abs=0.1)
    assert "2 slides" in robot.status


def test_a_demand_that_the_ground_withstood_is_a_lower_bound():
    assert Wheeled(0.9, motor_mps2=4).run() == ([], twice(4 / 9.81, 0.03))


def test_a_fast_turn_is_a_lower_bound():
    slides, grips = Wheeled(0.9, [(0, 2.0)], curvature=1.0).run()
    assert not slides and len(grips) > 4 and grips == pytest.approx([0.41] * len(grips), abs=0.03)


@pytest.mark.parametrize("friction", [0.12, 0.9])
def test_gentle_driving_claims_nothing_and_says_so(friction):
    robot = Wheeled(friction, motor_mps2=1.0, curvature=0.3)
    assert robot.run() == NOTHING and "Gentle driving" in robot.status


@pytest.mark.parametrize("late_s", [-1.2, 0.1, 1.2])
def test_the_clocks_may_differ(late_s):
    ice, road = Wheeled(0.1), Wheeled(0.9)
    ice.imu_late_s = road.imu_late_s = late_s
    assert ice.run() == (twice(0.1), [])
    assert road.run() == ([], twice(0.7, 0.05))


def test_a_gap_that_hides_the_bodys_answer_gives_no_slide():
    robot = Wheeled(0.9, [(0, 0.0), (2, 2.0), (5, 0.0), (9.3, 2.0)], 13, motor_mps2=3.0)
    robot.forces[:, 0] += 0.8 * robot.between(10.5, 11.5)  # a rise in the road
    robot.imu_late_s, whole = -1.1, robot.messages

    def with_gap(*arguments):
        return (x for x in whole(*arguments) if x[1].header.stamp.sec % 100 != 8)

    robot.messages = with_gap
    assert robot.run() == ([], twice(0.3, 0.03))


@pytest.mark.parametrize("scale", [0.8, 1.1, 1.25, 1.4])
@pytest.mark.parametrize("motor_mps2", [1.2, 4.0])
def test_wheels_of_a_misjudged_size_give_no_slide(scale, motor_mps2):
    robot = Wheeled(0.9, motor_mps2=motor_mps2)
    robot.wheels_mps *= scale
    assert not robot.run()[0]


def test_the_biases_are_taken_out():
    robot = Wheeled(0.1)
    robot.forces += 0.3, -0.2, 0.1
    robot.rates += 0.005
    assert robot.run() == (twice(0.1, 0.02), [])


@pytest.mark.parametrize("slope_rad", [-0.15, 0.1])
def test_holding_a_slope_takes_friction_and_is_no_acceleration(slope_rad):
    pull, weight = 9.81 * np.sin(slope_rad), 9.81 * np.cos(slope_rad)
    gentle = Wheeled(0.9, motor_mps2=1.0)
    gentle.forces += pull, 0, weight - 9.81
    assert not gentle.run()[0]
    braking = Wheeled((0.3 * weight + pull) / 9.81, [(0, 1.0), (4, 0.0)])
    braking.forces += pull, 0, weight - 9.81
    assert braking.run() == (pytest.approx([0.3], abs=0.02), [])


def test_the_lever_arm_is_taken_out():
    robot = Wheeled(0.1)
    robot.imu_base, robot.turn_radps = (0.5, 0.2, 0), np.interp(robot.times_s, (2, 3), (0, 2))
    robot.turn_radps *= robot.times_s < 5
    robot.rates[:, 2] += robot.turn_radps
    spin = 1j * np.diff(robot.turn_radps, prepend=0) / 0.01 - robot.turn_radps**2
    robot.forces[:, :2] += np.c_[(spin * (0.5 + 0.2j)).real, (spin * (0.5 + 0.2j)).imag]
    assert robot.run() == (twice(0.1, 0.02), [])


@pytest.mark.parametrize("shaking_mps2", [0.0, 1.0])
def test_wheels_that_spin_in_the_air_or_against_a_wall_are_no_slide(shaking_mps2):
    robot = Wheeled(1e-6, [(0, 0.0), (3, 1.0), (6, 0.0)])
    robot.forces[:, 0] += shaking_mps2 * np.sin(40 * robot.times_s)
    assert robot.run() == NOTHING and "lifted, stuck" in robot.status


@pytest.mark.parametrize("wheels_stop_s", [3.0, 3.5, 7.0])
@pytest.mark.parametrize("motor_mps2", [2.0, 20.0])
def test_a_collision_is_neither_slide_nor_grip(wheels_stop_s, motor_mps2):
    robot = Wheeled(0.9, [(0, 1.0), (wheels_stop_s, 0.0)], motor_mps2=motor_mps2)
    robot.forces[:, 0] = -20.0 * robot.between(3.0, 3.05)
    assert robot.run() == NOTHING


def test_being_lifted_and_carried_is_no_slide():
    robot = Wheeled(1e-6, [(0, 0.0), (3, 1.0)])
    robot.forces[:, 2] += 3.0 * robot.between(2.8, 3.2) - 3.0 * robot.between(3.2, 3.6)
    robot.forces[:, 0] += 0.8 * robot.between(3.0, 4.0) - 0.8 * robot.between(5.0, 6.0)
    assert robot.run() == NOTHING


def fused(friction):
    robot = Wheeled(friction, [(0, 1.0), (9, 0.0), (12, 1.0)], duration_s=15)
    robot.odometry_mps, robot.turn_radps = robot.motion.speed_mps, robot.rates[:, 2]
    return robot


def test_odometry_that_fuses_the_imu_is_noticed_and_claims_nothing(caplog):
    assert fused(0.3).run() == NOTHING
    assert "already fuses the IMU" in caplog.text


def test_joint_states_show_the_slides_that_fused_odometry_hides():
    robot = fused(0.3)
    assert robot.run(WITH_JOINTS) == (twice(0.3), [])
    assert "joint states" in robot.status and "fuse the IMU" in robot.status


def test_joint_states_and_an_imu_are_enough():
    robot = Wheeled(0.1)
    found = robot.run((Role.JOINT_STATES, Role.IMU), ingest={"wheel_radius_m": 0.08})
    assert found == (twice(0.1), [])
    assert robot.found[0].path_odom[0] == pytest.approx([3, 0, 0], abs=0.1)


@pytest.mark.slow
def test_a_bag_of_joint_states_and_an_imu_is_mapped(tmp_path, caplog):
    robot = Wheeled(0.15)
    with Recorder(tmp_path / "bag", 10**18) as bag:
        for rates, force, speed_mps in zip(
            robot.rates, robot.forces, robot.wheels_mps, strict=True
        ):
            bag.imu(rates, force)
            bag.wheels(speed_mps / 0.25, speed_mps / 0.25)
            bag.stamp_ns += 10**7
    results = run_bag(tmp_path / "bag", tmp_path, load_settings())
    assert results.settings.ingest.wheel_radius_m == pytest.approx(0.25, rel=0.1)
    assert "ingest.wheel_radius_m" in caplog.text
    assert results.traction[:, 3].tolist() == twice(0.15)
    assert "There is no odometry" not in describe_bag(tmp_path / "bag", load_settings())


def test_poses_with_jittery_stamps_stand_in_for_a_twist():
    ice, road = Wheeled(0.1), Wheeled(0.9, motor_mps2=1.0)
    ice.jitter_s = road.jitter_s = 0.008
    assert ice.run(has_twist=False) == (twice(0.1), [])
    assert road.run(has_twist=False) == NOTHING


def test_the_status_says_why_nothing_can_be_measured(caplog):
    robot = Wheeled(0.1)
    assert robot.run([Role.ODOMETRY]) == NOTHING and "no IMU" in robot.status
    assert robot.run(friction={"from_wheels": False}) == NOTHING
    robot.imu_late_s = 100.0
    assert robot.run() == NOTHING and "one clock" in robot.status
    robot.imu_late_s, robot.forces = 0.0, robot.forces / 9.81
    assert robot.run() == NOTHING and "m/s^2 with gravity" in caplog.text


def test_a_bound_from_the_users_own_estimator_is_placed():
    robot = Wheeled(0.9, duration_s=2)
    robot.run([Role.ODOMETRY])
    bound = header(1.9, "base_link")
    bound.header, bound.at_least = bound, 0.6
    robot.front_end.push(Role.FRICTION_BOUND, bound)
    (found,) = robot.front_end.step()
    assert isinstance(found, Traction) and (found.friction, found.slid) == (0.6, False)
    assert found.path_odom[0] == pytest.approx([1.9, 0, 0], abs=0.02)


def test_slides_on_one_patch_lap_after_lap_do_not_mark_the_lap():
    trail = Trail()
    for lap in range(20):
        for step in range(100 * lap, 100 * lap + 100):
            angle = step * np.pi / 50
            trail.add(step * 10**8, 1.5 * np.array([np.cos(angle), np.sin(angle), 0]))
        slide = Finding((10 * lap + 1) * 10**9, (10 * lap + 3) * 10**9, 0.1, True)
        assert trail.place(slide).between_odom is None


def test_only_a_long_series_of_slides_marks_the_ground_between_them():
    trail = Trail()
    for step in range(400):
        trail.add(step * 10**8, np.array([step / 10, 0, 0]))

    def is_joined(start_m, end_m, friction=0.1, slid=True):
        finding = Finding(start_m * 10**9, end_m * 10**9, friction, slid)
        return trail.place(finding).between_odom is not None

    assert [is_joined(0, 1), is_joined(4, 7), is_joined(9, 10), is_joined(15, 16)] == [0, 0, 1, 1]
    assert not is_joined(17, 20, friction=0.5)
    assert not is_joined(20, 21, friction=0.5, slid=False) and not is_joined(22, 23, friction=0.5)
