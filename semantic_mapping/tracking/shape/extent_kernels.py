"""How far an object's points reach, without the few that stray."""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, get, span, turn

TRIM = 0.01
"""The share of points that may stick out on each side."""


@bare_kernel
def trimmed_reach(points: Array, direction: Vector, above_m: float, farthest_m: Array) -> float:
    """The reach along a direction of the points above a height, without the farthest `TRIM`.

    `farthest_m` is room for those and one more.
    """
    count, last = 0, len(farthest_m) - 1
    for k in range(len(farthest_m)):
        farthest_m[k] = -math.inf
    # Visit the points out of row order, so that fewer of them need an insertion.
    for first in range(16):
        for i in range(first, len(points), 16):
            point = get(points, i, 0)
            reach_m, is_above, k = dot(point, direction), point[2] >= above_m, last
            count += is_above
            if is_above & (reach_m > farthest_m[last]):  # insertion into the sorted few
                while k and farthest_m[k - 1] < reach_m:
                    farthest_m[k], k = farthest_m[k - 1], k - 1
                farthest_m[k] = reach_m
    return farthest_m[int(TRIM * count)]


@bare_kernel
def footprint_yaw(points: Array, near_rad: float) -> float:
    """The yaw, within 45 degrees of `near_rad`, of the rectangle that best fits the points.

    It holds for the L-shaped outline of a car, for which the rectangle of least area does not.
    """
    best_rad, middle_rad, best = near_rad, near_rad, math.inf
    for k in range(18):  # 11 coarse steps, then 7 fine ones around the best
        middle_rad = best_rad if k == 11 else middle_rad
        yaw_rad = middle_rad + ((k - 5) / 20 if k < 11 else (k - 14) / 100) * math.pi
        cos, sin = math.cos(yaw_rad), -math.sin(yaw_rad)
        a0 = b0 = math.inf
        a1 = b1 = -math.inf
        for i in range(len(points)):
            a, b, _ = turn(get(points, i, 0), cos, sin)
            a0, a1, b0, b1 = min(a0, a), max(a1, a), min(b0, b), max(b1, b)
        cost = 1e-3 * len(points)
        for i in range(len(points)):
            a, b, _ = turn(get(points, i, 0), cos, sin)
            cost += min(min(a - a0, a1 - a), min(b - b0, b1 - b))
        cost *= 1 + 0.2 * abs(yaw_rad - near_rad)
        if cost < best:
            best_rad, best = yaw_rad, cost
    return best_rad


@bare_kernel
def support(points: Array, centroid: Vector, directions: Array, reaches_m: Array) -> None:
    """Into zeroed rows: interleaved samples' reach from the centroid along 3xN directions."""
    for i in range(len(points)):
        x, y, z = add(get(points, i, 0), -1.0, centroid)
        sample = i % len(reaches_m)
        for k in span(0, directions.shape[1]):
            reach_m = x * directions[0, k] + y * directions[1, k] + z * directions[2, k]
            reaches_m[sample, k] = max(reaches_m[sample, k], reach_m)
