"""Marking the voxels that a slide or a grip tells of."""

from collections.abc import Callable

import numpy as np

from semantic_mapping.core.datatypes import Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model.evidence import Evidence
from semantic_mapping.friction.model.traction import TractionUpdate
from semantic_mapping.friction.voxels.evidence_grid import EvidenceGrid


def mark(
    traction: Traction,
    update: TractionUpdate,
    contacts: EvidenceGrid,
    evidence_at: Callable[[Array], Evidence],
    now_s: float,
) -> None:
    """Update the voxels around the path that have its label or none, and then the label's class."""
    stamp_ns = traction.stamp_ns
    under = evidence_at(contacts.to_map(stamp_ns, traction.path_odom))
    label = int(under.labels.sum(0).argmax())  # 0, `unknown`, if there is none
    for path_odom, is_guess in (traction.path_odom, False), (traction.between_odom, True):
        if path_odom is None:
            continue
        points_odom = _footprint(path_odom, traction.radius_m, contacts.voxel_m)
        around = evidence_at(contacts.to_map(stamp_ns, points_odom))
        chosen = ~around.labelled | (around.labels.argmax(1) == label)
        if is_guess:  # which overrules no measurement
            chosen &= ~around.touched
        if chosen.any():
            contacts.add(stamp_ns, now_s, points_odom[chosen], update.rows(around[chosen]))
    if label:
        update.teach(label, under)


def _footprint(path_odom: Array, radius_m: float, voxel_m: float) -> Array:
    """The centres of the columns under or within `radius_m` of the points, at their height."""
    cells, first = np.unique(np.floor(path_odom[:, :2] / voxel_m), axis=0, return_index=True)
    reach = int(radius_m / voxel_m)
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    offsets = offsets[np.hypot(*offsets.T) <= radius_m / voxel_m]
    around = (cells[:, None] + offsets).reshape(-1, 2)
    around, source = np.unique(around, axis=0, return_index=True)
    return np.column_stack([(around + 0.5) * voxel_m, path_odom[first[source // len(offsets)], 2]])
