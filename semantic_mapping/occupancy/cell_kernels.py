"""Keys of cells, and a hash table that numbers them."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel, plain
from semantic_mapping.occupancy.records import Scalar

KEY_STEPS = 1 << 32, 1 << 16, 1  # from a key of `keys_of` to the next along x, y and z
_MIDDLE = 1 << 15


def new_table(entries: int) -> tuple[Array, Array]:
    """A hash table for that many keys: its rows, and the keys by number."""
    return np.full(2 << entries.bit_length(), -1, np.int32), np.empty(entries + 1, np.int64)


def numbered(keys: Array) -> tuple[Array, Array]:
    """The distinct keys in the order of their first appearance, and each key's place among them."""
    (rows, distinct), numbers = new_table(len(keys)), np.empty(len(keys), np.int64)
    return distinct[: _number_all(keys, rows, distinct, numbers)], numbers


def keys_of(points: Array, edge: float) -> Array:
    """The key of the cell of each of Nx3 points in grid."""
    keys = np.empty(len(points), np.int64)
    _find_keys(plain(points, np.float64), edge, keys)
    return keys


@bare_kernel
def _find_keys(points: Array, edge: float, keys: Array) -> None:
    for i in range(len(keys)):
        x, y = np.floor(points[i, 0] / edge), np.floor(points[i, 1] / edge)
        z = np.floor(points[i, 2] / edge)
        keys[i] = cell_key(np.int64(x) + _MIDDLE, np.int64(y) + _MIDDLE, np.int64(z) + _MIDDLE)


@bare_kernel
def _number_all(keys: Array, rows: Array, distinct: Array, numbers: Array) -> int:
    count = 0
    for i in range(len(keys)):
        numbers[i] = number_of(rows, distinct, keys[i], count)
        count += numbers[i] == count
    return count


@inner_kernel
def cell_key(x: Scalar, y: Scalar, z: Scalar) -> Scalar:
    """48 bits that name a cell. They repeat every 65,536 cells, more than any window spans."""
    return (x & 0xFFFF) << 32 | (y & 0xFFFF) << 16 | z & 0xFFFF


@inner_kernel
def voxel_of(point: np.record) -> tuple[Scalar, Scalar, Scalar]:
    return np.int64(np.floor(point.x)), np.int64(np.floor(point.y)), np.int64(np.floor(point.z))


@inner_kernel
def hashed(key: int, size: int) -> np.uint64:
    """A row of a table whose size is a power of two."""
    return np.uint64((key ^ key >> 27) * 0x2545F4914F6CDD1D >> 34 & size - 1)


@inner_kernel
def number_of(rows: Array, keys: Array, key: int, next_number: int) -> int:
    """The number of a key, by open addressing; a new key gets `next_number`."""
    row = hashed(key, len(rows))
    while rows[row] >= 0:
        if keys[np.uint32(rows[row])] == key:
            return rows[row]
        row = np.uint64(np.int64(row) + 1 & len(rows) - 1)
    rows[row], keys[next_number] = next_number, key
    return next_number
