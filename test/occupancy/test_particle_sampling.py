"""Surfaces that the rays sample more coarsely than the voxels, under the default noise settings."""

import numpy as np
import pytest
from occupancy_scenes import CRATE, cells, look, noisy, raised

from benchmarks.simulation.blocks import Block
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import Settings

SIDES = [Block("wall", (200, 1, 4), 0, side * 6.05) for side in (-1, 1)]
AHEAD = Block("wall", (0.4, 12, 3), 10.27, 0)


def share_kept(frames, chosen):
    """Of the chosen voxels that were ever occupied, the share that still is."""
    particle_map, ever = ParticleMap(Settings()), set()
    for frame in frames:
        particle_map.update(frame)
        centres = particle_map.voxels().centres
        now = cells(centres[chosen(*centres.T)])
        ever |= now
    assert len(ever) > 200
    return len(now) / len(ever)


def drive(sensor, step_m, blocks, steps=20, stay=6):
    for step in range(steps + stay):
        yield look(step, blocks, planar_pose(step_m * min(step, steps), 0, 0), sensor=sensor)


@pytest.mark.parametrize(("sensor", "step_m"), [("camera", -0.83), ("lidar", 0.83)])
@pytest.mark.slow
def test_ground_and_walls_at_a_grazing_angle_stay(sensor, step_m):
    def far(x, y, z):
        return (abs(x - 20 * step_m) > 20) & (abs(x - 20 * step_m) < 29)

    assert share_kept(drive(sensor, step_m, SIDES), far) > 0.98


def test_distant_ground_stays_in_noisy_depth():
    rng = np.random.default_rng(0)
    frames = (noisy(frame, rng) for frame in drive("camera", -0.83, []))
    assert share_kept(frames, lambda x, y, z: (x > 4) & (x < 12) & (abs(z - 0.1) < 0.05)) > 0.98


@pytest.mark.slow
def test_a_wall_stays_between_a_lidars_rings():
    frames = drive("lidar", -0.83, [AHEAD], stay=15)
    assert share_kept(frames, lambda x, y, z: z > 0.3) > 0.98


def test_ground_stays_as_it_passes_under_a_lidars_lowest_beam():
    frames = drive("lidar", 0.11, [], stay=0)
    assert share_kept(frames, lambda x, y, z: np.hypot(x - 2, y) < 6) > 0.98


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
def test_what_left_distant_ground_is_still_cleared(sensor):
    particle_map, wall = ParticleMap(Settings()), AHEAD.at(17.27, 0)
    particle_map.update(look(0, [CRATE.at(10.05, 0), wall], sensor=sensor))
    before = len(raised(particle_map.voxels()))
    for step in range(1, 12):
        particle_map.update(look(step, [wall], planar_pose(-4 - 0.4 * step, 0, 0), sensor=sensor))
    assert before > 10 and len(raised(particle_map.voxels())) <= 0.1 * before
