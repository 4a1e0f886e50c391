"""From the friction of each cell to its speed limit, in percent of the top speed."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.settings.friction import SpeedMaskSettings

STEP_PERCENT = 5  # Nav2 logs a warning for each new mask, so smaller changes are not worth one
_GRAVITY_MPS2 = 9.81
_NEAR_OBSERVED_M = 1.5  # a gap in the observed ground, or the sensor's blind zone


def speed_limits(
    friction: Array, observed: Array, cell_m: float, own: SpeedMaskSettings, has_labels: bool
) -> Array:
    """v^2 in proportion to friction, which keeps the braking distance; then room to brake."""
    least = (own.min_percent / 100) ** 2
    grip = np.where(observed, friction / own.full_speed_friction, 1.0).clip(least, 1.0)
    # Squares of the speed, as a share of the top speed. A cell's limit holds up to its edge.
    squares = _least_within(grip, math.ceil(own.margin_m / cell_m) + 1)
    # A cell further from slow ground allows v^2 + 2 a d. Diagonal steps count as straight ones.
    gain = 2 * deceleration_mps2(grip, own) * cell_m / own.max_speed_mps**2
    for _ in range(len(grip)):
        before, squares = squares, np.minimum(squares, _least_nearby(squares) + gain)
        if np.array_equal(before, squares):
            break
    percent = np.floor(100 * np.sqrt(squares) / STEP_PERCENT + 1e-9) * STEP_PERCENT
    percent = np.maximum(percent, own.min_percent)
    # Without labels there is no default limit, or the robot would be slow for ever.
    limit = own.unobserved_percent if has_labels else own.value_or("unobserved_percent", 100)
    unobserved = _least_within(~observed, int(_NEAR_OBSERVED_M / cell_m))
    return np.where(unobserved, np.minimum(percent, limit), percent)


def deceleration_mps2(grip: Array | float, own: SpeedMaskSettings) -> Array:
    return np.minimum(own.deceleration_mps2, grip * own.full_speed_friction * _GRAVITY_MPS2)


def _least_within(values: Array, cells: int) -> Array:
    """The minimum over an octagon of that radius."""
    for step in range(cells):
        values = _least_nearby(values, diagonals=step % 2 == 0)
    return values


def _least_nearby(values: Array, diagonals: bool = True) -> Array:
    """The minimum over each cell and its four or eight neighbours."""
    rows = values.copy()
    np.minimum(rows[1:], values[:-1], out=rows[1:])
    np.minimum(rows[:-1], values[1:], out=rows[:-1])
    sides = rows.copy() if diagonals else values
    np.minimum(rows[:, 1:], sides[:, :-1], out=rows[:, 1:])
    np.minimum(rows[:, :-1], sides[:, 1:], out=rows[:, :-1])
    return rows
