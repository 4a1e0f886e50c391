"""A wider search, for when the prediction leads to no good match."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import LEVEL_AXES, Alignment, align, moved
from semantic_mapping.odometry.plane_kernels import EXPECTED, NORMAL, RESIDUAL
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples

_FEW_SAMPLES = 300
_REACH_RAD, _REACH_SHARE = 0.1, 0.1  # of one try; the share is of the scene's range
_TURNING_RADPS, _MOVING_SHARE_PER_S = 0.7, 0.2
_TILT_SHARE = 0.3
_LEAST_AGREEMENT = 0.5
_MOST_ERROR = 0.02  # rad, and as a share of the scene's range


def reach(samples: Samples) -> Array:
    """The covariance of a guess that is known to be rough."""
    variances = np.repeat([_REACH_RAD, _REACH_SHARE * samples.range_m], 3) ** 2
    return np.diag(variances * LEVEL_AXES if samples.is_2d else variances)


def guesses(
    map_T_base: Array, samples: Samples, lost_s: float, count: int, rng: np.random.Generator
) -> list[Array]:
    """Poses that the base may have reached in `lost_s`. It stays nearly level."""
    spreads = np.repeat([_TURNING_RADPS, _MOVING_SHARE_PER_S * samples.range_m], 3)
    spreads *= math.sqrt(min(lost_s, 4.0))
    spreads[[0, 1, 5]] *= 0.0 if samples.is_2d else _TILT_SHARE
    return [moved(map_T_base, motion) for motion in rng.normal(size=(count, 6)) * spreads]


def search(planes: PlaneMap, samples: Samples, starts: list[Array]) -> Alignment:
    """The best match from several rough guesses. Of nearly equal ones, the first wins."""
    few, covariance = samples.at_most(_FEW_SAMPLES), reach(samples)
    tries = [align(planes, few, start, covariance) for start in starts]
    most = max(found.inlier_share for found in tries)
    best = next(found for found in tries if found.inlier_share >= 0.95 * most)
    return align(planes, samples, best.map_T_base, covariance / 16)


def is_sure(planes: PlaneMap, samples: Samples, found: Alignment) -> bool:
    """Whether the pose is fully constrained, and surfaces of every orientation fit the map.

    A floor and one wall fit almost anywhere, so the share of inliers alone does not tell.
    """
    unmeasured = int(samples.is_2d)
    scales = np.repeat([1.0, samples.range_m], 3)
    strengths = np.linalg.eigvalsh(found.information * scales * scales[:, None])
    if strengths[3 * unmeasured] < _MOST_ERROR**-2:
        return False
    itself = PlaneMap()
    itself.add(samples, found.map_T_base)
    seen, fitting = (_facing(each, samples, found.map_T_base) for each in (itself, planes))
    amounts, axes = np.linalg.eigh(seen)
    return bool(
        ((axes.T @ fitting @ axes).diagonal() > _LEAST_AGREEMENT * amounts)[unmeasured:].all()
    )


def _facing(planes: PlaneMap, samples: Samples, map_T_base: Array) -> Array:
    """The sum of n n^T over the inliers."""
    pairs = planes.pair(samples, map_T_base)[0]
    normals = pairs[pairs[:, RESIDUAL] ** 2 < 9 * pairs[:, EXPECTED], NORMAL : NORMAL + 3]
    return normals.T @ normals
