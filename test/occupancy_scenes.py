"""Small scenes for the particle map's tests."""

import numpy as np

from benchmarks.simulation.blocks import Block, photograph, sweep
from benchmarks.simulation.blocks_truth import with_objects
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import load_settings

CAR = Block("car", (4.2, 1.8, 1.3), 10.03, 2.57, instance_id=7)
CRATE = Block("crate", (1.2, 0.8, 0.9), 6.05, -1.53, instance_id=5)
WALL = Block("wall", (0.4, 30, 4), 16.27, 0)
HERE = np.eye(4)


def settings_with(**occupancy):
    sensor = {"noise_m": 0.005, "noise_per_m2": occupancy.pop("noise_per_m2", 0.0)}
    classes = {"movable": ["car", "person"], "ground": ["floor"]}
    return load_settings(None, {"classes": classes, "sensor": sensor, "occupancy": occupancy})


def new_map(**occupancy):
    return ParticleMap(settings_with(**occupancy))


def look(step, blocks, pose=HERE, speeds=None, sensor="camera"):
    """The frame at 10 Hz, with exact depth and exact tracking."""
    sense = photograph if sensor == "camera" else sweep
    return with_objects(sense(step / 10, pose, blocks), blocks, speeds)


def noisy(frame, rng, noise_per_m2=0.0006):
    frame.depth_m += rng.normal(0, 0.005 + noise_per_m2 * np.minimum(frame.depth_m, 30) ** 2)
    return frame


def circle(particle_map, block, first_step=0, radius_m=7.0):
    """Walk round a block, looking at it, for four seconds."""
    for step, angle in enumerate(np.linspace(0, 2 * np.pi, 21), first_step // 2):
        x_m, y_m = block.x_m - radius_m * np.cos(angle), block.y_m - radius_m * np.sin(angle)
        particle_map.update(look(2 * step, [block], planar_pose(x_m, y_m, angle)))


def cells(points, size_m=0.2):
    return set(map(tuple, np.floor(points / size_m).astype(int).tolist()))


def of_instance(voxels, instance_id):
    return voxels.centres[voxels.instance_ids == instance_id]


def raised(voxels):
    """The centres above the floor and before the wall."""
    return voxels.centres[(voxels.centres[:, 2] > 0.3) & (voxels.centres[:, 0] < 15.5)]
