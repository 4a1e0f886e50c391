"""Whether the wheels have slipped, or the odometry has skipped: a test between two poses.

One pose was registered from the odometry's guess, and its rival without that prior. Most surfaces,
such as the floor and the side walls, fit both. A sample supports a pose if it fits the map there
and would not at the other. The rival needs clearly more support, from more than a walker can give.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry import recovery
from semantic_mapping.odometry.icp import Alignment, lengths, moved
from semantic_mapping.odometry.plane_kernels import EXPECTED, NORMAL, RESIDUAL
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples

_FIT_SIGMAS, _MISFIT_SIGMAS = 2.0, 3.0
_MAJORITY = 1.6
# This share of the support, and this many samples, must lie outside a person's radius.
_PERSON_M, _WIDE_SHARE, _FEWEST = 0.6, 0.25, 8
_HEADINGS_RAD = np.outer(np.arange(1, 9) * math.pi / 16, (1, -1)).ravel()
_PAUSE_NS = 10**9  # corrections that follow each other more closely are one slip
_REPORTED_M, _REPORTED_RAD = 0.25, 0.25
_MOST_KEPT = 1000
_SLIPPED = (
    "The wheels slipped, or the odometry stalled: it was {:.2f} m and {:.0f} degrees off within "
    "{:.1f} s. Scan matching has corrected the pose."
)


@dataclass
class Slip:
    since_ns: int
    stamp_ns: int
    distance_m: float  # the odometry's error
    angle_rad: float


class SlipLog:
    """Joins successive corrections into slips, and reports the large ones once they end."""

    def __init__(self, problems: Problems) -> None:
        self.slips: deque[Slip] = deque(maxlen=_MOST_KEPT)
        self.count, self._problems = 0, problems
        self._open: Slip | None = None
        self._motion = np.zeros(6)

    def update(self, since_ns: int, stamp_ns: int, correction: Array | None) -> None:
        """Take each match, with the motion by which it overruled the odometry, if it did."""
        if self._open and since_ns - self._open.stamp_ns > _PAUSE_NS:
            self.finish()
        if correction is not None:
            self._motion += correction
            angle_rad, distance_m = lengths(self._motion)
            since_ns = self._open.since_ns if self._open else since_ns
            self._open = Slip(since_ns, stamp_ns, distance_m, angle_rad)

    def finish(self) -> None:
        slip, self._open, self._motion = self._open, None, np.zeros(6)
        if slip and (slip.distance_m > _REPORTED_M or slip.angle_rad > _REPORTED_RAD):
            self.slips.append(slip)
            self.count += 1
            sizes = slip.distance_m, math.degrees(slip.angle_rad)
            duration_s = (slip.stamp_ns - slip.since_ns) / 1e9
            self._problems.warn("wheel_slip", _SLIPPED.format(*sizes, duration_s))


def rival(
    planes: PlaneMap, samples: Samples, found: Alignment, starts: list[Array], any_heading: bool
) -> Alignment | None:
    """A match from those guesses, if the surfaces prefer it to `found`."""
    if any_heading:
        turns = np.outer(_HEADINGS_RAD, (0, 0, 1, 0, 0, 0))
        starts = [*starts, *(moved(starts[0], turn) for turn in turns)]
    other = recovery.search(planes, samples, starts)
    in_favour = _support(planes, samples, other.map_T_base, found.map_T_base)
    against = _support(planes, samples, found.map_T_base, other.map_T_base)
    if len(in_favour) <= _MAJORITY * len(against):
        return None
    apart_m = np.linalg.norm(in_favour[:, :2] - np.median(in_favour[:, :2], axis=0), axis=1)
    is_wide = (apart_m > _PERSON_M).sum() >= max(_FEWEST, _WIDE_SHARE * len(in_favour))
    return other if is_wide else None


def _support(planes: PlaneMap, samples: Samples, map_T_base: Array, map_T_other: Array) -> Array:
    """The offsets from the base of the samples that fit at the first pose alone."""
    pairs = planes.pair(samples, map_T_base)[0]
    offsets, normals, sigmas = pairs[:, :3], pairs[:, NORMAL:RESIDUAL], np.sqrt(pairs[:, EXPECTED])
    turn = (map_T_other @ invert(map_T_base))[:3, :3]
    shifts = offsets @ turn.T - offsets + (map_T_other - map_T_base)[:3, 3]
    there = pairs[:, RESIDUAL] + np.einsum("ij,ij->i", shifts, normals)
    fits = np.abs(pairs[:, RESIDUAL]) < _FIT_SIGMAS * sigmas
    return offsets[fits & (np.abs(there) > _MISFIT_SIGMAS * sigmas)]
