"""What is known about a lasting voxel: how often it was measured, and how often seen through."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array

EVIDENCE = np.dtype(
    [
        ("offset_mm", "i2", 3),  # from the voxel's centre to where its surface was measured
        ("hits", "u2"),  # in COUNT_STEPS of an independent observation
        ("passes", "u2"),  # the same, for rays that passed that point and could have hit it
        ("log_odds_gone", "i2"),  # in ODDS_STEPS; the voxel is in the map while this is negative
        ("sensors", "u1"),  # a bit for each kind that has measured it
        ("width", "u1"),  # of the thing that it is part of, in LENGTH_STEP_M; WIDE if more
        ("height", "u1"),
        ("noise", "u1"),  # of that point along the ray, in LENGTH_STEP_M
    ],
    align=True,
)

COUNT_STEPS, ODDS_STEPS, LENGTH_STEP_M = 16, 256, 0.005
MOST_COUNT, WIDE = 2**16 - 1, 255
CAMERA, LIDAR, SCANNER = 1, 2, 4
"""The kinds of sensor: a depth image, a cloud, and a level 2D scan."""

HAZARD = 0.01
"""The chance that a surface goes between two observations of it."""
SUREST = round(math.log(HAZARD) * ODDS_STEPS)
"""The hazard keeps the log odds above this, however often a voxel is hit."""


def assumed(tops_m: Array, size_m: float) -> Array:
    """For voxels that come without evidence: measured once, somewhere in the cell."""
    evidence = np.zeros(len(tops_m), EVIDENCE)
    evidence["hits"], evidence["log_odds_gone"] = COUNT_STEPS, SUREST
    evidence["sensors"] = np.where(np.isposinf(tops_m), SCANNER, 0) | CAMERA | LIDAR
    evidence["width"] = evidence["height"] = WIDE
    evidence["noise"] = min(round(size_m / 4 / LENGTH_STEP_M), WIDE)
    # A floor lies at its voxel's top, which may be far under the centre.
    under_m = np.clip(np.nan_to_num(tops_m, nan=-size_m), -size_m / 2, 0)
    evidence["offset_mm"][:, 2] = np.rint(1e3 * under_m)
    return evidence


def offsets_m(evidence: Array) -> Array:
    return evidence["offset_mm"] * 1e-3


def with_offsets(evidence: Array, offsets_m: Array) -> Array:
    evidence = joined([evidence])
    evidence["offset_mm"] = np.rint(1e3 * offsets_m)
    return evidence


def joined(parts: list[Array]) -> Array:
    """As `np.concatenate`, which is slow for records."""
    plain = [np.ascontiguousarray(part.view(f"V{EVIDENCE.itemsize}")) for part in parts]
    return np.concatenate(plain).view(EVIDENCE)


def add_to(evidence: Array, rows: Array, others: Array) -> None:
    """Add other evidence of the same surfaces to these rows, which may repeat.

    Counts add up. The rows keep their own point, and with it its noise.
    """
    for name in ("hits", "passes"):
        total = evidence[name] + np.bincount(rows, others[name], len(evidence))
        evidence[name] = np.minimum(total, MOST_COUNT)
    for name in ("log_odds_gone", "width", "height"):
        np.minimum.at(evidence[name], rows, others[name])
    np.bitwise_or.at(evidence["sensors"], rows, others["sensors"])


def rest_of_gone_objects(names: Array, is_gone: Array, is_measured: Array) -> Array:
    """Which voxels belong to an object that has left, of which rays reach only a part.

    An object has left if over 40% of its voxels are gone, and twice as many as are still measured.
    """
    distinct, index = np.unique(names, return_inverse=True)
    total, gone, measured = (
        np.bincount(index, each, len(distinct)) for each in (None, is_gone, is_measured)
    )
    return np.asarray((gone > np.maximum(0.4 * total, 2 * measured))[index] & ~is_measured)
