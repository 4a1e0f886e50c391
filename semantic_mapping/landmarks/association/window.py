"""The Kalman layer: one joint Gaussian over the landmarks near the robot, relative to it.

The state is each landmark's offset from the robot, in axes that do not turn with it. Drift then
adds noise that all offsets share, a detection measures one offset directly, and the covariance of
an offset is the predictive covariance that the gate needs. The offset of a fixed origin gives
the robot's position. This is a right-invariant Kalman filter, so the heading stays unobservable
and its variance consistent.
"""

import copy

import numpy as np
from scipy.linalg import blas, lapack

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association.window_algebra import (
    HEAD,
    add_blocks,
    growth,
    indices,
    retract,
)
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import calibrated_step
from semantic_mapping.settings.landmarks import OdometrySettings

_BIAS_PER_ERROR = 0.1  # rad/m of heading bias, for each unit of calibration error


class Window:
    """The state is the rotation error, the odometry's calibration, then all offsets."""

    def __init__(self, odometry: OdometrySettings, calibrate: bool) -> None:
        self.landmarks: list[Landmark] = []
        self._origin, self._offsets = np.zeros(3), np.zeros((1, 3))
        self.axes_R_base = np.eye(3)
        self.calibration = np.zeros(3)
        error = odometry.calibration_error if calibrate else 0.0
        self.covariance = np.zeros((HEAD, HEAD))
        self.covariance[3:6, 3:6] = np.diag([error, error * _BIAS_PER_ERROR, error]) ** 2

    @property
    def offsets(self) -> Array:
        return self._offsets[1:]

    def axes_T_base(self) -> Array:
        """The robot's pose in `map`, as that frame was at the last `reload`."""
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = self.axes_R_base, self._origin - self._offsets[0]
        return pose

    def predict(self, odom_T_a: Array, odom_T_b: Array, variances: Array) -> None:
        """Move the robot by one step of odometry."""
        a_T_b, amounts = calibrated_step(odom_T_a, odom_T_b, self.calibration)
        shift = self.axes_R_base @ a_T_b[:3, 3]
        self.axes_R_base = self.axes_R_base @ a_T_b[:3, :3]
        self._offsets -= shift
        left, right = growth(self._offsets, self.covariance, shift, amounts, variances)
        self._add_product(1.0, left, right)

    def observe(self, rows: Array, points: Array, covariances: Array) -> None:
        """The update of eq. 12-14, for all the landmarks at once."""
        self._update(rows, None, points - self.offsets[rows], covariances)

    def stop_calibrating(self) -> None:
        self.covariance[3:6], self.covariance[:, 3:6], self.calibration = 0.0, 0.0, np.zeros(3)

    def snapshot(self) -> "Window":
        """A copy of the Gaussian, over the same landmark objects."""
        snapshot = copy.copy(self)
        snapshot.restore(self)
        return snapshot

    def restore(self, snapshot: "Window") -> None:
        """Undo the measurement updates since the snapshot."""
        self._offsets, self.covariance = snapshot._offsets.copy(), snapshot.covariance.copy()
        self.axes_R_base, self.calibration = snapshot.axes_R_base, snapshot.calibration

    def equate(self, rows: Array, others: Array, variances: Array) -> None:
        """A pseudo-measurement that each pair of landmarks has one position."""
        residuals = self.offsets[others] - self.offsets[rows]
        self._update(rows, others, residuals, variances[:, None, None] * np.eye(3))

    def add(self, landmarks: list[Landmark], points: Array, covariances: Array) -> None:
        before, size = self.covariance, len(self.covariance)
        self.covariance = np.zeros((size + 3 * len(landmarks),) * 2)
        self.covariance[:size, :size] = before
        add_blocks(self.covariance, covariances)
        self._offsets = np.concatenate([self._offsets, points])
        self.landmarks += landmarks

    def keep(self, rows: list[int]) -> None:
        """Marginalise out all landmarks but those in `rows`."""
        kept = np.array(rows, np.int64)
        columns = np.concatenate([np.arange(HEAD), indices(kept)])
        covariance = self.covariance.take(columns, axis=0).take(columns, axis=1)
        self.covariance = (covariance + covariance.T) / 2
        self._offsets = np.concatenate([self._offsets[:1], self.offsets[kept]])
        self.landmarks = [self.landmarks[row] for row in rows]

    def drop_gone(self) -> None:
        rows = [row for row, landmark in enumerate(self.landmarks) if not landmark.gone]
        if len(rows) < len(self.landmarks):
            self.keep(rows)

    def reload(self, landmarks: list[Landmark], map_T_base: Array, joint: Array) -> None:
        """Replace the confirmed landmarks by the graph's marginal; keep the tentative ones.

        `joint` covers the pose's rotation and position, in the map's axes, then the landmarks.
        """
        self.keep([row for row, known in enumerate(self.landmarks) if not known.id])
        turn = map_T_base[:3, :3] @ self.axes_R_base.T
        offsets = np.reshape([known.position_map for known in landmarks], (-1, 3))
        offsets = offsets - map_T_base[:3, 3]
        size, count = len(self.covariance), len(landmarks)
        jacobian = np.eye(HEAD + 3 * count, 6 + 3 * count, -3)
        jacobian[:HEAD] = 0
        jacobian[:3, :3] = np.eye(3)
        jacobian[HEAD:, :3] = np.cross(np.eye(3), offsets[:, None]).reshape(-1, 3)
        jacobian[6:, 3:6] = np.tile(-np.eye(3), (count + 1, 1))
        covariance = np.zeros((size + 3 * count,) * 2)
        loaded = np.r_[:HEAD, size : len(covariance)]
        covariance[np.ix_(loaded, loaded)] = jacobian @ joint @ jacobian.T
        covariance[3:6, 3:6] = self.covariance[3:6, 3:6]
        turns = np.kron(np.eye(len(self.landmarks)), turn)
        covariance[HEAD:size, HEAD:size] = turns @ self.covariance[HEAD:, HEAD:] @ turns.T
        self.covariance, self.axes_R_base = covariance, map_T_base[:3, :3].copy()
        self._origin = map_T_base[:3, 3].copy()
        self._offsets = np.concatenate([np.zeros((1, 3)), self.offsets @ turn.T, offsets])
        self.landmarks += landmarks

    def horizontal_variances(self) -> Array:
        """The horizontal variance of each offset, summed over x and y."""
        diagonal = self.covariance.diagonal()
        return diagonal[HEAD::3] + diagonal[HEAD + 1 :: 3]

    def blocks(self) -> Array:
        """A view of the covariance between each two offsets: N x N x 3 x 3."""
        count, first = len(self.covariance) // 3, HEAD // 3
        return self.covariance.reshape(count, 3, count, 3)[first:, :, first:].swapaxes(1, 2)

    def _update(self, rows: Array, others: Array | None, residuals: Array, noise: Array) -> None:
        """The Kalman update whose H selects the offsets of `rows`, minus those of `others`."""

        def project(matrix: Array) -> Array:
            picked = matrix[indices(rows)]
            return picked if others is None else picked - matrix[indices(others)]

        cross = project(self.covariance)
        innovation = np.ascontiguousarray(project(cross.T))
        add_blocks(innovation, noise)
        factor, failed = lapack.dpotrf(innovation.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the filter's covariance is not positive definite")
        gain_root = blas.dtrsm(1.0, factor, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        correction = gain_root @ blas.dtrsv(factor, residuals.ravel(), lower=1)
        self._add_product(-1.0, gain_root, gain_root)
        self.calibration = self.calibration + correction[3:6]
        self.axes_R_base = retract(self._offsets, correction) @ self.axes_R_base

    def _add_product(self, sign: float, left: Array, right: Array) -> None:
        """covariance += sign * left @ right.T, in place."""
        self.covariance = blas.dgemm(
            sign, left, right, 1.0, self.covariance.T, trans_b=1, overwrite_c=1
        ).T
