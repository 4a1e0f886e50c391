"""Telling depth along the ray from depth along the optical axis."""

from functools import lru_cache

import numpy as np

from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array

_GRID = 24
# The wrong depth convention bends a plane in proportion to the squared stride, given here in focal
# lengths. The short stride fits small surfaces, and the long one tolerates more noise.
_STRIDES = (0.09, 0.18)
_CROSS = np.array([[0, 0], [0, -1], [0, 1], [-1, 0], [1, 0]])[..., None, None]


@lru_cache(maxsize=8)
def axial_share(camera: Camera) -> Array:
    """For each pixel, the cosine between its ray and the optical axis."""
    return _cosines(camera, np.arange(camera.height)[:, None], np.arange(camera.width))


@lru_cache(maxsize=8)
def sparse_rays(camera: Camera, step: int) -> tuple[Array, Array]:
    """For every `step`th row and column: the point (Nx3) and the range at a depth of 1."""
    rows, columns = np.mgrid[: camera.height : step, : camera.width : step].reshape(2, -1)
    x, y = (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy
    return np.column_stack([x, y, np.ones_like(x)]), 1 / _cosines(camera, rows, columns)


def flat_shares(depth_m: Array, camera: Camera) -> Array:
    """The fraction of the image that is planar if read as axial depth, and as radial depth.

    On a plane, the inverse of depth along the axis is linear in the pixel's coordinates.
    """
    shares = np.zeros(2)
    for stride, crosses, cosines in _crosses(camera):
        depths = depth_m.take(crosses)
        # The maximum depth may be a clipping distance, which is no surface in either convention.
        is_valid = ((depths > 0) & (depths < depths.max())).all(0)
        with np.errstate(all="ignore"):
            middle, left, right, above, below = 1 / (depths[:, None] * cosines)
            bend = np.maximum(np.abs(left + right - 2 * middle), np.abs(above + below - 2 * middle))
        shares += (is_valid & (bend < 0.22 * stride**2 * middle)).mean(1)
    return shares


@lru_cache(maxsize=8)
def _crosses(camera: Camera) -> list[tuple[float, Array, Array]]:
    """Per stride: flat indices (5xN) of pixel crosses, and each convention's factor (5x2xN)."""
    found, shape = [], (camera.height, camera.width)
    for stride in _STRIDES:
        step = max(1, round(stride * camera.fx))
        if min(shape) > 2 * step:
            rows, columns = (np.linspace(step, n - 1 - step, _GRID).astype(int) for n in shape)
            rows, columns = rows[:, None] + step * _CROSS[:, 0], columns + step * _CROSS[:, 1]
            cosines = _cosines(camera, rows, columns).reshape(5, -1)
            crosses = (rows * camera.width + columns).reshape(5, -1)
            found.append((stride, crosses, np.stack([np.ones_like(cosines), cosines], axis=1)))
    return found


def _cosines(camera: Camera, rows: Array, columns: Array) -> Array:
    x, y = (columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy
    return (1 / np.sqrt(1 + x**2 + y**2)).astype(np.float32)
