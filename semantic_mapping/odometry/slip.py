"""Whether the wheels have slipped, or the odometry has skipped: a test between two poses.

One pose was registered from the odometry's guess, and its rival without that prior. The rival needs
clearly more support (see support.py).
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry import recovery
from semantic_mapping.odometry.icp import Alignment, lengths, moved
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples
from semantic_mapping.odometry.support import MAJORITY, beyond_a_person, supporters

_WIDE_SHARE, _FEWEST = 0.25, 8  # of the supporters, which must be more than one person
_REACH_SIGMAS = 3.0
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
    apart_m = min(math.dist(other.map_T_base[:3, 3], start[:3, 3]) for start in starts)
    if apart_m > _REACH_SIGMAS * math.sqrt(recovery.reach(samples)[3, 3]):
        return None
    in_favour = supporters(planes, samples, other.map_T_base, found.map_T_base)
    against = supporters(planes, samples, found.map_T_base, other.map_T_base)
    is_wide = beyond_a_person(in_favour) >= max(_FEWEST, _WIDE_SHARE * len(in_favour))
    return other if is_wide and len(in_favour) > MAJORITY * len(against) else None
