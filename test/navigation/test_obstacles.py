import itertools

import numpy as np
import pytest
from grid_scenes import HeldWorker
from hall_mapping import Mapper

from benchmarks.simulation.blocks import Block
from benchmarks.simulation.hall import Laps, off_walls_m
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import planar_pose, transform_points
from semantic_mapping.core.voxels import concatenate, select, unlabelled
from semantic_mapping.navigation.blocks import as_blocks, assemble
from semantic_mapping.navigation.local_grid import LocalObstacles, local_grid
from semantic_mapping.navigation.obstacles import ObstacleMap, saved_grid
from semantic_mapping.navigation.parts import parts
from semantic_mapping.navigation.terrain import Terrain
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import as_state
from semantic_mapping.static_map.scene import Scene

NAMES = ("road", "wall", "water")


def obstacle_grid(voxels, settings):
    """The grid of voxels alone: their lowest storey, with no free space but the ground seen."""
    return assemble(as_blocks(Terrain(settings).classify(Scene.of(voxels))), voxels.size_m)


def patch(x_m, y_m, z_m, name=None, slope=0.0, instance_id=0):
    """The voxels of a box, given by three ranges, on ground that climbs along x."""
    points = np.array(
        list(itertools.product(*(np.arange(a, b - 0.01, 0.1) for a, b in (x_m, y_m, z_m))))
    )
    points[:, 2] += slope * points[:, 0]
    centres = (np.unique(np.floor(points / 0.2 + 0.01), axis=0) + 0.5) * 0.2
    n = len(centres)
    class_ids = np.full(n, NAMES.index(name) if name else UNLABELLED, np.uint16)
    instance_ids = np.full(n, instance_id, np.int32)
    return Voxels(centres, class_ids, instance_ids, np.zeros((n, 3), np.uint8), NAMES, 0.2)


def merged(first, *others):
    return concatenate(first, merged(*others)) if others else first


def at(grid, points_xy):
    """The cells as Nav2 reads them: row-major from the origin."""
    x, y = np.floor((np.atleast_2d(points_xy) - grid.origin_xy) / grid.resolution_m).astype(int).T
    return grid.cells.ravel()[y * grid.cells.shape[1] + x].tolist()


def check_for_nav2(grid):
    assert grid.cells.dtype == np.int8
    assert set(np.unique(grid.cells)) <= {-1, 0, 100}
    assert 0 < min(grid.cells.shape) <= max(grid.cells.shape) <= 32767


@pytest.mark.parametrize("slope", [0, 0.25, -0.25])
@pytest.mark.parametrize("labelled", [True, False])
def test_ground_is_free_and_what_stands_on_it_is_not(labelled, slope):
    ground, wall = ("road", "wall") if labelled else (None, None)
    world = merged(
        patch((-10, 10), (-6, 0), (0, 0.05), ground, slope),
        patch((-10, 10), (2, 6), (0, 0.05), ground, slope),
        patch((-8, -7), (-3, -2), (0, 0.6), wall, slope),  # a low box
        patch((-2, 0), (0.4, 1.6), (0.8, 0.85), wall, slope),  # a table over unseen ground
        patch((3, 5), (-5, -3), (2.6, 3.0), wall, slope),  # a crown over seen ground
        patch((6, 8), (0.4, 1.6), (2.6, 3.0), wall, slope),  # and over unseen ground
        patch((0, 0.1), (4, 4.1), (-1.5, -1.45), None, slope),  # a false depth
    )
    grid = obstacle_grid(world, Settings())
    check_for_nav2(grid)
    assert at(grid, [(-7.5, -2.5), (-1, 1), (4, -4), (7, 1), (-6, 1)]) == [100, 100, 0, -1, -1]
    assert (grid.cells == 100).sum() == 5 * 5 + 10 * 6
    assert (grid.cells == 0).sum() == 100 * 50 - 5 * 5


def test_flat_things_with_a_class_or_an_instance_are_obstacles():
    world = merged(
        patch((0, 4), (0, 4), (0, 0.05), "road"),
        patch((4, 6), (0, 4), (0, 0.05), "water"),
        patch((1, 1.4), (1, 1.4), (0.2, 0.25), instance_id=3),
    )
    assert at(obstacle_grid(world, Settings()), [(3, 3), (5, 2), (1.1, 1.1)]) == [0, 100, 100]


