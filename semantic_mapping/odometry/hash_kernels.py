"""A hash table from voxels to rows of numbers, with linear probing."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel, plain

FINEST_M = 0.04
"""The voxels of level k measure FINEST_M * 2^k."""

STEP_X, STEP_Y, STEP_Z = 1 << 42, 1 << 23, 1 << 4  # from a voxel's key to its neighbour's

Table = tuple[Array, Array, Array]
"""The row in each slot, each row's key, and the rows.

Row 0 stands for a missing voxel. It holds zeros, and its key counts the other rows.
"""


def empty_table(capacity: int, columns: int) -> Table:
    slots = np.zeros(1 << (3 * capacity // 2).bit_length(), np.int32)
    keys, rows = np.empty(capacity + 1, np.int64), np.empty((capacity + 1, columns))
    keys[0], rows[0] = 0, 0.0
    return slots, keys, rows


def room_in(table: Table) -> int:
    """How many more rows fit. No kernel checks this."""
    return len(table[1]) - 1 - int(table[1][0])


@inner_kernel
def key_at(level: int, x: float, y: float, z: float) -> int:
    """Of the voxel that holds a point. It repeats every 2^19 voxels."""
    scale = (1 / FINEST_M) / (1 << level)
    i, j, k = math.floor(x * scale), math.floor(y * scale), math.floor(z * scale)
    return (i << 42) + (j << 23) + (k << 4) + level


@inner_kernel
def slot_of(slots: Array, keys: Array, key: int) -> int:
    """Where a key is, or belongs."""
    last = len(slots) - 1
    slot = ((key ^ (key >> 29)) * 0x2545F4914F6CDD1D >> 36) & last
    while slots[slot] != 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & last
    return slot


@inner_kernel
def row_for(slots: Array, keys: Array, rows: Array, key: int) -> int:
    """A key's row, which is added with zeros if there is none."""
    slot = slot_of(slots, keys, key)
    if slots[slot] == 0:
        keys[0] = row = keys[0] + 1
        slots[slot], keys[row] = row, key
        for column in range(rows.shape[1]):
            rows[row, column] = 0.0
    return slots[slot]


@bare_kernel
def index(slots: Array, keys: Array) -> None:
    """Fill empty slots from the keys."""
    for row in range(1, keys[0] + 1):
        slots[slot_of(slots, keys, keys[row])] = row


def voxel_numbers(points: Array, size_m: float) -> Array:
    """The voxel of each point (3xN), numbered from 0 as they first appear. No sorting is needed."""
    numbers = np.empty(points.shape[1], np.int64)
    _number(empty_table(len(numbers), 0), plain(points, np.float32), FINEST_M / size_m, numbers)
    return numbers


@bare_kernel
def _number(table: Table, points: Array, scale: float, numbers: Array) -> None:
    slots, keys, rows = table
    for i in range(len(numbers)):
        key = key_at(0, scale * points[0, i], scale * points[1, i], scale * points[2, i])
        numbers[i] = row_for(slots, keys, rows, key) - 1
