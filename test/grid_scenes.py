"""A robot among boxes and ramps, and the three grids that Nav2 can get from it."""

from concurrent.futures import Future
from functools import cache, partial

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Camera, Frame
from semantic_mapping.core.geometry import make_pose
from semantic_mapping.navigation.local_grid import LocalObstacles, local_grid
from semantic_mapping.navigation.obstacles import ObstacleMap, saved_grid
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import load_settings
from semantic_mapping.static_map.static_map import StaticMap

CAMERA = Camera(160, 120, 110.0, 110.0, 79.5, 59.5)


def box(x_m, y_m, z_m, slope=0.0):
    """Three ranges. With a slope the box is sheared, and climbs along x from its start."""
    return np.transpose([x_m, y_m, z_m]), slope


def floor(x_m=(-2, 6), z_m=0.0, slope=0.0, y_m=(-2.1, 2.1), thick_m=0.25):
    return box(x_m, y_m, (z_m - thick_m, z_m), slope)


def walls(z_m=(0, 2.2)):
    sides = [box((-2, 6.1), y_m, z_m) for y_m in ((-2.2, -2.02), (2.02, 2.2))]
    return [*sides, box((5.92, 6.1), (-2.1, 2.1), z_m), box((-2.1, -1.92), (-2.1, 2.1), z_m)]


def cast(boxes, origin, rays):
    """Each ray's multiple at its first hit, or inf."""
    best = np.full(len(rays), np.inf)
    for corners, slope in boxes:
        start = origin - (0, 0, slope * (origin[0] - corners[0, 0]))
        along = (rays - np.outer(rays[:, 0], (0, 0, slope)) + 1e-12).T
        a, b = ((corner - start)[:, None] / along for corner in corners)
        near, far = np.minimum(a, b).max(0), np.maximum(a, b).min(0)
        best = np.where((near <= far) & (near > 0), np.minimum(near, best), best)
    return best


def camera(height_m=0.8, pitch_rad=0.3, labelled=False, change=None):
    def sense(boxes, position):
        pitch = make_pose((0, 0, 0), (0, np.sin(pitch_rad / 2), 0, np.cos(pitch_rad / 2)))
        optical = make_pose((0, 0, 0), (-0.5, 0.5, -0.5, 0.5))
        pose = make_pose(np.add(position, (0, 0, height_m))) @ pitch @ optical
        rays = _pixel_rays() @ pose[:3, :3].T
        depth_m = cast(boxes, pose[:3, 3], rays)
        depth_m = change(depth_m, pose[:3, 3], rays) if change else depth_m
        ids = np.full((120, 160), 0 if labelled else UNLABELLED, np.uint16)  # all is "floor"
        depth_m = depth_m.reshape(ids.shape).astype(np.float32)
        return Frame(0, pose, ids, np.zeros(ids.shape, np.int32), ("floor",), CAMERA, depth_m)

    return sense


def lidar(height_m, elevations_deg=(0,)):
    """With one beam, a 2D scanner."""
    up, azimuth = np.radians(np.meshgrid(elevations_deg, np.arange(0, 360, 0.5))).reshape(2, -1)
    rays = np.c_[np.cos(up) * np.cos(azimuth), np.cos(up) * np.sin(azimuth), np.sin(up)]

    def sense(boxes, position):
        pose = make_pose(np.add(position, (0, 0, height_m)))
        range_m = cast(boxes, pose[:3, 3], rays)
        points = (rays[range_m < 7] * range_m[range_m < 7, None]).astype(np.float32)
        ids = np.full(len(points), UNLABELLED, np.uint16), np.zeros(len(points), np.int32)
        return Frame(0, pose, *ids, (), points_sensor=points)

    return sense


@cache
def _pixel_rays():
    v, u = np.indices((120, 160)).reshape(2, -1)
    return np.c_[(u - CAMERA.cx) / CAMERA.fx, (v - CAMERA.cy) / CAMERA.fy, np.ones(len(u))]


def ahead(length_m=1.5, count=6, z_m=0.0):
    return [(x_m, 0.01, z_m) for x_m in np.linspace(0, length_m, count)]


class HeldWorker:
    """An executor that is as late as it can be: a job runs when it is waited for."""

    def __init__(self):
        self.futures = []

    def submit(self, function, *arguments):
        future = Future()
        future.result = cache(partial(function, *arguments))
        self.futures.append(future)
        return future

    def finish(self):
        while self.futures:
            self.futures[0].set_result(self.futures.pop(0).result())


class Robot:
    def __init__(self, voxel_m, worker=None, **overrides):
        sizes = {"voxel_size_m": voxel_m, "window_m": 16, "window_height_m": 9}
        own = {"occupancy": sizes, "sensor": {"max_range_m": 7}, **overrides}
        self.settings = load_settings(None, own)
        self.particles, self.static = ParticleMap(self.settings), StaticMap(self.settings)
        self._local = LocalObstacles(self.settings, worker)
        self._whole = ObstacleMap(self.settings, worker)
        self._stamp_ns = 0

    def drive(self, boxes, positions, *sensors, period_s=0.41):
        for position in positions:
            self._stamp_ns += round(period_s * 1e9)
            for sense in sensors:
                frame = sense(boxes, position)
                frame.stamp_ns, frame.odom_T_base = self._stamp_ns, make_pose(position)
                self.particles.update(frame)
                self.static.update(frame.stamp_ns, self.particles, frame.odom_T_sensor)
        return self

    def local(self):
        obstacles = self._local.update(self.static, self.particles)
        return local_grid(obstacles, self.static.sensor_odom, self.settings)

    def whole(self):
        obstacles = self._local.update(self.static, self.particles)
        return self._whole.update(self.static, self.particles, obstacles)

    def saved(self):
        return saved_grid(self.static.state(self.particles), self.settings)

    def grids(self):
        return self.local(), self.whole(), self.saved()


def region(grid, x_m, y_m=(-0.5, 0.5)):
    """The cells whose centres are in a rectangle: rows along y."""
    rows, columns = (
        (np.arange(grid.cells.shape[1 - axis]) + 0.5) * grid.resolution_m + grid.origin_xy[axis]
        for axis in (1, 0)
    )
    cells = grid.cells[(rows > y_m[0]) & (rows < y_m[1])][
        :, (columns > x_m[0]) & (columns < x_m[1])
    ]
    assert cells.size
    return cells


def is_barred(grid, x_m, y_m=(-0.5, 0.5)):
    """Whether each straight way along x meets an obstacle in this range."""
    return bool((region(grid, x_m, y_m) == 100).any(1).all())


def is_clear(grid, x_m, y_m=(-0.5, 0.5)):
    return bool((region(grid, x_m, y_m) != 100).all())


def free_share(grid, x_m, y_m=(-0.5, 0.5)):
    return (region(grid, x_m, y_m) == 0).mean()
