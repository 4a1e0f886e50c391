"""The box of voxels that moves with the sensor, and the `grid` frame."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.sensor.sensor_kernels import Box, Point
from semantic_mapping.settings.occupancy import OccupancySettings

_REBASE_VOXELS = 2048  # float32 resolves 1/4000 of a voxel this far out
_REBASE_STEP = 512  # a whole number of bytes of free space, even with its largest cells


class MapWindow:
    """Holds the voxels from `low` up to but not including `high`, in grid."""

    def __init__(self, settings: OccupancySettings) -> None:
        self.voxel_m = settings.voxel_size_m
        size_m = np.array([settings.window_m, settings.window_m, settings.window_height_m])
        self.half = np.round(size_m / self.voxel_m / 2).astype(np.int64)
        self.reach = int(self.half.max())  # less while memory is short
        self.origin = np.zeros(3, np.int64)  # of grid, in voxels from the origin of odom
        self.centre = np.zeros(3, np.int64)

    @property
    def low(self) -> Array:
        return self.centre - np.minimum(self.half, self.reach)

    @property
    def high(self) -> Array:
        return self.centre + np.minimum(self.half, self.reach)

    @property
    def box(self) -> Box:
        return as_box(self.low, self.high)

    def follow(self, position_odom: Array) -> None:
        self.centre = np.floor(self.to_grid(position_odom)).astype(np.int64)

    def rebase(self) -> Array:
        """Keep grid near the centre; returns what to add to positions, which is mostly zero."""
        if np.abs(self.centre).max() < _REBASE_VOXELS:
            return np.zeros(3, np.int64)
        shift = -(self.centre // _REBASE_STEP) * _REBASE_STEP
        self.origin, self.centre = self.origin - shift, self.centre + shift
        return shift

    def to_grid(self, points_odom: Array) -> Array:
        return np.asarray(points_odom, float) / self.voxel_m - self.origin

    def to_odom(self, points_grid: Array) -> Array:
        return (points_grid + self.origin) * self.voxel_m

    def motion_in_grid(self, motion_odom: Array) -> Array:
        """A rigid motion as the 3x4 matrix that does the same to positions in grid."""
        rotation = motion_odom[:3, :3]
        shift = motion_odom[:3, 3] / self.voxel_m + (rotation - np.eye(3)) @ self.origin
        return np.column_stack([rotation, shift])


def as_box(low: Array, high: Array) -> Box:
    """Two corners as a kernel takes them."""
    return as_point(low), as_point(high)


def as_point(coordinates: Array) -> Point:
    point = coordinates.astype(np.float32)
    return point[0], point[1], point[2]


def positions(records: Array) -> Array:
    """The x, y and z of particles, measurements or voxels, as an Nx3 view."""
    fields = records.dtype.itemsize // records.dtype["x"].itemsize
    return records.view(records.dtype["x"]).reshape(len(records), fields)[:, :3]
