"""Keeping surfaces whole when submaps are put onto the lattice of `map`.

Voxels that touch in `odom` can land in cells that do not: their submaps have moved apart, or are
turned against the lattice. Only the cells between such voxels are filled, so a gap that the sensor
saw, or never looked into, stays.
"""

from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.tiles import BASE_NS
from semantic_mapping.core.voxels import (
    KEY_STEPS,
    cell_keys,
    cells_of,
    concatenate,
    find_keys,
    point_keys,
    select,
)

WIDEST_SEAM = 2  # in empty cells; voxels that land farther apart met only through drift


def with_seams_closed(voxels: Voxels, records: Array) -> Voxels:
    """These voxels in `map`, and after them those that join up neighbours among their records."""
    cells = cells_of(voxels.centres, voxels.size_m)
    first, second = _parted_neighbours(records, cells)
    apart = np.abs(cells[first] - cells[second]).max(axis=1)
    shares = np.array([1 / 2, 1 / 4, 3 / 4, 3 / 8, 5 / 8])[:, None, None]
    points = (1 - shares) * voxels.centres[first] + shares * voxels.centres[second]
    sources = np.where(shares[..., 0] <= 1 / 2, first, second)
    # Cells that still meet at an edge leave no seam, but may go round a hole.
    wanted = np.tile(apart > 1, (len(shares), 1))
    wanted[0] |= _flanked(point_keys(points[0], voxels.size_m), np.sort(cell_keys(cells)))
    return concatenate(voxels, replace(select(voxels, sources[wanted]), centres=points[wanted]))


def _parted_neighbours(records: Array, cells_map: Array) -> tuple[Array, Array]:
    """The pairs of records that share a face in `odom`, and are near but share none in `map`."""
    rows = np.flatnonzero(records["stamp_ns"] != BASE_NS)
    keys = cell_keys(records["cell"][rows])
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    cells, pairs = np.ascontiguousarray(cells_map[rows].T), [np.zeros((2, 0), np.int64)]
    for key_step in KEY_STEPS:
        found, places = find_keys(keys, keys + key_step)
        first, second = np.flatnonzero(found), places[found]
        while len(first):  # each visit may have left a record in the neighbouring cell
            apart = np.abs(cells.take(first, 1) - cells.take(second, 1))
            parted = (apart.sum(0) > 1) & (apart.max(0) <= WIDEST_SEAM + 1)
            pairs.append(rows[np.stack([first[parted], second[parted]])])
            more = (second + 1 < len(keys)) & (keys.take(second + 1, mode="clip") == keys[second])
            first, second = first[more], second[more] + 1
    first, second = np.hstack(pairs)
    return first, second


def _flanked(keys: Array, occupied: Array) -> Array:
    """Whether each cell lies between two of the occupied ones, whose keys are sorted."""
    sides = [find_keys(occupied, keys - s)[0] & find_keys(occupied, keys + s)[0] for s in KEY_STEPS]
    return np.logical_or.reduce(sides)
