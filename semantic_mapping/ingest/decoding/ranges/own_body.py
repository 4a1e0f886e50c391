"""Returns from the robot itself: a mast, a bumper, a load.

They keep their place in the base frame, but so do the floor and a corridor's walls. What tells
them apart is that a body moves through space that the sensor has seen to be empty. So does
the spot on a glass wall that faces the sensor, until the robot turns.
"""

from collections import deque
from collections.abc import Callable

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array, angle_of, invert, transform_points
from semantic_mapping.ingest.decoding.ranges import body_kernels
from semantic_mapping.ingest.decoding.ranges.keyframes import (
    GRID,
    MARGIN_M,
    SAME_M,
    Keyframe,
    changed_share,
    is_near,
    is_well_clear,
    make_keyframe,
)
from semantic_mapping.ingest.refusals import InputProblems

REACH_M = 1.0  # from the sensor; a steady return farther off may be a person who follows
SAMPLES = 12_000

_SPACING_M = 0.12
_KEYFRAMES = 5
_FIRST_KEYFRAMES, _KEYFRAMES_FOR_A_LOAD = 4, 25  # for which a return must keep its range
_CELL_M = 0.03
_CELLS_BELOW = 3  # the body is extended down, as no ray passes under a bumper near the floor
_MIN_BINS = 2
_MIN_CHANGE = 0.1
_ABEAM_SINE = 0.3  # glass returns the rays this near to its normal
_NEAREST_WALL_M = 0.55


