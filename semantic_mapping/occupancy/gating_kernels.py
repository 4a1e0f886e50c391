"""Finding the points within each measurement's gate, through a grid of cells over the points."""

from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import lowest_bit
from semantic_mapping.occupancy.records import Scalar
from semantic_mapping.occupancy.sensor.sensor_kernels import Point

GATE = 2.8
"""Standard deviations beyond which the likelihood counts as zero (the activation space)."""
LANES = 32
"""Points that are tested at once, in a loop that compiles to vector instructions."""
_BITS = np.uint32(1) << np.arange(LANES, dtype=np.uint32)


_Gaussian = tuple[Scalar, ...]  # centre, ray, 1 / variance across, and the excess of that along


class Grid(NamedTuple):
    low: Point
    cells_per_voxel: np.float32
    shape: tuple[int, int, int]


@bare_kernel
def sort_into_cells(
    points: Array, grid: Grid, starts: Array, cells: Array, ordered: Array, order: Array
) -> None:
    """A counting sort of 3xN points. `starts` comes as zeros, two more than there are cells."""
    for i in range(len(cells)):
        x, y = _cell(grid, points[0, i], 0), _cell(grid, points[1, i], 1)
        cells[i] = (x * grid.shape[1] + y) * grid.shape[2] + _cell(grid, points[2, i], 2) + 1
    for i in range(len(cells)):
        starts[cells[i] + 1] += 1
    total = 0
    for k in range(len(starts)):
        total += starts[k]
        starts[k] = total
    for i in range(len(cells)):
        k = starts[cells[i]]
        starts[cells[i]], order[k] = k + 1, i
        ordered[0, k], ordered[1, k], ordered[2, k] = points[0, i], points[1, i], points[2, i]


@bare_kernel
def find_pairs(
    measurements: Array,
    widening: float,
    grid: Grid,
    starts: Array,
    points: Array,
    rows: Array,
    bounds: Array,
    paired: Array,
    exponents: Array,
) -> bool:
    """List the `rows` of the points in each gate, with the Gaussian's exponent at each.

    Those of measurement j run from `bounds[j]` to `bounds[j + 1]`. False if they do not fit.
    """
    count, gate = 0, np.float32(GATE * widening)
    for j in range(len(measurements)):
        m = measurements[j]
        gaussian = m.x, m.y, m.z, m.ray_x, m.ray_y, m.ray_z, m.across, m.along - m.across
        across = gate * gate / m.across
        excess = gate * gate / m.along - across
        left, right = _span(grid, 0, m.x, across + excess * m.ray_x * m.ray_x)
        near, far = _span(grid, 1, m.y, across + excess * m.ray_y * m.ray_y)
        bottom, top = _span(grid, 2, m.z, across + excess * m.ray_z * m.ray_z)
        x, y = left, near
        while (x < right) & (near < far) & (bottom < top):
            column = (x * grid.shape[1] + y) * grid.shape[2]
            first, end = np.int64(starts[column + bottom]), np.int64(starts[column + top])
            x, y = (x + 1, near) if y + 1 == far else (x, y + 1)
            while first < end:
                if count + LANES > len(paired):
                    return False
                hits = _within(gaussian, gate * gate, points, first)
                hits &= (1 << (end - first if end - first < LANES else LANES)) - 1
                while hits:
                    k, n = np.uint64(first + lowest_bit(hits)), np.uint64(count)
                    paired[n], exponents[n] = rows[k], _squared_distance(gaussian, points, k)
                    hits, count = hits & hits - 1, count + 1
                first += LANES
        bounds[j + 1] = count
    for i in range(count):
        exponents[i] *= np.float32(-0.5 / (widening * widening))
    return True


@inner_kernel
def _within(gaussian: _Gaussian, limit: Scalar, points: Array, first: Scalar) -> Scalar:
    """A bit for each of the next points whose squared distance is under the limit."""
    hits = np.uint32(0)
    for lane in range(LANES):
        bit, distance = _BITS[lane], _squared_distance(gaussian, points, np.uint64(first + lane))
        hits = np.uint32(hits | (bit if distance < limit else np.uint32(0)))
    return np.int64(hits)


@inner_kernel
def _squared_distance(gaussian: _Gaussian, points: Array, k: np.uint64) -> float:
    """The squared Mahalanobis distance of a point from a measurement."""
    x, y, z, ray_x, ray_y, ray_z, across, excess = gaussian
    x, y, z = points[0, k] - x, points[1, k] - y, points[2, k] - z
    along = x * ray_x + y * ray_y + z * ray_z
    return (x * x + y * y + z * z) * across + along * along * excess


@inner_kernel
def _span(grid: Grid, axis: Scalar, centre: Scalar, squared_reach: Scalar) -> tuple[Scalar, Scalar]:
    """Along one axis, the first cell within reach, and the one after the last."""
    reach = np.sqrt(squared_reach)
    first, last = _cell(grid, centre - reach, axis), _cell(grid, centre + reach, axis)
    return max(first, 0), min(last + 1, grid.shape[axis])


@inner_kernel
def _cell(grid: Grid, coordinate: Scalar, axis: Scalar) -> Scalar:
    return np.int64(np.floor((coordinate - grid.low[axis]) * grid.cells_per_voxel))
