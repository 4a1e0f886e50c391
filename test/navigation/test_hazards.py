"""From depth to the local, the global and the saved grid, at each usual voxel size."""

import numpy as np
import pytest
from grid_scenes import (
    Robot,
    ahead,
    box,
    camera,
    cast,
    floor,
    free_share,
    is_barred,
    is_clear,
    lidar,
    region,
    walls,
)

pytestmark = pytest.mark.parametrize("voxel_m", [0.05, 0.1, 0.2])
ROOM = [floor(), *walls()]
BEAMS = np.linspace(-15, 15, 16)


@pytest.mark.parametrize("sensor", [camera(), lidar(0.5, BEAMS), lidar(0.08)])
def test_an_unlabelled_walker_is_an_obstacle_in_each_frame_and_leaves_no_trail(voxel_m, sensor):
    robot = Robot(voxel_m).drive(ROOM, ahead(0.2, 3), sensor)
    for y_m in (-0.8, -0.4, 0, 0.4, 0.8):
        walker = box((2.53, 2.8), (y_m - 0.2, y_m + 0.2), (0, 1.7))
        robot.drive([*ROOM, walker], [(0.2, 0.01, 0)], sensor, period_s=0.1)
        for grid in robot.local(), robot.whole():
            assert is_barred(grid, (2.4, 2.8), (y_m - 0.15, y_m + 0.15))
    for grid in robot.drive(ROOM, ahead(1, 20)[4:], sensor, period_s=0.1).grids():
        assert is_clear(grid, (1, 4), (-1.2, -0.2))


@pytest.mark.parametrize("floor_m", [0.0, 0.03, 0.13])
@pytest.mark.parametrize(("height_m", "depth_m"), [(0.18, 0.6), (0.14, 0.04), (0.05, 0.6)])
def test_what_is_higher_than_a_step_is_an_obstacle(voxel_m, floor_m, height_m, depth_m):
    thing = box((2.9, 2.9 + depth_m), (-0.4, 0.4), (floor_m, floor_m + height_m))
    robot = Robot(voxel_m).drive([floor(z_m=floor_m), thing], ahead(z_m=floor_m), camera())
    for grid in robot.grids():
        assert is_barred(grid, (2.7, 3.2), (-0.3, 0.3)) == (height_m > 0.1)
        assert is_clear(grid, (0, 2.6) if height_m > 0.1 else (0, 5))


def test_a_label_does_not_turn_a_box_or_a_steep_slope_into_ground(voxel_m):
    things = box((2.9, 3.5), (-1.2, -0.4), (0, 0.18)), floor((2.9, 4.2), 0, 0.6, (0.2, 1.4))
    for grid in Robot(voxel_m).drive([*ROOM, *things], ahead(), camera(labelled=True)).grids():
        assert is_barred(grid, (2.7, 3.2), (-1.1, -0.5)) and is_clear(grid, (0, 2.6))
        assert (region(grid, (3.4, 3.9), (0.3, 1.3)) == 100).mean() > 0.9


DROPS = {
    "sheer": [floor((3.1, 6), -0.6), *walls((-0.6, 2))],
    "one step": [floor((3.1, 6), -0.17), *walls((-0.6, 2))],
    "stairs": [floor((3.1 + 0.28 * i, 3.4 + 0.28 * i), -0.17 * (i + 1)) for i in range(9)],
    "bottomless": [],
    "trench": [floor((3.7, 6), thick_m=3), *walls()],
}


@pytest.mark.parametrize("sensor", [camera(1.2, 0.4, labelled=True), camera(0.4, 0.2)])
@pytest.mark.parametrize("beyond", DROPS)
def test_the_edge_of_a_drop_is_an_obstacle(voxel_m, beyond, sensor):
    robot = Robot(voxel_m).drive([floor((-2, 3.1)), *DROPS[beyond]], ahead(2.5, 11), sensor)
    for grid in robot.grids():
        assert is_barred(grid, (2.9, 3.45)) and is_clear(grid, (0, 2.8))


def test_a_lidar_with_few_beams_finds_a_drop_without_moving(voxel_m):
    world = [floor((-2, 2.5)), floor((2.5, 6), -0.4), *walls((-0.6, 2))]
    for grid in Robot(voxel_m).drive(world, ahead(0, 2), lidar(0.4, BEAMS)).grids():
        assert is_barred(grid, (2, 3)) and is_clear(grid, (-1, 1.9))


def test_a_low_camera_finds_the_near_edge_of_a_pit_from_its_far_wall(voxel_m):
    sides = [floor(y_m=y_m, thick_m=1) for y_m in ((0.5, 2.1), (-2.1, -0.5))]
    world = [floor((-2, 3.3)), floor((4.2, 6), thick_m=1), *sides]
    for grid in Robot(voxel_m).drive(world, ahead(2.5, 6), camera(0.25, 0)).grids():
        assert is_barred(grid, (3.1, 3.6), (-0.3, 0.3)) and is_clear(grid, (0, 2.9))


def test_a_glossy_floor_hides_no_wall_and_is_no_hole(voxel_m):
    mirrored = [*walls((-2.2, 0)), box((-2, 6), (-2, 2), (-2.3, -2.2))]

    def reflect(depth_m, origin, rays):
        x, y, z = (origin + rays * depth_m.clip(0, 99)[:, None]).T
        glossy = (np.abs(x - 3) < 0.6) & (np.abs(y) < 1.2) & (z < 0.01)
        return np.where(glossy, cast(mirrored, origin, rays), depth_m)

    for grid in Robot(voxel_m).drive(ROOM, ahead(), camera(change=reflect)).grids():
        assert is_barred(grid, (5.7, 6.1)) and is_clear(grid, (0, 5.6), (-1.7, 1.7))


