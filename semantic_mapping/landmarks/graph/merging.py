"""Moves the measurements of merged keyframes to their anchors, and fuses parallel ones.

Everything is linearised at the graph's solution, in the axes of `map`, so the solution does not
move. A pose's residual r and covariance S cover rotation and position. Measurements in series add,
r = r1 + r2 and S = S1 + S2, which marginalises the keyframe between them. Parallel measurements are
fused, weighted by their information.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.graph.edges import Edge, Link
from semantic_mapping.landmarks.graph.factor_graph import CAUCHY_WIDTH

_MAP = -1
_IN_PLANE = np.array([0, 0, 1, 1, 1, 0], bool)


class Merger:
    """`anchors` holds each keyframe's anchor. The results number keyframes by index in `kept`."""

    def __init__(self, map_T_odom: Array, odom_T_base: Array, anchors: Array, planar: bool) -> None:
        self.kept, self.numbers = np.unique(anchors, return_inverse=True)
        self._map_T_odom, self._odom_T_base, self._planar = map_T_odom, odom_T_base, planar
        # An extra row stands for `map`, the reference frame of absolute fixes.
        self._poses = np.concatenate([map_T_odom @ odom_T_base, [np.eye(4)]])
        self._anchors = np.r_[anchors, _MAP]
        # The residual and covariance accumulated from where the robot entered an anchor's group to
        # each keyframe, expressed about the anchor.
        self._residuals = np.zeros((len(self._poses), 6))
        self._covariances = np.zeros((len(self._poses), 6, 6))

    def links(self, links: Sequence[Link]) -> list[Link]:
        """One fused link for each pair of anchors whose groups are linked. Call before `edges`."""
        anchors = self._anchors
        i, j, r, s = self._linearised(links)
        i, j, r, s = self._in_order(i, j, r, s)
        r, s = self._moved(r, s, j, anchors[j])
        inner = anchors[i] == anchors[j]
        self._marginalise(i[inner], j[inner], r[inner], s[inner])
        i, j, r, s = i[~inner], j[~inner], r[~inner], s[~inner]
        r_i, s_i = self._moved(self._residuals[i], self._covariances[i], anchors[i], anchors[j])
        r, s = r_i + r - self._residuals[j], s_i + s + self._covariances[j]
        i, j, r, s = self._in_order(anchors[i], anchors[j], r, s)
        firsts, r, s = _fused(np.column_stack([i, j]), r, np.linalg.inv(s))
        i, j = i[firsts], j[firsts]
        measured = self._poses[j]
        measured[:, :3, :3] = Rotation.from_rotvec(r[:, :3]).as_matrix() @ measured[:, :3, :3]
        measured[:, :3, 3] += r[:, 3:]
        axes = self._axes(j)
        poses, s = np.linalg.inv(self._poses[i]) @ measured, _turned(axes.swapaxes(1, 2), s)
        numbers = [*self.numbers.tolist(), None]
        return [
            Link(int(self.numbers[b]), numbers[a], pose, covariance, is_robust=False)
            for a, b, pose, covariance in zip(i, j, poses, s, strict=True)
        ]

    def edges(self, edges: Sequence[Edge], nodes_map: Array | None = None) -> list[Edge]:
        """The edges, moved to their anchors. With `nodes_map`, parallel edges are also fused."""
        if not edges:
            return []
        k = np.array([edge.keyframe for edge in edges])
        a, rotations = self._anchors[k], self._map_T_odom[k, :3, :3]
        offsets = _times(rotations, np.array([edge.offset for edge in edges]))
        offsets += self._poses[k, :3, 3] - self._poses[a, :3, 3]
        noises = _turned(rotations, np.array([edge.noise for edge in edges]))
        noises += _turned(self._jacobians(offsets)[:, 3:], self._covariances[k])
        firsts = np.arange(len(edges))
        if nodes_map is not None:
            information, size = np.linalg.inv(noises), nodes_map.shape[1]
            errors = (offsets + self._poses[a, :3, 3])[:, :size] - nodes_map
            information[k != a] *= _weights(errors, noises[:, :size, :size])[k != a, None, None]
            keys = np.column_stack([a, [edge.node for edge in edges]])
            firsts, offsets, noises = _fused(keys, offsets, information)
        unturn = self._map_T_odom[a[firsts], :3, :3].swapaxes(1, 2)
        numbers = self.numbers[k].tolist()
        moved = zip(firsts.tolist(), _times(unturn, offsets), _turned(unturn, noises), strict=True)
        return [
            Edge(numbers[row], offset, noise, edges[row].landmark, node=edges[row].node)
            for row, offset, noise in moved
        ]

    def _linearised(self, links: Sequence[Link]) -> tuple[Array, Array, Array, Array]:
        i = np.array([_MAP if link.reference is None else link.reference for link in links])
        j = np.array([link.keyframe for link in links])
        measured = self._poses[i] @ np.array([link.reference_T_base for link in links])
        turns = measured[:, :3, :3] @ self._poses[j, :3, :3].swapaxes(1, 2)
        shifts = measured[:, :3, 3] - self._poses[j, :3, 3]
        r = np.hstack([Rotation.from_matrix(turns).as_rotvec(), shifts])
        s = _turned(self._axes(j), np.array([link.covariance for link in links]))
        if self._planar:  # z, roll and pitch are not estimated, and must not leak into x, y and yaw
            r, s = r * _IN_PLANE, s * (_IN_PLANE[:, None] == _IN_PLANE)
        robust = np.array([link.is_robust for link in links])
        s[robust] /= _weights(r[robust], s[robust])[:, None, None]
        return i, j, r, s

    def _marginalise(self, i: Array, j: Array, r: Array, s: Array) -> None:
        """Compound the links within each group, along the least uncertain path to each keyframe."""
        least: dict[int, float] = {}
        for row in np.argsort(j, kind="stable").tolist():
            start, end = int(i[row]), int(j[row])
            covariance = self._covariances[start] + s[row]
            if (spread := covariance.trace()) < least.get(end, np.inf):
                least[end], self._covariances[end] = spread, covariance
                self._residuals[end] = self._residuals[start] + r[row]

    def _in_order(
        self, i: Array, j: Array, r: Array, s: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The same links, each from the earlier keyframe to the later."""
        later = np.maximum(i, j)
        r, s = self._moved(np.where((i > j)[:, None], -r, r), s, j, later)
        return np.minimum(i, j), later, r, s

    def _moved(self, r: Array, s: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Re-express pose errors about the position of keyframe `end` instead of `start`."""
        jacobians = self._jacobians(self._poses[end, :3, 3] - self._poses[start, :3, 3])
        return _times(jacobians, r), _turned(jacobians, s)

    def _jacobians(self, levers_m: Array) -> Array:
        """The Jacobians of a pose error across lever arms: a rotation moves the arm's end."""
        jacobians = np.tile(np.eye(6), (len(levers_m), 1, 1))
        levers_m = levers_m * (1, 1, not self._planar)
        jacobians[:, 3:, :3] = np.cross(levers_m[:, None], np.eye(3))
        return jacobians

    def _axes(self, keyframes: Array) -> Array:
        axes = np.zeros((len(keyframes), 6, 6))
        axes[:, :3, :3] = axes[:, 3:, 3:] = self._map_T_odom[keyframes, :3, :3]
        return axes


def _fused(keys: Array, values: Array, information: Array) -> tuple[Array, Array, Array]:
    """For each distinct key: its first row, and its values' mean and that mean's covariance."""
    _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    total, weighted = np.zeros_like(information[firsts]), np.zeros_like(values[firsts])
    np.add.at(total, groups.ravel(), information)
    np.add.at(weighted, groups.ravel(), _times(information, values))
    covariances = np.linalg.inv(total)
    return firsts, _times(covariances, weighted), (covariances + covariances.swapaxes(1, 2)) / 2


def _weights(residuals: Array, covariances: Array) -> Array:
    """Cauchy weights. They are applied before fusion, after which an outlier cannot be found."""
    squares = (residuals * _times(np.linalg.inv(covariances), residuals)).sum(axis=1)
    return 1 / (1 + squares / CAUCHY_WIDTH**2)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _turned(matrices: Array, covariances: Array) -> Array:
    return matrices @ covariances @ matrices.swapaxes(1, 2)
