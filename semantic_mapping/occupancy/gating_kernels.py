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
def find_extremes(points: Array, rows: Array, axis: int) -> tuple[float, float]:
    low = high = points[axis, rows[0]]
    for row in rows:
        coordinate = points[axis, np.uint64(row)]
        low, high = min(low, coordinate), max(high, coordinate)
    return low, high


@bare_kernel
def sort_into_cells(
    points: Array,
    rows: Array,
    grid: Grid,
    starts: Array,
    cells: Array,
    ordered: Array,
    order: Array,
) -> None:
    """A counting sort of some rows of 3xN points. `starts` comes as zeros, two more than cells."""
    for i in range(len(cells)):
        row = np.uint64(rows[i])
        x, y = _cell(grid, points[0, row], 0), _cell(grid, points[1, row], 1)
        cells[i] = (x * grid.shape[1] + y) * grid.shape[2] + _cell(grid, points[2, row], 2) + 1
        starts[cells[i] + 1] += 1
    total = 0
    for k in range(len(starts)):
        total += starts[k]
        starts[k] = total
    for i in range(len(cells)):
        k, row = starts[cells[i]], np.uint64(rows[i])
        starts[cells[i]], order[k] = k + 1, row
        ordered[0, k], ordered[1, k], ordered[2, k] = points[0, row], points[1, row], points[2, row]


@bare_kernel
def find_spans(measurements: Array, widening: float, grid: Grid, spans: Array) -> None:
    """For each gate and axis, the first cell that it reaches, and the one after the last."""
    limit = np.float32((GATE * widening) ** 2)
    for j in range(len(measurements)):
        m = measurements[j]
        centre, ray, across = (m.x, m.y, m.z), (m.ray_x, m.ray_y, m.ray_z), limit / m.across
        excess = limit / m.along - across
        for axis in range(3):
            reach = np.sqrt(across + excess * ray[axis] * ray[axis])
            spans[j, axis, 0] = max(_cell(grid, centre[axis] - reach, axis), 0)
            spans[j, axis, 1] = min(_cell(grid, centre[axis] + reach, axis) + 1, grid.shape[axis])


@bare_kernel
def find_pairs(
    measurements: Array,
    widening: float,
    shape: tuple[int, int, int],
    spans: Array,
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
    count, limit = 0, np.float32((GATE * widening) ** 2)
    for j in range(len(measurements)):
        m = measurements[j]
        gaussian = m.x, m.y, m.z, m.ray_x, m.ray_y, m.ray_z, m.across, m.along - m.across
        left, right, near, far = spans[j, 0, 0], spans[j, 0, 1], spans[j, 1, 0], spans[j, 1, 1]
        bottom, top = spans[j, 2, 0], spans[j, 2, 1]
        x, y = left, near
        while (x < right) & (near < far) & (bottom < top):
            column = (x * shape[1] + y) * shape[2]
            first, end = (
                np.int64(starts[np.uint64(column + bottom)]),
                np.int64(starts[np.uint64(column + top)]),
            )
            x, y = (x + 1, near) if y + 1 == far else (x, y + 1)
            while first < end:
                if count + LANES > len(paired):
                    return False
                hits = _within(gaussian, limit, points, first)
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
def _cell(grid: Grid, coordinate: Scalar, axis: Scalar) -> Scalar:
    return np.int64(np.floor((coordinate - grid.low[axis]) * grid.cells_per_voxel))
