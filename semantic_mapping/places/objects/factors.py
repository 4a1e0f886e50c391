"""The factors of eq. 10 in Tchuiev et al., each for many hypotheses at once.

The geometric and the semantic factor act on eight variables: the robot's x, y and yaw, the
measurement's x and y error in the robot's frame, and the object's x, y and yaw. Each factor is
returned as a `Correction`, which applies to any larger Gaussian that holds those eight.
"""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar

_HEIGHT_OUTLIERS = 0.01
_NODES = np.linspace(-4, 4, 25)  # quadrature over a standard normal
_NODE_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


@dataclass
class Measurement:
    """One object as the robot sees it: z^geo and z^sem."""

    position: Array  # x, y in the robot's frame
    semantic: Array  # CxG: P(z^sem | class, viewpoint), at G angles from 0; G is 1 without a model
    sight_line: Array | None = None  # from the object to the camera; by default, to the robot
    unknown_likelihood: float = 0.0  # of z^geo and z^sem, if the object is not in the map
    height_m: float = 0.0  # in a frame whose z differs from the map's by an unknown offset
    height_variance: float = 1.0


@dataclass
class Correction:
    """With B = P H', a Gaussian's mean gains B @ shift and its covariance loses B @ shrink @ B'."""

    log_likelihood: Array  # N: the factor's mean under the belief, which is its part of eq. 16
    jacobian: Array  # NxMx8, H
    shift: Array  # NxM
    shrink: Array  # NxMxM

    def apply(self, means: Array, covariances: Array, columns: Array | None = None) -> None:
        """Update in place; `columns` (Nx8) locates the eight variables in a larger state."""
        jacobian = self.jacobian
        if columns is not None:
            jacobian = np.zeros((*self.shift.shape, means.shape[1]))
            np.put_along_axis(jacobian, columns[:, None, :], self.jacobian, 2)
        cross = jacobian @ covariances
        means += (self.shift[:, None] @ cross)[:, 0]
        covariances -= cross.swapaxes(1, 2) @ (self.shrink @ cross)

    def spread(self, rows: Array, where: Array) -> "Correction":
        """The corrections in `rows`, scattered to where the mask is true; zeros elsewhere."""
        parts = []
        for part in (self.log_likelihood, self.jacobian, self.shift, self.shrink):
            parts.append(np.zeros((len(where), *part.shape[1:])))
            parts[-1][where] = part[rows]
        return Correction(*parts)


def locate(means: Array, measurement: Measurement) -> tuple[Array, Array]:
    """robot + R(yaw) (z + error), and its Jacobian by the first five variables."""
    turn = planar.rotation(means[:, 2])
    reach = (turn @ (measurement.position + means[:, 3:5])[..., None])[..., 0]
    jacobian = np.empty((len(means), 2, 5))
    jacobian[:, :, :2] = np.eye(2)
    jacobian[:, :, 2] = planar.quarter_turn(reach)
    jacobian[:, :, 3:] = turn
    return means[:, :2] + reach, jacobian


def geometric(means: Array, covariances: Array, measurement: Measurement) -> Correction:
    """The constraint that the object is where `locate` puts the measurement.

    In the map's axes the constraint is linear in both positions, however uncertain they are.
    """
    jacobian = np.zeros((len(means), 2, 8))
    points, jacobian[:, :, :5] = locate(means, measurement)
    jacobian[:, :, 5:7] = -np.eye(2)
    residual = means[:, 5:7] - points
    spread = jacobian @ covariances @ jacobian.swapaxes(1, 2)
    information = np.linalg.inv(spread)
    shift = (information @ residual[..., None])[..., 0]
    log_likelihood = -0.5 * ((shift * residual).sum(1) + np.log(np.linalg.det(2 * np.pi * spread)))
    return Correction(log_likelihood, jacobian, shift, information)


def viewpoint(
    means: Array, covariances: Array, measurement: Measurement, classes: Array, oriented: Array
) -> Correction:
    """The classifier model (eq. 2), which depends on the poses through one angle alone.

    That angle is the camera's bearing in the object's frame. It is integrated numerically, and the
    Gaussian is moment-matched to the posterior. An object that is not `oriented` may face any way.
    """
    line = -measurement.position if measurement.sight_line is None else measurement.sight_line
    line = line - means[:, 3:5]
    jacobian = np.zeros((len(means), 1, 8))
    jacobian[:, 0, 2], jacobian[:, 0, 7] = 1, -1
    jacobian[:, 0, 3:5] = -planar.quarter_turn(line) / ((line**2).sum(1, keepdims=True) + 1e-6)
    variance = (jacobian @ covariances @ jacobian.swapaxes(1, 2))[:, 0]
    angles = (means[:, 2] + planar.direction(line) - means[:, 7])[:, None] + variance**0.5 * _NODES
    weights = _look_up(measurement.semantic, classes, angles) * _NODE_WEIGHTS + 1e-300
    total = weights.sum(1)
    mean = weights @ _NODES / total
    variance_ratio = np.clip(weights @ _NODES**2 / total - mean**2, 0.03, 1)
    likelihood = np.where(oriented, total, measurement.semantic.mean(1)[classes] + 1e-300)
    return Correction(
        np.log(likelihood),
        jacobian * oriented[:, None, None],
        mean[:, None] / variance**0.5,
        ((1 - variance_ratio[:, None]) / variance)[..., None],
    )


def height(z_offsets: Array, heights_map: Array, measurement: Measurement) -> tuple[Array, Array]:
    """A log factor that penalises objects at the wrong height, and the updated z offsets (Nx2).

    Each offset is a mean and its information. The factor is at most one: a matching height is no
    evidence, since objects stand on the ground in unknown places too.
    """
    errors_m = heights_map - measurement.height_m - z_offsets[:, 0]
    information = z_offsets[:, 1]
    precision = information / (1 + information * measurement.height_variance)
    fits = (1 - _HEIGHT_OUTLIERS) * np.exp(-0.5 * precision * errors_m**2)
    gained = fits / (fits + _HEIGHT_OUTLIERS) / measurement.height_variance
    means_m = z_offsets[:, 0] + errors_m * gained / (information + gained)
    return np.log(fits + _HEIGHT_OUTLIERS), np.column_stack([means_m, information + gained])


def _look_up(table: Array, rows: Array, angles_rad: Array) -> Array:
    size = table.shape[1]
    below, share = np.divmod(angles_rad * size / (2 * np.pi), 1)
    below, rows = below.astype(int), rows[:, None]
    return table[rows, below % size] * (1 - share) + table[rows, (below + 1) % size] * share