class OwnBody:
    def __init__(self, box_m: list[float], problems: InputProblems) -> None:
        self._problems, self._is_given = problems, bool(box_m)
        self._keyframes: deque[Keyframe] = deque(maxlen=_KEYFRAMES)
        self._last_position = np.full(3, np.inf)
        self.learnt_box: tuple[float, ...] = ()  # in the base frame
        self._count = 0
        self._steady_m = np.zeros(GRID.shape, np.float32)
        self._steady_count = np.zeros(GRID.shape, int)  # keyframes for which that range has held
        self._points_base = np.zeros((0, 3))
        # The body as a grid of cells from a low corner; a given box is one cell.
        box = np.reshape(box_m or np.zeros(6), (2, 3))
        self._low_m, self._cell_m = box[0], box[1] - box[0]
        self._cells = np.full((1, 1, 1), self._cell_m.all())

    def learn(
        self,
        steady_T_sensor: Array,
        base_T_sensor: Array,
        depth_m: Array,
        sample: Callable[[], Array],
    ) -> None:
        """`sample` gives about SAMPLES of the frame's points, and is called only if needed."""
        position = steady_T_sensor[:3, 3]
        spacing_m = _SPACING_M / (2 if self._count < _FIRST_KEYFRAMES else 1)  # to learn it early
        if self._is_given or np.linalg.norm(position - self._last_position) < spacing_m:
            return
        self._last_position = position.copy()
        if not len(self._points_base) and not ((depth_m > 0) & (depth_m < REACH_M)).any():
            self._keyframes.clear()
            self._count, self._steady_count[:] = self._count + 1, 0
            return
        rays = sample() @ base_T_sensor[:3, :3].T
        rays_T_sensor = base_T_sensor.copy()
        rays_T_sensor[:3, 3] = 0
        now = make_keyframe(steady_T_sensor @ invert(rays_T_sensor), rays)
        # Skip an unchanged view: if the wheels slip, the room would seem to move with the robot.
        if self._keyframes and changed_share(now, self._keyframes[-1]) < _MIN_CHANGE:
            return
        self._keyframes.append(now)
        self._count += 1
        differs = np.abs(now.nearest_m - self._steady_m) > SAME_M
        self._steady_m[differs], self._steady_count[differs] = now.nearest_m[differs], 0
        self._steady_count += now.nearest_m > 0
        # What was learnt stays until the sensor sees through it.
        known = self._points_base
        known = known[~now.image.sees_through((known - base_T_sensor[:3, 3]).T, MARGIN_M)]
        found = self._moving_along(now) + base_T_sensor[:3, 3]
        if len(found) or len(known) < len(self._points_base):
            self._keep(np.vstack([known, found]))

    def in_cloud(self, points: Array, base_T_sensor: Array) -> Array | None:
        """Which points are the robot's; None if it has no body."""
        if not self._cells.any():
            return None
        inside = np.empty(len(points), bool)
        body_kernels.in_cells(points, self._cells_T(base_T_sensor), self._cells, inside)
        return inside

    def erase(self, depth_m: Array, pinhole: Array, base_T_sensor: Array) -> None:
        if self._cells.any():
            cells_T_sensor = self._cells_T(base_T_sensor)
            corners = self._low_m + np.array([[0], [1]]) * self._cell_m * self._cells.shape
            reach_m = float(np.linalg.norm(np.abs(corners - base_T_sensor[:3, 3]).max(0)))
            body_kernels.erase_cells(depth_m, pinhole, reach_m, cells_T_sensor, self._cells)

    def _cells_T(self, base_T_sensor: Array) -> Array:
        shifted = base_T_sensor[:3] - np.c_[np.zeros((3, 3)), self._low_m]
        return shifted / self._cell_m[:, None]

    def _moving_along(self, now: Keyframe) -> Array:
        """The rays whose range has long been constant, and whose end a keyframe saw through."""
        # A corner keeps its range too while the robot rounds it, but only for a few keyframes.
        needed = min(max(self._count // 2, _FIRST_KEYFRAMES), _KEYFRAMES_FOR_A_LOAD)
        is_steady = (now.range_m < REACH_M) & (self._steady_count.flat[now.bins] >= needed)
        is_steady &= now.range_m < now.nearest_m.flat[now.bins] + 2 * SAME_M
        is_steady &= ~self._may_be_glass(now)
        bins, one_a_bin = np.unique(now.bins[is_steady], return_index=True)
        tested, is_moving = now.rays[is_steady][one_a_bin], np.zeros(len(bins), bool)
        for then in list(self._keyframes)[:-1] if len(bins) else ():
            then_T_now = invert(then.steady_T_rays) @ now.steady_T_rays
            is_moving |= is_well_clear(transform_points(then_T_now, tested), then)
            was_there = np.abs(then.nearest_m - now.nearest_m).flat[bins] < 2 * SAME_M
            left_behind = transform_points(invert(then_T_now), tested)
            is_moving |= was_there & is_well_clear(left_behind, now)
        if is_moving.sum() < _MIN_BINS:
            return np.zeros((0, 3))
        # At the edge of the view nothing is ever seen through, so neighbours count too.
        borders = cv2.dilate(
            (self._steady_count >= needed).view(np.uint8), np.ones((3, 3), np.uint8)
        )
        rays = now.rays[(borders.flat[now.bins] > 0) & (now.range_m < REACH_M)]
        return rays[is_near(rays, tested[is_moving])]

    def _may_be_glass(self, now: Keyframe) -> Array:
        """The level rays at right angles to a straight drive. A turn would move a glass wall's."""
        now_T_then = invert(now.steady_T_rays) @ self._keyframes[0].steady_T_rays
        travel = now_T_then[:3, 3] / (np.linalg.norm(now_T_then[:3, 3]) + 1e-9)
        off_normal_m = np.maximum(np.abs(now.rays @ travel), np.abs(now.rays[:, 2]))
        is_abeam = (off_normal_m < _ABEAM_SINE * now.range_m) & (now.range_m > _NEAREST_WALL_M)
        return is_abeam & (angle_of(now_T_then) < _ABEAM_SINE)

    def _keep(self, points_base: Array) -> None:
        cells, first = np.unique(np.floor(points_base / _CELL_M).astype(int), True, axis=0)
        self._points_base = points_base[first]
        if not len(cells):
            self._cells, self.learnt_box = np.zeros((1, 1, 1), bool), ()
            return
        reach = np.array([1, 1, _CELLS_BELOW])
        low = cells.min(0) - reach
        self._low_m, self._cell_m = low * _CELL_M, np.full(3, _CELL_M)
        self._cells = np.zeros(cells.max(0) + 2 - low, bool)
        for offset in np.ndindex(*reach + 2):
            self._cells[tuple((cells - low + offset - reach).T)] = True
        box = np.append(self._low_m, (cells.max(0) + 2) * _CELL_M)
        self.learnt_box = tuple(box.tolist())
        self._problems.warn(
            "own_body",
            "The sensor sees something that moves with the robot, such as its own body. It is "
            "left out from now on, and erased from the map. To leave it out from the start, set "
            f"sensor.body_box to [{', '.join(f'{x:.2f}' for x in box)}], or to the whole robot. "
            "If no part of the robot is there, set it to six zeros, and check the sensor's mount "
            "and CameraInfo's lens model.",
        )
