"""The projection of a point into a LiDAR's range image, for kernels."""

from typing import Any

import numpy as np

from semantic_mapping.core.jit import inner_kernel

_ATAN = tuple(np.array([0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351], np.float32))


@inner_kernel
def spherical(x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    """Azimuth, elevation and range. With float32 arguments, a loop over this is vectorised."""
    level = x * x + y * y
    return _atan2(y, x), _atan2(z, np.sqrt(level)), np.sqrt(level + z * z)


@inner_kernel
def _atan2(y: Any, x: Any) -> Any:
    """To 1e-5 rad (Abramowitz and Stegun, 4.4.47)."""
    a, b = abs(x), abs(y)
    t = (a if b > a else b) / ((b if b > a else a) + np.float32(1e-30))
    s = t * t
    angle = t * (_ATAN[0] + s * (_ATAN[1] + s * (_ATAN[2] + s * (_ATAN[3] + s * _ATAN[4]))))
    angle = np.float32(np.pi / 2) - angle if b > a else angle
    angle = np.float32(np.pi) - angle if x < np.float32(0) else angle
    return -angle if y < np.float32(0) else angle
