"""One component of the mixture map."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from semantic_mapping.core.geometry import Array

if TYPE_CHECKING:
    from semantic_mapping.landmarks.objects.body import Body
    from semantic_mapping.landmarks.objects.box import Box
    from semantic_mapping.landmarks.odometry import Waypoint

_YAW_AGREEMENT = 0.5  # the mean resultant length below which the yaw counts as unknown
# Landmarks detected together in a larger fraction of frames are distinct objects.
COVISIBLE_SHARE = 0.2
_SIZE_MEMORY = 20.0  # the size is a running mean over this many sightings
# How far an object's apparent centre moves with the viewpoint, as a fraction of its width.
_CENTRE_SHIFT = 0.25


@dataclass(eq=False, slots=True, repr=False)  # a repr would walk the whole map through `covisible`
class Landmark:
    """A semantic Gaussian. Its position relative to the robot is in the `Window`."""

    votes: Array
    born_ns: int
    seen_ns: int
    id: int = 0  # 0 while tentative
    count: float = 0.0  # n of eq. 15
    # The top min_sightings scores, descending.
    best_scores: list[float] = field(default_factory=list)
    last_score: float = math.nan  # the latest detection's score, until the next observation
    misses: float = 0.0  # weighted: a miss that was likely counts less than one
    misses_in_a_row: float = 0.0
    # Misses since the last sighting, by range bin.
    missed_at: Counter = field(default_factory=Counter)
    seen_from: "Waypoint | None" = None
    size_m: Array = field(default_factory=lambda: np.zeros(3))
    whole_count: float = 0.0  # the total weight of the untruncated size measurements
    floor_m2: float = 0.0  # the covariance floor: a variance that more sightings do not reduce
    yaw_sum: complex = 0j  # the sum of exp(i yaw) in `map`
    axis_sum: complex = 0j  # the sum of exp(2i yaw), since detectors confuse front and back
    yaw_count: float = 0.0
    track_id: int = 0
    first_track_id: int = 0
    # Frames in which both were detected.
    covisible: Counter["Landmark"] = field(default_factory=Counter)
    # Landmarks that a retracted closure had merged with this one.
    unmerged: frozenset["Landmark"] = frozenset()
    position_map: Array = field(default_factory=lambda: np.zeros(3))
    information: Array = field(default_factory=lambda: np.zeros((3, 3)))  # given the trajectory
    belief: float = math.nan  # the persistence filter's probability that it is still there
    node: int = -1  # its variable in the graph, if any
    keyframe: int = -1  # the last keyframe that saw it
    pending_edges: list = field(default_factory=list)  # sightings not yet in the graph
    frozen: bool = False  # loaded from a saved map, or mapped before the graph was restarted
    gone: bool = False
    body: "Body | None" = None  # its voxels; None from a 3D detector
    parts: tuple["Body", ...] = ()  # those of absorbed duplicates, until the graph has placed them
    fitted: "tuple[Body, Box] | None" = None  # its box, with the body that it was fitted to
    is_loose: bool = False  # it is in neither the filter nor the graph

    @property
    def width_m(self) -> float:
        return max(self.size_m[:2].tolist())

    def add_scores(self, scores: list[float], kept: int) -> None:
        self.best_scores = sorted(self.best_scores + scores, reverse=True)[:kept]

    def add_size(
        self, size_m: Array, truncated: bool, weight: float, least_floor_m2: float
    ) -> None:
        """Average the untruncated sizes. A truncated view gives only a lower bound."""
        if truncated:
            size_m = np.maximum(size_m, self.size_m)
        else:
            self.whole_count += weight
        looks = min(self.whole_count + 2 * truncated, _SIZE_MEMORY)
        self.resize(size_m, weight / looks, least_floor_m2)

    def resize(self, size_m: Array, weight: float, least_floor_m2: float) -> None:
        self.size_m = self.size_m + (size_m - self.size_m) * (weight if self.size_m[0] else 1.0)
        self.floor_m2 = max(least_floor_m2, (_CENTRE_SHIFT * min(self.size_m[:2].tolist())) ** 2)

    def add_yaw(self, yaw_map_rad: float, weight: float) -> None:
        heading = cmath.exp(1j * yaw_map_rad)
        self.yaw_sum += weight * heading
        self.axis_sum += weight * heading * heading
        self.yaw_count += weight

    def turn(self, angle_rad: float) -> None:
        turn = cmath.exp(1j * angle_rad)
        self.yaw_sum *= turn
        self.axis_sum *= turn * turn

    def yaw_map_rad(self) -> float:
        if abs(self.axis_sum) <= _YAW_AGREEMENT * self.yaw_count:
            return math.nan
        axis = cmath.sqrt(self.axis_sum)
        return cmath.phase(axis if (self.yaw_sum * axis.conjugate()).real >= 0 else -axis)

    def differs_from(self, other: "Landmark", coincide: bool = False) -> bool:
        """Whether the two landmarks are known to be different objects.

        A pair from a retracted closure cannot close a loop again, but merges if they `coincide`.
        """
        if self.frozen and other.frozen:
            return True
        if not coincide and (other in self.unmerged or self in other.unmerged):
            return True
        return self.covisible.get(other, 0) > COVISIBLE_SHARE * min(self.count, other.count)

    def absorb(self, other: "Landmark") -> None:
        """Take over a duplicate's evidence (eq. 17). The graph merges the positions."""
        share = other.count / (self.count + other.count)
        if other.size_m[0]:
            self.resize(other.size_m, share, 0.0)
        self.floor_m2 = max(self.floor_m2, other.floor_m2)
        self.votes = self.votes + other.votes
        self.unmerged |= other.unmerged
        if bodies := [each for each in (self.body, *self.parts, other.body, *other.parts) if each]:
            self.body, self.parts = bodies[0], tuple(bodies[1:])
        self.information = self.information + other.information
        self.count += other.count
        self.whole_count += other.whole_count
        self.add_scores(other.best_scores, max(len(self.best_scores), len(other.best_scores)))
        self.yaw_sum += other.yaw_sum
        self.axis_sum += other.axis_sum
        self.yaw_count += other.yaw_count
        if other.seen_ns > self.seen_ns:
            self.seen_ns, self.keyframe = other.seen_ns, other.keyframe
            self.track_id, self.misses_in_a_row = other.track_id, other.misses_in_a_row
        for neighbour, times in other.covisible.items():
            self.covisible[neighbour] += times
            neighbour.covisible[self] += times

    def forget(self) -> None:
        self.gone = True
        for neighbour in list(self.covisible):
            neighbour.covisible.pop(self, None)
