"""Confirming motion by free space: rays pass where the object was, or passed where it is now."""

import math
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array, angle_of
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.scan import LabelledScan, Scan

_POINTS = 128
_SHARE = 0.03  # of an object's points must lie in free space
_TIMING_ERROR = 0.1  # of the sensor's turn: poses and images are never quite of one instant
_MAX_TIMING_RAD = 0.03
_MARGIN_M = 0.04


class Look(NamedTuple):
    stamp_ns: int
    scan: LabelledScan
    segment: Segment


class PastLook(NamedTuple):
    """A look without its label images, which take most of a frame's memory."""

    stamp_ns: int
    scan: Scan
    segment: Segment


def has_moved(then: PastLook, now: Look, shift: Array, drift_m: float) -> bool:
    """Whether the sensor sees through where the object was, or saw through where it is, and the
    registered shift explains that.

    A mask that slides, splits or jumps to a neighbour fakes a displacement, but not this.
    """
    turn_rad = angle_of(then.scan.sensor_T_odom @ now.scan.odom_T_sensor)
    error_m = drift_m + min(_TIMING_ERROR * turn_rad, _MAX_TIMING_RAD) * now.segment.range_m
    noise_m = math.hypot(then.segment.noise_m, now.segment.noise_m)
    for scan, segment, step in ((now.scan, then.segment, shift), (then.scan, now.segment, -shift)):
        points = segment.points[:: len(segment.points) // _POINTS + 1 | 1]
        aside = (error_m + scan.pixel_rad * segment.range_m) * segment.view_frame[1:3]
        if_still = _seen_through(scan, points, aside, _MARGIN_M + error_m, noise_m)
        if if_still > _SHARE:
            if_moved = _seen_through(scan, points + step, aside, _MARGIN_M + error_m, noise_m)
            if if_still > _SHARE + 2 * if_moved:
                return True
    return False


def _seen_through(
    scan: Scan, points: Array, aside: Array, margin_m: float, noise_m: float
) -> float:
    """The share of the points in view that lie in free space."""
    # A ray that passes just beside the object proves nothing, so its neighbours must agree.
    probes = points + np.vstack([np.zeros(3), aside, -aside])[:, None]
    behind_m = scan.behind(probes.reshape(-1, 3)).reshape(5, -1)
    behind_m = behind_m[:, behind_m[0] > -margin_m - 3 * noise_m]  # not hidden or without depth
    count = max(behind_m.shape[1], 1)
    through = np.count_nonzero(np.fmin.reduce(behind_m) > margin_m + 3 * noise_m) - 1
    # Along the ray, a step within the noise of one depth still shows in more than half of them.
    receded = 2 * (np.count_nonzero(behind_m[0] > margin_m) - math.sqrt(count)) - count
    return max(float(through), float(receded), 0.0) / count