def sheet(x_m, y_m, height_m):
    """Voxels of 5 cm, with tops, on a surface whose height is a function of x and y."""
    x, y = (a.ravel() + 0.025 for a in np.meshgrid(np.arange(*x_m, 0.05), np.arange(*y_m, 0.05)))
    tops_m = height_m(x, y) + 0 * x
    z = (np.floor(tops_m / 0.05) + 0.5) * 0.05
    return unlabelled(np.c_[x, y, z], tops_m - z, 0.05)


@pytest.mark.parametrize(("share", "top"), [(1.0, 0), (0.5, 100)])
def test_a_closed_ramp_leads_up_to_a_platform_and_scattered_points_do_not(share, top):
    ramp = sheet((3, 5), (0, 1), lambda x, y: 0.3 * (x - 3))
    ramp = select(ramp, np.random.default_rng(0).random(len(ramp.centres)) < share)
    world = merged(sheet((0, 3), (0, 3), lambda *_: 0), ramp, sheet((5, 6), (0, 1), lambda *_: 0.6))
    assert at(obstacle_grid(world, Settings()), [(1, 1), (5.5, 0.5)]) == [0, top]


@pytest.mark.parametrize(("noise_m", "lower_m", "gap"), [(0, 0.17, 100), (0.02, 0.17, 0)])
def test_an_unseen_step_must_stand_out_from_the_floors_own_unevenness(noise_m, lower_m, gap):
    rng = np.random.default_rng(0)

    def height_m(x, y):  # the two sides of the gap meet at y = 3 m
        return -lower_m * (x > 2) * ((3 - y) / 2).clip(0, 1) + rng.normal(0, noise_m, len(x))

    ground = sheet((0, 4), (0, 4), height_m)
    x, y, _ = ground.centres.T
    ground = select(ground, (np.abs(x - 2) > 0.2) | (y > 3))
    rays = as_state(sheet((0, 4), (0, 4), lambda *_: 0.2))
    state = {"free_cells": rays["cells"], "free_tops_m": rays["tops_m"], **as_state(ground)}
    state["route"] = np.array([[1.0, 3.5, 0]])
    assert at(saved_grid(state, Settings()), (2, 0.5)) == [gap]


def test_empty_and_vast_maps_stay_within_the_limits_of_nav2():
    check_for_nav2(obstacle_grid(Mapper().voxels(), Settings()))
    posts = [patch((x, x + 0.1), (5e6, 5e6 + 0.1), (0, 1), "wall") for x in (4e5, 4.2e5)]
    grid = obstacle_grid(merged(*posts), Settings())
    check_for_nav2(grid)
    assert at(grid, [post.centres[0, :2] for post in posts]) == [100, 100]


