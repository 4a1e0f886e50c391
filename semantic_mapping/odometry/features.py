"""Corners of the colour image, followed by Lucas-Kanade flow. They hold the pose along flat walls.

Each corner is placed in the map once, by its depth, and from then on gives a bearing.
"""

import math
import statistics

import cv2
import numpy as np

from semantic_mapping.core.datatypes import Frame, SensorModel
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.odometry.plane_kernels import EXPECTED, NORMAL, PAIR_COLUMNS, RESIDUAL
from semantic_mapping.odometry.samples import Mask
from semantic_mapping.settings.sensor import SensorSettings

_MOST_PIXELS = 120_000
_CORNERS, _CANDIDATES = 100, 800
_LEAST_CONTRAST = 12  # of a corner, in grey levels
_RENEWED_BELOW = 0.7  # detect again when this share of the last detection's corners is left
_NOISE_PX = 0.7
_SKEW_S = 0.004  # between colour and depth, and from the first row to the last
_OUTLIER_SIGMAS = 3.0
_WINDOW = (11, 11)
_MOST_DIFFERENCE = 20.0  # in grey levels, between a corner's window before and now
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
_AROUND = np.mgrid[-2:3:2, -2:3:2].reshape(2, 9, 1)
_SUM = np.ones(3)  # a product with it is faster than a sum over three columns
_MOST_DEPTH_STEP = 0.1  # as a share: where one surface hides another, a corner slides


