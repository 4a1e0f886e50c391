"""A sensor's depth noise, learnt from its frames: sigma(d) = noise_m + noise_per_m2 * d^2."""

from collections import deque

import numpy as np

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.frame_points import back_project
from semantic_mapping.core.geometry import Array, invert, transform_points

_MAD_TO_SIGMA = 1.4826
_SAMPLES, _KEPT_PAIRS, _LEAST_RESIDUALS, _BINS = 400, 20, 1000, 5
_FIRST_SAMPLES = 3000  # so that the second frame already gives an estimate
_PERIOD = 10  # frames between samples, once enough are kept
_BOUNDS = np.array([[0.005, 0.0], [0.05, 0.01]])
LIDAR_NOISE_M = 0.02


class DepthNoise:
    """Compares each depth image with the one before, so correlated noise counts as well.

    The residual of a point, reprojected by the two poses, has the deviation sqrt(2) sigma(d). Its
    median in each band of range ignores occlusions and moving objects.
    """

    def __init__(self) -> None:
        self._previous_odom: Array | None = None
        self._pairs: deque[Array] = deque(maxlen=_KEPT_PAIRS)  # rows of depth and residual
        self._count = 0

    def update(self, frame: Frame) -> tuple[float, float] | None:
        """noise_m and noise_per_m2, whenever there is a new estimate."""
        if frame.depth_m is None:
            return None
        previous_odom, self._previous_odom = self._previous_odom, None
        self._count += 1
        if len(self._pairs) < _KEPT_PAIRS or self._count % _PERIOD == 0:
            self._previous_odom = _sample(frame, _SAMPLES if self._pairs else _FIRST_SAMPLES)
        if previous_odom is None:
            return None
        self._pairs.append(_residuals(frame, previous_odom))
        rows = np.concatenate(self._pairs)
        if len(rows) < _LEAST_RESIDUALS:
            return None
        order = rows[:, 0].argsort()[: len(rows) // _BINS * _BINS].reshape(_BINS, -1)
        middle = order.shape[1] // 2
        depths_m, medians_m = rows[order[:, middle], 0], np.sort(rows[:, 1].take(order))[:, middle]
        sigmas_m = np.maximum(medians_m * _MAD_TO_SIGMA / np.sqrt(2), 1e-3)
        design = np.column_stack([np.ones(_BINS), depths_m**2]) / sigmas_m[:, None]
        fitted = np.linalg.lstsq(design, np.ones(_BINS), rcond=1e-3)[0].clip(*_BOUNDS)
        return round(float(fitted[0]), 3), round(float(fitted[1]), 4)


def _sample(frame: Frame, count: int) -> Array:
    camera, depth_m = frame.camera, frame.depth_m
    assert camera is not None and depth_m is not None
    step = max(int(np.sqrt(depth_m.size / count)), 1)
    return transform_points(frame.odom_T_sensor, back_project(depth_m, camera, step)[0])


def _residuals(frame: Frame, points_odom: Array) -> Array:
    camera, depth_m = frame.camera, frame.depth_m
    assert camera is not None and depth_m is not None
    points = transform_points(invert(frame.odom_T_sensor), points_odom)
    x, y, z = points[points[:, 2] > 0.1].T
    u, v = x / z * camera.fx + camera.cx, y / z * camera.fy + camera.cy
    inside = (u >= 0) & (u < camera.width - 1) & (v >= 0) & (v < camera.height - 1)
    (du, u), (dv, v), z = np.modf(u[inside]), np.modf(v[inside]), z[inside]
    offsets = [[0], [1], [camera.width], [camera.width + 1]]
    corners_m = depth_m.take((v * camera.width + u).astype(int) + offsets)
    valid = ((corners_m > 0) & np.isfinite(corners_m)).all(0)
    weights = np.array([(1 - du) * (1 - dv), du * (1 - dv), (1 - du) * dv, du * dv])[:, valid]
    seen_m = 1 / (weights / corners_m[:, valid]).sum(0)  # inverse depth is linear on a plane
    # Interpolation has averaged the noise of this frame's pixels.
    gain = np.sqrt(2 / (1 + np.square(weights).sum(0)))
    return np.column_stack([z[valid], np.abs(seen_m - z[valid]) * gain]).astype(np.float32)
