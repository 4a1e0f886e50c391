"""An object's shape from a sample of its points.

A `view_frame` is a 4x3 array: the unit vectors ahead (at the object), left and up, then the
sensor's position. In it a point has the pinhole coordinates u = left / ahead and v = up / ahead.
"""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.moment_kernels import add_point, centred, residual_variance, slopes
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, get, put, rotate

Bounds = tuple[float, float, float, float]
"""The least u and v, and their ranges."""

PROBES = 4
BANDS = 16

_MIN_COSINE = 0.2  # keeps u and v finite for an object that wraps around the sensor
_ZERO = (0.0, 0.0, 0.0)


@inner_kernel
def to_view(view_frame: Array, point: Vector) -> Vector:
    """A point's distance ahead, u and v."""
    ahead, left, up = rotate(view_frame, add(point, -1.0, get(view_frame, 3, 0)))
    ahead = max(ahead, max(_MIN_COSINE * (abs(left) + abs(up)), 1e-6))
    return ahead, left / ahead, up / ahead


@inner_kernel
def _axes_along(ray: Vector) -> tuple[Vector, Vector, Vector]:
    """The unit vectors along a ray, level to its left, and above it."""
    x, y, z = ray[0] + 1e-12, ray[1], ray[2]  # even straight up, it has a heading
    flat, length = math.sqrt(x * x + y * y), math.sqrt(x * x + y * y + z * z)
    x, y, cos, sin = x / flat, y / flat, flat / length, z / length
    return (x * cos, y * cos, sin), (-y, x, 0.0), (-x * sin, -y * sin, cos)


@bare_kernel
def look_at(points: Array, origin: Vector, view_frame: Array, seen: Array) -> tuple[Vector, Bounds]:
    """The view frame of the points' mean, and their (ahead, u, v). Returns the mean and bounds."""
    mean = _ZERO
    for i in range(len(points)):
        mean = add(mean, 1 / len(points), get(points, i, 0))
    ahead, left, up = _axes_along(add(mean, -1.0, origin))
    rows = ahead, left, up, origin
    for k in range(4):
        put(view_frame, k, 0, rows[k])
    u0 = v0 = math.inf
    u1 = v1 = -math.inf
    for i in range(len(points)):
        _, u, v = place = to_view(view_frame, get(points, i, 0))
        put(seen, i, 0, place)
        u0, u1, v0, v1 = min(u0, u), max(u1, u), min(v0, v), max(v1, v)
    return mean, (u0, v0, u1 - u0, v1 - v0)


@bare_kernel
def find_rim(seen: Array, bounds: Bounds, reaches: Array, rim: Array) -> None:
    """The outline to the left, right and top, each in `BANDS` bands across it.

    For each band: the greatest u, -u or v, and the index of that point, or -1.
    """
    for side in range(3):
        for band in range(BANDS):
            reaches[side, band], rim[side, band] = -math.inf, -1
    u0, v0, per_u, per_v = bounds[0], bounds[1], 1 / (bounds[2] + 1e-6), 1 / (bounds[3] + 1e-6)
    for i in range(len(seen)):
        _, u, v = get(seen, i, 0)
        row, column = int((v - v0) * per_v * BANDS), int((u - u0) * per_u * BANDS)
        for side in range(3):
            band, reach = (column, v) if side == 2 else (row, u - 2 * side * u)
            if reach > reaches[side, band]:
                reaches[side, band], rim[side, band] = reach, i


@bare_kernel
def place_probes(
    points: Array,
    view_frame: Array,
    seen: Array,
    probe_rad: float,
    reaches: Array,
    rim: Array,
    probes: Array,
) -> None:
    """For each side, `PROBES` points just outside its outermost bands. It uses up `reaches`."""
    i = 0
    for k in range(3 * PROBES):
        side, best = k // PROBES, 0
        for band in range(BANDS):
            if reaches[side, band] > reaches[side, best]:
                best = band
        if reaches[side, best] > -math.inf:
            i, reaches[side, best] = rim[side, best], -math.inf
        step_m = probe_rad * seen[i, 0] * (1 - 2 * (side & 1))
        put(probes, k, 0, add(get(points, i, 0), step_m, get(view_frame, 1 + (side >> 1), 0)))


@bare_kernel
def fit_surfels(
    view_frame: Array,
    seen: Array,
    bounds: Bounds,
    columns: int,
    noise_m: float,
    cell: float,
    moments: Array,
) -> int:
    """Small planes over the object, one in each cell of the view that has enough points.

    The zeroed `moments` have a row for each cell. The first, whose number is returned, become
    rows of centre, normal, variance along it, and radius.
    """
    per_u, per_v = columns / (bounds[2] + 1e-6), len(moments) // columns / (bounds[3] + 1e-6)
    for i in range(len(seen)):
        depth_m, u, v = get(seen, i, 0)
        k = int((v - bounds[1]) * per_v) * columns + int((u - bounds[0]) * per_u)
        add_point(moments, k, u, v, 1 / depth_m)
    ahead, left, up = get(view_frame, 0, 0), get(view_frame, 1, 0), get(view_frame, 2, 0)
    count = 0
    for k in range(len(moments)):
        if moments[k, 0] < 4:
            continue
        (u, v, w), (uu, uv, vv), with_w = centred(moments, k)
        uu, _, vv = spread = uu + 1e-10, uv, vv + 1e-10
        du, dv = slopes(spread, with_w)
        # Neighbouring depths share their errors, so a cell is worth only a few measurements.
        mean_variance, determinant = noise_m * noise_m * w * w * w * w / 4, uu * vv - uv * uv
        # A slope that noise could explain would falsely constrain sideways motion.
        du *= max(0.0, 1 - 2 * mean_variance * vv / (determinant * du * du + 1e-300))
        dv *= max(0.0, 1 - 2 * mean_variance * uu / (determinant * dv * dv + 1e-300))
        excess = max(0.0, residual_variance(spread, with_w, du, dv) - 4 * mean_variance)
        normal = add(add(add(_ZERO, w - du * u - dv * v, ahead), du, left), dv, up)
        squared = dot(normal, normal)
        put(moments, count, 0, add(get(view_frame, 3, 0), 1 / w, add(add(ahead, u, left), v, up)))
        put(moments, count, 3, add(_ZERO, -1 / math.sqrt(squared), normal))
        moments[count, 6] = (mean_variance + excess) / (w * w * squared)
        moments[count, 7] = cell / w
        count += 1
    return count
