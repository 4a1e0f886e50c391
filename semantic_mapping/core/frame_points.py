"""A frame's points as kernels read them. A cloud is an image of one row that has its own points."""

import numpy as np

from semantic_mapping.core.datatypes import Camera, Frame
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inline_kernel, plain

Geometry = tuple[Array, Array, Array, Array]
"""Depth image, (fx, fy, cx, cy), a cloud's points (empty for a camera), and odom_T_sensor."""


def geometry_of(frame: Frame) -> Geometry:
    """A cloud's depth is its range."""
    pinhole, cloud = np.ones(4), np.zeros((0, 3), np.float32)
    if (camera := frame.camera) is not None and frame.depth_m is not None:
        depth_m = plain(frame.depth_m, np.float32)
        pinhole[:] = camera.fx, camera.fy, camera.cx, camera.cy
    else:
        assert frame.points_sensor is not None
        cloud = plain(frame.points_sensor, np.float32)
        depth_m = ranges_of(cloud)[None]
    return depth_m, pinhole, cloud, plain(frame.odom_T_sensor, np.float64)


def ranges_of(points: Array) -> Array:
    """The length of each of Nx3 points; einsum and norm take three times as long."""
    x, y, z = np.square(points).T
    return np.sqrt(x + y + z)


def back_project(depth_m: Array, camera: Camera, step: int) -> tuple[Array, Array]:
    """The optical-frame points of every `step`th row and column that have a finite depth.

    Also gives each one's index in the flattened image.
    """
    sparse_m = depth_m[::step, ::step]
    has_depth = (sparse_m > 0) & (sparse_m < np.inf)
    rows, columns = (step * each for each in np.nonzero(has_depth))
    z = sparse_m[has_depth].astype(float)
    x, y = (columns - camera.cx) / camera.fx * z, (rows - camera.cy) / camera.fy * z
    return np.column_stack([x, y, z]), rows * depth_m.shape[1] + columns


@inline_kernel
def point_at(geometry: Geometry, row: int, column: int) -> tuple[float, float, float]:
    """A pixel's point in odom."""
    depth, pinhole, cloud, pose = geometry
    if len(cloud):
        x, y, z = float(cloud[column, 0]), float(cloud[column, 1]), float(cloud[column, 2])
    else:
        z = float(depth[row, column])
        x, y = (column - pinhole[2]) / pinhole[0] * z, (row - pinhole[3]) / pinhole[1] * z
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
    )