def occupied_points(grid):
    return (np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * grid.resolution_m + grid.origin_xy


def test_the_live_grid_grows_in_steps_and_follows_a_loop_closure():
    laps, mapper = Laps(drift=0.1), Mapper()
    live, shapes = ObstacleMap(mapper.settings), set()
    for _ in range(20):
        mapper.feed(laps.frames(1 / 18))
        grid = live.update(mapper.static, mapper.particles)
        check_for_nav2(grid)
        shapes.add((*grid.origin_xy, *grid.cells.shape))
    assert len(shapes) <= 3
    assert (off_walls_m(occupied_points(grid)) > 0.35).mean() > 0.2

    mapper.static.correct(laps.corrections())
    for _ in range(2):
        grid = live.update(mapper.static, mapper.particles)
    assert (off_walls_m(occupied_points(grid)) > 0.35).mean() < 0.02
    whole = occupied_points(obstacle_grid(mapper.voxels(), mapper.settings))
    assert np.mean(np.equal(at(grid, whole), 100)) > 0.95


def test_a_mover_is_an_obstacle_where_it_is_now_and_leaves_no_trail():
    laps, mapper = Laps(start=planar_pose(40, -7, 2.0)), Mapper()
    live, nearby = ObstacleMap(mapper.settings), LocalObstacles(mapper.settings)
    for i in range(8):
        person = Block("person", (0.4, 0.5, 1.7), 4.5 + 0.3 * i, -6 + 0.3 * i, instance_id=2)
        mapper.feed(laps.frames(1 / 90, (person,)), laps)
        cloud_odom = nearby.update(mapper.static, mapper.particles)
        grid = live.update(mapper.static, mapper.particles, cloud_odom)
        map_T_odom = mapper.static.map_T_odom
        cloud = transform_points(map_T_odom, cloud_odom)
        local = local_grid(cloud_odom, mapper.static.sensor_odom, mapper.settings)
        check_for_nav2(local)
        assert set(at(local, cloud_odom[:, :2])) == {100}
        local_map = transform_points(map_T_odom, np.pad(occupied_points(local), ((0, 0), (0, 1))))
        farthest_m = 0
        for points in (occupied_points(grid), cloud, local_map):
            off_m = np.hypot(*(points[off_walls_m(points) > 0.35, :2] - (person.x_m, person.y_m)).T)
            assert off_m.min() < 0.4
            farthest_m = max(farthest_m, off_m.max())
    assert farthest_m < 0.7


def test_the_local_grid_covers_the_window_and_seldom_moves():
    settings, origins = Settings(), set()
    corners = np.array([[-0.5, -0.5, 0], [0.5, 0.5, 0]]) * (settings.occupancy.window_m - 0.01)
    for x_m in np.arange(-10, 10, 0.1):
        sensor = np.array([x_m, -300, 1])
        grid = local_grid(sensor + np.vstack([corners, 3 * corners]), sensor, settings)
        assert at(grid, (sensor + corners)[:, :2]) == [100, 100]
        assert (grid.cells == 100).sum() == 2
        origins.add(tuple(grid.origin_xy))
    assert len(origins) <= 4


def test_a_loaded_map_shows_far_from_the_robot():
    mapper = Mapper()
    far = [patch((x, x + 4), (0, 4), (0, 0.05), "road") for x in (-200, 90)]
    mapper.static.load(as_state(merged(*far, patch((91, 92), (1, 2), (0, 1), "wall"))))
    live = ObstacleMap(mapper.settings)
    for _ in range(2):
        grid = live.update(mapper.static, mapper.particles)
    assert at(grid, [(-199, 1), (91.5, 1.5), (0, 0)]) == [0, 100, -1]
    assert LocalObstacles(mapper.settings).update(mapper.static, mapper.particles).shape == (0, 3)


def test_a_long_hill_is_painted_in_parts_without_seams():
    mapper, x_m = Mapper(), np.arange(0, 900, 1.0)
    posts = [patch((x, x + 0.4), (0, 0.4), (0, 1), slope=0.05) for x in range(10, 900, 40)]
    world = merged(patch((0, 900), (-1, 1), (0, 0.05), slope=0.05), *posts)
    route = np.c_[x_m, 0 * x_m - 0.5, 0.05 * x_m + 0.1]
    mapper.static.load(as_state(world) | {"route": route})
    mapper.feed(Laps(start=planar_pose(-30, 0, 0)).frames(1 / 360))
    assert len(list(parts(np.array(mapper.static.squares())))) > 1
    grid = ObstacleMap(mapper.settings).update(mapper.static, mapper.particles)
    assert set(at(grid, route[20:, :2])) == {0}
    assert set(at(grid, [post.centres[0, :2] for post in posts[1:]])) == {100}


def test_the_whole_map_is_repainted_on_another_thread_without_losing_the_window():
    mapper, worker = Mapper(), HeldWorker()
    mapper.static.load(as_state(patch((90, 94), (0, 4), (0, 0.05), "road")))
    live = ObstacleMap(mapper.settings, worker)
    live.update(mapper.static, mapper.particles)
    mapper.feed(Laps().frames(0.05))
    obstacles = LocalObstacles(mapper.settings).update(mapper.static, mapper.particles)
    walls = occupied_points(live.update(mapper.static, mapper.particles, obstacles))
    assert live.is_behind and len(walls)
    worker.finish()
    grid = live.update(mapper.static, mapper.particles, obstacles)
    assert at(grid, (92, 2)) == [0] and set(at(grid, walls)) == {100}
