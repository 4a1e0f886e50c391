"""A friction voxel as a row of a tile, and the ways in which rows are joined."""

import struct
from functools import cache
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import KEY_STEPS

_KEY_STEPS = np.array(KEY_STEPS)


@cache
def row_type(width: int) -> np.dtype[Any]:
    """`time_s` is that of the last update, and `height_m` that of the ground."""
    place = [("cell", np.int32, 3), ("height_m", np.float32)]
    return np.dtype([("stamp_ns", np.int64), ("time_s", float), *place, ("values", "f4", (width,))])


@cache
def row_struct(size: int) -> struct.Struct:
    """The same fields in a flat tuple, for rows of that many bytes."""
    return struct.Struct(f"=qd3if{(size - 32) // 4}f")


def width_of(dtype: np.dtype[Any]) -> int:
    return dtype["values"].shape[0]


def as_rows(
    stamp_ns: int, time_s: Array | float, points: Array, values: Array, size_m: float
) -> Array:
    rows = np.empty(len(points), row_type(values.shape[1]))
    rows["stamp_ns"], rows["time_s"], rows["values"] = stamp_ns, time_s, values
    rows["cell"], rows["height_m"] = indices_of(points, size_m), points[:, 2]
    return rows


def joined(parts: list[Any], dtype: np.dtype[Any], width: int) -> Array:
    """A new array from buffers of such rows, with zeros for the classes that have come since."""
    rows = np.frombuffer(bytearray().join(parts), dtype)
    if dtype == row_type(width):
        return rows
    wider = np.zeros((len(rows), row_type(width).itemsize), np.uint8)
    wider[:, : dtype.itemsize] = rows.view(np.uint8).reshape(len(rows), dtype.itemsize)
    return wider.reshape(-1).view(row_type(width))


def concatenated(parts: list[Array], width: int) -> Array:
    """As `np.concatenate`, which is slow for records."""
    if len(parts) == 1:
        return parts[0]
    return joined([part.view(np.uint8).data for part in parts], row_type(width), width)


def indices_of(points: Array, size_m: float) -> Array:
    """Layers are centred on multiples of the size, so that a floor at z = 0 lies in one."""
    indices = points / size_m
    indices[:, 2] += 0.5
    return np.floor(indices, out=indices).astype(np.int64)


def centres_of(rows: Array, size_m: float) -> Array:
    centres = (rows["cell"] + 0.5) * size_m
    centres[:, 2] = rows["height_m"]
    return centres


def voxel_keys(cells: Array, origin: Array) -> Array:
    """Integers in the order of x, y and z, for cells within 2^20 of the origin."""
    return _KEY_STEPS @ np.subtract(cells.T, origin[:, None], order="C")


def by_voxel(points: Array, size_m: float) -> tuple[Array, Array, Array]:
    """An order that groups points by voxel and keeps it within each; each group's start; centres.

    A centre has the height of its group's first point.
    """
    indices = indices_of(points, size_m)
    order = np.lexsort(indices.T[::-1])
    indices = indices[order]
    first = np.ones(len(order), bool)
    first[1:] = (indices[1:] != indices[:-1]).any(1)
    centres = (indices[first] + 0.5) * size_m
    centres[:, 2] = points[order[first], 2]
    return order, np.flatnonzero(first), centres


def put(values: Array, indices: Array, news: Array) -> None:
    """As `values[indices] = news`, which takes four times as long."""
    whole = f"V{values.strides[0]}"
    values.view(whole).put(indices, np.ascontiguousarray(news, values.dtype).view(whole))


def over(newer: Array, older: Array, memory: float) -> Array:
    """Newer evidence on top of older: with count n, it scales the older by 1 - n / memory."""
    return newer + np.maximum(1 - newer[:, :1] / memory, 0) * older


def sum_by_voxel(points: Array, values: Array, size_m: float, memory: float) -> tuple[Array, Array]:
    """Join rows, given oldest first, that share a voxel."""
    order, starts, centres = by_voxel(points[::-1], size_m)
    values = values[::-1][order]
    sums, sizes = values[starts], np.diff(starts, append=len(order))
    for depth in range(1, sizes.max(initial=0)):
        deep = np.flatnonzero(sizes > depth)
        sums[deep] = over(sums[deep], values[starts[deep] + depth], memory)
    return centres, sums
