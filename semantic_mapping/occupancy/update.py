"""The PHD update and the births that go with it."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy import update_kernels as kernels
from semantic_mapping.occupancy.gating import Batches, PointIndex
from semantic_mapping.occupancy.particles import Particles
from semantic_mapping.occupancy.records import PARTICLE
from semantic_mapping.occupancy.sensor.scan import RangeScan
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.visibility_kernels import (
    ORDINARY,
    SPECULATIVE,
    VISIBLE,
    list_visible,
)
from semantic_mapping.occupancy.workers import Workers
from semantic_mapping.settings.occupancy import OccupancySettings

BIRTH_WEIGHT = 0.05
"""w_b of eq. 20, for a voxel of newly seen surface."""
ID_TRANSITION = 0.5
"""P_tr of eq. 17."""
_CELL_VOXELS = 3.5  # see PointIndex
_PART = 65_536  # particles that are projected at once, within the cache


@dataclass
class Visible:
    """The particles that a frame could have measured."""

    records: Array  # VISIBLE
    indices: list[PointIndex]  # of the particles that this frame's sensor gave birth to


def find_visible(
    particles: Particles, static: Array, scan: RangeScan, source: Source, is_keyframe: bool = True
) -> Visible:
    """`static` is by label. Between keyframes, only those that move or are on probation."""
    records, points, noisiest = particles.records, particles.points, np.float32(particles.noisiest)
    if not is_keyframe:
        chosen = particles.rows_of(~static, or_on_probation=True)
        records, points = records.take(chosen), points.take(chosen, 1)
    visible, kinds = np.empty(len(records), VISIBLE), np.empty(len(records), np.uint8)
    visible_points, count = np.empty_like(points), 0
    for first in range(0, len(records), _PART):
        count = list_visible(
            scan.sensor, source, scan.ranges_m, records, static, noisiest, first,
            *scan.look_at(points, first, first + _PART), visible, kinds, visible_points, count,
        )  # fmt: skip
    if not is_keyframe:
        visible["row"][:count] = chosen.take(visible["row"][:count])
    indices = [
        PointIndex(visible_points, rows, _CELL_VOXELS, widening)
        for kind, widening in ((ORDINARY, 1.0), (SPECULATIVE, kernels.SPECULATIVE_WIDENING))
        if len(rows := np.flatnonzero(kinds[:count] == kind))
    ]
    return Visible(visible[:count], indices)


def update_weights(
    particles: Particles,
    visible: Visible,
    static: Array,
    measurements: Array,
    settings: OccupancySettings,
    source: Source,
    workers: Workers,
) -> tuple[Array, Array]:
    """Reweigh the particles in place by eq. 6 and 7.

    Returns the rows of those that it moved, and the weight of each measurement's newborn.

    Newborns compete with the survivors for each measurement, as in the adaptive birth that the
    paper uses: the denominator is kappa + w_b + C(z), and w_b's share goes to the newborn.
    """
    detection = np.float32(settings.detection_probability)
    transition = np.float32(ID_TRANSITION if settings.filtering == "collective" else 0)
    seen, batches = visible.records, Batches(measurements, visible.indices, workers)
    for some, found in batches:
        for pairs in found:
            kernels.add_support(measurements[some], *pairs, seen)

    gains = np.empty(len(measurements), np.float32)
    for some, found in batches:
        z = measurements[some]
        expected = np.zeros(len(z), np.float32)
        likelihoods = [np.empty_like(pairs.closeness) for pairs in found]
        for pairs, g in zip(found, likelihoods, strict=True):
            kernels.add_expected(z, *pairs, detection, transition, seen, g, expected)
        gains[some] = z["mass"] / (settings.clutter + BIRTH_WEIGHT + expected)
        for pairs, g in zip(found, likelihoods, strict=True):
            shared = np.empty(len(g) + 1, kernels.SHARED_VOXEL)
            kernels.add_found(
                z, some.start, pairs.bounds, pairs.rows, g, gains[some], static, seen, shared
            )

    moved, changed = np.empty(len(seen), np.int64), particles.voxels.changed
    count = kernels.reweigh(
        seen, measurements, detection, source, particles.records, changed, moved
    )
    return moved[:count], BIRTH_WEIGHT * gains


def newborns(measurements: Array, weights: Array) -> Array:
    born = np.zeros(len(measurements), PARTICLE)
    return born[: kernels.give_birth(measurements, weights, born)]
