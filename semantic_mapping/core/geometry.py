"""Rigid transforms as 4x4 matrices: `a_T_b` takes points in frame b to frame a.

Quaternions are (x, y, z, w), as in ROS.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def make_pose(position: ArrayLike, quaternion: Iterable[float] = (0, 0, 0, 1)) -> Array:
    """The transform with that translation and rotation; the quaternion need not be unit."""
    # Written out, since SciPy's Rotation costs ten times as much for one pose.
    x, y, z, w = quaternion
    s = 2.0 / (x * x + y * y + z * z + w * w)
    pose = np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), 0.0],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), 0.0],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), 0.0],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )
    pose[:3, 3] = position
    return pose


def planar_pose(x_m: float, y_m: float, yaw_rad: float, z_m: float = 0.0) -> Array:
    c, s = math.cos(yaw_rad), math.sin(yaw_rad)
    return np.array([[c, -s, 0, x_m], [s, c, 0, y_m], [0, 0, 1, z_m], [0, 0, 0, 1.0]])


def quaternion_of(a_T_b: Array) -> Array:
    """The rotation of one pose, or of a stack of them."""
    rotations = a_T_b[..., :3, :3].reshape(-1, 3, 3).tolist()
    return np.array([unit_quaternion(rows) for rows in rotations]).reshape(*a_T_b.shape[:-2], 4)


def unit_quaternion(rotation: list[list[float]]) -> list[float]:
    """Each row of 4 q q^T is a multiple of q; that with the largest diagonal is the most exact."""
    (a, b, c), (d, e, f), (g, h, i) = rotation
    scaled = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    best = scaled[max(range(4), key=lambda k: scaled[k][k])]
    norm = math.hypot(*best)
    return [part / norm for part in best]


def yaw_of(a_T_b: Array) -> float:
    return math.atan2(a_T_b[1, 0], a_T_b[0, 0])


def angle_of(a_T_b: Array) -> float:
    """The size of the rotation, in radians."""
    cosine = (a_T_b[0, 0] + a_T_b[1, 1] + a_T_b[2, 2] - 1) / 2
    return math.acos(min(1.0, max(-1.0, cosine)))


def invert(a_T_b: Array) -> Array:
    b_T_a = np.eye(4)
    b_T_a[:3, :3] = a_T_b[:3, :3].T
    b_T_a[:3, 3] = -a_T_b[:3, 3] @ a_T_b[:3, :3]
    return b_T_a


def transform_points(a_T_b: Array, points_b: Array) -> Array:
    return points_b @ a_T_b[:3, :3].T + a_T_b[:3, 3]


def fit_rigid(points_b: Array, points_a: Array, planar: bool = False) -> Array:
    """The a_T_b with the least squared error over paired 3D points (Kabsch, 1976).

    With `planar`, the rotation is about z alone.
    """
    mean_a, mean_b = points_a.mean(0), points_b.mean(0)
    n = 2 if planar else 3
    u, _, vt = np.linalg.svd((points_a - mean_a)[:, :n].T @ (points_b - mean_b)[:, :n])
    u[:, -1] *= np.sign(np.linalg.det(u @ vt))
    a_T_b = np.eye(4)
    a_T_b[:n, :n] = u @ vt
    a_T_b[:3, 3] = mean_a - a_T_b[:3, :3] @ mean_b
    return a_T_b
