"""The back end: keyframes, and their landmark sightings as factors (BPDA-GMM, IV-E)."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from semantic_mapping.core.geometry import Array, invert, planar_pose, transform_points, yaw_of
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import Choice
from semantic_mapping.landmarks.graph.edges import (
    Edge,
    Equality,
    Held,
    Link,
    NodePrior,
    fused_edges,
)
from semantic_mapping.landmarks.graph.factor_graph import Factor, Graph, pose_key
from semantic_mapping.landmarks.graph.factors import Measurement, make_factor
from semantic_mapping.landmarks.graph.spaces import orthonormal
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import OdometryLog, Waypoint, calibrated_step
from semantic_mapping.landmarks.saved import covariances_of
from semantic_mapping.settings import Settings

_LEAST_STEP_M = 0.02  # a turn on the spot drifts too, and a tiny variance is ill-conditioned
_REWEIGH_FACTOR = 1.5  # the graph is rebuilt when a learnt sigma changes by this factor
_REVISE_AFTER = 10  # an ambiguous association is revised after this many keyframes
_UNREAD = np.zeros((0, 4, 4))


class BackEnd:
    def __init__(
        self,
        settings: Settings,
        odometry: OdometryLog,
        map_T_odom: Array,
        covariance: Array,
        report: Callable[[str], None],
    ) -> None:
        """`covariance` is that of the first pose: rotation and position, in the map's axes."""
        self.graph = Graph(odometry.planar, settings.detector.max_range_m, report)
        self.keyframes: list[Waypoint] = []
        self.first_unmerged = 0  # from this index on, thinning has removed no keyframe
        self._first_step = 1  # the odometry before this keyframe is held in merged links
        self.map_T_odom = map_T_odom
        self.calibration = np.zeros(3)
        self.solved = 0, 0  # at the last solve: the number of keyframes, and the newest one's stamp
        self.recent_edges: deque[Edge] = deque(maxlen=5000)
        self.planar, self.is_joint = odometry.planar, settings.landmarks.back_end == "joint"
        self._first_covariance, self._height_m = covariance, map_T_odom[2, 3]
        self._first_pose = np.eye(4)
        self._pending: list[Held] = []
        self._odometry, self._weighed = odometry, (settings.odometry, 0)
        self._heights_m: list[float] = []  # each node's height, which a planar graph leaves out
        self._ambiguous: deque[Edge] = deque()
        self._leaf_edges: dict[int, Edge] = {}  # decoupled back end: each node's leaf factor
        self._base_T_odom = np.zeros((64, 4, 4))  # one per keyframe, with spare capacity
        self._yaws_rad: list[float] = []  # the yaw of map_T_odom at each keyframe, as last read
        self._corrections = _UNREAD

    def collect(self, at: Waypoint, batch: Batch, choices: list[Choice], shared: Array) -> None:
        """Hold an observation's sightings for the next keyframe, with their shared errors."""
        if choices:
            self._pending.append((at, batch, choices, shared))

    @property
    def pending(self) -> int:
        return len(self._pending)

    def add_keyframe(self, at: Waypoint) -> None:
        """The odometry factor (eq. 18). Only the first pose has a prior."""
        map_T_base, graph = self.map_T_odom @ at.odom_T_base, self.graph
        k = graph.add_pose(map_T_base)
        if k == len(self._base_T_odom):
            self._base_T_odom = np.concatenate([self._base_T_odom, self._base_T_odom])
        self._base_T_odom[k] = invert(self.flat(at.odom_T_base))
        self.graph.poses[k] = self.flat(map_T_base)
        self._yaws_rad.append(yaw_of(self.map_T_odom))
        self.keyframes.append(at)
        if k == 0:
            self._first_pose = map_T_base
            self._add_first_prior()
        else:  # the factor is built lazily, to use the latest calibration and noise
            graph.add(lambda _: make_factor(graph, self.keyframes, self._step(k), None))

    def add(self, measurement: Measurement) -> Factor:
        make = partial(make_factor, self.graph, self.keyframes, measurement)
        return self.graph.add(make, measurement)

    def links(self) -> list[Link]:
        """All pose-to-pose measurements, with 6-DoF variances even if the graph is planar."""
        links = [each for each in self.graph.measurements() if isinstance(each, Link)]
        return links + [self._step(k, True) for k in range(self._first_step, len(self.keyframes))]

    def reduce(
        self, keyframes: list[int], nodes: list[int], measurements: list[Measurement], unmerged: int
    ) -> None:
        """Keep only these variables, renumbered, and replace all factors by `measurements`."""
        self.graph.reduce(keyframes, nodes)
        self.keyframes = [self.keyframes[k] for k in keyframes]
        self._base_T_odom[: len(keyframes)] = self._base_T_odom[keyframes]
        self._yaws_rad = [self._yaws_rad[k] for k in keyframes]
        self._heights_m = [self._heights_m[node] for node in nodes]
        self.first_unmerged, self._first_step = len(keyframes) - unmerged, len(keyframes)
        self._weighed, self._leaf_edges = (self._odometry.settings, len(keyframes)), {}
        self._corrections = _UNREAD
        self.recent_edges.clear()
        self._ambiguous.clear()
        self._add_first_prior()
        for measurement in measurements:
            factor = self.add(measurement)
            if isinstance(measurement, Edge) and not self.is_joint:
                measurement.factor, self._leaf_edges[measurement.node] = factor, measurement
        self.graph.rebuild()
        self.update()

    def nearest_keyframe(self, stamp_ns: int) -> int:
        after = bisect_left(self.keyframes, stamp_ns, key=lambda keyframe: keyframe.stamp_ns)
        around = range(max(after - 1, self.first_unmerged), min(after + 1, len(self.keyframes)))
        return min(around, key=lambda k: abs(self.keyframes[k].stamp_ns - stamp_ns))

    def attach(self, landmarks: Iterable[Landmark]) -> None:
        """Turn the held sightings into factors, and add newly confirmed landmarks to the graph."""
        held, self._pending = self._pending, []
        for edge in fused_edges(held, self.keyframes, self._odometry):
            edge.landmark.pending_edges.append(edge)
            edge.landmark.keyframe = edge.keyframe
        for landmark in landmarks:
            if landmark.id and landmark.pending_edges:
                self.place(landmark)

    def update(self, rounds: int = 1) -> None:
        """Solve with everything added since the last update."""
        self._revise()
        self.graph.update(rounds)
        self.map_T_odom, self._corrections = self.correction(len(self.keyframes) - 1), _UNREAD
        self.solved = len(self.keyframes), self.keyframes[-1].stamp_ns

    def follow(self, map_T_base: Array, odom_T_base: Array) -> None:
        """Take the filter's estimate of the pose, which is newer than the graph's."""
        map_T_odom = self.flat(map_T_base) @ invert(self.flat(odom_T_base))
        map_T_odom[2, 3] += self._height_m if self.planar else 0.0
        self.map_T_odom = map_T_odom

    def place(self, landmark: Landmark) -> None:
        """Add a landmark's node if it has none, and a factor for each pending sighting."""
        if landmark.node < 0 and landmark.frozen:
            node = self._add_node(landmark)
            self.add(NodePrior(node, landmark.position_map, covariances_of([landmark])[0]))
        elif landmark.node < 0:
            landmark.position_map = self._in_map(landmark.pending_edges[-1])
            self._add_node(landmark)
        rotation = self.map_T_odom[:3, :3]
        for edge in landmark.pending_edges:
            information = rotation @ np.linalg.inv(edge.noise) @ rotation.T
            landmark.information = landmark.information + information
            if self.planar:  # the graph leaves heights out
                height_m = self.keyframes[edge.keyframe].odom_T_base[2, 3] + edge.offset[2]
                change_m = height_m + self._height_m - landmark.position_map[2]
                share = information[2, 2] / landmark.information[2, 2]
                landmark.position_map = landmark.position_map + np.array([0, 0, share * change_m])
            self._attach(edge, landmark.node)
            self.recent_edges.append(edge)
            if edge.runner_up is not None and self.is_joint:
                self._ambiguous.append(edge)
        landmark.pending_edges = []

    def equality(self, a: Landmark, b: Landmark) -> Factor:
        """The loop closure factor, which constrains two landmark nodes to one position."""
        self._corrections = _UNREAD
        return self.add(Equality(a.node, b.node, max(a.floor_m2, b.floor_m2)))

    def read(self, landmarks: Iterable[Landmark]) -> Array:
        """Bring the landmarks up to date, and return map_T_odom at each keyframe.

        This costs time in proportion to the graph's size only after a solve or a merge.
        """
        first = len(self._corrections)
        if not first:
            self.graph.read()
        if poses := self.graph.poses[first:]:
            new = np.array(poses) @ self._base_T_odom[first : first + len(poses)]
            new[:, 2, 3] += self._height_m if self.planar else 0.0
            self._corrections = np.concatenate([self._corrections, new])
        if not first:
            self._move_landmarks(landmarks)
        return self._corrections

    def solve_batch(self) -> None:
        self.update()
        self.graph.solve_batch()
        self.update()

    def reweigh(self) -> bool:
        """Rebuild the graph if the learnt odometry noise differs from that in its factors."""
        (then, keyframes), now = self._weighed, self._odometry.settings
        names = "translation_noise", "rotation_noise", "turn_noise"
        pairs = [sorted((getattr(then, name), getattr(now, name))) for name in names]
        changed = any(high > _REWEIGH_FACTOR * low for low, high in pairs)
        if not changed or self._odometry.matched or len(self.keyframes) < 1.2 * keyframes:
            return False
        self._weighed = now, len(self.keyframes)
        self.update()
        self.graph.read()
        self.graph.rebuild()
        self._corrections = _UNREAD
        return True

    def lift(self, landmarks: Iterable[Landmark]) -> None:
        """Switch from a planar graph to six degrees of freedom, as the robot has left its plane."""
        self.update()
        odom_T_base = np.array([keyframe.odom_T_base for keyframe in self.keyframes])
        poses = self.read(landmarks) @ odom_T_base
        self.planar = self._odometry.planar = False
        self._base_T_odom[: len(poses)] = np.linalg.inv(odom_T_base)
        self.graph.lift(list(poses), self._heights_m)
        self._corrections = _UNREAD

    def _move_landmarks(self, landmarks: Iterable[Landmark]) -> None:
        yaws = np.arctan2(self._corrections[:, 1, 0], self._corrections[:, 0, 0])
        turns, self._yaws_rad = (yaws - self._yaws_rad).tolist(), yaws.tolist()
        for landmark in landmarks:
            if landmark.node >= 0:
                point = self.graph.points[landmark.node]
                if self.planar:
                    point = np.array([point[0], point[1], landmark.position_map[2]])
                landmark.position_map = point
                if landmark.yaw_count and not landmark.frozen:
                    landmark.turn(turns[landmark.keyframe])

    def _add_first_prior(self) -> None:
        graph, prior = self.graph, (pose_key(0), self._first_pose, self._first_covariance)
        graph.add(lambda _: graph.space.pose_prior(*prior))

    def _step(self, k: int, in_space: bool = False) -> Link:
        last, at = self.keyframes[k - 1 : k + 1]
        step, _ = calibrated_step(last.odom_T_base, at.odom_T_base, self.calibration)
        variances = self._odometry.step_variances(last, at, _LEAST_STEP_M, in_space)
        return Link(k, k - 1, step, np.diag(variances), is_robust=False)

    def _add_node(self, landmark: Landmark) -> int:
        self._heights_m.append(landmark.position_map[2])
        landmark.node = self.graph.add_node(landmark.position_map)
        return landmark.node

    def _attach(self, edge: Edge, node: int) -> None:
        if not self.is_joint and node in self._leaf_edges:
            edge = self._fuse_into_leaf(self._leaf_edges[node], edge)
        edge.node = node
        edge.factor = self.add(edge)
        if not self.is_joint:
            self._leaf_edges[node] = edge

    def _fuse_into_leaf(self, leaf: Edge, edge: Edge) -> Edge:
        """Fuse a sighting into the node's only factor. A leaf factor constrains no pose.

        This is the zero pose Jacobian of the paper, with native factors.
        """
        assert leaf.factor is not None
        self.graph.remove(leaf.factor)
        seen_odom = transform_points(invert(self.correction(leaf.keyframe)), self._in_map(edge))
        offset = seen_odom - self.keyframes[leaf.keyframe].odom_T_base[:3, 3]
        gain = leaf.noise @ np.linalg.inv(leaf.noise + edge.noise)
        offset, noise = leaf.offset + gain @ (offset - leaf.offset), gain @ edge.noise
        return Edge(leaf.keyframe, offset, (noise + noise.T) / 2, leaf.landmark)

    def _revise(self) -> None:
        """Choose the max-mixture component (eq. 21) again, by Mahalanobis distance alone."""
        while self._ambiguous and self._ambiguous[0].keyframe < len(self.keyframes) - _REVISE_AFTER:
            edge = self._ambiguous.popleft()
            chosen, runner_up = edge.landmark, edge.runner_up
            # A node must keep enough other edges to stay in the graph.
            if (
                runner_up is None
                or runner_up.node < 0
                or runner_up.gone
                or chosen.gone
                or chosen.count < 20
            ):
                continue
            if (
                edge.factor
                and self._distance(edge, runner_up.node) < self._distance(edge, edge.node) - 2
            ):
                self.graph.remove(edge.factor)
                edge.landmark = runner_up
                self._attach(edge, runner_up.node)

    def _distance(self, edge: Edge, node: int) -> float:
        size = self.graph.space.size
        residual = np.zeros(3)
        residual[:size] = self.graph.points[node] - self._in_map(edge)[:size]
        residual = residual @ self.map_T_odom[:3, :3]
        return float(residual @ np.linalg.solve(edge.noise, residual))

    def _in_map(self, edge: Edge) -> Array:
        point_odom = self.keyframes[edge.keyframe].odom_T_base[:3, 3] + edge.offset
        return transform_points(self.correction(edge.keyframe), point_odom)

    def correction(self, keyframe: int) -> Array:
        map_T_odom = self.graph.poses[keyframe] @ self._base_T_odom[keyframe]
        map_T_odom[2, 3] += self._height_m if self.planar else 0.0
        return map_T_odom

    def flat(self, a_T_b: Array) -> Array:
        """Project a pose onto the graph's space, SE(2) or SE(3)."""
        if not self.planar:
            return orthonormal(a_T_b)
        return planar_pose(a_T_b[0, 3], a_T_b[1, 3], math.atan2(a_T_b[1, 0], a_T_b[0, 0]))
