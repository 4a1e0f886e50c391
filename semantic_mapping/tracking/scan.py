"""One view of a frame's geometry, whether it came from a depth camera or a LiDAR."""

import math
from functools import cached_property

import numpy as np

from semantic_mapping.core.datatypes import Camera, Frame
from semantic_mapping.core.frame_points import geometry_of
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.jit import plain
from semantic_mapping.settings.sensor import SensorSettings
from semantic_mapping.tracking import probe_kernels, scan_kernels
from semantic_mapping.tracking.probe_kernels import AZIMUTHS, ELEVATIONS
from semantic_mapping.tracking.scan_kernels import Roi

_GRID_SIDE = 32  # an object is sampled by at most this many points, squared
_OUT_OF_VIEW = -2
_CUBE = np.array([[x, y, z, 1.0] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]).T


def run_ends(flat: Array) -> Array:
    """The index of the last of each run of equal values."""
    is_end = np.ones(len(flat), bool)
    np.not_equal(flat[1:], flat[:-1], out=is_end[:-1])
    return is_end.nonzero()[0]


class Scan:
    """Depth as a 2D array; a cloud has one row, and its depth is the range."""

    camera: Camera | None = None
    pixel_rad = math.radians(0.3)  # the angle between neighbouring measurements
    probe_rad = math.radians(1.5)  # how far beside an outline to look for an occluder

    def __init__(self, frame: Frame, sensor: SensorSettings, drift: Array | None = None) -> None:
        self.drift = drift  # as in `Odometry`
        self.sensor = frame.sensor or sensor
        self.name = frame.sensor.name if frame.sensor else ""
        self.geometry = geometry_of(frame)
        self.depth_m, self.pinhole, self._cloud, self.odom_T_sensor = self.geometry
        self.sensor_T_odom = invert(self.odom_T_sensor)
        x, y, z = self.odom_T_sensor[:3, 3].tolist()
        self.origin = x, y, z
        if frame.camera is not None and frame.depth_m is not None:
            self.camera = frame.camera
            self.pixel_rad, self.probe_rad = 1 / frame.camera.fx, 5 / frame.camera.fx

    def noise_m(self, depth_m: float) -> float:
        return self.sensor.noise_m + self.sensor.noise_per_m2 * depth_m**2

    def points(self, pixels: Array) -> Array:
        """The points in odom of the pixels with these flat indices."""
        points = np.empty((len(pixels), 3))
        scan_kernels.points_at(self.geometry, pixels, points)
        return points

    def bounds_of(self, sensor_T_cube: Array) -> tuple[Roi, tuple[float, float]]:
        """The pixels and the depths that may show anything in the cube from -1 to 1."""
        height, width = self.depth_m.shape
        xs, ys, zs, _ = sensor_T_cube.dot(_CUBE).tolist()
        if (camera := self.camera) is None:
            centre = sensor_T_cube[:3, 3].tolist()
            range_m, radius_m = math.hypot(*centre), math.dist(centre, (xs[0], ys[0], zs[0]))
            return (0, 1, 0, width), (max(range_m - radius_m, 0.0), range_m + radius_m)
        ahead_m = [max(z, 1e-3) for z in zs]
        us = [x / z * camera.fx + camera.cx for x, z in zip(xs, ahead_m, strict=True)]
        vs = [y / z * camera.fy + camera.cy for y, z in zip(ys, ahead_m, strict=True)]
        top, bottom = (int(min(max(0, v), height)) for v in (min(vs), max(vs) + 1))
        left, right = (int(min(max(0, u), width)) for u in (min(us), max(us) + 1))
        return (top, bottom, left, right), (max(min(zs), 0.0), max(zs))

    def behind(self, points_odom: Array) -> Array:
        """How far behind each point the measured surface lies; NaN where there is none."""
        _, (own_m, measured_m) = self.probe(points_odom)
        # Infinite depth is free only up to the range limit.
        limit_m = self.sensor.max_range_m if self.camera else math.inf
        return np.minimum(measured_m, limit_m) - own_m

    def probe(self, points_odom: Array) -> tuple[Array, Array]:
        """As `probe_kernels.probe`."""
        points = np.ascontiguousarray(points_odom, np.float64)
        found = np.empty(len(points), np.int64), np.empty((2, len(points)))
        view = self.depth_m, self.pinhole, self._range_image, self.sensor_T_odom
        probe_kernels.probe(*view, points, *found)
        return found

    @cached_property
    def _range_image(self) -> Array:
        if self.camera:
            return np.zeros(0, np.int32)
        nearest = np.full((ELEVATIONS + 1, AZIMUTHS), -1, np.int32)
        cells = np.empty(len(self._cloud), np.int32)
        probe_kernels.range_image(self._cloud.ravel(), self.depth_m[0], cells, nearest[:-1].ravel())
        nearest[-1] = nearest.max(0)
        return nearest.ravel()