@pytest.mark.parametrize("sensor", [lidar(0.08), lidar(0.3), lidar(0.3, (0, 2, 4, 6))])
def test_a_sensor_that_never_sees_the_floor_gives_walls_and_free_space(voxel_m, sensor):
    post = box((3.02, 3.3), (0.8, 1.2), (0, 1))
    for grid in Robot(voxel_m).drive([*ROOM, post], ahead(), sensor).grids():
        assert is_barred(grid, (5.7, 6.1)) and is_barred(grid, (2.9, 3.2), (0.85, 1.15))
        assert free_share(grid, (-1, 5)) > 0.95
    assert (region(grid, (3.5, 3.9), (1.15, 1.35)) == -1).all()  # behind the post


def test_high_rays_do_not_clear_unseen_floor(voxel_m):
    assert not free_share(Robot(voxel_m).drive(ROOM, ahead(), lidar(1.0)).saved(), (2, 5))


def test_a_scanner_erases_no_box_that_it_passes_over(voxel_m):
    world = [*ROOM, box((2.9, 3.5), (-0.4, 0.4), (0, 0.15))]
    robot = Robot(voxel_m).drive(world, ahead(), camera(), lidar(0.17))
    for grid in robot.drive(world, ahead(), lidar(0.17)).grids():
        assert is_barred(grid, (2.7, 3.2), (-0.3, 0.3)) and is_clear(grid, (0, 2.6))


@pytest.mark.parametrize("slope", [0.2, -0.2])
def test_a_ramp_is_ground(voxel_m, slope):
    world = [floor((-2, 2)), floor((2, 5), 0, slope), floor((5, 9), 3 * slope)]
    route = [(x_m, 0.01, slope * np.clip(x_m - 2, 0, 3)) for x_m in np.arange(0, 5, 0.4)]
    for grid in Robot(voxel_m).drive(world, route, camera(0.8, 0.5)).grids():
        assert is_clear(grid, (0, 7)) and free_share(grid, (1, 7)) > 0.97


def test_the_grids_show_the_storey_that_the_robot_is_on(voxel_m):
    below, above = box((3.02, 3.4), (-1.2, -0.6), (0, 1)), box((3.02, 3.4), (0.6, 1.2), (2.6, 3.6))
    world = [floor(), floor(z_m=2.6), *walls((0, 5)), below, above]
    robot = Robot(voxel_m)
    for z_m in (0, 2.6, 0):  # by lift
        for grid in robot.drive(world, ahead(z_m=z_m), camera(0.8, 0.15)).grids():
            assert is_barred(grid, (2.9, 3.2), (0.7, 1.1)) == (z_m > 0)
            assert is_barred(grid, (2.9, 3.2), (-1.1, -0.7)) == (z_m == 0)
            assert is_clear(grid, (0, 5.5), (-0.4, 0.4)) and free_share(grid, (2, 4)) > 0.9


def test_a_carried_camera_takes_the_floor_for_ground_and_not_the_table(voxel_m):
    table = box((1, 3), (-0.9, 0.1), (0.7, 0.75))
    robot = Robot(voxel_m).drive([*ROOM, table], ahead(2, z_m=1.5), camera(0, 0.8))
    for grid in robot.grids():
        assert (region(grid, (1.2, 2.8), (-0.7, -0.1)) == 100).all()
        assert free_share(grid, (1.5, 4), (0.5, 1)) > 0.95


def test_a_carried_camera_finds_the_floor_beyond_the_table_before_it(voxel_m):
    table = box((1.1, 2), (-0.6, 0.6), (0.7, 0.75))
    robot = Robot(voxel_m).drive([*ROOM, table], ahead(0, 2, z_m=1.6), camera(0, 0.15))
    for grid in robot.grids():
        assert is_barred(grid, (1, 2)) and is_clear(grid, (4, 5.6), (-1.5, 1.5))


def test_free_space_and_the_route_outlast_the_window_and_a_restart(voxel_m):
    robot = Robot(voxel_m).drive(ROOM, ahead(), lidar(0.2))
    robot.drive([], [(x_m, 0, 0) for x_m in range(4, 30, 3)], lidar(0.2))
    later = Robot(0.1)
    later.static.load(robot.static.state(robot.particles))
    for grid in robot.saved(), later.whole(), later.saved():
        assert is_barred(grid, (5.7, 6.1)) and free_share(grid, (-1, 5)) > 0.95


def test_a_map_without_tops_stays_drivable_and_new_low_obstacles_show_in_it(voxel_m):
    slope = [floor((-2, 9), 0.03, 0.05)]
    route = [(x_m, 0.01, 0.13 + 0.05 * x_m) for x_m in np.linspace(0, 4, 8)]
    earlier, robot = Robot(voxel_m).drive(slope, route, camera()), Robot(voxel_m)
    state = earlier.static.state(earlier.particles)
    robot.static.load(
        {k: v for k, v in state.items() if not k.startswith(("tops", "free", "route"))}
    )
    robot.drive([*slope, box((2.5, 3), (-0.4, 0.4), (0, 0.45))], route[:3] * 2, camera(0.8, 0.9))
    for grid in robot.grids():
        assert is_barred(grid, (2.3, 3), (-0.3, 0.3))
        assert is_clear(grid, (0, 2.2)) and is_clear(grid, (4, 7))
