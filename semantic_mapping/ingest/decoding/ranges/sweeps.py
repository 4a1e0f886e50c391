"""From a cloud's points to those that can be mapped, in the sensor's frame at one instant."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from semantic_mapping.core.datatypes import SensorModel
from semantic_mapping.core.frame_points import ranges_of
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.ingest.decoding.clouds import Cloud, select
from semantic_mapping.ingest.decoding.ranges import own_body, sweep_kernels
from semantic_mapping.ingest.decoding.ranges.axes import BODY_R_OPTICAL, CloudAxes, view_axis
from semantic_mapping.ingest.decoding.ranges.edges import FlyingPixels
from semantic_mapping.ingest.decoding.ranges.misses import MissRange
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.settings.sensor import SensorSettings

_SWEEP_POSES = 9
_MEASURED_POINTS = 6000
_LEVEL_COSINE = 0.99  # a scanner that is tilted further is meant to see the floor
_FLOOR_SHARE = 0.12  # of the scanner's height


@dataclass
class Measured:
    """Some of a sweep's points before deskewing, with which calibration tries other timings."""

    points: Array
    times_s: Array
    shares: Array  # of a scan: how far through its ranges each point comes
    span: float  # of a scan: the share of a full turn that its beams cover; else 0
    middle_s: float
    duration_s: float


def beam_times_s(shares: Array, sweep_s: float, start: float) -> Array:
    """Each beam's time after the first one's, as sensor.sweep_s and sensor.sweep_start give it."""
    return (abs(sweep_s) * (np.sign(sweep_s) * (shares - start) % 1)).astype(np.float32)


