"""A depth image in whole millimetres (coarser only past 65 m), laid out to compress well.

Each pixel is the difference from the one above, zigzag coded, with its two bytes in two planes.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, plain

_NO_RETURN = 65535


def pack(depth_m: Array) -> tuple[float, Array]:
    """The length of a step, and the planes."""
    depth_m = plain(depth_m, np.float32)
    farthest_m = np.int32(_most_finite(depth_m.view(np.int32).ravel())).view(np.float32)
    step_m = max(1e-3, float(farthest_m) / (_NO_RETURN - 2))
    planes = np.empty((2, *depth_m.shape), np.uint8)
    _pack(depth_m, np.float32(1 / step_m), np.zeros(depth_m.shape[1], np.uint16), planes)
    return step_m, planes


def expand(step_m: float, planes: Array) -> Array:
    _, height, width = planes.shape
    depth_m = np.empty((height, width), np.float32)
    planes = plain(planes.reshape(2, height, width), np.uint8)  # the kernel checks no bounds
    _expand(planes, np.float32(step_m), np.zeros(width, np.uint16), depth_m)
    return depth_m


def warm_up() -> None:
    expand(*pack(np.ones((2, 2))))


@bare_kernel
def _most_finite(bits: Array) -> int:
    """Positive floats are in the order of their bits, and a loop over integers is vectorised."""
    most = np.int32(0)
    for i in range(len(bits)):
        most = max(most, bits[i] if bits[i] < 0x7F800000 else np.int32(0))
    return int(most)


@bare_kernel
def _pack(depth_m: Array, steps_per_m: np.float32, above: Array, planes: Array) -> None:
    for v in range(depth_m.shape[0]):
        for u in range(depth_m.shape[1]):
            scaled = depth_m[v, u] * steps_per_m + np.float32(0.5)
            steps = np.int32(min(scaled, np.float32(_NO_RETURN)) if scaled > 0 else np.float32(0))
            difference = np.int16(steps - above[u])
            code = np.uint16(difference << 1 ^ difference >> 15)
            above[u], planes[0, v, u], planes[1, v, u] = steps, code & 255, code >> 8


@bare_kernel
def _expand(planes: Array, step_m: np.float32, above: Array, depth_m: Array) -> None:
    for v in range(depth_m.shape[0]):
        for u in range(depth_m.shape[1]):
            code = np.int32(planes[0, v, u]) | np.int32(planes[1, v, u]) << 8
            above[u] = steps = np.uint16(above[u] + (code >> 1 ^ -(code & 1)))
            depth_m[v, u] = np.float32(np.inf) if steps == _NO_RETURN else steps * step_m
