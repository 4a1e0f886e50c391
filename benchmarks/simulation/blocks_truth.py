"""Frames of blocks with their exact motion, which test the particle map without the tracker."""

from dataclasses import replace

import numpy as np

from benchmarks.simulation.blocks import CLASS_NAMES, Block
from semantic_mapping.core.datatypes import Frame, TrackedObject
from semantic_mapping.core.geometry import Array, invert, transform_points


def with_objects(
    frame: Frame, blocks: list[Block], speeds_mps: dict[int, float] | None = None
) -> Frame:
    """The frame as a perfect tracker would give it. Speeds are along x, by instance id."""
    objects = []
    for block in blocks:
        if block.instance_id and (frame.instance_ids == block.instance_id).any():
            pose, speed_mps = block.world_T_block, (speeds_mps or {}).get(block.instance_id, 0.0)
            class_id = CLASS_NAMES.index(block.class_name)
            state = pose[:3, 3], np.array(block.size_m), np.array([speed_mps, 0, 0]), speed_mps != 0
            objects.append(TrackedObject(block.instance_id, 0, class_id, pose, *state))
    return replace(frame, objects=objects)


def distance_to_surface_m(block: Block, points_world: Array) -> Array:
    offsets = np.abs(transform_points(invert(block.world_T_block), points_world))
    beyond = offsets - np.array(block.size_m) / 2
    return np.linalg.norm(np.maximum(beyond, 0), axis=1) - np.minimum(beyond.max(axis=1), 0)


def surface_points(frame: Frame) -> Array:
    """Each pixel of a depth image in `odom`, as HxWx3; not finite where there is no surface."""
    assert frame.camera is not None and frame.depth_m is not None
    camera, (v, u) = frame.camera, np.indices(frame.depth_m.shape)
    right, down = (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy
    depth_m = np.where(np.isfinite(frame.depth_m) & (frame.depth_m > 0), frame.depth_m, np.nan)
    points = np.stack([right * depth_m, down * depth_m, depth_m], axis=-1)
    return transform_points(frame.odom_T_sensor, points)
