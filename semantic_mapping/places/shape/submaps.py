"""Tracked frames in; a submap of their static surfaces out, every two seconds."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.frame_points import back_project, ranges_of
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.hash_kernels import voxel_numbers
from semantic_mapping.core.range_image import RangeImage, SphericalGrid
from semantic_mapping.core.shapes import Submap
from semantic_mapping.settings import Settings

_SPAN_NS = 1_900_000_000
_VIEW_PERIOD_NS = 190_000_000  # for each sensor
_MOST_VIEWS = 255
_RAYS = 6000  # of a view, at most
_SPREAD = np.sort(np.arange(2 * _RAYS) * (1 + math.sqrt(5)) / 2 % 1)  # by the golden ratio
_FINEST_M = 0.1
_MEDIAN_RANGE_VOXELS = 30  # so a room gets voxels of 0.1 m, and a street of 0.4 m
_MAX_RANGE_VOXELS = 80
_FEWEST_POINTS = 30
_GRID = SphericalGrid(math.radians(2.5), 0.001)
_RANGE_IMAGES = 5  # each point is tested against this many of the submap's views


@dataclass
class _View:
    origin_odom: Array
    rays_odom: Array  # from the origin to each point: 3xN float32, as NumPy is fast on long rows
    ranges_m: Array
    noise_m: Array
    static: Array


class SubmapBuilder:
    def __init__(self, settings: Settings) -> None:
        self._sensor, self._catalog = settings.sensor, ClassCatalog(settings.classes)
        self._views: list[_View] = []
        self._first_ns = 0
        self._viewed_ns: dict[str, int] = {}

    def update(self, frame: Frame, odom_T_base: Array) -> Submap | None:
        """Take a tracked frame, and return the submap that it completes, if any."""
        name = frame.sensor.name if frame.sensor else ""
        if name in self._viewed_ns and frame.stamp_ns - self._viewed_ns[name] < _VIEW_PERIOD_NS:
            return None
        self._viewed_ns[name] = frame.stamp_ns
        if not self._views:
            self._first_ns = frame.stamp_ns
        self._views.append(self._view(frame))
        if frame.stamp_ns - self._first_ns < _SPAN_NS and len(self._views) < _MOST_VIEWS:
            return None
        views, self._views = self._views, []
        return _fuse(views, self._first_ns, frame.stamp_ns, odom_T_base)

    def _view(self, frame: Frame) -> _View:
        points_sensor, picked = _sample(frame)
        rays_odom = (frame.odom_T_sensor[:3, :3] @ points_sensor.T).astype(np.float32)
        ranges_m, sensor = ranges_of(rays_odom.T), frame.sensor or self._sensor
        may_stay = _may_stay(frame.class_names, self._catalog)
        static = may_stay.take(frame.class_ids.take(picked), mode="clip")
        if moving := [each.instance_id for each in frame.objects if each.moving]:
            static &= ~np.isin(frame.instance_ids.take(picked), moving)
        noise_m = sensor.noise_m + sensor.noise_per_m2 * ranges_m**2
        return _View(frame.odom_T_sensor[:3, 3].copy(), rays_odom, ranges_m, noise_m, static)


@lru_cache(16)
def _may_stay(class_names: tuple[str, ...], catalog: ClassCatalog) -> Array:
    """Indexed by class id. The last entry is for all higher ids."""
    kinds = [catalog[name] for name in class_names]
    return np.array([kind.landmark or not kind.movable for kind in kinds] + [True])


def _sample(frame: Frame) -> tuple[Array, Array]:
    """Evenly spread points in the sensor's frame, and their flat indices."""
    if (camera := frame.camera) is None or frame.depth_m is None:
        assert frame.points_sensor is not None
        count = len(frame.points_sensor)
        # A fixed stride could pick the same few beams of a LiDAR.
        picked = (_SPREAD * count).astype(int) if count > len(_SPREAD) else np.arange(count)
        return frame.points_sensor.take(picked, 0), picked
    return back_project(frame.depth_m, camera, math.ceil(math.sqrt(frame.depth_m.size / _RAYS)))


def _fuse(views: list[_View], first_ns: int, stamp_ns: int, odom_T_base: Array) -> Submap | None:
    """Average the points in each voxel, weighted by their precision."""
    ranges_m = np.concatenate([view.ranges_m for view in views])
    if len(ranges_m) < _FEWEST_POINTS:
        return None
    wanted_m = max(float(np.median(ranges_m[::7])) / _MEDIAN_RANGE_VOXELS, _FINEST_M)
    size_m = _FINEST_M * 2 ** round(math.log2(wanted_m / _FINEST_M))
    noise_m = np.concatenate([view.noise_m for view in views])
    usable = np.concatenate([view.static for view in views])
    usable &= (ranges_m < _MAX_RANGE_VOXELS * size_m) & (noise_m < size_m)
    near = views[0].origin_odom // size_m * size_m  # a local origin, so that float32 suffices
    origins = np.array([view.origin_odom for view in views]) - near
    counts = [len(view.ranges_m) for view in views]
    points = np.concatenate([view.rays_odom for view in views], axis=1)
    points = (points + origins.T.astype(np.float32).repeat(counts, 1)).compress(usable, 1)
    voxel, weights = voxel_numbers(points.T, size_m), np.square(1 / noise_m[usable], dtype=float)
    centroids = np.array([np.bincount(voxel, weights * axis) for axis in points])
    centroids = centroids / np.bincount(voxel, weights)
    last_view = np.zeros(centroids.shape[1], np.uint8)
    last_view[voxel] = np.repeat(np.arange(len(views), dtype=np.uint8), counts)[usable]
    kept = np.ones(len(last_view), bool)
    for index in set(np.linspace(0, len(views) - 1, _RANGE_IMAGES).round().astype(int)):
        kept &= ~_seen_through(centroids - origins[index, :, None], views[index], size_m)
    if kept.sum() < _FEWEST_POINTS:
        return None
    base_T_odom = invert(odom_T_base)
    return Submap(
        stamp_ns,
        odom_T_base,
        first_ns,
        size_m,
        transform_points(base_T_odom, centroids.T[kept] + near).astype(np.float16),
        last_view[kept],
        transform_points(base_T_odom, origins + near),
    )


def _seen_through(rays_odom: Array, view: _View, margin_m: float) -> Array:
    """Which rays from the view's origin end in its free space, as an unlabelled walker's do."""
    image = RangeImage(_GRID, _GRID.bins(view.rays_odom)[0], view.ranges_m - 2 * view.noise_m)
    return image.sees_through(rays_odom, margin_m, bracketed=True)
