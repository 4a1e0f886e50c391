import logging

import numpy as np
import pytest
from friction_ground import Robot, patch

from semantic_mapping.navigation.speed_mask import SpeedMask
from semantic_mapping.settings import load_settings

ORIGIN = np.zeros(3)


def new_mask(**own):
    return SpeedMask(load_settings(overrides={"speed_mask": own}))


def nav2_percent(grid, x_m, y_m=0.0):
    """What Nav2's speed filter makes of the cell under the robot; 100 where it sets no limit."""
    column, row = np.floor((np.array([x_m, y_m]) - grid.origin_xy) / grid.resolution_m).astype(int)
    assert row >= 0 and column >= 0
    cell = grid.cells[row, column]
    limit = cell * SpeedMask.multiplier + SpeedMask.base
    return 100 if cell == 0 or not 0 < limit <= 100 else limit


@pytest.fixture
def robot():
    """A road with a strip of ice, one voxel wide, from x = 10 m."""
    robot = Robot()
    robot.see(patch(-10, -4, length_m=30, width_m=8), "road")
    robot.see(patch(10, -4, length_m=0.4, width_m=8), "ice", frames=60)
    return robot


def test_the_mask_follows_the_rules_of_the_speed_filter(robot):
    grid = new_mask().update(robot.map, ORIGIN)
    assert SpeedMask.filter_type == 1
    assert grid.cells.dtype == np.int8 and grid.cells.min() == 0 and grid.cells.max() <= 99
    assert nav2_percent(grid, 0) == 100
    assert nav2_percent(grid, 10.2) <= 35
    assert nav2_percent(grid, 0, 10) == 50


@pytest.mark.parametrize("friction", [-0.2, 0.0, 0.01, 0.2])
@pytest.mark.parametrize(
    "own", [{}, {"min_percent": 1, "max_speed_mps": 0.1}, {"full_speed_friction": 0.25}]
)
def test_ice_is_never_no_limit(friction, own):
    robot = Robot()
    robot.touch(patch(-2, -2)[40:60], friction, noise=0)
    grid = new_mask(unobserved_percent=100, **own).update(robot.map, ORIGIN)
    assert 0 < nav2_percent(grid, 0) < 90


@pytest.mark.parametrize("speed_mps", [1.0, 4.0])
def test_a_robot_that_obeys_the_mask_can_brake_before_the_ice(robot, speed_mps):
    grid = new_mask(max_speed_mps=speed_mps).update(robot.map, ORIGIN)
    x_m = np.arange(-2, 10, 0.05)
    speeds = np.array([nav2_percent(grid, x) for x in x_m]) / 100 * speed_mps
    on_ice = nav2_percent(grid, 10.2) / 100 * speed_mps
    assert speeds[0] == speed_mps
    step = 0.05 * speed_mps  # limits are rounded down, that on the ice too
    assert (speeds**2 <= (on_ice + step) ** 2 + 2 * 1.0 * (9.5 - x_m).clip(0)).all()


def test_a_mask_comes_only_when_it_has_changed(robot):
    mask = new_mask()
    assert mask.update(robot.map, ORIGIN) is not None
    assert mask.update(robot.map, ORIGIN) is None
    robot.see(patch(0), "road")
    assert mask.update(robot.map, [2, 0, 0]) is None
    robot.see(patch(0), "ice")
    assert nav2_percent(mask.update(robot.map, ORIGIN), 1, 1) < 50


def test_ice_far_off_waits_for_a_later_mask_unless_the_robot_nears_it():
    robot, waiting, nearing = Robot(), new_mask(), new_mask()
    robot.see(patch(-10, -4, length_m=30, width_m=8), "road")
    for mask in waiting, nearing:
        mask.update(robot.map, ORIGIN, 0.0)
    robot.see(patch(4, -4, length_m=1, width_m=8), "ice", frames=60)
    assert waiting.update(robot.map, ORIGIN, 1.0) is None
    assert nav2_percent(waiting.update(robot.map, ORIGIN, 5.0), 4.5) <= 35
    assert nav2_percent(nearing.update(robot.map, [3.5, 0, 0], 1.0), 3.5) < 100


