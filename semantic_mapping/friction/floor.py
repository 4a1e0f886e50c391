"""The floor that geometry finds, for frames whose labels name no ground."""

import numpy as np

from semantic_mapping.core.datatypes import Frame, Surfaces
from semantic_mapping.core.frame_points import back_project
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.friction.model.surface_classes import UNKNOWN

_PERIOD_NS = 10**9
_MOST_POINTS = 10_000
_FLAT_M = 0.08  # the most by which the heights in a column of floor differ
_BIN_M, _BINS = 0.05, 60  # for heights below the sensor
_LEVEL_M = 0.15
_LEAST_COLUMNS = 10
_MEMORY = 0.98  # a second


class FloorFinder:
    """The floor is the lowest large level of flat columns that one sensor has lately seen."""

    def __init__(self) -> None:
        self._seen_ns: int | None = None
        self._counts = np.zeros(_BINS)  # flat columns, by their depth under the sensor

    def find(self, frame: Frame, voxel_m: float) -> Surfaces | None:
        """Once a second, the floor's voxels, as ground of the class `unknown`."""
        if self._seen_ns is not None and 0 <= frame.stamp_ns - self._seen_ns < _PERIOD_NS:
            return None
        self._seen_ns = frame.stamp_ns
        points = _points_odom(frame)
        sensor_z_m = frame.odom_T_sensor[2, 3]
        flat = _flat_columns(points[points[:, 2] < sensor_z_m - _FLAT_M], voxel_m)
        depths_m = sensor_z_m - flat[:, 2]
        self._counts *= _MEMORY
        self._counts += np.histogram(depths_m, _BINS, (0, _BINS * _BIN_M))[0]
        levels = np.convolve(self._counts, np.ones(3), "same")
        large = np.flatnonzero(levels >= max(levels.max() / 4, _LEAST_COLUMNS))
        if not len(large):
            return None
        first = max(large[-1] - round(_LEVEL_M / _BIN_M), 0)
        depth_m = (first + self._counts[first : large[-1] + 1].argmax() + 0.5) * _BIN_M
        floor = flat[np.abs(depths_m - depth_m) <= _LEVEL_M]
        ids = np.zeros(len(floor), np.uint16)
        return Surfaces(frame.stamp_ns, floor, ids, (UNKNOWN,)) if len(floor) else None


def _points_odom(frame: Frame) -> Array:
    if frame.camera is not None and frame.depth_m is not None:
        step = int(np.sqrt(frame.depth_m.size / _MOST_POINTS)) + 1
        points = back_project(frame.depth_m, frame.camera, step)[0]
    else:
        assert frame.points_sensor is not None
        points = frame.points_sensor[:: len(frame.points_sensor) // _MOST_POINTS + 1]
    return transform_points(frame.odom_T_sensor, points.astype(float))


def _flat_columns(points: Array, voxel_m: float) -> Array:
    """The mean point of each column that has several points, all at one height."""
    if not len(points):
        return points
    cells = np.floor((points[:, :2] - points[0, :2] // voxel_m * voxel_m) / voxel_m)
    keys = cells[:, 0] * 2**20 + cells[:, 1]
    order = keys.argsort()
    points = points[order]
    starts = np.flatnonzero(np.diff(keys[order], prepend=np.inf))
    counts = np.diff(starts, append=len(points))
    lows, highs = (x.reduceat(points[:, 2], starts) for x in (np.minimum, np.maximum))
    is_flat = (counts > 1) & (highs - lows < _FLAT_M)
    return (np.add.reduceat(points, starts) / counts[:, None])[is_flat]
