"""A covered or frozen sensor does not count as seeing."""

from dataclasses import replace

import numpy as np
import pytest
from grid_scenes import box, camera, floor, lidar, walls

from semantic_mapping.core.datatypes import SensorModel
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.navigation.sight import Sight

ROOM = [floor(), *walls()]
VIEWS = {"camera": camera()(ROOM, (0, 0, 0)), "lidar": lidar(0.3)(ROOM, (0, 0, 0))}


def frame_of(kind, step, noise_m=0.005, yaw_rad=0.0, name="front", seed=None):
    frame, rng = replace(VIEWS[kind]), np.random.default_rng(step if seed is None else seed)
    frame.stamp_ns, frame.odom_T_base = (1 + step) * 10**8, np.eye(4)
    frame.odom_T_sensor = planar_pose(0, 0, yaw_rad) @ frame.odom_T_sensor
    frame.sensor = SensorModel(name, 0.0, 7, noise_m, 0)
    if frame.camera:
        frame.depth_m = frame.depth_m + rng.normal(0, noise_m, frame.depth_m.shape)
    else:
        points = frame.points_sensor
        frame.points_sensor = points * rng.normal(1, noise_m / 3, (len(points), 1))
    return frame


def covered(frame, value):
    if frame.camera:
        return replace(frame, depth_m=np.full_like(frame.depth_m, value))
    return replace(frame, points_sensor=frame.points_sensor[:0])


@pytest.mark.parametrize("kind", VIEWS)
@pytest.mark.parametrize("fault", [0.0, np.nan, 0.05, "frozen"])
def test_a_covered_or_frozen_sensor_sees_nothing_until_it_recovers(kind, fault):
    sight = Sight()
    for step in range(10):
        sight.see(frame_of(kind, step))
    for step in range(10, 25):
        frame = frame_of(kind, step, seed=9)
        sight.see(frame if fault == "frozen" else covered(frame, fault))
    assert sight.seen_ns == 10**9
    assert ("frozen" if fault == "frozen" else "covered") in sight.problem()
    assert "Nav2 stops" in sight.problem()
    sight.see(frame_of(kind, 25))
    assert sight.seen_ns == 26 * 10**8 and sight.problem() is None


@pytest.mark.parametrize("sense", [camera(), lidar(0.3)])
def test_a_simulated_sensor_without_noise_may_repeat_itself_after_someone_has_passed(sense):
    sight = Sight()
    for step in range(25):
        x_m = 0.6 + 0.05 * min(step, 10)
        frame = sense([*ROOM, box((x_m, x_m + 0.4), (-0.5, 0.5), (0, 1.8))], (0, 0, 0))
        sight.see(replace(frame, stamp_ns=step * 10**8))
    assert sight.seen_ns == 24 * 10**8 and sight.problem() is None


@pytest.mark.parametrize("yaw_rad, words", [(np.pi, "behind"), (np.pi / 2, "to the left")])
@pytest.mark.parametrize("is_silent", [False, True])
def test_the_blind_direction_is_named_while_another_sensor_sees(yaw_rad, words, is_silent):
    sight = Sight()
    for step in range(20):
        sight.see(frame_of("camera", step))
        other = frame_of("camera", step, yaw_rad=yaw_rad, name="other")
        if step < 5 or not is_silent:
            sight.see(other if step < 5 else covered(other, 0))
    assert sight.seen_ns == 20 * 10**8
    assert sight.problem().startswith(f"Blind {words}: 'other'") and "front" not in sight.problem()


def test_under_overload_the_sensors_take_turns():
    sight, mapped = Sight(), []
    for step in range(6):
        waiting = [frame_of("camera", step), frame_of("lidar", step, name="laser")]
        (frame,) = sight.in_turn(waiting, 1)
        sight.see(frame)
        mapped.append(frame.sensor.name)
    assert mapped == ["front", "laser"] * 3
    assert [id(x) for x in sight.in_turn(waiting, 5)] == [id(x) for x in waiting]
