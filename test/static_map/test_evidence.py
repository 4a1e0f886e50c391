"""What was measured stays until it is seen to be gone."""

from dataclasses import replace

import numpy as np
import pytest
from grid_scenes import Robot, box, camera, floor, lidar, region, walls

from semantic_mapping.core.datatypes import TrackedObject
from semantic_mapping.navigation.obstacles import saved_grid
from semantic_mapping.navigation.sight import Sight
from semantic_mapping.settings import load_settings

ROOM, HERE = [floor(), *walls()], (0, 0.01, 0)
CRATE = box((2.03, 2.43), (-0.3, 0.3), (0, 1.2))


def is_blocked(grid, thing):
    (x0, y0, _), (x1, y1, _) = thing[0]
    return bool((region(grid, (x0 - 0.11, x1 + 0.11), (y0 - 0.11, y1 + 0.11)) == 100).any())


def in_grids(robot, thing):
    return [is_blocked(grid, thing) for grid in robot.grids()]


def no_return_beyond(limit_m):
    return camera(pitch_rad=0, change=lambda depth_m, *_: np.where(depth_m < limit_m, depth_m, 0))


def labelled(sense, thing_mask, name, moving=False):
    """The pixels of the mask are an instance of that class, and the others are `mat`."""

    def with_labels(boxes, position):
        frame = sense(boxes, position)
        mask = thing_mask(frame.depth_m < sense(ROOM, position).depth_m)
        seen = TrackedObject(3, 1, 1, np.eye(4), np.zeros(3), np.ones(3), np.zeros(3), moving)
        ids = {"class_ids": mask.astype(np.uint16), "instance_ids": 3 * mask.astype(np.int32)}
        return replace(frame, **ids, class_names=("mat", name), objects=[seen] * bool(mask.any()))

    return with_labels


@pytest.mark.parametrize("sense", [camera(), lidar(0.3), lidar(0.5, range(-15, 16, 2))])
def test_a_crate_that_is_taken_away_goes_from_every_grid(sense):
    robot = Robot(0.1).drive([*ROOM, CRATE], [HERE] * 8, sense)
    assert in_grids(robot, CRATE) == [True] * 3
    assert in_grids(robot.drive(ROOM, [HERE] * 5, sense), CRATE) == [False] * 3


def test_beams_that_pass_either_side_of_a_thin_leg_do_not_clear_it():
    leg, far = box((0.543, 0.557), (0.443, 0.457), (0, 0.7)), (5.5, -1.5, 0)
    robot = Robot(0.1).drive([*ROOM, leg], [HERE] * 2, lidar(0.3))
    assert in_grids(robot.drive(ROOM, [far] * 12, lidar(0.3)), leg) == [True] * 3
    assert in_grids(robot.drive(ROOM, [HERE] * 5, lidar(0.3)), leg) == [False] * 3


@pytest.mark.parametrize("frames_seen, stays", [(1, False), (25, True)])
def test_no_return_clears_only_what_was_seen_briefly(frames_seen, stays):
    hall, sense = [floor()], no_return_beyond(5)
    robot = Robot(0.1).drive([*hall, CRATE], [HERE] * frames_seen, sense)
    assert in_grids(robot.drive(hall, [HERE] * 10, sense), CRATE) == [stays] * 3


def test_a_covered_camera_clears_nothing():
    robot = Robot(0.1).drive([*ROOM, CRATE], [HERE], no_return_beyond(7))
    assert in_grids(robot.drive(ROOM, [HERE] * 20, no_return_beyond(0)), CRATE) == [True] * 3


def test_someone_who_stands_still_is_an_obstacle_but_is_not_saved():
    robot = Robot(0.1).drive([*ROOM, CRATE], [HERE] * 5, labelled(camera(), np.copy, "person"))
    assert in_grids(robot, CRATE) == [True, True, False]


def test_the_floor_under_a_table_is_blocked_and_the_map_keeps_its_ground_classes():
    legs = [box((x, x + 0.06), (y, y + 0.06), (0, 0.7)) for x in (2.02, 2.82) for y in (-0.5, 0.7)]
    robot = Robot(0.1, classes={"ground": ["mat"], "names": ["mat", "table"]})
    robot.drive([floor(), *legs], [HERE] * 2, labelled(camera(), np.copy, "table"))
    state = robot.static.state(robot.particles)
    state["class_names"] = np.append(state["class_names"], "floor")  # a built-in ground class
    for grid in robot.whole(), saved_grid(state, load_settings()):
        assert (region(grid, (2.1, 2.8), (-0.4, 0.7)) == 100).all()
        assert (region(grid, (1.2, 1.9)) == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_skipped_frames_the_order_of_sensors_and_the_window_lose_no_obstacle(seed):
    """Things line a corridor: low, hanging and thin ones, and glass for the scanner alone."""
    rng = np.random.default_rng(seed)
    heights_m = [(0, 0.16), (0.6, 0.8), (0, 1.0), (0, 1.0)]
    sides_m, things = [0.4, 0.4, 0.03, 0.4], []
    for x_m, k in zip(np.arange(2, 9, 1.1), rng.permutation(8) % 4, strict=False):
        x_m, y_m = x_m + rng.uniform(0, 0.2), rng.choice([-1, 1]) * rng.uniform(0.6, 0.8) - 0.2
        things.append((k, box((x_m, x_m + sides_m[k]), (y_m, y_m + sides_m[k]), heights_m[k])))
    sides = [box((-2, 15), y_m, (0, 2)) for y_m in ((-2.2, -2.02), (2.02, 2.2))]
    corridor = [floor((-2, 15)), *sides]
    sensors = [
        (camera(), [*corridor, *(thing for k, thing in things if k != 3)]),
        (lidar(0.22), [*corridor, *(thing for _, thing in things)]),
    ]
    sizes = {"voxel_size_m": 0.1, "window_m": rng.choice([6.4, 9.6, 32.0]), "window_height_m": 6}
    robot, sight = Robot(0.1, occupancy=sizes), Sight()
    order, batch = rng.permutation(2), rng.integers(1, 4)  # one frame of each batch is mapped
    out = np.arange(0, 10, 0.15)
    for step, x_m in [*enumerate([*out, *out[::-2]])][::batch]:
        frames = [sensors[k][0](sensors[k][1], (x_m, 0.01, 0)) for k in order]
        for frame in frames:
            frame.stamp_ns, frame.odom_T_base = (1 + step) * 10**8, np.eye(4)
            frame.odom_T_base[0, 3] = x_m
        for frame in sight.in_turn(frames, 1):
            sight.see(frame)
            robot.particles.update(frame)
            robot.static.update(frame.stamp_ns, robot.particles, frame.odom_T_sensor)
    for grid in robot.whole(), robot.saved():
        assert [k for k, thing in things if not is_blocked(grid, thing)] == []
        assert (region(grid, (1, 9), (-0.1, 0.1)) == 0).all()
