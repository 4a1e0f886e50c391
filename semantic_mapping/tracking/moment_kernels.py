"""Planes by least squares in inverse depth: w = a u + b v + c, at pinhole coordinates (u, v).

That is exact for a plane, and puts the noise along the ray, where a range sensor has it. A row of
moments holds the sums of 1, u, v, w, uu, uv, vv, uw, vw and ww.
"""

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inner_kernel
from semantic_mapping.tracking.vector_kernels import Vector, add, get

MOMENTS = 10


@inner_kernel
def add_point(moments: Array, row: int, u: float, v: float, w: float) -> None:
    terms = (1.0, u, v, w, u * u, u * v, v * v, u * w, v * w, w * w)
    for k in range(MOMENTS):
        moments[row, k] += terms[k]


@inner_kernel
def centred(moments: Array, row: int) -> tuple[Vector, Vector, Vector]:
    """The means (u, v, w), and the covariances (uu, uv, vv) and (uw, vw, ww)."""
    share = 1 / moments[row, 0]
    u, v, w = add((0.0, 0.0, 0.0), share, get(moments, row, 1))
    spread = add((1e-12 - u * u, -u * v, 1e-12 - v * v), share, get(moments, row, 4))
    return (u, v, w), spread, add((-u * w, -v * w, -w * w), share, get(moments, row, 7))


@inner_kernel
def slopes(spread: Vector, with_w: Vector) -> tuple[float, float]:
    """a and b, from the covariances."""
    (uu, uv, vv), (uw, vw, _) = spread, with_w
    determinant = uu * vv - uv * uv
    return (vv * uw - uv * vw) / determinant, (uu * vw - uv * uw) / determinant


@inner_kernel
def residual_variance(spread: Vector, with_w: Vector, a: float, b: float) -> float:
    """Of w - a u - b v."""
    (uu, uv, vv), (uw, vw, ww) = spread, with_w
    return ww + a * (a * uu + 2 * (b * uv - uw)) + b * (b * vv - 2 * vw)
