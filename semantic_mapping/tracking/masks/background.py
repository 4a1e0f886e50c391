"""The surfaces that objects stand on or in front of: floor, walls, ceiling and table tops."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.classes.table import ClassTable
from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks import plane_kernels
from semantic_mapping.tracking.masks.plane_kernels import MIN_CELLS, ROUGHNESS_M, WARP
from semantic_mapping.tracking.moment_kernels import MOMENTS
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.vector_kernels import Vector

_CELLS = 1200  # in an image
_LEVEL = math.cos(math.radians(12))
_STEP_M = 0.2  # how far the floor may rise while out of view; seats and tables are higher
_UNEVEN_M = 0.07  # surfaces closer in height are one floor; a pallet is higher
_HEADROOM_M = 2.0
_MEMORY_M = (4.0, 4.0, 1.0)  # how far the sensor may move before the floor's height is forgotten
_OUTSIDE_BOX = 0.25  # a plane with this share beyond a box is not the object's
_OUTSIDE_MASK = 0.7  # the same for a mask; higher, since a mask may cover only part of an object
_FLAT = 0.85  # with this share on a background plane, an object is flush with it
_BODY_M = 0.06  # depth that is noisier does not tell a body from its picture
_FLOOR_M, _FLOOR_TILT = 0.03, 0.01  # how far from its height the floor may be measured
_ONE_CELL, _ONE_PLANE = np.array([[0, 1], [1, 1]]), np.ones(1, bool)


@dataclass
class Floor:
    """The height of the lowest level surface nearby, remembered while only a table is in view."""

    height_m: float = math.nan
    seen_from: Vector = (0.0, 0.0, 0.0)

    def update(self, origin: Vector, heights_m: list[float]) -> None:
        """Heights come with the largest plane's first."""
        if any(abs(a - b) > c for a, b, c in zip(origin, self.seen_from, _MEMORY_M, strict=True)):
            self.height_m = math.nan
        if heights_m and not min(heights_m) > self.height_m + _STEP_M:
            self.height_m = next(h for h in heights_m if h < min(heights_m) + _UNEVEN_M)
            self.seen_from = origin