class SweepDecoder:
    def __init__(self, settings: SensorSettings, problems: InputProblems) -> None:
        self._settings, self._axes = settings, CloudAxes(settings.cloud_axes, problems)
        self._far_sphere, self._far_plane = MissRange(), MissRange()
        self._flying = FlyingPixels(settings)
        self._body = own_body.OwnBody(settings.body_box, problems)
        self.measured: Measured | None = None  # the last sweep, if it may be skewed

    def decode(
        self,
        cloud: Cloud,
        sensor: SensorModel,
        steady_T_cloud: Array,
        steady_T_sensor: Array,
        base_T_sensor: Array,
        pose_at: Callable[[int], Array] | None,
    ) -> tuple[Array, Array, SensorModel]:
        """The points to keep, their mask in the cloud, and the sensor with its true range."""
        points, axis = cloud.points, None
        is_own_frame = np.array_equal(steady_T_cloud, steady_T_sensor)
        sensor_T_cloud = invert(steady_T_sensor) @ steady_T_cloud
        if is_own_frame:
            axis = view_axis(points)
            rotation = self._axes.frame_R_points(axis, cloud.frame, base_T_sensor)
            if rotation is not None:
                points = points @ rotation.T
                axis = view_axis(points)
        else:
            points = transform_points(sensor_T_cloud, points).astype(np.float32)
        if self._settings.mirrored:
            signs = (-1, 1, 1) if "optical" in cloud.frame else (1, -1, 1)
            points = points * np.array(signs, np.float32)

        # The range and self filters apply to points as measured, so they run before deskewing.
        range_m = _lengths(points)
        self._far_sphere.see_ranges(range_m, points)
        if sensor.min_range_m < self._far_sphere.limit_m < sensor.max_range_m:
            sensor = replace(sensor, max_range_m=self._far_sphere.limit_m)
        keep = (range_m >= max(sensor.min_range_m, 1e-6)) & (range_m <= sensor.max_range_m)
        if axis is not None:
            keep &= self._before_far_plane(points[:, axis], axis, steady_T_sensor)
        if cloud.span and _LEVEL_COSINE < abs(base_T_sensor[2, 2]) < 1 - 1e-6:
            keep &= ~_on_floor(points, base_T_sensor)
        if cloud.is_measured is not None:
            is_camera = axis is not None and len(cloud.is_measured) > 1
            depth_m = points[:, axis] if is_camera else range_m
            keep &= self._not_flying(depth_m, cloud.is_measured, is_camera)
        step = max(1, len(points) // own_body.SAMPLES) | 1  # odd, or it might skip whole rings
        self._body.learn(
            steady_T_sensor, base_T_sensor, range_m[::step], lambda: points[::step][keep[::step]]
        )
        if (is_body := self._body.in_cloud(points, base_T_sensor)) is not None:
            keep &= ~is_body

        points = select(points, keep)
        self.measured, times_s = None, None
        if pose_at and self._settings.deskew and len(points):
            times_s = self._times_s(cloud, points, keep)
        if pose_at and times_s is not None:
            _deskew(points, times_s, invert(steady_T_sensor), pose_at, sensor_T_cloud)
            range_m = _lengths(points)
            in_range = (range_m > 0) & (range_m <= sensor.max_range_m)
            if not in_range.all():
                points, keep[keep] = select(points, in_range), in_range
        return points, keep, replace(sensor, body_base=self._body.learnt_box)

    def _times_s(self, cloud: Cloud, points: Array, keep: Array) -> Array | None:
        """The times of the points that are kept. This also sets `measured`."""
        times_s = None if cloud.times_s is None else cloud.times_s[keep]
        shares, sweep_s = np.zeros(0), self._settings.sweep_s
        if cloud.span and cloud.is_measured is not None:
            shares = (np.flatnonzero(cloud.is_measured)[keep] + 0.5) / cloud.is_measured.size
            first_s, last_s = sorted((0.0, abs(sweep_s) or cloud.sweep_s))
            if sweep_s:
                times_s = beam_times_s(shares, sweep_s, self._settings.sweep_start)
        elif times_s is not None:
            first_s, last_s = float(times_s.min()), float(times_s.max())
        else:
            return None
        some = np.s_[:: len(points) // _MEASURED_POINTS | 1]
        if times_s is None:
            first_s = last_s = 0.0
        self.measured = Measured(
            points[some].copy(),
            np.zeros(len(points[some])) if times_s is None else times_s[some],
            shares[some],
            cloud.span,
            (first_s + last_s) / 2,
            last_s - first_s,
        )
        return times_s

    def _not_flying(self, depth_m: Array, is_measured: Array, is_camera: bool) -> Array:
        """Mask out flying pixels. LiDAR rings are far apart, so each is tested along itself."""
        image = np.zeros(is_measured.shape, np.float32)
        image[is_measured] = depth_m
        is_sound = np.ones(image.shape, bool)
        rings, flags = image, is_sound
        if not is_camera and len(image) > len(image.T):
            rings, flags = image.T, is_sound.T
        flags.flat[self._flying.find(image if is_camera else rings.reshape(1, -1))] = False
        return is_sound[is_measured]

    def _before_far_plane(self, depth_m: Array, axis: int, steady_T_sensor: Array) -> Array:
        """Mask out a camera's misses, which share one depth rather than one range."""
        steady_T_optical = steady_T_sensor.copy()
        if axis == 0:
            steady_T_optical[:3, :3] = steady_T_sensor[:3, :3] @ BODY_R_OPTICAL
        self._far_plane.see_depths(depth_m, steady_T_optical)
        return depth_m <= self._far_plane.limit_m


def _on_floor(points: Array, base_T_sensor: Array) -> Array:
    """Where a scanner that dips meets the floor. So thin a line would be mapped as a wall."""
    heights_m = points @ base_T_sensor[2, :3] + base_T_sensor[2, 3]
    return np.abs(heights_m) < _FLOOR_SHARE * base_T_sensor[2, 3]


def _lengths(points: Array) -> Array:
    with np.errstate(over="ignore"):
        return ranges_of(points)


def _deskew(
    points: Array,
    times_s: Array,
    sensor_T_steady: Array,
    pose_at: Callable[[int], Array],
    sensor_T_cloud: Array,
) -> None:
    """Move points in place from the sensor's pose at their own time to its pose at the stamp."""
    knots_s = np.linspace(float(times_s.min()), float(times_s.max()), _SWEEP_POSES)
    steady_T_clouds = np.array([pose_at(round(time_s * 1e9)) for time_s in knots_s])
    now_T_then = sensor_T_steady @ steady_T_clouds @ invert(sensor_T_cloud)
    step_s = max(knots_s[1] - knots_s[0], 1e-9)
    sweep_kernels.move_points(points, times_s, now_T_then, knots_s[0], step_s)
