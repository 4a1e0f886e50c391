"""Short drives among blocks, for the tracker's tests."""

import numpy as np

from benchmarks.simulation.blocks import CLASS_NAMES, Block, photograph, sweep
from semantic_mapping.core.datatypes import UNLABELLED, Box2D
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.settings import load_settings
from semantic_mapping.tracking.tracker import Tracker

CAR = Block("car", (4.2, 1.8, 1.3), 0, 0, instance_id=7)
PERSON = Block("person", (0.35, 0.55, 1.75), 0, 0, instance_id=3)
CRATE = Block("crate", (1.2, 0.8, 0.9), 0, 0, instance_id=5)
SENSORS = ["colour", "depth", "lidar"]


def settings_with(**overrides):
    common = {
        "classes": {"movable": ["car", "person"], "ground": ["floor"]},
        "sensor": {"noise_m": 0.01, "noise_per_m2": 0.0002},
    }
    return load_settings(None, common | overrides)


def sense(sensor, time_s, world_T_base, blocks, rng):
    """A frame with the noise that the settings state."""
    if sensor == "lidar":
        frame = sweep(time_s, world_T_base, blocks)
        ranges_m = np.linalg.norm(frame.points_sensor, axis=1, keepdims=True)
        frame.points_sensor *= 1 + rng.normal(0, 0.01, ranges_m.shape) / ranges_m
        return frame
    frame = photograph(time_s, world_T_base, blocks)
    frame.depth_m += rng.normal(0, 0.01 + 0.0002 * np.minimum(frame.depth_m, 30) ** 2)
    frame.colour = frame.colour if sensor == "colour" else None
    return frame


def drive(scene, count, sensor="colour", spoil=None, speed_mps=3.0, rate_hz=10, ego=None):
    """The tracked frames and observations of `scene(time)`, seen from a robot on the x axis.

    `spoil(index, frame)` may change a frame before it is tracked, and may return boxes.
    """
    tracker, rng, frames, observations = Tracker(settings_with()), np.random.default_rng(0), [], []
    for i in range(count):
        time_s = i / rate_hz
        pose = ego(time_s) if ego else planar_pose(speed_mps * time_s, 0, 0)
        frame = sense(sensor, time_s, pose, scene(time_s), rng)
        boxes = spoil(i, frame) if spoil else None
        tracked, observation = tracker.update(frame, pose, boxes)
        frames.append(tracked)
        observations.append(observation)
    return frames, observations


def only_object(frames):
    assert {len(frame.objects) for frame in frames} == {1}
    return [frame.objects[0] for frame in frames]


def as_boxes(frame, margin_px):
    """Replace a frame's labels by loose boxes around its instances."""
    boxes = []
    for instance_id in np.unique(frame.instance_ids)[1:]:
        rows, columns = np.nonzero(frame.instance_ids == instance_id)
        scores = {CLASS_NAMES[frame.class_ids[rows[0], columns[0]]]: 0.8}
        low, high = np.min([columns, rows], 1) - margin_px, np.max([columns, rows], 1) + margin_px
        boxes.append(Box2D(*low, *high, scores))
    frame.class_ids[:], frame.instance_ids[:], frame.class_names = UNLABELLED, 0, ("thing",)
    return boxes
