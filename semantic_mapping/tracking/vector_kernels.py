"""Arithmetic on three numbers, for kernels. Tuples stay in registers, where arrays would not."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inner_kernel

Vector = tuple[float, float, float]


@inner_kernel
def span(start: int, stop: int) -> range:
    """A range of indices that cannot be negative, as a loop needs if it is to be vectorised."""
    return range(np.uint64(start), np.uint64(stop))


@inner_kernel
def get(rows: Array, row: int, first: int) -> Vector:
    return rows[row, first], rows[row, first + 1], rows[row, first + 2]


@inner_kernel
def put(rows: Array, row: int, first: int, a: Vector) -> None:
    rows[row, first], rows[row, first + 1], rows[row, first + 2] = a


@inner_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def add(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner_kernel
def turn(a: Vector, cos: float, sin: float) -> Vector:
    """About the z axis."""
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@inner_kernel
def rotate(matrix: Array, a: Vector) -> Vector:
    """The product with the matrix's top left 3x3 block."""
    return dot(get(matrix, 0, 0), a), dot(get(matrix, 1, 0), a), dot(get(matrix, 2, 0), a)


@inner_kernel
def transform(a_T_b: Array, point_b: Vector) -> Vector:
    x, y, z = rotate(a_T_b, point_b)
    return x + a_T_b[0, 3], y + a_T_b[1, 3], z + a_T_b[2, 3]
