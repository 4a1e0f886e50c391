"""At 30 Hz two frames in three leave mapped surfaces alone, and nothing is missed for it."""

import numpy as np
import pytest
from occupancy_scenes import CAR, CRATE, WALL, cells, look, new_map, noisy, of_instance, raised

from benchmarks.simulation.blocks import Block
from semantic_mapping.core import keyframes
from semantic_mapping.core.geometry import planar_pose


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
@pytest.mark.parametrize("appears", [3, 4, 5])
def test_a_new_obstacle_is_mapped_in_the_same_frame(sensor, appears):
    particle_map, box = new_map(), Block("wall", (0.6, 0.6, 0.9), 6.05, -1.53)
    for step in range(appears):
        particle_map.update(look(step / 3, [WALL], sensor=sensor))
    assert not len(raised(particle_map.voxels()))
    particle_map.update(look(appears / 3, [WALL, box], sensor=sensor))
    assert len(raised(particle_map.voxels())) >= 9


def test_a_frame_between_keyframes_does_not_touch_what_is_mapped():
    particle_map = new_map()
    particle_map.update(look(0, [CRATE, WALL]))
    before = cells(raised(particle_map.voxels()))
    for step in (1, 2):
        particle_map.update(look(step / 3, [WALL]))
        assert cells(raised(particle_map.voxels())) == before
    for step in range(3, 10):
        particle_map.update(look(step / 3, [WALL]))
    assert len(raised(particle_map.voxels())) < 0.1 * len(before)


def test_a_mover_is_where_each_frame_sees_it():
    particle_map = new_map()
    for step in range(9):
        car = CAR.at(CAR.x_m + 0.3 * step, CAR.y_m)
        particle_map.update(look(step / 3, [car, WALL], speeds={7: 9.0}))
        rear_m = of_instance(particle_map.voxels(), 7)[:, 0].min()
        assert rear_m == pytest.approx(car.x_m - 2.1, abs=0.15)


@pytest.mark.slow
def test_noisy_surfaces_are_as_thin_as_if_each_frame_were_a_keyframe(monkeypatch):
    counts = []
    for period_ns in (keyframes.PERIOD_NS, 0):
        monkeypatch.setattr(keyframes, "PERIOD_NS", period_ns)
        particle_map, rng = new_map(noise_per_m2=0.0006), np.random.default_rng(0)
        for step in range(30):
            pose = planar_pose(0.05 * step, 0, 0.01 * step)
            particle_map.update(noisy(look(step / 3, [CRATE, WALL], pose), rng))
        counts.append(len(particle_map.voxels().centres))
    assert 0.9 * counts[1] < counts[0] <= counts[1]
