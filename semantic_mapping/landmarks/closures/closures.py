"""Adds loop closures, verifies them, and retracts those that prove wrong (BPDA-GMM, IV-F)."""

import copy
import logging
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from semantic_mapping.landmarks.association.mixture import Mixture
from semantic_mapping.landmarks.closures.joint_compatibility import Pair
from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.graph.factor_graph import Factor
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import GATE

_log = logging.getLogger(__name__)

ROUNDS = 6  # relinearisation rounds after a loop closure
_VERIFICATION_KEYFRAMES = 100
_LEAST_ABSENT, _ABSENT_CHANCE = 3, 1e-4
_ENOUGH_FOUND = 6


@dataclass
class _Merge:
    young: Landmark
    old: Landmark
    old_before: Landmark
    factor: Factor
    nodes: tuple[int, int]


@dataclass
class _TentativeClosure:
    """A loop closure under verification, with all the merges that have followed from it."""

    keyframe: int
    stamp_ns: int
    expected: dict[Landmark, float]  # old landmarks, with their miss counts at the closure
    merges: list[_Merge] = field(default_factory=list)
    constraints: list[Factor] = field(default_factory=list)  # loop constraints between poses


class Closures:
    def __init__(self, mixture: Mixture, back_end: BackEnd) -> None:
        self._mixture, self._back_end = mixture, back_end
        self._tentative: _TentativeClosure | None = None

    def close(self, pairs: list[Pair], stamp_ns: int, slipped: bool = False) -> bool:
        """Merge the pairs by equality factors. True if the correction is large: a loop closure.

        `slipped` means drift beyond the window's covariance, so only the graph is updated.
        """
        window = self._mixture.window
        rows = {landmark: row for row, landmark in enumerate(window.landmarks)}
        pairs = [(young, old) for young, old in pairs if young.id or young.pending_edges]
        closed_loop = slipped
        if pairs and not slipped:
            first, second = np.array([(rows[young], rows[old]) for young, old in pairs]).T
            floors = np.array([young.floor_m2 + old.floor_m2 for young, old in pairs])
            gaps = np.square(window.offsets[first] - window.offsets[second]).sum(axis=1)
            closed_loop = bool((gaps > 4 * GATE * floors).any())
            window.equate(first, second, floors)
        if closed_loop and pairs:
            self.begin(stamp_ns, min(young.born_ns for young, _ in pairs))
        merges = [self._merge(young, old) for young, old in pairs]
        if self._tentative:
            self._tentative.merges += merges
        window.drop_gone()
        if closed_loop and pairs:
            self._back_end.update(ROUNDS)
            if self._fails_residual_test():
                self.retract("the odometry and the other landmarks contradict it")
        return closed_loop

    def begin(self, stamp_ns: int, since_ns: int) -> None:
        """Start verifying a loop closure, unless one is being verified already.

        The landmarks unseen since `since_ns` are expected to be detected again.
        """
        if self._tentative is None:
            unseen = (each for each in self._mixture.confirmed.values() if each.seen_ns < since_ns)
            expected = {landmark: landmark.misses for landmark in unseen}
            keyframe = len(self._back_end.keyframes) - 1
            self._tentative = _TentativeClosure(keyframe, stamp_ns, expected)

    def support(self, constraints: list[Factor]) -> None:
        """Tie pose constraints to the tentative closure, if any: retracting it removes them."""
        if self._tentative:
            self._tentative.constraints += constraints

    @property
    def constraints(self) -> int:
        return len(self._tentative.constraints) if self._tentative else 0

    @property
    def on_probation(self) -> bool:
        return self._tentative is not None

    def accept(self) -> None:
        self._tentative = None

    def read(self) -> None:
        self._back_end.read(self._mixture.confirmed.values())

    def review(self) -> bool:
        """Retract the closure if the landmarks that it predicts are absent; True if so."""
        tentative = self._tentative
        if tentative is None:
            return False
        found = absent = 0
        for landmark in self._mixture.window.landmarks:
            if landmark in tentative.expected:
                seen = landmark.seen_ns > tentative.stamp_ns
                found += seen
                absent += not seen and self._absent(landmark, tentative.expected[landmark])
        if absent >= _LEAST_ABSENT and absent >= found + self.constraints:
            self.retract("the objects that should have followed are not there")
            return True
        age = len(self._back_end.keyframes) - tentative.keyframe
        if found >= len(tentative.merges) / 2 + _ENOUGH_FOUND or age > _VERIFICATION_KEYFRAMES:
            self.accept()
        return False

    def awaits_verification(self, landmark: Landmark) -> bool:
        """Whether a miss of this landmark may be due to a wrong tentative closure."""
        return self._tentative is not None and landmark in self._tentative.expected

    def _absent(self, landmark: Landmark, misses_before: float) -> bool:
        """Whether the landmark's misses since the closure exceed what its miss rate explains."""
        own_rate = (misses_before + 1) / (misses_before + landmark.count + 2)
        miss_probability = max(own_rate, self._mixture.detector.miss_probability)
        return miss_probability ** (landmark.misses - misses_before) < _ABSENT_CHANCE

    def _merge(self, young: Landmark, old: Landmark) -> _Merge:
        self._back_end.place(young)
        self._back_end.place(old)
        factor = self._back_end.equality(young, old)
        merge = _Merge(young, old, copy.copy(old), factor, (young.node, old.node))
        merge.old_before.covisible = old.covisible.copy()
        if young.seen_ns > old.seen_ns:
            old.node = young.node  # so that removing the factor separates the two visits
        old.absorb(young)
        self._mixture.remove(young)
        return merge

    def _fails_residual_test(self) -> bool:
        """Whether the median residual of the equality factors is outside the gate after solving."""
        assert self._tentative is not None
        self.read()
        points = self._back_end.graph.points
        residuals = [
            math.dist(*(points[node] for node in merge.nodes)) ** 2 / merge.old.floor_m2
            for merge in self._tentative.merges
        ]
        return float(np.median(residuals)) > GATE

    def retract(self, reason: str, since_ns: float = -math.inf) -> None:
        """Undo the tentative closure, if there is one and it began at or after `since_ns`."""
        tentative = self._tentative
        if tentative is None or tentative.stamp_ns < since_ns:
            return
        self._tentative = None
        _log.warning("Took back a loop closure: %s.", reason)
        graph = self._back_end.graph
        for factor in tentative.constraints:
            graph.remove(factor)
        for merge in reversed(tentative.merges):
            graph.remove(merge.factor)
            self._unmerge(merge)
        old_nodes = {landmark.node for landmark in tentative.expected}
        for edge in self._back_end.recent_edges:
            if edge.keyframe > tentative.keyframe and edge.node in old_nodes and edge.factor:
                graph.remove(edge.factor)
        self._mixture.widen_votes(always=True)
        self._back_end.update(2 * ROUNDS)

    def _unmerge(self, merge: _Merge) -> None:
        young, old, before = merge.young, merge.old, merge.old_before
        for name in Landmark.__slots__:
            if name not in ("gone", "pending_edges"):
                setattr(old, name, getattr(before, name))
        young.gone, young.covisible = False, Counter(young.covisible)
        young.unmerged |= {old}
        old.unmerged |= {young}
        self._mixture.confirm(young)
