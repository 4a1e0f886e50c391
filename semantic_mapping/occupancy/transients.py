"""Preventing trails from moving objects that the network missed, wholly or at a mask's edge."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import keys_of, numbered
from semantic_mapping.core.voxels import KEY_STEPS
from semantic_mapping.occupancy.free_space import FreeSpace
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.particles import Particles
from semantic_mapping.occupancy.records import FRINGE, PROBATION_MS
from semantic_mapping.occupancy.window import positions

_FRINGE_EDGE = 2.0  # of the cells, in voxels: the fringe is two to four voxels wide


def mark_transients(born: Array, particles: Particles, labels: Labels, free: FreeSpace) -> None:
    """Mark newborn background: FRINGE next to a moving object, PROBATION_MS in free space."""
    born_labels = born["label"].astype(np.int64)
    rows = np.flatnonzero(labels.may_hide_movers.take(born_labels))
    points = positions(born.take(rows)).astype(float, order="C")
    born["probation_ms"][rows[free.surrounds(points)]] = PROBATION_MS

    moves = ~labels.static
    moves[FRINGE] = False  # or the fringe would spread from frame to frame
    if not (moves.any() and len(rows)):
        return
    older = positions(particles.records.take(particles.rows_of(moves)))
    movers = np.concatenate([older, positions(born.compress(moves.take(born_labels)))])
    near = numbered(keys_of(movers, _FRINGE_EDGE))[0]
    for step in KEY_STEPS:
        near = numbered(np.concatenate([near - step, near, near + step]))[0]
    numbers = numbered(np.concatenate([near, keys_of(points, _FRINGE_EDGE)]))[1]
    born["label"][rows[numbers[len(near) :] < len(near)]] = FRINGE