def test_the_robot_stays_well_inside_the_mask_even_of_an_empty_map():
    mask, friction, grid = new_mask(unobserved_percent=50), Robot().map, None
    for x_m in range(0, -200, -2):
        grid = mask.update(friction, [x_m, 5e6, 0]) or grid
        assert nav2_percent(grid, x_m - 14, 5e6) == nav2_percent(grid, x_m + 14, 5e6) == 50


def test_ice_up_a_slope_counts_and_ice_on_the_next_floor_does_not():
    robot = Robot()
    robot.see(patch(-2, -2), "road")
    robot.see(np.r_[patch(-2, -2, z_m=3), patch(10, -2, z_m=2)], "ice")
    grid = new_mask().update(robot.map, ORIGIN)
    assert nav2_percent(grid, 0) == 100 and nav2_percent(grid, 12) <= 35


def test_the_worse_wheel_sets_the_limit_and_other_properties_do_not():
    def percent(*values):
        robot = Robot(properties=["front_friction", "rear_friction", "sinkage"])
        robot.touch(patch(-2, -2), values)
        return nav2_percent(new_mask().update(robot.map, ORIGIN), 0)

    assert percent(0.9, 0.9, 0.0) == 100 and percent(0.9, 0.1, 0.9) < 50


def test_the_size_is_bounded_and_says_when_it_is_too_small(caplog):
    grid = new_mask(size_m=1e6, max_speed_mps=30).update(Robot().map, ORIGIN)
    assert grid.cells.shape == (256, 256) and "speed_mask.size_m" in caplog.text


def test_nothing_slows_a_robot_that_knows_no_ground_or_only_a_floor(caplog):
    caplog.set_level(logging.INFO)
    robot, mask = Robot(), new_mask()
    assert nav2_percent(mask.update(robot.map, ORIGIN), 0) == 100
    assert "No speed limit: no ground class" in caplog.text
    robot.see(patch(1, -2), "floor")  # from the end of the camera's blind zone
    grid = mask.update(robot.map, ORIGIN)
    assert nav2_percent(grid, 0) == nav2_percent(grid, 3) == 100
    robot.touch(patch(1, -2)[40:60], 0.15)
    assert nav2_percent(mask.update(robot.map, [3, 0, 0]), 3) < 60
    assert "%: 'floor' ground" in caplog.text


def test_a_prior_that_the_user_gives_for_unknown_ground_limits_the_speed():
    robot = Robot(prior_mean=[0.3])
    robot.see(patch(-2, -2), "floor")
    assert nav2_percent(new_mask().update(robot.map, ORIGIN), 0) < 50


def test_the_limit_is_steady_along_the_edge_of_slow_ground_and_lifts_after_it(caplog):
    caplog.set_level(logging.INFO)
    robot, mask, masks, limits = Robot(), new_mask(), [], []
    robot.see(patch(-2, -4, length_m=24, width_m=8), "road")
    robot.see(patch(-2, 1.6, length_m=12, width_m=2.4), "grass", frames=60)
    for time_s in np.arange(0, 16, 0.2):
        position = [time_s, 0.2 + 0.4 * np.cos(5 * time_s), 0]
        masks += filter(None, [mask.update(robot.map, position, time_s)])
        limits.append(nav2_percent(masks[-1], *position[:2]))
    assert len(masks) <= 6  # the square moves three times
    assert np.count_nonzero(np.diff(limits)) <= 2 and limits[0] < 70 and limits[-1] == 100
    assert "'grass' ground" in caplog.text and len(caplog.records) <= 3


def test_the_log_follows_a_limit_that_rises_only_part_of_the_way(robot, caplog):
    caplog.set_level(logging.INFO)
    mask, grid, limits = new_mask(max_speed_mps=3), None, []
    for time_s, x_m in enumerate([10.2, 8, 7, 7, 7, 7]):
        grid = mask.update(robot.map, [x_m, 0, 0], time_s) or grid
        limits.append(nav2_percent(grid, x_m))
        assert caplog.messages[-1].startswith(f"Speed limit {limits[-1]:.0f}%")
    assert limits[0] < limits[-1] < 100
