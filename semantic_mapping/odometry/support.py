"""Which of two poses a scan prefers.

Most surfaces, such as the floor and the side walls, fit both. A sample supports a pose if it fits
the map there and would not at the other. Support that one person could give decides nothing.
"""

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.odometry.plane_kernels import EXPECTED, NORMAL, RESIDUAL
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples

MAJORITY = 1.6
_FIT_SIGMAS, _MISFIT_SIGMAS = 2.0, 3.0
_PERSON_M = 0.6  # a radius, seen from above


def supporters(planes: PlaneMap, samples: Samples, map_T_base: Array, map_T_other: Array) -> Array:
    """The offsets from the base of the samples that fit at the first pose alone."""
    pairs = planes.pair(samples, map_T_base)[0]
    offsets, normals, sigmas = pairs[:, :3], pairs[:, NORMAL:RESIDUAL], np.sqrt(pairs[:, EXPECTED])
    turn = (map_T_other @ invert(map_T_base))[:3, :3]
    shifts = offsets @ turn.T - offsets + (map_T_other - map_T_base)[:3, 3]
    there = pairs[:, RESIDUAL] + np.einsum("ij,ij->i", shifts, normals)
    fits = np.abs(pairs[:, RESIDUAL]) < _FIT_SIGMAS * sigmas
    return offsets[fits & (np.abs(there) > _MISFIT_SIGMAS * sigmas)]


def beyond_a_person(offsets: Array) -> int:
    """How many of the supporters lie too far from their median to be part of one person."""
    if not len(offsets):
        return 0
    apart_m = np.linalg.norm(offsets[:, :2] - np.median(offsets[:, :2], axis=0), axis=1)
    return int((apart_m > _PERSON_M).sum())
