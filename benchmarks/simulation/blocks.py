"""Labelled frames of upright blocks on a floor, for the tracker's and the static map's tests."""

from dataclasses import dataclass, replace

import numpy as np

from semantic_mapping.core.datatypes import Camera, Frame
from semantic_mapping.core.geometry import Array, invert, make_pose, planar_pose

CLASS_NAMES = ("unknown", "floor", "wall", "car", "person", "crate")
FLOOR_M = 0.07
BASE_T_CAMERA = make_pose((0, 0, 1.4), (-0.5, 0.5, -0.5, 0.5))
BASE_T_LIDAR = make_pose((0, 0, 1.8))


@dataclass(frozen=True)
class Block:
    class_name: str
    size_m: tuple[float, float, float]
    x_m: float
    y_m: float
    yaw_rad: float = 0.0
    instance_id: int = 0

    @property
    def world_T_block(self) -> Array:
        return planar_pose(self.x_m, self.y_m, self.yaw_rad, FLOOR_M + self.size_m[2] / 2)

    def at(self, x_m: float, y_m: float, yaw_rad: float = 0.0) -> "Block":
        return replace(self, x_m=x_m, y_m=y_m, yaw_rad=yaw_rad)


def photograph(
    time_s: float, world_T_base: Array, blocks: list[Block], width: int = 320, range_m: float = 30
) -> Frame:
    """A depth and colour image, 77 degrees wide. Each block carries its own pattern."""
    height, focal = width // 2, width * 0.625
    camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
    v, u = np.indices((height, width)).reshape(2, -1)
    rays = np.stack([(u - camera.cx) / focal, (v - camera.cy) / focal, np.ones(len(u))])
    pose = world_T_base @ BASE_T_CAMERA
    depth_m, classes, instances, hits = _cast(rays, pose, blocks)
    depth_m[depth_m > range_m] = np.inf
    shade = 255 * (np.sin([12.99, 78.23, 37.72] @ np.floor(hits / 0.22 + 0.31)) * 43758.5 % 1)
    colour = shade.astype(np.uint8).repeat(3).reshape(height, width, 3)
    depth_m, classes, instances = (a.reshape(height, width) for a in (depth_m, classes, instances))
    stamp_ns = round(time_s * 1e9)
    return Frame(stamp_ns, pose, classes, instances, CLASS_NAMES, camera, depth_m, colour=colour)


def sweep(time_s: float, world_T_base: Array, blocks: list[Block]) -> Frame:
    """The cloud of a LiDAR with 32 beams, in no particular order."""
    azimuth, elevation = np.radians(np.mgrid[-180:180:0.4, -20:8:32j]).reshape(2, -1)
    flat = np.cos(elevation)
    rays = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])
    pose = world_T_base @ BASE_T_LIDAR
    range_m, classes, instances, _ = _cast(rays, pose, blocks)
    hit = np.random.default_rng(0).permutation(np.flatnonzero(range_m < 30))
    points = (rays[:, hit] * range_m[hit]).T.astype(np.float32)
    stamp_ns = round(time_s * 1e9)
    return Frame(stamp_ns, pose, classes[hit], instances[hit], CLASS_NAMES, points_sensor=points)


def _cast(rays: Array, world_T_sensor: Array, blocks: list[Block]) -> tuple[Array, ...]:
    """Each of 3xN rays' length, class and instance, and its hit in the frame of what it hit."""
    lengths = (FLOOR_M - world_T_sensor[2, 3]) / np.minimum(world_T_sensor[2, :3] @ rays, -1e-4)
    hits = world_T_sensor[:3, 3:] + world_T_sensor[:3, :3] @ rays * lengths
    classes, instances = (lengths < 100).astype(np.uint16), np.zeros(len(lengths), np.int32)
    for block in blocks:
        block_T_sensor = invert(block.world_T_block) @ world_T_sensor
        origin, along = block_T_sensor[:3, 3:], block_T_sensor[:3, :3] @ rays + 1e-12
        half = np.copysign(np.reshape(block.size_m, (3, 1)) / 2, along)
        enter, leave = ((-half - origin) / along).max(0), ((half - origin) / along).min(0)
        own = (enter > 0.1) & (enter < leave) & (enter < lengths)
        lengths[own], hits[:, own] = enter[own], origin + along[:, own] * enter[own]
        classes[own], instances[own] = CLASS_NAMES.index(block.class_name), block.instance_id
    return lengths.astype(np.float32), classes, instances, hits
