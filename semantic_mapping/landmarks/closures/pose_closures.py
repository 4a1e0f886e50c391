"""Loop closures and fixes that were measured between poses, as by registering two submaps.

A constraint is tested by solving with it: twice the rise in the graph's cost is its squared
Mahalanobis innovation. A constraint that fails is held back. Held constraints are added together
once they agree with each other and outnumber those of the tentative closure, which is then
retracted.
"""

from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from semantic_mapping.core.datatypes import PoseConstraint
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.landmarks.closures.closures import ROUNDS, Closures
from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.graph.edges import Link
from semantic_mapping.landmarks.graph.factor_graph import Factor
from semantic_mapping.landmarks.history import FROZEN, History
from semantic_mapping.landmarks.odometry import OdometryLog

_GATE = 22.46  # chi-squared with 6 degrees of freedom, at 0.999
_MOST_RISE = 2 * _GATE  # allows for odometry that is worse than its model
_LEAST_INFORMATION = np.diag([1e-2] * 3 + [1e-4] * 3)  # along directions that are not measured
_MOST_HELD = 8


class PoseClosures:
    def __init__(
        self, back_end: BackEnd, closures: Closures, odometry: OdometryLog, history: History
    ) -> None:
        self._back_end, self._closures = back_end, closures
        self._odometry, self._history = odometry, history
        self._held: deque[Link] = deque(maxlen=_MOST_HELD)

    def add(self, constraint: PoseConstraint) -> bool:
        """Add a constraint to the graph. Returns False if it is held back or ignored."""
        back_end, closures = self._back_end, self._closures
        back_end.update()
        closures.read()
        link = self._link(constraint)
        if link.reference == link.keyframe:
            return False
        if self._distance(link, back_end.correction(link.keyframe), link.covariance) < _GATE:
            closures.support([back_end.add(link)])
            return True
        cost = back_end.graph.cost()
        factor = back_end.add(link)
        back_end.update(ROUNDS)
        if 2 * (back_end.graph.cost() - cost) < _MOST_RISE:
            self._put_on_probation(link, [factor])
            self._held.clear()
            return True
        back_end.graph.remove(factor)
        back_end.update(2 * ROUNDS)
        closures.read()
        agreeing = [other for other in self._held if self._agree(link, other)]
        if len(agreeing) < max(closures.constraints, 1):
            self._held.append(link)
            return False
        closures.retract("more constraints by shape contradict it than support it")
        self._put_on_probation(link, [back_end.add(each) for each in (*agreeing, link)])
        self._held.clear()
        back_end.update(2 * ROUNDS)
        return True

    def settle(self) -> None:
        """Accept the tentative closure, and discard the constraints held back."""
        self._closures.accept()
        self._held.clear()

    def _put_on_probation(self, link: Link, factors: list[Factor]) -> None:
        """Make the closure tentative: landmarks from the loop's first half should reappear."""
        keyframes = self._back_end.keyframes
        halfway = 0 if link.reference is None else (link.reference + link.keyframe) // 2
        self._closures.begin(keyframes[-1].stamp_ns, keyframes[halfway].stamp_ns)
        self._closures.support(factors)

    def _link(self, constraint: PoseConstraint) -> Link:
        """The constraint, moved along the odometry to the nearest keyframes."""
        keyframes, earlier = self._back_end.keyframes, constraint.earlier
        keyframe, odom_T_base, covariance = self._locate(
            constraint.stamp_ns, constraint.odom_T_base
        )
        odom_T_keyframe = keyframes[keyframe].odom_T_base
        pose = constraint.reference_T_base @ invert(odom_T_base) @ odom_T_keyframe
        lever_m = odom_T_keyframe[:3, 3] - odom_T_base[:3, 3]
        jacobian = np.kron(np.eye(2), odom_T_base[:3, :3])
        jacobian[3:, :3] = np.cross(lever_m, np.eye(3)) @ jacobian[:3, :3]
        values, axes = np.linalg.eigh(constraint.information)
        information = axes * np.maximum(values, 0) @ axes.T + _LEAST_INFORMATION
        covariance += jacobian @ np.linalg.inv(information) @ jacobian.T
        if earlier is None:
            return Link(keyframe, None, pose, covariance)
        reference, odom_T_earlier, drift = self._locate(earlier.stamp_ns, earlier.odom_T_base)
        if reference == FROZEN:
            return Link(keyframe, None, odom_T_earlier @ pose, covariance)
        pose = invert(keyframes[reference].odom_T_base) @ odom_T_earlier @ pose
        return Link(keyframe, reference, pose, covariance + drift)

    def _locate(self, stamp_ns: int, odom_T_base: Array) -> tuple[int, Array, Array]:
        """A pose's keyframe, the pose in that keyframe's `odom`, and the drift between the two.

        A frozen pose has no keyframe, and is given in `map`.
        """
        back_end, drift = self._back_end, np.zeros((6, 6))
        if stamp_ns < back_end.keyframes[back_end.first_unmerged].stamp_ns and len(self._history):
            keyframe, anchor_T_odom = self._history.anchor_at(stamp_ns)
            return keyframe, anchor_T_odom @ odom_T_base, drift
        keyframe = back_end.nearest_keyframe(stamp_ns)
        if not len(self._odometry) or stamp_ns >= self._odometry.row(0).stamp_ns:
            ends = back_end.keyframes[keyframe], self._odometry.locate(stamp_ns, odom_T_base, None)
            start, end = sorted(ends, key=lambda at: at.stamp_ns)
            drift = np.diag(self._odometry.step_variances(start, end))
        return keyframe, odom_T_base, drift

    def _agree(self, link: Link, other: Link) -> bool:
        """Whether two constraints imply the same correction, within the drift between them."""
        first, second = (self._back_end.keyframes[k] for k in sorted((link[0], other[0])))
        covariance = other.covariance + np.diag(self._odometry.step_variances(first, second))
        lever_m = second.odom_T_base[:3, 3] - first.odom_T_base[:3, 3]
        covariance[3:, 3:] += covariance[2, 2] * (lever_m @ lever_m) * np.eye(3)
        return self._distance(link, self._map_T_odom(other), covariance + link.covariance) < _GATE

    def _distance(self, link: Link, map_T_odom: Array, covariance: Array) -> float:
        """The squared Mahalanobis distance between `map_T_odom` and the one that a link implies."""
        change = invert(map_T_odom) @ self._map_T_odom(link)
        position = self._back_end.keyframes[link.keyframe].odom_T_base[:, 3]
        turn = Rotation.from_matrix(change[:3, :3]).as_rotvec()
        residual = np.r_[turn, (change @ position - position)[:3]]
        free = [2, 3, 4] if self._back_end.planar else list(range(6))
        return residual[free] @ np.linalg.solve(covariance[np.ix_(free, free)], residual[free])

    def _map_T_odom(self, link: Link) -> Array:
        keyframes, map_T_base = self._back_end.keyframes, link.reference_T_base
        if link.reference is not None:
            odom_T_reference = keyframes[link.reference].odom_T_base
            map_T_base = self._back_end.correction(link.reference) @ odom_T_reference @ map_T_base
        return map_T_base @ invert(keyframes[link.keyframe].odom_T_base)
