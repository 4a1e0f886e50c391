"""The Jacobians and the retraction of the window's Kalman filter."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array

HEAD = 9  # rows before the first landmark's: the rotation, the calibration, the origin's offset
_ORIGIN = 6
_IDENTITY = np.eye(3)
_CROSS = np.cross(_IDENTITY, _IDENTITY[:, None]).swapaxes(0, 1)  # v @ _CROSS[a] is e_a x v


def growth(
    offsets: Array, covariance: Array, shift: Array, amounts: Array, variances: Array
) -> tuple[Array, Array]:
    """U and V such that a step of odometry adds U V' to the covariance.

    G maps the step's errors (rotation, translation) to the state's, and B does the same for the
    calibration c. Then P becomes P + G Q G' + B P_c + P_c' B' + B P_cc B'. Here and in `retract`,
    the first row of `offsets` is the origin's offset.
    """
    left, right = np.empty((12, len(covariance))), np.zeros((12, len(covariance)))
    by_offset = right.reshape(12, -1, 3)[:, _ORIGIN // 3 :]
    right[:3, :3] = _IDENTITY
    # A turn halfway through the step rotates each offset the other way.
    by_offset[:3] = (-0.5 * shift - offsets) @ _CROSS
    by_offset[3:6], by_offset[8] = -_IDENTITY[:, None], -shift
    right[6:8], right[9:] = amounts[:, None] * right[2], covariance[3:6]
    left[:6], left[9:] = variances[:, None] * right[:6], right[6:9]
    left[6:9] = covariance[3:6] + covariance[3:6, 3:6] @ right[6:9]
    return left.T, right.T


def retract(offsets: Array, correction: Array) -> Array:
    """Apply a correction through the group's exponential map, and return its rotation.

    A large heading correction then moves the landmarks along arcs, and preserves their layout.
    """
    x, y, z = correction[:3].tolist()
    angle = max(math.hypot(x, y, z), 1e-4)
    skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    a, b, square = math.sin(angle) / angle, (1 - math.cos(angle)) / angle**2, skew @ skew
    rotation = _IDENTITY + a * skew + b * square
    jacobian = _IDENTITY + b * skew + (1 - a) / angle**2 * square
    offsets[:] = offsets @ rotation.T + correction[_ORIGIN:].reshape(-1, 3) @ jacobian.T
    return rotation


def indices(rows: Array) -> Array:
    """The covariance indices of the offsets of the landmarks in `rows`."""
    return (3 * rows[:, None] + (HEAD, HEAD + 1, HEAD + 2)).ravel()


def add_blocks(matrix: Array, blocks: Array) -> None:
    """Add 3x3 blocks to the end of a square matrix's diagonal, in place."""
    count = len(matrix) // 3
    last = np.arange(count - len(blocks), count)
    matrix.reshape(count, 3, count, 3)[last, :, last] += blocks
