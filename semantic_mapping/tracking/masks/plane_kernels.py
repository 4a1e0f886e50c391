"""Planes in a depth image, by region growing over cells (as in CAPE: Proenca and Gao, 2018).

A plane is n . p = 1 in the camera's frame. So at the pinhole coordinates (u, v) its inverse depth
is w = n . (u, v, 1), which is fitted by least squares. A point at depth d lies |d w - 1| / |n| off.

The grid of cells has an empty last row and column, so every cell has four neighbours.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.moment_kernels import (
    MOMENTS,
    centred,
    residual_variance,
    slopes,
)
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, put, span

Noise = tuple[float, float]  # at zero range, and its growth with the square of range

MIN_CELLS = 8
ROUGHNESS_M = 0.005
WARP = 0.003  # of the depth: a real camera bends planes

_MIN_POINTS = 6  # in a cell
_ZERO = (0.0, 0.0, 0.0)


@bare_kernel
def cell_moments(depth: Array, pinhole: Array, cell_px: int, columns: int, moments: Array) -> None:
    """Into zeroed rows, one a cell: the moments of a sample of its pixels."""
    height, width = depth.shape
    stride, per_column, per_row = max(1, cell_px // 4), 1 / pinhole[0], 1 / pinhole[1]
    for cell in range(len(moments)):
        row, left = cell // columns * cell_px, cell % columns * cell_px
        bottom, right = min(row + cell_px, height), min(left + cell_px, width)
        count, sums, squares, with_w = 0, _ZERO, _ZERO, _ZERO
        while row < bottom:
            column, v = left, (row - pinhole[3]) * per_row
            while column < right:
                depth_m = depth[row, column]
                if (depth_m > 0) & (depth_m < math.inf):
                    u, _, w = point = (column - pinhole[2]) * per_column, v, 1 / depth_m
                    count, sums, with_w = count + 1, add(sums, 1.0, point), add(with_w, w, point)
                    squares = add(squares, 1.0, (u * u, u * v, v * v))
                column += stride
            row += stride
        if count >= _MIN_POINTS:
            moments[cell, 0] = count
            put(moments, cell, 1, sums)
            put(moments, cell, 4, squares)
            put(moments, cell, 7, with_w)


@inner_kernel
def _fit(sums: Array) -> Vector:
    (u, v, w), spread, with_w = centred(sums, 0)
    a, b = slopes(spread, with_w)
    return a, b, w - a * u - b * v


@inner_kernel
def _misfit(moments: Array, cell: int, plane: Vector, noise: Noise) -> float:
    """The mean squared distance of a cell's points from a plane, in variances."""
    (u, v, w), spread, with_w = centred(moments, cell)
    offset = w - dot(plane, (u, v, 1.0))
    squares = residual_variance(spread, with_w, plane[0], plane[1]) + offset * offset
    # The spread of w. Depth noise lies along the ray, roughness across the plane.
    sigma = (ROUGHNESS_M * w + WARP) * math.sqrt(dot(plane, plane)) + noise[0] * w * w + noise[1]
    return abs(squares) / (sigma * sigma)


@inner_kernel
def _add_cell(sums: Array, moments: Array, cell: int) -> None:
    for k in range(MOMENTS):
        sums[0, k] += moments[cell, k]


@inner_kernel
def _sum_block(sums: Array, moments: Array, cell: int, columns: int) -> bool:
    """The moments of 2 x 2 cells, given the first; False if one has too few points."""
    for k in range(MOMENTS):
        sums[0, k] = 0
    for k in range(4):
        other = cell + (k & 1) + (k >> 1) * columns
        if not moments[other, 0]:
            return False
        _add_cell(sums, moments, other)
    return True


@bare_kernel
def seed_costs(moments: Array, columns: int, noise: Noise, sums: Array, costs: Array) -> None:
    """How far from flat each block of 2 x 2 cells is, by its first cell."""
    for cell in range(len(costs)):
        is_full = _sum_block(sums, moments, cell, columns)
        costs[cell] = _misfit(sums, 0, _fit(sums), noise) if is_full else math.inf


@bare_kernel
def grow(
    moments: Array,
    columns: int,
    noise: Noise,
    sums: Array,
    seeds: Array,
    queue: Array,
    cells: Array,
    planes: Array,
) -> int:
    """Each cell's plane, from 1, and rows of n, RMS misfit, mean point and number of cells.

    A cell that was only in a patch too small to keep gets -1. Returns the number of rows.
    """
    count = 1
    for i in range(len(seeds)):
        tried = head = 0
        for k in range(4):
            queue[k] = cell = seeds[i] + (k & 1) + (k >> 1) * columns
            tried |= cells[cell]
        if tried:
            continue
        for k in range(4):
            cells[queue[k]] = count
        _sum_block(sums, moments, seeds[i], columns)
        size, plane = 4, _fit(sums)
        while head < size:
            for step in (-columns, columns, -1, 1):
                cell = queue[head] + step
                is_free = cells[cell] <= 0 and moments[cell, 0] > 0
                if is_free and _misfit(moments, cell, plane, noise) < 1:
                    cells[cell], queue[size], size = count, cell, size + 1
                    _add_cell(sums, moments, cell)
            head, plane = head + 1, _fit(sums)
        misfit = 0.0
        for k in range(size):
            misfit += min(_misfit(moments, queue[k], plane, noise), 1.0)
            cells[queue[k]] = count if size >= MIN_CELLS else -1
        u, v, w = centred(sums, 0)[0]
        put(planes, count, 0, plane)
        put(planes, count, 4, (u / w, v / w, 1 / w))
        planes[count, 3], planes[count, 7] = math.sqrt(misfit / size), size
        count += size >= MIN_CELLS
    return count


@bare_kernel
def mark_planes(
    depth: Array, window: Roi, cell_px: int, cells: Array, tests: Array, chosen: Array, on: Array
) -> None:
    """Mark the window's pixels that lie on a chosen plane of their own cell or the next.

    With the plane's row (a, b, c, e, p, q, r) of `tests`, a pixel of depth d lies on it if
    |d (a column + b row + c) + e| d < p + q d + r d^2.
    """
    top, bottom, left, right = window
    first, last = max(left // cell_px - 1, 0), min((right - 1) // cell_px + 2, cells.shape[1] - 1)
    for k in range(len(chosen)):
        if not chosen[k]:
            continue
        a, b, c, e = tests[k, 0], tests[k, 1], tests[k, 2], tests[k, 3]
        p, q, r = tests[k, 4], tests[k, 5], tests[k, 6]
        for i in range(top // cell_px, (bottom - 1) // cell_px + 1):
            start = first  # of a run of cells beside the plane's
            for j in range(first, last + 1):
                is_near = (cells[i - 1, j] == k) | (cells[i, j] == k) | (cells[i + 1, j] == k)
                if is_near and j < last:
                    continue
                low, high = max((start - 1) * cell_px, left), min((j + 1) * cell_px, right)
                rows = span(max(i * cell_px, top), min((i + 1) * cell_px, bottom) * (start < j))
                for row in rows:
                    w = b * np.float32(row) + c
                    for column in span(low, high):
                        d = depth[row, column]
                        off = abs(d * (a * np.float32(np.int32(column)) + w) + e) * d
                        at = row - np.uint64(top), column - np.uint64(left)
                        on[at] |= (d > np.float32(0)) & (off < p + d * (q + d * r))
                start = j + 1
