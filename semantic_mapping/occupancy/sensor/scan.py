"""A frame as a range image and a sensor model, checked for the kernels."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.datatypes import Frame, SensorModel
from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.sensor import sensor_kernels as kernels
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise
from semantic_mapping.occupancy.sensor.smoothing_kernels import smooth
from semantic_mapping.occupancy.window import MapWindow, as_point
from semantic_mapping.settings.sensor import SensorSettings

_LIDAR_PIXEL_RAD = math.radians(0.5)
_LIDAR_GAP_PIXELS = 8  # beams up to 4 degrees apart are neighbours
_CAMERA_GAP_PIXELS = 2
_FARTHEST_M = 1e9
_NOISY_VOXELS = 0.25  # depth with less noise than this is not smoothed
_SMOOTHING_RAD = 0.008
_NOISE_LEFT = 0.7  # half the variance is taken to be common to neighbouring pixels
_PLANE_M = 0.01  # how thick a 2D scanner's cloud may be
_LEVEL_SLOPE = 0.1  # and how steeply its rays may fall
_ROCKING_RAD = 0.015  # a robot that rocks during a sweep bends its deskewed scan by this much

Model = SensorModel | SensorSettings


@dataclass
class RangeScan:
    sensor: Sensor
    ranges_m: Array  # float32 image: 0 for no data, inf for free
    points_sensor: Array  # float32 3xN; empty for a camera
    planar: bool = False  # from a level 2D scanner
    misses_m: Array | None = None  # image of a 2D scanner's beams that hit nothing: their reach

    def look_at(self, points_grid: Array, first: int, end: int) -> tuple[Array, Array, Array]:
        """Of some of 3xN points: the projections, which are in view, and the ranges seen there."""
        projected, in_view = project(self.sensor, points_grid, first, end)
        in_view = np.flatnonzero(in_view)
        surfaces = np.empty(len(in_view), np.float32)
        kernels.find_surfaces(self.sensor, self.ranges_m, projected, in_view, surfaces)
        return projected, in_view, surfaces


def make_scan(frame: Frame, window: MapWindow, default: SensorSettings) -> RangeScan:
    settings = frame.sensor or default
    sensor = _sensor(frame, window, settings)
    if frame.camera is not None:
        depth_m = as_input(frame.depth_m, "f4")
        if depth_noise(sensor, sensor.max_range) > _NOISY_VOXELS:
            sensor, depth_m = _smoothed(sensor, depth_m, settings)
        return RangeScan(sensor, depth_m, np.zeros((3, 0), np.float32))
    cloud = as_input(frame.points_sensor, "f4")
    points = cloud.T.copy()
    if frame.misses_sensor is None or not len(frame.misses_sensor):
        sensor, (ranges_m,) = _drawn(sensor, points)
        return RangeScan(sensor, ranges_m, points, _is_planar(cloud, frame.odom_T_sensor))
    misses = as_input(frame.misses_sensor, "f4")
    sensor, (ranges_m, misses_m) = _drawn(sensor, points, misses.T.copy())
    planar = _is_planar(np.vstack([cloud, misses]), frame.odom_T_sensor)
    return RangeScan(sensor, ranges_m, points, planar, misses_m)


def project(sensor: Sensor, points_grid: Array, first: int, end: int) -> tuple[Array, Array]:
    """The column, row and range (3xN) of some of the points, and whether each is in view."""
    count = min(end, points_grid.shape[1]) - first
    projected, in_view = np.empty((3, count), np.float32), np.empty(count, bool)
    kernels.project(sensor, points_grid, first, projected, in_view)
    return projected, in_view


def as_input(array: Array | None, dtype: str) -> Array:
    """Numba compiles anew for each layout, and for read-only arrays: give it one kind."""
    view = np.ascontiguousarray(array, dtype)
    view = view.view() if view.flags.aligned else view.copy()
    view.setflags(write=False)
    return view


def fault_of(frame: Frame, last_stamp_ns: int) -> str | None:
    """Why the kernels, which check no bounds, must not be given this frame."""
    if frame.stamp_ns < last_stamp_ns:
        return "stamp_went_back"
    poses = [frame.odom_T_sensor, *(seen.odom_T_object for seen in frame.objects)]
    poses += [] if frame.odom_T_base is None else [frame.odom_T_base]
    vectors = [v for seen in frame.objects for v in (seen.velocity_odom, seen.centre_odom)]
    if not (np.abs(np.concatenate(poses + vectors, axis=None)).max() < _FARTHEST_M):
        return "pose_not_finite"
    if frame.camera is not None and frame.depth_m is not None:
        camera = frame.camera
        sizes = camera.fx, camera.fy, camera.width, camera.height
        if not (min(sizes) > 0 and np.isfinite(list(vars(camera).values())).all()):
            return "bad_camera"
        shape: tuple[int, ...] = (camera.height, camera.width)
        fits = frame.depth_m.shape == shape
    elif frame.camera is None and frame.points_sensor is not None:
        shape = frame.points_sensor.shape[:1]
        fits = frame.points_sensor.shape[1:] == (3,)
        fits &= frame.misses_sensor is None or frame.misses_sensor.shape[1:] == (3,)
        fits &= frame.colour is None or frame.colour.shape == (*shape, 3)
    else:
        return "no_depth_or_points"
    if not (fits and frame.class_ids.shape == frame.instance_ids.shape == shape):
        return "sizes_differ"
    return None


def _is_planar(points_sensor: Array, odom_T_sensor: Array) -> bool:
    """A camera's view of bare floor is a plane too, but one that the rays fall onto."""
    points = points_sensor[:: len(points_sensor) // 500 + 1].astype(float)
    if not (len(points) and np.isfinite(points).all()):
        return False
    heights_m = points @ odom_T_sensor[2, :3]
    ranges_m = np.linalg.norm(points, axis=1)
    off_plane_m = np.abs(points[:, 2] - np.median(points[:, 2]))
    is_thin = (off_plane_m < _PLANE_M + _ROCKING_RAD * ranges_m).all() or np.ptp(
        heights_m
    ) < _PLANE_M
    return bool(is_thin and (heights_m >= -_LEVEL_SLOPE * ranges_m).all())


def _drawn(sensor: Sensor, *clouds: Array) -> tuple[Sensor, list[Array]]:
    """Each cloud (3xN) as a range image, of only the rows in and around the beams."""
    unposed = sensor._replace(
        origin=as_point(np.zeros(3)),
        grid_R_sensor=tuple(np.eye(3, dtype=np.float32).ravel()),
        min_range=np.float32(0),
        max_range=np.float32(np.inf),
    )
    views = [project(unposed, points, 0, points.shape[1]) for points in clouds]
    rows = np.concatenate([at[1] if in_view.all() else at[1][in_view] for at, in_view in views])
    low, high = (int(rows.min()), int(rows.max())) if len(rows) else (0, 0)
    low, high = max(low - sensor.gap, 0), min(high + sensor.gap + 1, sensor.height)
    images = []
    for projected, in_view in views:
        ranges_m = np.full((high - low, sensor.width), np.inf, np.float32)
        kernels.draw_ranges(projected, in_view, low, ranges_m)
        ranges_m[ranges_m == np.inf] = 0
        images.append(as_input(ranges_m, "f4"))
    return sensor._replace(height=high - low, cy=np.float32(sensor.cy - low)), images


def _smoothed(sensor: Sensor, depth_m: Array, settings: Model) -> tuple[Sensor, Array]:
    reach = min(round(_SMOOTHING_RAD * sensor.fx), 8)
    if not reach:
        return sensor, depth_m
    quieter = sensor._replace(
        noise_at_zero=np.float32(_NOISE_LEFT * sensor.noise_at_zero),
        noise_growth=np.float32(_NOISE_LEFT * sensor.noise_growth),
    )
    return quieter, as_input(smooth(depth_m, reach, settings.noise_m, settings.noise_per_m2), "f4")


def _sensor(frame: Frame, window: MapWindow, settings: Model) -> Sensor:
    if camera := frame.camera:
        size, gap = (camera.width, camera.height), _CAMERA_GAP_PIXELS
        intrinsics = camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5
    else:
        focal = 1 / _LIDAR_PIXEL_RAD
        size, gap = (round(2 * math.pi * focal), round(math.pi * focal)), _LIDAR_GAP_PIXELS
        # Off-centre, so that beams at round angles do not fall on the edge between two pixels.
        intrinsics = focal, focal, size[0] / 2, size[1] / 2 + 0.4
    lengths_m = np.array([1.0, settings.min_range_m, settings.max_range_m, settings.noise_m])
    return Sensor(
        camera is not None,
        int(size[0]),
        int(size[1]),
        gap,
        as_point(window.to_grid(frame.odom_T_sensor[:3, 3])),
        tuple(frame.odom_T_sensor[:3, :3].astype(np.float32).ravel()),
        *np.array(
            [*intrinsics, *lengths_m / window.voxel_m, settings.noise_per_m2 * window.voxel_m],
            np.float32,
        ),
    )
