"""A sensor's own motion, from registering each of its views to the one before.

Views are in the `rays` frame, which has the base's axes as TF states them, and the sensor's origin.
The odometry only suggests where to search, and has no weight in the result.
"""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import Alignment, align, lengths, motion_between, moved
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples

SAMPLES = 400

_NEAR, _WIDE = 0.02, 0.08  # how far a search reaches, in radians and as a share of the range
_LEAST_INLIERS = 0.3
_CLEAR_GAIN = 1.05
_DOUBTED_STEPS = 3
_STILL = 0.002  # in radians, and as a share of the range
_REVERSALS = np.array([[-1, -1, -1, 1, -1, 1], [1, 1, 1, -1, -1, -1]])  # of turns, and of travel


@dataclass
class Step:
    from_s: float
    to_s: float
    motion: Array  # rotation vector and translation
    information: Array  # 6x6; singular along what the scene does not show
    range_m: float


def planes_of(samples: Samples) -> PlaneMap:
    planes = PlaneMap()
    planes.add(samples, np.eye(4))
    return planes


def register(planes: PlaneMap, samples: Samples, guess: Array, reach: float = _NEAR) -> Alignment:
    covariance = np.diag(np.repeat([reach, reach * samples.range_m], 3) ** 2)
    return align(planes, samples, moved(np.eye(4), guess), covariance, converged=5e-4)


class OwnMotion:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.last_s: float | None = None
        self.planes: PlaneMap | None = None  # of the last view
        self._doubted = _DOUBTED_STEPS  # steps for which other guesses than the odometry's are due
        self._inlier_share, self._has_misled = 0.0, False

    def add(self, time_s: float, samples: Samples, expected: Array | None) -> None:
        """`expected` is the motion since the last view by odometry; None to start afresh."""
        if self.planes is not None and self.last_s is not None and expected is not None:
            found = self._search(self.planes, samples.at_most(SAMPLES), time_s, expected)
            motion = motion_between(np.eye(4), found.map_T_base)
            turn_rad, shift_m = lengths(motion)
            # Wheels that spin on the spot say nothing about the sensor.
            has_moved = max(turn_rad, shift_m / samples.range_m) > _STILL
            if found.inlier_share > _LEAST_INLIERS and has_moved:
                step = Step(self.last_s, time_s, motion, found.information, samples.range_m)
                self.steps.append(step)
        self.last_s, self.planes = time_s, planes_of(samples)

    def _search(
        self, planes: PlaneMap, samples: Samples, time_s: float, expected: Array
    ) -> Alignment:
        best = first = register(planes, samples, expected)
        if self._doubted > 0 or first.inlier_share < 0.75 * self._inlier_share:
            guess = np.zeros(6)
            if self.steps and (last := self.steps[-1]).to_s == self.last_s:
                guess = last.motion * min((time_s - last.to_s) / (last.to_s - last.from_s), 2)
            others = [register(planes, samples, guess, _WIDE)]
            if np.abs(expected - guess).max() > 2 * _WIDE:
                others += [register(planes, samples, x) for x in expected * _REVERSALS]
            other = max(others, key=lambda alignment: alignment.inlier_share)
            if other.inlier_share > _CLEAR_GAIN * first.inlier_share:
                self._doubted, self._has_misled = 4 * _DOUBTED_STEPS, True
            if self._has_misled:
                best = max(first, other, key=lambda alignment: alignment.inlier_share)
        self._doubted -= 1
        self._inlier_share = best.inlier_share
        return best
