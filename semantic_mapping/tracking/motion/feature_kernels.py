"""From image features to pairs of 3D points with their uncertainty."""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.tracking.shape.shape_kernels import axes_along
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, get, put, transform


@bare_kernel
def lift(
    depth: Array,
    pinhole: Array,
    odom_T_sensor: Array,
    labels: Array,
    label: int,
    span_m: tuple[float, float],
    noise: tuple[float, float],
    pixels: Array,
    lifted: Array,
) -> None:
    """Into zeroed rows: (point in odom, depth, its variance) at subpixel places on the object."""
    for i in range(len(pixels)):
        u, v = pixels[i, 0], pixels[i, 1]
        if not ((u >= 0) & (u < depth.shape[1] - 1) & (v >= 0) & (v < depth.shape[0] - 1)):
            continue
        total, weights, near_m, far_m = 0.0, 0.0, math.inf, 0.0
        for k in range(4):
            row, column = int(v) + (k >> 1), int(u) + (k & 1)
            depth_m = depth[row, column] + 0.0
            if (labels[row, column] == label) & (max(span_m[0], 0.0) < depth_m < span_m[1]):
                weight = (1 - abs(u - column)) * (1 - abs(v - row))
                total, weights = total + weight * depth_m, weights + weight
                near_m, far_m = min(near_m, depth_m), max(far_m, depth_m)
        if weights >= 0.5:
            z = total / weights
            x, y = (u - pinhole[2]) / pinhole[0] * z, (v - pinhole[3]) / pinhole[1] * z
            put(lifted, i, 0, transform(odom_T_sensor, (x, y, z)))
            sigma_m, step_m = noise[0] + noise[1] * z * z, (far_m - near_m) / 2
            lifted[i, 3], lifted[i, 4] = z, sigma_m * sigma_m + step_m * step_m


@bare_kernel
def pair_up(
    before: Array, now: Array, origins: tuple[Vector, Vector], flow_rad: float, pairs: Array
) -> int:
    """Rows of both points, then (direction, variance) along the ray, to its left and above it.

    Across the ray a pair is as good as the optical flow, but for the earlier depth's error, which
    shows as parallax. Returns the number of pairs: those that have a depth `now`.
    """
    count = 0
    for i in range(len(now)):
        if not now[i, 3]:
            continue
        earlier, later = get(before, i, 0), get(now, i, 0)
        put(pairs, count, 0, earlier)
        put(pairs, count, 3, later)
        ray = add(later, -1.0, origins[1])
        axes, flow_m2 = axes_along(ray), flow_rad * flow_rad * dot(ray, ray)
        for k in range(3):
            share = dot(axes[k], add(earlier, -1.0, origins[0])) / before[i, 3]
            put(pairs, count, 6 + 4 * k, axes[k])
            pairs[count, 9 + 4 * k] = flow_m2 + share * share * before[i, 4] + now[i, 4] * (k == 0)
        count += 1
    return count
