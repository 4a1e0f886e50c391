"""Which way is up, from floors and walls: their normals are vertical or horizontal."""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.core.geometry import Array, planar_pose, yaw_of
from semantic_mapping.odometry.icp import moved, rotation_of
from semantic_mapping.odometry.plane_map import points_with_normals
from semantic_mapping.odometry.samples import Samples

_MOST_TILT_RAD = math.radians(70)
_TOLERANCE_RAD = math.radians(5)
_CLEAR_TILT_RAD = math.radians(10)
_MOST_NORMALS = 1500
_CANDIDATES = 150
_NEW_VIEW = 0.1  # rad or m
_IMU_S = 10.0  # an accelerometer shows gravity only on average


class Leveller:
    """Collects the first views, in a world that may be tilted."""

    def __init__(self) -> None:
        self.has_imu = False
        self._ups: list[Array] = []
        self._views: list[Array] = []
        self._normals = [np.zeros((0, 3))]

    def add(
        self, world_T_base: Array, normals_base: Callable[[], Array], up_base: Array, is_imu: bool
    ) -> None:
        """`up_base` is from an IMU, or else a rough guess."""
        up = world_T_base[:3, :3] @ up_base
        self.has_imu, self._ups = is_imu, [up] if is_imu else [*self._ups, up]
        if not self._views or np.abs(world_T_base - self._views[-1]).max() > _NEW_VIEW:
            self._views.append(world_T_base)
            self._normals.append(normals_base() @ world_T_base[:3, :3].T)

    def up(self) -> Array:
        total = sum(self._ups, np.array([0, 0, 1e-9]))
        guess = total / np.linalg.norm(total)
        return guess if self.has_imu else find_up(np.vstack(self._normals), guess)

    def level_T_world(self) -> Array:
        """The world's x axis keeps a heading of zero."""
        level = level_T_tilted(self.up())
        return planar_pose(0, 0, -yaw_of(level)) @ level

    def other_up(self) -> Array | None:
        """Up, if a floor and walls agree that it is not the world's z. On a slope they do not."""
        up, normals = self.up(), np.vstack(self._normals)
        if up[2] > math.cos(_CLEAR_TILT_RAD) or not len(normals):
            return None
        walls, floors, ceilings = _shares(normals, np.array([up, [0, 0, 1]]))
        fitting = walls + floors + ceilings
        is_clear = min(walls[0], floors[0]) > 0.05 and fitting[0] > max(0.55, fitting[1] - 0.05)
        return up if is_clear and floors[1] < floors[0] / 2 else None


def levelled(world_T_base: Array, samples: Samples) -> Array:
    """A roughly level pose, tilted so that the floor and walls in one view are level."""
    normals, pose = points_with_normals(samples)[1] @ world_T_base[:3, :3].T, world_T_base.copy()
    pose[:3, :3] = level_T_tilted(find_up(normals, np.array([0, 0, 1.0])))[:3, :3] @ pose[:3, :3]
    return pose


def towards_gravity(world_T_base: Array, up_base: Array, elapsed_s: float) -> Array:
    """One step of a complementary filter on the tilt."""
    x, y, z = world_T_base[:3, :3] @ up_base
    if not (length := math.hypot(x, y, z)) > 0:
        return world_T_base
    gain = (1 - math.exp(-elapsed_s / _IMU_S)) / length
    return moved(world_T_base, np.array([gain * y, -gain * x, 0, 0, 0, 0]))


def find_up(normals: Array, guess: Array) -> Array:
    """The vertical near `guess`, given normals that face the sensor."""
    if len(normals) < 20:
        return guess
    normals = normals[:: math.ceil(len(normals) / _MOST_NORMALS)]
    some = normals[:: math.ceil(len(normals) / _CANDIDATES)]
    # The normal of a floor, the edge between two walls, or the guess laid into one wall.
    edges = np.cross(some, np.roll(some, len(some) // 3, axis=0))
    candidates = np.vstack([guess, some, edges, guess - some * (some @ guess)[:, None]])
    lengths = np.linalg.norm(candidates, axis=1, keepdims=True)
    candidates = (candidates / np.maximum(lengths, 1e-9))[lengths[:, 0] > 0.5]
    candidates *= np.where(candidates @ guess < 0, -1, 1)[:, None]
    candidates = candidates[candidates @ guess > math.cos(_MOST_TILT_RAD)]
    walls, floors, ceilings = _shares(normals, candidates)
    # A corner fits three ways; more sensors look down at floors than up at ceilings.
    support = walls + 2 * floors + ceilings
    up = candidates[np.argmax(support * (1 + candidates @ guess))]
    for _ in range(10):
        squares = (normals @ up) ** 2
        weights = _agreement(squares) - _agreement(1 - squares)
        scatter = (normals.T * weights) @ normals - 0.002 * len(normals) * np.outer(up, up)
        axis = np.linalg.eigh(scatter)[1][:, 0]
        up = axis * np.sign(axis @ up)
    return up


def level_T_tilted(up_tilted: Array) -> Array:
    """The least rotation that takes `up_tilted` to z."""
    x, y, z = up_tilted
    sine, pose = math.hypot(x, y), np.eye(4)
    axis = np.array([y, -x, 0]) / sine if sine else np.array([1.0, 0, 0])
    pose[:3, :3] = rotation_of(axis * math.atan2(sine, z))
    return pose


def _shares(normals: Array, ups: Array) -> tuple[Array, Array, Array]:
    """Of walls, floors and ceilings, for each up. A floor's normal can err in two directions."""
    cosines = ups.astype(np.float32) @ normals.T.astype(np.float32)
    level = _agreement((1 - cosines**2) / 4)
    return (
        _agreement(cosines**2).mean(1),
        (level * (cosines > 0)).mean(1),
        (level * (cosines < 0)).mean(1),
    )


def _agreement(squared_sines: Array) -> Array:
    return np.exp(np.maximum(squared_sines * (-0.5 / _TOLERANCE_RAD**2), -50))  # no subnormals
