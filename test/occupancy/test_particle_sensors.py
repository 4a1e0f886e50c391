"""Several sensors in one map."""

from dataclasses import replace

import numpy as np
import pytest
from occupancy_scenes import WALL, cells, look, new_map, raised

from benchmarks.simulation.blocks import Block
from semantic_mapping.core.datatypes import SensorModel
from semantic_mapping.core.geometry import planar_pose

BOX = Block("wall", (0.5, 1.2, 1.2), 6.05, 0.03)


def both(particle_map, steps, by_camera, by_lidar):
    """Yields the cells of what stands before the wall, after each frame."""
    for step in steps:
        for sensor, blocks in ("camera", by_camera), ("lidar", by_lidar):
            particle_map.update(look(step, [*blocks, WALL], sensor=sensor))
            yield cells(raised(particle_map.voxels()))


def test_each_frame_has_its_own_range():
    particle_map = new_map()
    for step, (range_m, walls) in enumerate([(10, False), (20, True), (10, True)]):
        frame = replace(look(step, [WALL]), sensor=SensorModel("camera", 0.2, range_m, 0.005, 0))
        particle_map.update(frame)
        assert (particle_map.voxels().centres[:, 0].max() > 15) == walls


def test_a_sensor_clears_nothing_under_its_least_range():
    particle_map = new_map()
    particle_map.update(look(0, [BOX, WALL]))
    before = cells(raised(particle_map.voxels()))
    particle_map.update(replace(look(1, [WALL]), sensor=SensorModel("", 8, 30, 0.005, 0)))
    assert before and cells(raised(particle_map.voxels())) == before


@pytest.mark.parametrize("seen", [([BOX], []), ([], [BOX])])
def test_what_only_one_sensor_sees_stays(seen):
    _, first, *later = both(new_map(), range(15), *seen)
    assert len(first) > 20 and all(len(now & first) > 0.95 * len(first) for now in later)


def test_what_both_saw_is_cleared_by_either():
    particle_map = new_map()
    *_, before = both(particle_map, range(2), [BOX], [BOX])
    for step in range(2, 6):
        particle_map.update(look(step, [WALL], planar_pose(0.1 * step, 0, 0), sensor="lidar"))
    assert len(raised(particle_map.voxels())) < 0.2 * len(before)


def test_probation_ends_although_other_sensors_look_elsewhere():
    particle_map, away = new_map(), look(0, [], planar_pose(0, 0, np.pi))
    for step in range(20):
        particle_map.update(look(step, [BOX, WALL] if step > 4 else [WALL]))
        for i in (1, 2):
            model, stamp_ns = SensorModel(f"rear{i}", 0.2, 5, 0.005, 0), (3 * step + i) * 10**8 // 3
            particle_map.update(replace(away, stamp_ns=stamp_ns, sensor=model))
        if step == 6:
            assert len(raised(particle_map.static_voxels())) < 0.5 * len(
                raised(particle_map.voxels())
            )
    assert len(raised(particle_map.static_voxels())) == len(raised(particle_map.voxels())) > 20
