"""The nodes save from copies, while the stages go on."""

import numpy as np
from friction_ground import Robot, patch

from benchmarks.simulation.hall import Laps, hall_settings
from semantic_mapping.nodes.runs.snapshots import snapshot
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.static_map.static_map import StaticMap


def test_a_friction_snapshot_stays_as_it_was():
    robot = Robot()
    robot.see(patch(0), "road")
    copy, before = snapshot(robot.map), robot.map.state()
    robot.see(patch(2), "ice")
    robot.touch(patch(0)[:5], 0.3)
    np.testing.assert_equal(copy.state(), before)


def test_a_voxel_snapshot_stays_as_it_was():
    settings, laps = hall_settings(), Laps()
    threaded = settings.occupancy.model_copy(update={"threads": 2})
    particles = ParticleMap(settings.model_copy(update={"occupancy": threaded}))
    static = StaticMap(settings)

    def drive():
        for frame in laps.frames(0.1):
            particles.update(frame)
            static.update(frame.stamp_ns, particles, frame.odom_T_sensor)

    drive()
    static_copy, particles_copy = snapshot(static), snapshot(particles)
    before = static.state(particles)
    drive()
    assert len(static.state(particles)["cells"]) > len(before["cells"]) > 0
    np.testing.assert_equal(static_copy.state(particles_copy), before)