class LabelledScan(Scan):
    """A scan with its frame's own label arrays where they are of the right kind."""

    def __init__(self, frame: Frame, sensor: SensorSettings, drift: Array | None = None) -> None:
        super().__init__(frame, sensor, drift)
        shape = self.depth_m.shape
        self.classes = plain(frame.class_ids, np.uint16).reshape(shape)
        self.labels = plain(frame.instance_ids, np.int32).reshape(shape)

    def without_labels(self) -> Scan:
        """A scan that shares this one's depth, and is small enough to keep."""
        scan = Scan.__new__(Scan)
        vars(scan).update({k: v for k, v in vars(self).items() if k not in ("classes", "labels")})
        return scan

    def windows(self, limit: int) -> tuple[dict[int, Roi], bool]:
        """Each label's window, and whether there were over `limit` labels."""
        if not self.labels.view(np.uint32).max(initial=0):
            return {}, False
        flat, found = self.labels.ravel(), np.empty((limit + 1, 5), np.int64)
        count = scan_kernels.find_windows(flat, run_ends(flat), len(self.labels[0]), found)
        rows = found[: min(count, limit)].tolist()
        return {label: (a, b, c, d) for label, a, b, c, d in rows}, count > limit

    def sample(self, label: int, window: Roi) -> Array:
        """The flat indices of a bounded, even sample of a mask's pixels with depth."""
        most = _GRID_SIDE**2
        if self.camera:
            pixels = np.empty(most, np.int64)
            mask = self.depth_m, self.labels, label, window
            return pixels[: scan_kernels.sample_grid(*mask, _GRID_SIDE, pixels)]
        pixels = (self.labels[0, window[2] : window[3]] == label).nonzero()[0]
        if len(pixels) > most:
            pixels = pixels[np.arange(most) * (len(pixels) - 1) // (most - 1)]
        return pixels + window[2]

    def hidden(self, points_odom: Array, label: int, margin_m: float) -> tuple[list, list]:
        """For each point beside an object: whether the object could reach there unnoticed.

        The first list allows for pixels that its sample skipped, the second only for occlusion.
        """
        pixels, depths_m = self.probe(points_odom)
        unsampled, unseen, labels = [], [], self.labels.ravel()
        for pixel, own_m, measured_m in zip(pixels.tolist(), *depths_m.tolist(), strict=True):
            covered = pixel == _OUT_OF_VIEW or measured_m < own_m - margin_m
            own = pixel >= 0 and labels.item(pixel) == label
            unsampled.append(covered or own)
            unseen.append(covered or (own and not measured_m < own_m + margin_m))
        return unsampled, unseen

    def still_there(self, points_odom: Array, label: int, margin_m: float) -> bool:
        """Whether the object shows where these points of it were, as far as can be seen."""
        pixels, (own_m, measured_m) = self.probe(points_odom)
        behind_m, own = measured_m - own_m, self.labels.take(pixels, mode="clip") == label
        gone = (behind_m >= margin_m) | ((behind_m <= -margin_m) & own)
        return bool(np.count_nonzero(gone) < 0.25 * np.count_nonzero(np.abs(behind_m) < margin_m))
