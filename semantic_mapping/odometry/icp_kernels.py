"""The weighted Jacobian of point-to-plane pairs, less false constraints from noisy normals."""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel

_LEAST_COSINE = 0.4  # between a normal and a point's motion, for the pair to constrain it
_INLIER_SIGMAS = 3.0
_KERNEL_SIGMAS = 6.0  # wider than the noise, so that a place seen again pulls the drift back


@bare_kernel
def weigh(pairs: Array, counted: int, slack_m: float, slack_rad: float, rows: Array) -> int:
    """Write each pair's sqrt(w) (J, r), and its Geman-McClure factor in w, into 8 `rows`.

    Returns the number of inliers among the first `counted`.
    """
    inliers = 0
    for i in range(len(pairs)):
        p = pairs[i]
        x, y, z, nx, ny, nz, residual, expected = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]
        a, b, c = y * nz - z * ny, z * nx - x * nz, x * ny - y * nx
        slack = slack_m + slack_rad * math.sqrt(a * a + b * b + c * c)
        scale = _KERNEL_SIGMAS * _KERNEL_SIGMAS * expected + slack * slack
        factor = scale / (scale + residual * residual)
        root = factor / math.sqrt(p[8])
        rows[0, i], rows[1, i], rows[2, i] = root * a, root * b, root * c
        rows[3, i], rows[4, i], rows[5, i] = root * nx, root * ny, root * nz
        rows[6, i], rows[7, i] = root * residual, factor * factor
        is_inlier = residual * residual < _INLIER_SIGMAS * _INLIER_SIGMAS * expected
        inliers += is_inlier & (i < counted)
    return inliers


@bare_kernel
def resist(pairs: Array, motions: Array, rows: Array, counts: Array) -> None:
    """Zero J, in the basis of six `motions`, where one moves a point along its plane.

    This is X-ICP's test (Tuna et al., 2024). `counts` takes the sum of the other pairs' factors.
    """
    for a in range(6):
        m, count = motions[a], 0.0
        wx, wy, wz, vx, vy, vz = m[0], m[1], m[2], m[3], m[4], m[5]
        for i in range(len(pairs)):
            p = pairs[i]
            x, y, z = p[0], p[1], p[2]
            dx, dy, dz = wy * z - wz * y + vx, wz * x - wx * z + vy, wx * y - wy * x + vz
            across = dx * p[3] + dy * p[4] + dz * p[5]
            least = _LEAST_COSINE * _LEAST_COSINE * (dx * dx + dy * dy + dz * dz)
            rows[a, i] *= across * across > least
            count += rows[7, i] * (across * across > least)
        counts[a] = count
