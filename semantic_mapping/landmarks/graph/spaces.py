"""GTSAM's native factors and values, in SE(3) and in the plane, behind one interface.

Poses are passed as 4x4 matrices and points as 3-vectors. A pose's covariance is 6x6, over its
rotation and position in the axes of its parent frame.
"""

import math
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array, planar_pose, yaw_of
from semantic_mapping.errors import UserError


def check_versions(gtsam_version: str, numpy_version: str) -> None:
    """GTSAM 4.2 was built against NumPy 1, and with NumPy 2 its first call crashes Python."""
    if gtsam_version.split(".")[:2] == ["4", "2"] and not numpy_version.startswith("1."):
        raise UserError(
            f"GTSAM {gtsam_version} crashes with NumPy {numpy_version}. "
            "Run `pip install 'numpy<2'`, or on Python 3.11 or later `pip install -U gtsam`."
        )


def _import_gtsam() -> Any:
    # A GTSAM built from source matches the installed NumPy.
    with suppress(metadata.PackageNotFoundError):
        check_versions(metadata.version("gtsam"), np.__version__)
    import gtsam

    return gtsam


gtsam = _import_gtsam()
_gaussian = gtsam.noiseModel.Gaussian.Covariance


def _robust(kernel: Any, covariance: Array) -> Any:
    noise = _gaussian(covariance)
    return noise if kernel is None else gtsam.noiseModel.Robust.Create(kernel, noise)


def orthonormal(a_T_b: Array) -> Array:
    """One Newton step towards the nearest rotation.

    Inverting by the transpose doubles a rotation's rounding error. The filter and the graph hand
    poses back and forth, so without this the error grows exponentially.
    """
    pose, rotation = a_T_b.copy(), a_T_b[:3, :3]
    pose[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return pose


class Spatial:
    """Six degrees of freedom."""

    size = 3  # a point's dimension
    _PosePrior = gtsam.PriorFactorPose3

    def pose(self, a_T_b: Array) -> Any:
        return gtsam.Pose3(orthonormal(a_T_b))

    def tangent(self, rotation: Array) -> Array:
        """The Jacobian from GTSAM's pose tangent to rotation and position in the parent's axes."""
        result = np.zeros((6, 6))
        result[:3, :3] = result[3:, 3:] = rotation
        return result

    def pose_prior(self, key: int, map_T_base: Array, covariance: Array, kernel: Any = None) -> Any:
        noise = self._pose_noise(map_T_base[:3, :3], covariance, kernel)
        return self._PosePrior(key, self.pose(map_T_base), noise)

    def between(
        self, keys: tuple[int, int], odom_T_a: Array, a_T_b: Array, covariance: Array, kernel: Any
    ) -> Any:
        noise = self._pose_noise(odom_T_a[:3, :3] @ a_T_b[:3, :3], covariance, kernel)
        return gtsam.BetweenFactorPose3(*keys, self.pose(a_T_b), noise)

    def sighting(
        self, keys: tuple[int, int], odom_T_base: Array, point: Array, noise: Array, kernel: Any
    ) -> Any:
        """A bearing-range factor from a point's offset and covariance, in the axes of `odom`."""
        range_m = max(math.hypot(*point), 1e-3)
        direction = point @ odom_T_base[:3, :3] / range_m if point.any() else np.eye(3)[0]
        bearing = gtsam.Unit3(direction)
        jacobian = np.vstack([bearing.basis().T / range_m, direction]) @ odom_T_base[:3, :3].T
        model = _robust(kernel, jacobian @ noise @ jacobian.T)
        return gtsam.BearingRangeFactor3D(*keys, bearing, range_m, model)

    def point_prior(self, key: int, point: Array, covariance: Array, kernel: Any) -> Any:
        return gtsam.PriorFactorPoint3(key, point, _robust(kernel, covariance))

    def equality(self, keys: tuple[int, int], variance: float, kernel: Any) -> Any:
        return gtsam.BetweenFactorPoint3(*keys, np.zeros(3), _robust(kernel, variance * np.eye(3)))

    def one_pose(self, isam: Any, key: int) -> Array:
        return np.array(isam.calculateEstimatePose3(key).matrix())

    def all_poses(self, values: Any) -> Array:
        rows = gtsam.utilities.extractPose3(values)
        poses = np.tile(np.eye(4), (len(rows), 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = rows[:, :9].reshape(-1, 3, 3), rows[:, 9:]
        return poses

    def all_points(self, values: Any) -> Array:
        return np.reshape(gtsam.utilities.extractPoint3(values), (-1, 3))

    def _pose_noise(self, rotation: Array, covariance: Array, kernel: Any) -> Any:
        tangent = self.tangent(rotation)
        return _robust(kernel, tangent.T @ covariance @ tangent)


class Planar(Spatial):
    """SE(2): x, y and yaw. Height, roll and pitch are taken from the odometry."""

    size = 2
    _PosePrior = gtsam.PriorFactorPose2

    def pose(self, a_T_b: Array) -> Any:
        return gtsam.Pose2(a_T_b[0, 3], a_T_b[1, 3], yaw_of(a_T_b))

    def tangent(self, rotation: Array) -> Array:
        result = np.zeros((6, 3))
        result[3:5, :2], result[2, 2] = planar_pose(0, 0, yaw_of(rotation))[:2, :2], 1.0
        return result

    def between(
        self, keys: tuple[int, int], odom_T_a: Array, a_T_b: Array, covariance: Array, kernel: Any
    ) -> Any:
        odom_T_b = odom_T_a @ a_T_b
        step = self.pose(odom_T_a).between(self.pose(odom_T_b))
        noise = self._pose_noise(odom_T_b[:3, :3], covariance, kernel)
        return gtsam.BetweenFactorPose2(*keys, step, noise)

    def sighting(
        self, keys: tuple[int, int], odom_T_base: Array, point: Array, noise: Array, kernel: Any
    ) -> Any:
        range_m, angle = max(math.hypot(point[0], point[1]), 1e-3), math.atan2(point[1], point[0])
        c, s = math.cos(angle), math.sin(angle)
        jacobian = np.array([[-s / range_m, c / range_m], [c, s]])
        model = _robust(kernel, jacobian @ noise[:2, :2] @ jacobian.T)
        bearing = gtsam.Rot2(angle - yaw_of(odom_T_base))
        return gtsam.BearingRangeFactor2D(*keys, bearing, range_m, model)

    def point_prior(self, key: int, point: Array, covariance: Array, kernel: Any) -> Any:
        return gtsam.PriorFactorPoint2(key, point[:2], _robust(kernel, covariance[:2, :2]))

    def equality(self, keys: tuple[int, int], variance: float, kernel: Any) -> Any:
        return gtsam.BetweenFactorPoint2(*keys, np.zeros(2), _robust(kernel, variance * np.eye(2)))

    def one_pose(self, isam: Any, key: int) -> Array:
        pose = isam.calculateEstimatePose2(key)
        return planar_pose(pose.x(), pose.y(), pose.theta())

    def all_poses(self, values: Any) -> Array:
        x, y, yaw = gtsam.utilities.extractPose2(values).T
        poses = np.tile(np.eye(4), (len(x), 1, 1))
        poses[:, 0, 0] = poses[:, 1, 1] = np.cos(yaw)
        poses[:, 1, 0], poses[:, 0, 1] = np.sin(yaw), -np.sin(yaw)
        poses[:, 0, 3], poses[:, 1, 3] = x, y
        return poses

    def all_points(self, values: Any) -> Array:
        return np.reshape(gtsam.utilities.extractPoint2(values), (-1, 2))
