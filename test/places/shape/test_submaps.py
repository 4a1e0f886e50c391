"""What a submap holds, and what it leaves out."""

import numpy as np
import pytest

from benchmarks.simulation.blocks import FLOOR_M, Block, photograph, sweep
from semantic_mapping.core.datatypes import UNLABELLED, TrackedObject
from semantic_mapping.core.geometry import planar_pose, transform_points
from semantic_mapping.places.shape.submaps import SubmapBuilder
from semantic_mapping.settings import Settings

WALL = Block("wall", (1, 30, 4), 6.5, 0)
SENSORS = [lambda *view: photograph(*view, width=96), sweep]


def points_of(sense, scene, change=lambda frame: None):
    builder, submaps = SubmapBuilder(Settings()), []
    for time_s in np.arange(11) / 5:
        pose = planar_pose(0.2 * time_s, 0, 0.1 * time_s)
        frame = sense(time_s, pose, [WALL, *scene(time_s)])
        change(frame)
        submaps.append(builder.update(frame, pose))
    assert not any(submaps[:-1])
    return transform_points(pose, submaps[-1].points_base.astype(float))


def in_the_open(points):
    return int(((points[:, 0] < 5.5) & (points[:, 2] > 0.7)).sum())


@pytest.mark.parametrize("sense", SENSORS)
def test_an_unlabelled_walker_is_left_out_and_the_surfaces_stay(sense):
    def unlabel(frame):
        frame.class_ids[:] = UNLABELLED

    walker = Block("person", (0.4, 0.4, 1.7), 4, 0)
    standing = points_of(sense, lambda _: [walker], unlabel)
    walking = points_of(sense, lambda time_s: [walker.at(4, 1.2 * time_s - 1)], unlabel)
    assert in_the_open(standing) > 10
    assert in_the_open(walking) == 0
    on_wall, on_floor = abs(walking[:, 0] - 6) < 0.03, abs(walking[:, 2] - FLOOR_M) < 0.03
    assert on_wall.sum() > 300 and on_floor.sum() > 100 and (on_wall | on_floor).mean() > 0.95


def test_people_and_tracked_movers_are_left_out_but_parked_cars_stay():
    def tracked(moving):
        car = TrackedObject(7, 0, 3, np.eye(4), *np.zeros((3, 3)), moving)
        return lambda frame: frame.objects.append(car)

    car, person = Block("car", (1, 2, 1.5), 4, 0, instance_id=7), Block("person", (1, 1, 2), 4, 0)
    assert in_the_open(points_of(SENSORS[0], lambda _: [car], tracked(False))) > 10
    assert in_the_open(points_of(SENSORS[0], lambda _: [car], tracked(True))) == 0
    assert in_the_open(points_of(SENSORS[0], lambda _: [person])) == 0


def test_a_blind_sensor_gives_no_submap():
    builder = SubmapBuilder(Settings())
    for time_s in range(5):
        frame = photograph(time_s, np.eye(4), [], width=32)
        frame.depth_m[:] = 0
        assert builder.update(frame, np.eye(4)) is None
