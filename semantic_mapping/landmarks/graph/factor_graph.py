"""The factor graph of keyframes and landmark nodes, on iSAM2."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.graph.spaces import Planar, Spatial, gtsam

HUBER = gtsam.noiseModel.mEstimator.Huber.Create(
    2.5
)  # convex, so a loop closure with a large residual still pulls
CAUCHY_WIDTH = 3.0  # for the final solve, which starts near the optimum
_CAUCHY = gtsam.noiseModel.mEstimator.Cauchy.Create(CAUCHY_WIDTH)
_POSE, _NODE = gtsam.symbol("x", 0), gtsam.symbol("l", 0)
_RELINEARISE_RAD = 0.03
_DAMPING_VARIANCE = 1e4
SOLVER_ERRORS = (RuntimeError, IndexError, ValueError)


def pose_key(keyframe: int) -> int:
    return _POSE + keyframe


def node_key(node: int) -> int:
    return _NODE + node


@dataclass(eq=False, slots=True)
class Factor:
    """Keeps a factor's constructor, since a rebuild may use another kernel or calibration."""

    make: Callable[[Any], Any]  # builds the GTSAM factor, given a robust kernel
    measurement: Any = None  # kept for thinning
    slot: int = -1


class Graph:
    """Collects changes and applies them in `update`. An ill-posed system gets weak priors."""

    def __init__(self, planar: bool, reach_m: float, report: Callable[[str], None]) -> None:
        self.space = Planar() if planar else Spatial()
        self.poses: list[Array] = []  # the estimates last read; planar in a planar graph
        self.points: list[Array] = []
        self.reach_m, self._report = reach_m, report
        self._factors: dict[Factor, None] = {}  # an ordered set
        self._added: dict[Factor, None] = {}
        self._removed: list[int] = []
        self._values, self._slots = gtsam.Values(), 0
        self._start_solver()

    def add_pose(self, map_T_base: Array) -> int:
        self._values.insert(pose_key(len(self.poses)), self.space.pose(map_T_base))
        self.poses.append(map_T_base)
        return len(self.poses) - 1

    def add_node(self, point_map: Array) -> int:
        self.points.append(point_map[: self.space.size].copy())
        self._values.insert(node_key(len(self.points) - 1), self.points[-1])
        return len(self.points) - 1

    def add(self, make: Callable[[Any], Any], measurement: Any = None) -> Factor:
        factor = Factor(make, measurement)
        self._factors[factor] = self._added[factor] = None
        return factor

    def remove(self, factor: Factor) -> None:
        if factor in self._added:
            del self._added[factor]
        elif factor in self._factors:
            self._removed.append(factor.slot)
        self._factors.pop(factor, None)

    def measurements(self) -> list[Any]:
        return [factor.measurement for factor in self._factors]

    def reduce(self, keyframes: list[int], nodes: list[int]) -> None:
        """Keep only these variables, renumbered, and no factor. Add factors, then `rebuild`."""
        self.poses, self.points = (
            [self.poses[k] for k in keyframes],
            [self.points[j] for j in nodes],
        )
        self._factors = {}
        self._start_solver()

    def update(self, rounds: int = 1) -> None:
        """Apply the changes, and read the newest pose."""
        try:
            self._update(HUBER, rounds)
        except SOLVER_ERRORS as error:
            self._recover(error)

    def read(self) -> None:
        """Read every estimate, at a cost that grows with the graph."""
        with suppress(*SOLVER_ERRORS):  # on failure, keep the last estimates
            self._take(self._isam.calculateEstimate())

    def cost(self) -> float:
        """Half the sum of the squared, robustly weighted residuals."""
        return self._isam.getFactorsUnsafe().error(self._isam.calculateEstimate())

    def joint_covariance(self, nodes: list[int]) -> Array:
        """The joint marginal of the newest pose, in the map's axes, and of `nodes` (ascending)."""
        keys = gtsam.KeyVector([*map(node_key, nodes), pose_key(len(self.poses) - 1)])
        try:
            joint = self._marginal(keys)
        except SOLVER_ERRORS as error:
            self._recover(error)
            joint = self._marginal(keys)
        size, tangent = self.space.size, self.space.tangent(self.poses[-1][:3, :3])
        lift = np.zeros((6 + 3 * len(nodes), len(joint)))
        lift[:6, size * len(nodes) :] = tangent
        lift[6:, : size * len(nodes)] = np.kron(np.eye(len(nodes)), np.eye(3, size))
        return lift @ joint @ lift.T

    def lift(self, poses: list[Array], heights_m: list[float]) -> None:
        """Go from the plane to three dimensions."""
        self.space, self.poses = Spatial(), poses
        self.points = [np.append(*each) for each in zip(self.points, heights_m, strict=True)]
        self.rebuild()

    def rebuild(self, kernel: Any = HUBER) -> None:
        """Make every factor anew, and solve to convergence from the estimates last read."""
        try:
            self._rebuild(kernel)
        except SOLVER_ERRORS as error:
            self._recover(error)

    def solve_batch(self) -> None:
        """Solve to convergence with the Cauchy kernel, which nearly ignores outliers."""
        self.read()
        self.rebuild(_CAUCHY)

    def _update(self, kernel: Any, rounds: int) -> None:
        graph = gtsam.NonlinearFactorGraph()
        for factor in self._added:
            graph.add(factor.make(kernel))
            factor.slot, self._slots = self._slots, self._slots + 1
        self._isam.update(graph, self._values, gtsam.KeyVector(self._removed))
        self._added, self._removed, self._values = {}, [], gtsam.Values()
        for _ in range(rounds - 1):
            # A full back-substitution, so every variable that moved is relinearised.
            self._isam.calculateBestEstimate()
            if not self._isam.update().getVariablesRelinearized():
                break
        newest = self.space.one_pose(self._isam, pose_key(len(self.poses) - 1))
        if not np.isfinite(newest).all():
            raise ValueError("the estimate is not finite")
        self.poses[-1] = newest

    def _marginal(self, keys: Any) -> Array:
        if hasattr(self._isam, "jointMarginalCovariance"):
            return np.array(self._isam.jointMarginalCovariance(keys).fullMatrix())
        # GTSAM 4.2 has no joint marginal in iSAM2, so eliminate the whole graph again.
        linear = self._isam.getFactorsUnsafe().linearize(self._isam.calculateEstimate())
        ordering = gtsam.Ordering()
        for key in keys:
            ordering.push_back(key)
        return np.linalg.inv(linear.marginal(keys).hessian(ordering)[0])

    def _recover(self, error: Exception) -> None:
        """Add ever tighter priors at the last estimates, until the system is well-posed."""
        self._report(" ".join(str(error).split())[:80])
        variance = _DAMPING_VARIANCE
        while True:
            for k, pose in enumerate(self.poses):
                self.add(partial(self._pose_damping, k, pose, variance))
            for j, point in enumerate(self.points):
                self.add(partial(self._point_damping, j, point, variance))
            try:
                return self._rebuild(HUBER)
            except SOLVER_ERRORS:
                if variance < 1e-4:
                    raise
                variance /= 1e3

    def _pose_damping(self, keyframe: int, pose: Array, variance: float, _: Any) -> Any:
        return self.space.pose_prior(pose_key(keyframe), pose, variance * np.eye(6))

    def _point_damping(self, node: int, point: Array, variance: float, kernel: Any) -> Any:
        # The graph may have become 3D since.
        point = np.append(point, self.points[node][len(point) :])
        return self.space.point_prior(node_key(node), point, variance * np.eye(3), kernel)

    def _rebuild(self, kernel: Any) -> None:
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for slot, factor in enumerate(self._factors):
            graph.add(factor.make(kernel))
            factor.slot = slot
        for k, pose in enumerate(self.poses):
            values.insert(pose_key(k), self.space.pose(pose))
        for j, point in enumerate(self.points):
            values.insert(node_key(j), point)
        parameters = gtsam.LevenbergMarquardtParams()
        parameters.setMaxIterations(20)
        parameters.setlambdaInitial(
            1e-9
        )  # more damping would stall convergence on a long trajectory
        values = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
        self._start_solver()
        self._isam.update(graph, values)
        self._slots = len(self._factors)
        self.read()

    def _start_solver(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.relinearizeSkip = 1
        # A shift by the translation threshold turns a bearing at half range by the rotation
        # threshold.
        shift = [_RELINEARISE_RAD * self.reach_m / 2] * self.space.size
        thresholds = gtsam.ISAM2ThresholdMap()
        turn = [_RELINEARISE_RAD]
        thresholds.insert(("x", np.array(shift + turn if len(shift) == 2 else turn * 3 + shift)))
        thresholds.insert(("l", np.array(shift)))
        parameters.setRelinearizeThreshold(thresholds)
        self._isam, self._slots = gtsam.ISAM2(parameters), 0
        self._added, self._removed, self._values = {}, [], gtsam.Values()

    def _take(self, values: Any) -> None:
        poses, points = self.space.all_poses(values), self.space.all_points(values)
        if np.isfinite(poses).all() and np.isfinite(points).all():
            self.poses[: len(poses)], self.points[: len(points)] = poses, points
