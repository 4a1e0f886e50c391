"""Poses in the plane as (x, y, yaw). Every function broadcasts over leading axes."""

import numpy as np

from semantic_mapping.core.geometry import Array


def wrap(angle_rad: Array) -> Array:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def rotation(yaw_rad: Array | float) -> Array:
    c, s = np.cos(yaw_rad), np.sin(yaw_rad)
    return np.stack([c, -s, s, c], -1).reshape(*np.shape(yaw_rad), 2, 2)


def quarter_turn(vectors: Array) -> Array:
    """The derivative of a rotated vector by its angle."""
    return vectors[..., ::-1] * (-1.0, 1.0)


def direction(vectors: Array) -> Array:
    return np.arctan2(vectors[..., 1], vectors[..., 0])


def place(poses: Array, points: Array) -> Array:
    """Transform N points from each pose's frame to the poses' parent frame: [..., N, 2]."""
    return points @ rotation(-poses[..., 2]) + poses[..., None, :2]


def relative(poses: Array, points: Array) -> Array:
    """The inverse of `place`."""
    return (points - poses[..., None, :2]) @ rotation(poses[..., 2])


def compose(poses: Array, step: Array) -> Array:
    position = place(poses, step[None, :2])[..., 0, :]
    return np.concatenate([position, wrap(poses[..., 2:] + step[2])], -1)


def difference(poses: Array, others: Array) -> Array:
    change = poses - others
    change[..., 2] = wrap(change[..., 2])
    return change


def mahalanobis2(errors: Array, covariances: Array) -> Array:
    return (errors[..., None, :] @ np.linalg.inv(covariances) @ errors[..., None])[..., 0, 0]


def log_gaussian(errors: Array, covariances: Array) -> Array:
    return -0.5 * (
        mahalanobis2(errors, covariances) + np.linalg.slogdet(2 * np.pi * covariances)[1]
    )


def propagate(means: Array, covariances: Array, step: Array, noise: Array) -> None:
    """Move Gaussians whose first three entries are a pose by one noisy step, in place (eq. 11)."""
    turn = np.tile(np.eye(3), (len(means), 1, 1))
    turn[:, :2, :2] = rotation(means[:, 2])
    jacobian = np.tile(np.eye(3), (len(means), 1, 1))
    jacobian[:, :2, 2] = quarter_turn(turn[:, :2, :2] @ step[:2])
    means[:, :3] = compose(means[:, :3], step)
    covariances[:, :3] = jacobian @ covariances[:, :3]
    covariances[:, :, :3] = covariances[:, :, :3] @ jacobian.swapaxes(1, 2)
    covariances[:, :3, :3] += turn @ noise @ turn.swapaxes(1, 2)
