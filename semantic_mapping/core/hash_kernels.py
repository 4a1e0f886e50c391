"""The package's one hash table: integer keys of voxels, by open addressing with linear probing.

The table numbers its keys from 1, in the order in which they first appear. So no result depends on
the hash function, and a caller keeps its values in arrays of its own, indexed by that number.
"""

from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel, plain

Index = tuple[Array, Array]
"""The key number in each slot (0 if empty), and the keys by number. keys[0] is their count."""

Table = tuple[Array, Array, Array]
"""An index, and a row of floats for each key. Row 0 holds zeros, and stands for a missing key."""


def empty_index(capacity: int) -> Index:
    keys = np.empty(capacity + 1, np.int64)
    keys[0] = 0
    return np.zeros(1 << (3 * capacity // 2).bit_length(), np.int32), keys


def empty_table(capacity: int, columns: int) -> Table:
    rows = np.empty((capacity + 1, columns))
    rows[0] = 0.0
    return *empty_index(capacity), rows


def room_in(table: Table) -> int:
    """How many more keys fit. The kernels do not check this; their callers must."""
    return len(table[1]) - 1 - int(table[1][0])


def numbered(keys: Array) -> tuple[Array, Array]:
    """As `np.unique` with `return_inverse`, but unsorted: in the order of first appearance."""
    (slots, distinct), numbers = empty_index(len(keys)), np.empty(len(keys), np.int64)
    _number_all(slots, distinct, keys, numbers)
    return distinct[1 : 1 + distinct[0]], numbers


def keys_of(points: Array, size: float) -> Array:
    """A compiled `voxels.point_keys`: the key of the voxel that holds each of Nx3 points."""
    keys = np.empty(len(points), np.int64)
    _find_keys(plain(points.T, np.float64), size, keys)
    return keys


def voxel_numbers(points: Array, size: float) -> Array:
    """The voxel of each of Nx3 points, numbered from 0 in the order of first appearance."""
    return numbered(keys_of(points, size))[1]


@inner_kernel
def voxel_key(x: Any, y: Any, z: Any) -> int:
    """As `voxels.cell_keys`, for one voxel's indices."""
    return (x + 2**20 & 2**21 - 1) << 42 | (y + 2**20 & 2**21 - 1) << 21 | z + 2**20 & 2**21 - 1


@inner_kernel
def tagged_key(x: Any, y: Any, z: Any, tag: Any) -> int:
    """A key for a voxel and a 16-bit tag, such as a class. It repeats every 65,536 voxels."""
    return tag << 48 | (x & 0xFFFF) << 32 | (y & 0xFFFF) << 16 | z & 0xFFFF


@inner_kernel
def hashed(key: int, size: int) -> np.uint64:
    """A key's first slot in a table whose size is a power of two (multiplicative hashing)."""
    return np.uint64((key ^ key >> 27) * 0x2545F4914F6CDD1D >> 34 & size - 1)


@inner_kernel
def slot_of(slots: Array, keys: Array, key: int) -> np.uint64:
    """The slot that holds a key, or else the empty one where it belongs."""
    slot = hashed(key, len(slots))  # unsigned, so that Numba does not test for a negative index
    while slots[slot] != 0 and keys[np.uint32(slots[slot])] != key:
        slot = np.uint64(np.int64(slot) + 1 & len(slots) - 1)
    return slot


@inner_kernel
def number_of(slots: Array, keys: Array, key: int) -> int:
    """A key's number. A new key is added, and gets the next number."""
    slot = slot_of(slots, keys, key)
    if slots[slot] == 0:
        keys[0] = number = keys[0] + 1
        slots[slot], keys[np.uint64(number)] = number, key
    return slots[slot]


@inner_kernel
def row_for(slots: Array, keys: Array, rows: Array, key: int) -> int:
    """As `number_of`, and a new key's row is set to zero."""
    count = keys[0]
    row = number_of(slots, keys, key)
    if row > count:
        for column in range(rows.shape[1]):
            rows[row, column] = 0.0
    return row


@bare_kernel
def reindex(slots: Array, keys: Array) -> None:
    """Fill slots that are all empty from the keys."""
    for number in range(1, keys[0] + 1):
        slots[slot_of(slots, keys, keys[number])] = number


@bare_kernel
def _number_all(slots: Array, distinct: Array, keys: Array, numbers: Array) -> None:
    for i in range(len(keys)):
        numbers[i] = number_of(slots, distinct, keys[i]) - 1


@bare_kernel
def _find_keys(points: Array, size: float, keys: Array) -> None:
    for i in range(len(keys)):
        x, y = np.floor(points[0, i] / size), np.floor(points[1, i] / size)
        keys[i] = voxel_key(np.int64(x), np.int64(y), np.int64(np.floor(points[2, i] / size)))
