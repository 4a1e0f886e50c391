"""Without odometry: telling the sensor's motion from that of a crowd, or of traffic.

ICP's coarse steps follow whatever is near and large. So a sensor that has stood still must be shown
to move, and the first velocity is chosen by the area that fits, in which far surfaces count most.
"""

import math
from dataclasses import replace

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import Alignment, align, lengths, motion_between, moved
from semantic_mapping.odometry.plane_kernels import EXPECTED, NORMAL, RESIDUAL
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples
from semantic_mapping.odometry.support import MAJORITY, beyond_a_person, supporters

_MOVED_SHARE, _DISPUTED_SHARE = 0.03, 0.01  # of the samples
_STILL_S, _STILL_RAD = 0.7, 0.01  # at rest, the view has changed less than this in this time
_CLEARLY_MORE = 1.05
_SHIFTS = np.linspace(-2, 2, 41)  # in deviations of the prediction
_FACING = 0.4  # a cosine


class Standstill:
    """Keeps the last pose to which the sensor has clearly moved."""

    def __init__(self) -> None:
        self._pose: Array | None = None
        self._since_s, self._held_s, self._is_at_rest = 0.0, 0.0, False

    def overrule(
        self, planes: PlaneMap, samples: Samples, found: Alignment, time_s: float
    ) -> Alignment | None:
        """That pose instead of the match, if the sensor was at rest and the match is disputed."""
        pose = self._pose
        if pose is not None:
            turn_rad, shift_m = lengths(motion_between(pose, found.map_T_base))
            if turn_rad + shift_m / samples.range_m < _STILL_RAD:
                self._is_at_rest |= time_s - self._since_s > _STILL_S
                self._held_s = time_s
                return None
            if self._is_at_rest:
                in_favour = beyond_a_person(supporters(planes, samples, found.map_T_base, pose))
                against = len(supporters(planes, samples, pose, found.map_T_base))
                if in_favour <= MAJORITY * against + _MOVED_SHARE * len(samples):
                    self._held_s = time_s
                    is_disputed = against > _DISPUTED_SHARE * len(samples)
                    return replace(found, map_T_base=pose) if is_disputed else None
                if time_s - self._held_s < _STILL_S:  # a crowd may win a few frames
                    return None
        self._pose, self._since_s, self._is_at_rest = found.map_T_base, time_s, False
        return None


def first_step(
    planes: PlaneMap, samples: Samples, found: Alignment, covariance: Array
) -> Alignment:
    """The best match along the least constrained direction, as along a street."""
    direction = np.linalg.eigh(found.information[3:, 3:])[1][:, 0]
    step = np.r_[0, 0, 0, direction * math.sqrt(direction @ covariance[3:, 3:] @ direction)]
    poses = [moved(found.map_T_base, shift * step) for shift in _SHIFTS]
    areas = [_facing_area(planes, samples, pose, direction) for pose in poses]
    best, middle = int(np.argmax(areas)), len(poses) // 2
    if areas[best] < max(_CLEARLY_MORE * areas[middle], _MOVED_SHARE * len(samples)):
        return found
    return align(planes, samples, poses[best], covariance / len(poses) ** 2)


def _facing_area(planes: PlaneMap, samples: Samples, map_T_base: Array, direction: Array) -> float:
    """The area that fits the map and faces that way, in voxels at the median range."""
    pairs = planes.pair(samples, map_T_base)[0]
    fits = pairs[:, RESIDUAL] ** 2 < 9 * pairs[:, EXPECTED]
    faces = np.abs(pairs[:, NORMAL:RESIDUAL] @ direction) > _FACING
    return float(np.square(pairs[fits & faces, :3]).sum() / samples.range_m**2)
