"""Finding flying pixels: depths that are a mix of the two sides of an edge.

In a flattened image, a `stride` of 1 runs along the rows, and the width along the columns.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel

_STEP = np.float32(1.015)  # a smaller ratio of neighbouring depths is no edge
_MIN_STEP_M = np.float32(0.03)
_SAME_SURFACE = 1.02  # depths within this ratio lie on one surface
_ON_LINE = 0.01  # the relative depth error that still counts as on a line
_EVEN = 2.8  # on an even slope, two depth steps are at most this many times one
# Multiples of the local depth step: needed on both sides, and on one.
_OFF_SURFACE, _ABRUPT = 1.4, 6.0


@bare_kernel
def mark_between(before: Array, depths: Array, after: Array, is_between: Array) -> None:
    """Mark the depths that lie well between both neighbours. Branch-free, so it vectorises."""
    for i in range(len(depths)):
        depth, near, far = depths[i], min(before[i], after[i]), max(before[i], after[i])
        is_behind = (near > 0) & (depth > max(near * _STEP, near + _MIN_STEP_M))
        is_between[i] = is_behind & (far < np.inf) & (far > max(depth * _STEP, depth + _MIN_STEP_M))


@inner_kernel
def _abruptness(flat: Array, at: int, stride: int, count: int) -> float:
    """The inverse-depth step to a pixel's neighbour, divided by the median of the next three.

    That median measures the local slope and noise. `count` pixels lie in that direction.
    """
    own = a = b = c = 0.0
    for k in range(4):
        own, a, b, c = a, b, c, 0.0
        if k < count:
            near, far = flat[at + k * stride], flat[at + (k + 1) * stride]
            c = abs(1 / near - 1 / far) if (near > 0) & (far > 0) else 0.0
    return own / (max(min(a, b), min(max(a, b), c)) + 1e-9)


@bare_kernel
def keep_at_edges(flat: Array, stride: int, length: int, suspects: Array) -> int:
    """Move the suspects at an edge to the front, and count them. A line has `length` pixels.

    Inverse depth changes evenly over a plane, however steep, and abruptly at an edge.
    """
    count = 0
    for i in range(len(suspects)):
        at = suspects[i]
        before = at // stride % length
        after = length - 1 - before
        if stride > 1 and before > 1 and after > 1:
            # Most suspects are distant floor, which this cheap test for even steps rules out.
            above, below = flat[at - stride], flat[at + stride]
            outer_m = min(abs(flat[at - 2 * stride] - above), abs(flat[at + 2 * stride] - below))
            if abs(above - below) <= _EVEN * outer_m:
                continue
        back = _abruptness(flat, at, -stride, before)
        if back > _OFF_SURFACE:
            ahead = _abruptness(flat, at, stride, after)
            suspects[count] = at
            count += (ahead > _OFF_SURFACE) & (max(back, ahead) > _ABRUPT)
    return count


@inner_kernel
def _continues(depth_m: Array, y: int, x: int, down: int, right: int) -> bool:
    """Whether a pixel lies on the line through the next two, on either side."""
    for sign in (-1, 1):
        row, column = y + 2 * sign * down, x + 2 * sign * right
        if (row >= 0) & (row < depth_m.shape[0]) & (column >= 0) & (column < depth_m.shape[1]):
            expected = 2 / depth_m[y + sign * down, x + sign * right] - 1 / depth_m[row, column]
            if abs(expected * depth_m[y, x] - 1) < _ON_LINE:
                return True
    return False


@bare_kernel
def keep_unsupported(depth_m: Array, suspects: Array) -> int:
    """Move to the front, and count, the suspects that lie between two surfaces and on neither.

    Of the 5 x 5 pixels around such a pixel, at most one line shares its depth, and no slope leads
    to it.
    """
    (height, width), count = depth_m.shape, 0
    for i in range(len(suspects)):
        y, x = suspects[i] // width, suspects[i] % width
        low_m, high_m = depth_m[y, x] / _SAME_SURFACE, depth_m[y, x] * _SAME_SURFACE
        nearer = farther = alike = 0
        for row in range(max(y - 2, 0), min(y + 3, height)):
            for column in range(max(x - 2, 0), min(x + 3, width)):
                other_m = depth_m[row, column]
                nearer += (other_m > 0) & (other_m < low_m)
                farther += other_m > high_m
                alike += (other_m >= low_m) & (other_m <= high_m)
        if (nearer > 0) & (farther > 0) & (alike <= min(height, 5)):
            on_slope = _continues(depth_m, y, x, 0, 1)
            on_slope &= (height == 1) | _continues(depth_m, y, x, 1, 0)
            suspects[count] = suspects[i]
            count += not on_slope
    return count
