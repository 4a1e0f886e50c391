"""The stages that make the static map, joined as the pipeline joins them."""

import numpy as np

from benchmarks.simulation.hall import hall_settings
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.static_map.static_map import StaticMap
from semantic_mapping.tracking.tracker import Tracker


class Mapper:
    def __init__(self, **overrides):
        self.settings = hall_settings(**overrides)
        self.tracker = Tracker(self.settings)
        self.particles = ParticleMap(self.settings)
        self.static = StaticMap(self.settings)

    def feed(self, frames, laps=None):
        """With `laps`, the corrections are known all along."""
        for frame in frames:
            if laps:
                self.static.correct(laps.corrections())
            self.particles.update(self.tracker.update(frame, np.eye(4))[0])
            self.static.update(frame.stamp_ns, self.particles, frame.odom_T_sensor)
        return self

    def voxels(self):
        return self.static.voxels(self.particles)

    def state(self):
        return self.static.state(self.particles)


def of_class(voxels, name):
    return voxels.centres[voxels.class_ids == voxels.class_names.index(name)]
