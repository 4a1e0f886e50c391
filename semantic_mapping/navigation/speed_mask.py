"""The mask for Nav2's speed filter: slow on slippery ground, and within braking distance of it."""

import logging
import math

import numpy as np
from numpy.typing import ArrayLike

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import Grid
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.navigation.speed_limits import STEP_PERCENT, deceleration_mps2, speed_limits
from semantic_mapping.settings import Settings

_log = logging.getLogger(__name__)

_MAX_CELLS = 256  # along a side, which bounds the cost
_ASK_PERIOD_S = 0.9  # between queries of the friction map
_HOLD_S = 4.0
_REFRESH_S = 5.0  # between masks that differ only away from the robot
_MAX_SLOPE = 0.25  # how far above or below the robot to look for ground, per metre of distance
_PERIOD_S = 2.0  # the longest interval between masks, which the mask's size must allow for


class SpeedMask:
    """The mask is a square around the robot, since Nav2 reads only the cell under the robot.

    The limit is cell * multiplier + base, in percent of the controller's top speed. Cells are 0,
    which Nav2 takes as no limit, to 99; 100 would mean no limit too, and -1 is an error.
    """

    filter_type = 1  # the fields of nav2_msgs/CostmapFilterInfo
    base = 100.0
    multiplier = -1.0

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.speed_mask
        self._resolution_m = settings.friction.voxel_size_m
        self._max_height_m = settings.friction.max_height_m
        wanted = math.ceil(self._settings.size_m / self._resolution_m / 8) * 8
        self._cells = min(wanted, _MAX_CELLS)
        self._corner: Array | None = None
        self._inputs: tuple[object, ...] = ()
        self._last: Grid | None = None
        self._asked_s = self._held_s = -math.inf
        self._held = self._least = 100.0
        self._last_xy, self._sent_s = np.full(2, np.inf), -math.inf
        self._explained: tuple[float, bool] | None = None
        self._warn_if_small()

    def update(
        self, friction_map: FrictionMap, position_map: ArrayLike, now_s: float | None = None
    ) -> Grid | None:
        """The mask around the robot's position, or None if the last one still holds.

        Call it several times a second. Without `now_s`, the time is that of the map's last input.
        """
        position = np.asarray(position_map, float)
        if not np.isfinite(position).all():
            return None
        corner = self._place(position)
        inputs = friction_map, friction_map.revision, *corner, round(position[2] / 0.2)
        is_due = now_s is None or abs(now_s - self._asked_s) >= _ASK_PERIOD_S
        if inputs != self._inputs and (is_due or inputs[2:4] != self._inputs[2:4]):
            self._inputs, self._asked_s = inputs, now_s or 0.0
            self._ask(friction_map, corner, position)
        time_s = friction_map.now_s if now_s is None else now_s
        way = self._way(corner, position[:2])
        limit = float(self._percent[way].min())
        self._hold(limit, time_s)
        self._explain(friction_map, position, limit)

        # The held limit covers all that the robot can reach before the square moves.
        middle = slice(self._cells * 5 // 16, self._cells * 11 // 16 + 1)
        percent = self._percent.copy()
        percent[middle, middle] = np.minimum(percent[middle, middle], self._held)
        grid = Grid(
            corner * self._resolution_m, self._resolution_m, (100 - percent).astype(np.int8)
        )
        if self._last is not None and self._still_holds(self._last, grid, way, time_s):
            return None
        self._last, self._sent_s = grid, time_s
        return grid

    def _way(self, corner: Array, position_xy: Array) -> tuple[Array, Array]:
        """The cells that Nav2 may read before the next call, at the robot's current velocity."""
        step, self._last_xy = position_xy - self._last_xy, position_xy
        is_jump = not np.hypot(*step) < max(self._settings.max_speed_mps * _PERIOD_S / 2, 1.5)
        way = position_xy + np.outer(np.linspace(0, 1, 8), np.zeros(2) if is_jump else step)
        x, y = (np.floor(way / self._resolution_m) - corner).clip(0, self._cells - 1).astype(int).T
        return y, x

    def _still_holds(self, old: Grid, new: Grid, way: tuple[Array, Array], now_s: float) -> bool:
        """Whether the old mask will do. Nav2 warns of each new one, and reads only `way`."""
        if not np.array_equal(old.origin_xy, new.origin_xy):
            return False
        change = np.abs(old.cells - new.cells)
        is_recent = abs(now_s - self._sent_s) < _REFRESH_S
        return not change[way].any() and (is_recent or bool(change.max() <= STEP_PERCENT))

    def _hold(self, limit: float, now_s: float) -> None:
        """Lower the held limit at once; raise it only to the minimum over `_HOLD_S`."""
        self._least = min(self._least, limit)
        if limit <= self._held + STEP_PERCENT and not self._held < limit == 100:
            self._held, self._least, self._held_s = min(self._held, limit), 100, now_s
        elif abs(now_s - self._held_s) >= _HOLD_S:
            self._held, self._least, self._held_s = self._least, 100, now_s

    def _place(self, position_map: Array) -> Array:
        """The mask's corner cell. It moves once the robot is 1/8 of the width off centre."""
        centred = np.floor(position_map[:2] / self._resolution_m) - self._cells // 2
        if self._corner is None or np.abs(centred - self._corner).max() > self._cells // 8:
            self._corner = centred
        return self._corner

    def _ask(self, friction_map: FrictionMap, corner: Array, position_map: Array) -> None:
        """Query each cell's lowest 5% friction quantile, and derive its speed limit."""
        x, y = np.meshgrid(*(corner[:, None] + np.arange(self._cells) + 0.5) * self._resolution_m)
        self._points = np.stack([x, y, np.full_like(x, position_map[2])], -1).reshape(-1, 3)
        self._heights_m = (
            self._max_height_m + _MAX_SLOPE * self._distances_m(corner, position_map).ravel()
        )
        ample = 2 * self._settings.full_speed_friction
        friction, observed, has_labels = friction_map.known_grip(
            self._points, self._heights_m, ample
        )
        self._friction = np.where(observed, friction, np.inf)
        self._percent = speed_limits(
            friction.reshape(x.shape),
            observed.reshape(x.shape),
            self._resolution_m,
            self._settings,
            has_labels,
        )

    def _distances_m(self, corner: Array, position_map: Array) -> Array:
        x, y = (corner[:, None] + np.arange(self._cells) + 0.5) * self._resolution_m
        return np.hypot(x - position_map[0], y[:, None] - position_map[1])

    def _explain(self, friction_map: FrictionMap, position_map: Array, here: float) -> None:
        """Log the cause of the held limit when it changes. `here` is the limit without hold."""
        limit = self._held
        state = limit, bool(np.isfinite(self._friction).any())
        if state == self._explained:
            return
        self._explained, own = state, self._settings
        distances_m = np.hypot(*(self._points[:, :2] - position_map[:2]).T)
        beyond_m = (distances_m - 1.5 * (own.margin_m + 2 * self._resolution_m)).clip(0)
        grip = (self._friction / own.full_speed_friction).clip(0, 1)
        squares = grip + deceleration_mps2(grip, own) * beyond_m / own.max_speed_mps**2
        n = int(np.argmin(squares + 1e-4 * distances_m))
        if limit == 100:
            cause = "" if state[1] else "no ground class is seen, and no friction measured"
        elif here > limit + STEP_PERCENT:
            cause = f"the least that the ground allowed in the last {_HOLD_S:g} s"
        elif limit == own.unobserved_percent and squares[n] >= ((limit + STEP_PERCENT) / 100) ** 2:
            cause = "the ground here has not been seen (speed_mask.unobserved_percent)"
        else:
            (name,) = friction_map.query(self._points[n], self._heights_m[n]).best_classes()
            cause = (
                f"'{name}' ground {distances_m[n]:.1f} m away, whose friction may be "
                f"{max(self._friction[n], 0):.2f} (speed_mask.full_speed_friction is "
                f"{own.full_speed_friction:g})"
            )
        what = "No speed limit" if limit == 100 else f"Speed limit {limit:.0f}%"
        _log.info("%s%s.", what, cause and f": {cause}")

    def _warn_if_small(self) -> None:
        speed = self._settings.max_speed_mps
        ahead_m = speed**2 / (2 * deceleration_mps2(1.0, self._settings)) + speed * _PERIOD_S
        needed_m = (ahead_m + self._settings.margin_m) * 8 / 3
        if needed_m > self._cells * self._resolution_m:
            _log.warning(
                "The speed mask is %.0f m wide, but braking from speed_mask.max_speed_mps needs "
                "%.0f m. Raise speed_mask.size_m; it covers at most %d of friction.voxel_size_m.",
                *(self._cells * self._resolution_m, needed_m, _MAX_CELLS),
            )