class FeatureTracks:
    """Of one camera. For each frame: `follow`, then `pairs` for any pose, then `renew`."""

    def __init__(self) -> None:
        self._grey: Array | None = None
        self._pixels = np.zeros((0, 2), np.float32)
        self._points = np.zeros((0, 3))  # in the map
        self._depth_errors = np.zeros((0, 3))  # one standard deviation, along the first ray
        self._renew_below, self._stamp_ns, self._contrast = 1.0, 0, _LEAST_CONTRAST

    def follow(self, frame: Frame, base_T_sensor: Array, guess_T_base: Array) -> None:
        camera, before = frame.camera, self._grey
        elapsed_s = max(frame.stamp_ns - self._stamp_ns, 1) / 1e9
        self._grey, self._stamp_ns, self._noise_px = None, frame.stamp_ns, _NOISE_PX
        if camera is None or frame.colour is None:
            self._keep(np.zeros(len(self._pixels), bool))
            return
        self._grey = grey = _grey(frame.colour)
        self._base_T_sensor = base_T_sensor
        self._scale = np.array([grey.shape[1] / camera.width, grey.shape[0] / camera.height])
        self._focal = self._scale * (camera.fx, camera.fy)
        self._centre = self._scale * (camera.cx + 0.5, camera.cy + 0.5) - 0.5
        if before is None or before.shape != grey.shape or not len(self._pixels):
            self._keep(np.zeros(len(self._pixels), bool))
            return
        expected = self._project(guess_T_base).astype(np.float32)
        earlier = self._pixels
        self._pixels, found, differences = cv2.calcOpticalFlowPyrLK(
            before, grey, earlier, expected, None, None, _WINDOW, 3, _CRITERIA,
            cv2.OPTFLOW_USE_INITIAL_FLOW,
        )  # fmt: skip
        flow_px = statistics.median(np.hypot(*(self._pixels - earlier).T).tolist())
        self._noise_px = math.hypot(_NOISE_PX, flow_px * min(1.0, _SKEW_S / elapsed_s))
        self._keep((found.ravel() == 1) & (differences.ravel() < _MOST_DIFFERENCE))
        slopes, axes = (
            (self._pixels - self._centre).T / self._focal[:, None],
            base_T_sensor.T[:3, :3],
        )
        normals = axes[:2, None] - slopes[..., None] * axes[2]
        self._normals_base = normals / np.sqrt(1 + slopes**2)[..., None]  # 2xNx3

    def pairs(self, map_T_base: Array) -> Array:
        """Two point-to-plane pairs for each corner, from two planes that intersect in its ray."""
        if not len(self._pixels):
            return np.zeros((0, PAIR_COLUMNS))
        rotation, from_base = map_T_base[:3, :3], self._points - map_T_base[:3, 3]
        normals = self._normals_base @ rotation.T
        offsets = from_base - rotation @ self._base_T_sensor[:3, 3]
        blur = (self._noise_px / self._focal[:, None]) ** 2 * (offsets**2 @ _SUM)
        parallax = ((normals * self._depth_errors) @ _SUM) ** 2
        pairs = np.empty((2, len(offsets), PAIR_COLUMNS))
        pairs[..., :NORMAL], pairs[..., NORMAL:RESIDUAL] = from_base, normals
        pairs[..., RESIDUAL] = -(normals * offsets) @ _SUM
        pairs[..., EXPECTED:] = (blur + parallax)[..., None]
        return pairs.reshape(-1, PAIR_COLUMNS)

    def renew(
        self,
        frame: Frame,
        map_T_base: Array,
        sensor: SensorModel | SensorSettings,
        excluded: Mask | None,
    ) -> None:
        """Drop the corners that disagree with the pose, and find more if few are left."""
        if self._grey is None or frame.depth_m is None:
            return
        errors_px = np.hypot(*(self._project(map_T_base) - self._pixels).T)
        self._keep(errors_px < _OUTLIER_SIGMAS * self._noise_px)
        if len(self._pixels) >= self._renew_below:
            self._renew_below += 1  # so that a view with few corners is searched again
            return
        pixels, depth_m = self._corners(self._grey), frame.depth_m
        columns, rows = ((pixels + 0.5) / self._scale).astype(int).T[:, None] + _AROUND
        rows = np.minimum(np.abs(rows), depth_m.shape[0] - 1)
        columns = np.minimum(np.abs(columns), depth_m.shape[1] - 1)
        around = depth_m[rows, columns]
        nearest, farthest = around.min(0), around.max(0)
        usable = (nearest > sensor.min_range_m) & (farthest < sensor.max_range_m)
        usable &= farthest < nearest * (1 + _MOST_DEPTH_STEP)
        usable |= nearest >= sensor.max_range_m
        if excluded is not None:
            usable &= ~excluded[rows, columns].any(0)
        pixels, depths_m = (
            pixels[usable],
            np.minimum(around.mean(0)[usable], 3 * sensor.max_range_m),
        )
        # The strongest in each free cell of a grid.
        cell_px = math.sqrt(self._grey.size / (2 * _CORNERS))
        cells = (np.concatenate([self._pixels, pixels]) / cell_px).astype(int) @ (1, 4096)
        new = np.sort(np.unique(cells, return_index=True)[1]) - len(self._pixels)
        new = new[new >= 0][: _CORNERS - len(self._pixels)]
        map_T_sensor, depths_m = map_T_base @ self._base_T_sensor, depths_m[new, None]
        rays = np.ones((len(new), 3))
        rays[:, :2] = (pixels[new] - self._centre) / self._focal
        noises_m = sensor.noise_m + sensor.noise_per_m2 * depths_m**2
        noises_m = np.where(depths_m < sensor.max_range_m, noises_m, depths_m)
        self._pixels = np.concatenate([self._pixels, pixels[new]])
        self._points = np.concatenate(
            [self._points, transform_points(map_T_sensor, rays * depths_m)]
        )
        errors = noises_m * rays @ map_T_sensor[:3, :3].T
        self._depth_errors = np.concatenate([self._depth_errors, errors])
        self._renew_below = _RENEWED_BELOW * len(self._pixels)

    def _corners(self, grey: Array) -> Array:
        """Corners, the strongest first. The contrast threshold adapts to give about enough."""
        corners = cv2.FastFeatureDetector.create(self._contrast).detect(grey)
        contrasts = np.array([corner.response for corner in corners])
        order = np.argsort(-contrasts, kind="stable")[:_CANDIDATES]
        weakest = contrasts[order[-1]] if len(order) == _CANDIDATES else 0.7 * self._contrast
        self._contrast = max(_LEAST_CONTRAST, int(0.9 * weakest))
        return np.asarray(cv2.KeyPoint.convert(corners), np.float32).reshape(-1, 2)[order]

    def _project(self, map_T_base: Array) -> Array:
        map_T_sensor = map_T_base @ self._base_T_sensor
        points = (self._points - map_T_sensor[:3, 3]) @ map_T_sensor[:3, :3]
        return points[:, :2] / np.maximum(points[:, 2:], 0.01) * self._focal + self._centre

    def _keep(self, kept: Array) -> None:
        self._pixels, self._points = self._pixels[kept], self._points[kept]
        self._depth_errors = self._depth_errors[kept]


def _grey(colour: Array) -> Array:
    grey = cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY)
    while grey.size > _MOST_PIXELS:
        size = grey.shape[1] // 2, grey.shape[0] // 2
        grey = cv2.resize(grey, size, interpolation=cv2.INTER_LINEAR)
    return grey
