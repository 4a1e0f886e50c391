"""The live grids at 30 Hz, while the ground is found on a worker that is always late."""

import numpy as np
import pytest
from grid_scenes import (
    HeldWorker,
    Robot,
    ahead,
    box,
    camera,
    floor,
    free_share,
    is_barred,
    is_clear,
    walls,
)

ROOM = [floor(), *walls()]


def after_a_look(world, sensor, voxel_m=0.1):
    worker = HeldWorker()
    robot = Robot(voxel_m, worker).drive(world, ahead(0.2, 3), sensor)
    robot.whole()
    worker.finish()
    return robot, worker


@pytest.mark.parametrize("height_m", [0.14, 1.7])
def test_what_appears_is_in_both_grids_of_that_frame_and_goes_with_it(height_m):
    robot, _ = after_a_look(ROOM, camera())
    for y_m in (-0.8, 0, 0.8):
        thing = box((2.53, 2.8), (y_m - 0.2, y_m + 0.2), (0, height_m))
        robot.drive([*ROOM, thing], [(0.2, 0.01, 0)], camera(), period_s=1 / 30)
        for grid in robot.local(), robot.whole():
            assert is_barred(grid, (2.4, 2.8), (y_m - 0.15, y_m + 0.15))
    robot.drive(ROOM, [(0.2, 0.01, 0)] * 4, camera(), period_s=1 / 30)
    assert is_clear(robot.local(), (1, 4), (-1.2, 1.2))


@pytest.mark.parametrize("frames_before", [1, 2, 3])
def test_a_box_within_the_floors_own_voxels_shows_in_any_frame(frames_before):
    robot, _ = after_a_look(ROOM, camera(), 0.2)
    robot.drive(ROOM, [(0.2, 0.01, 0)] * frames_before, camera(), period_s=1 / 30)
    world = [*ROOM, box((2.53, 2.9), (-0.3, 0.3), (0, 0.16))]
    grid = robot.drive(world, [(0.2, 0.01, 0)], camera(), period_s=1 / 30).local()
    assert is_barred(grid, (2.4, 3), (-0.15, 0.15))


def test_a_wall_and_a_drop_show_at_once_where_nothing_was_seen_before():
    robot, _ = after_a_look([floor((-2, 2))], camera(change=lambda d, *_: np.where(d < 2, d, 0)))
    world = [floor((-2, 2)), floor((2, 5), -0.4), box((5, 5.2), (-2, 2), (-0.4, 1))]
    grid = robot.drive(world, [(0.2, 0.01, 0)], camera(), period_s=1 / 30).local()
    assert is_barred(grid, (2, 4)) and is_barred(grid, (4.9, 5.3)) and is_clear(grid, (0, 1.9))


def test_a_late_worker_delays_the_edge_of_a_drop_by_under_a_second():
    robot, _ = after_a_look([], camera(change=lambda d, *_: 0 * np.isfinite(d)))
    for _ in range(9):
        grid = robot.drive([floor((-2, 2))], [(0.2, 0.01, 0)], camera(), period_s=0.1).local()
    assert is_barred(grid, (1.8, 2.35)) and is_clear(grid, (0, 1.7))


def test_the_global_grid_has_what_was_passed_while_nobody_asked_for_it():
    world = [floor((-2, 40))]
    robot, worker = after_a_look(world, camera(), 0.2)
    robot.drive(world, ahead(30, 16), camera()).whole()
    worker.finish()
    assert free_share(robot.whole(), (2, 32)) > 0.95