class Background:
    """A depth image's planes. The floor, the ceiling and any that overrun a mask are background."""

    def __init__(self, scan: LabelledScan, floor: Floor) -> None:
        self._scan, self._noise = scan, (scan.sensor.noise_m, scan.sensor.noise_per_m2)
        self._cell_px = max(4, round(math.sqrt(scan.depth_m.size / _CELLS)))
        sums, self._cells, self._planes = self._find_planes()
        self._sizes, planes = self._planes[:, 7], self._planes[1:].tolist()
        self._pinhole = scan.pinhole.tolist()
        self._tests = np.array([[0] * 7, *map(self._test_of, planes)], np.float32)

        x, y, z, height_m = scan.odom_T_sensor[2].tolist()  # up, on the camera's axes
        ups = [-(x * p[0] + y * p[1] + z * p[2]) / (math.hypot(*p[:3]) + 1e-12) for p in planes]
        heights_m = [x * p[4] + y * p[5] + z * p[6] + height_m for p in planes]
        lowest = []
        for plane, up, own_m in zip(planes, ups, heights_m, strict=True):
            if up > _LEVEL:
                # A cell's mean point is its sums of (u, v, 1) over its sum of w.
                below = sums.dot([z, x, y, height_m - own_m + _STEP_M]) < 0
                lowest += [(-plane[7], own_m)] * int(np.count_nonzero(below) < 0.1 * plane[7])
        floor.update(scan.origin, [own_m for _, own_m in sorted(lowest)])
        floor_m = floor.height_m
        structure = [
            own_m < floor_m + _UNEVEN_M if up > 0 else own_m > floor_m + _HEADROOM_M
            for up, own_m in zip(ups, heights_m, strict=True)
        ]
        self._structure = np.array([False, *structure]) & (np.abs([0, *ups]) > _LEVEL)
        self._floor_test = None
        if not math.isnan(floor_m):
            test = [*self._in_pixels(x, y, z), height_m - floor_m, 0, _FLOOR_M, _FLOOR_TILT]
            self._floor_test = np.array([test], np.float32)

    def in_box(self, box: Roi, window: Roi, movable: bool) -> Array:
        """Which pixels of a window around a box are background, or at the floor's height."""
        top, bottom, left, right = box
        px, depth_m = self._cell_px, self._scan.depth_m
        cells = self._cells[top // px : -(-bottom // px), left // px : -(-right // px)]
        inside = np.bincount(cells.ravel(), minlength=len(self._sizes))
        beyond = inside < (1 - _OUTSIDE_BOX) * self._sizes
        on = self._pixels(window, beyond | self._structure)
        whole = min(top, left, depth_m.shape[0] - bottom, depth_m.shape[1] - right) > 1
        main = int(inside.argmax())
        covers = whole and inside[main] > cells.size / 2 and beyond[main]
        if covers and not (self._structure[main] or self._is_picture(main, movable)):
            area = np.s_[top - window[0] : bottom - window[0], left - window[2] : right - window[2]]
            measured = np.count_nonzero(depth_m[top:bottom, left:right] > 0)
            if np.count_nonzero(on[area]) > _FLAT * measured:
                on[:], on[area] = True, False  # a screen on a wall, or a book on a table
        if self._floor_test is not None:
            floor = max(depth_m.shape), _ONE_CELL, self._floor_test, _ONE_PLANE
            plane_kernels.mark_planes(depth_m, window, *floor, on)
        return on

    def trim_mask(self, label: int, window: Roi, classes: ClassTable) -> None:
        """Take the label from the background that a mask has bled onto."""
        scan, px = self._scan, self._cell_px
        own = self._cells[: len(labels := scan.labels[px // 2 :: px, px // 2 :: px])]
        inside = np.bincount(own[:, : labels.shape[1]][labels == label], minlength=len(self._sizes))
        behind = self._structure | (inside < (1 - _OUTSIDE_MASK) * self._sizes)
        top, bottom, left, right = window
        area = np.s_[top:bottom, left:right]
        mask, bled = scan.labels[area] == label, self._pixels(window, behind)
        bled &= mask
        if not (count := np.count_nonzero(bled)):
            return
        if classes.structure[class_id := scan.classes[area].flat[bled.argmax()]]:
            return
        if count > _FLAT * np.count_nonzero(mask & (scan.depth_m[area] > 0)):
            main = (inside * behind).argmax() or self._cells[top // px, left // px]
            is_movable = classes.movable[class_id]
            if not (self._structure[main] or self._is_picture(main, is_movable)):
                return
            bled = mask
        np.copyto(scan.labels[area], 0, where=bled)
        np.copyto(scan.classes[area], np.uint16(UNLABELLED), where=bled)

    def _find_planes(self) -> tuple[Array, Array, Array]:
        """The cells' sums of 1, u, v and w, the grid of their planes, and the planes."""
        scan, px = self._scan, self._cell_px
        rows, columns = (-(-side // px) + 1 for side in scan.depth_m.shape)
        moments, costs = np.zeros((rows * columns, MOMENTS)), np.empty((rows - 1) * columns)
        plane_kernels.cell_moments(scan.depth_m, scan.pinhole, px, columns, moments)
        grid = moments, columns, self._noise, np.empty((1, MOMENTS))
        plane_kernels.seed_costs(*grid, costs)
        seeds = (costs < 1).nonzero()[0]
        queue, cells = np.zeros((2, len(moments)), np.int64)
        planes = np.zeros((len(moments) // MIN_CELLS + 2, 8))
        count = plane_kernels.grow(*grid, seeds[costs[seeds].argsort()], queue, cells, planes)
        return moments[:, :4], np.maximum(cells, 0).reshape(rows, columns), planes[:count]

    def _test_of(self, plane: list[float]) -> list[float]:
        """For `mark_planes`: within a tolerance that follows the plane's own misfit."""
        norm, sigmas = math.hypot(*plane[:3]), 0.3 + 3 * plane[3]
        spread = self._noise[0], ROUGHNESS_M * norm, WARP * norm + self._noise[1]
        return [*self._in_pixels(*plane[:3]), -1, *(sigmas * term for term in spread)]

    def _in_pixels(self, x: float, y: float, z: float) -> Vector:
        """x u + y v + z, as a function of the column and the row."""
        fx, fy, cx, cy = self._pinhole
        return x / fx, y / fy, z - x * cx / fx - y * cy / fy

    def _is_picture(self, plane: int, movable: bool) -> bool:
        """Whether a thing that is flush with this plane cannot be what its class says."""
        return movable and self._scan.noise_m(self._planes[plane, 6]) < _BODY_M

    def _pixels(self, window: Roi, chosen: Array) -> Array:
        on = np.zeros((window[1] - window[0], window[3] - window[2]), bool)
        planes = self._cell_px, self._cells, self._tests, chosen
        plane_kernels.mark_planes(self._scan.depth_m, window, *planes, on)
        return on
