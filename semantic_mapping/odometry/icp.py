"""Point-to-plane ICP with a Gaussian prior.

A small motion x is a rotation about the base's origin, then a translation, both on the map's axes.
Gauss-Newton minimises x^T P^-1 x + sum of rho(n . (p - q) / sigma), with x counted from the guess.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp_kernels import resist, weigh
from semantic_mapping.odometry.samples import Samples

_MOST_ITERATIONS = 20
_FINE_SLACK = 0.01  # ICP may converge only once the slack is under this share of the range
_CORRELATED_PAIRS = 5.0  # this many count as one, as neighbours share a plane and depth errors
_FEWEST_PAIRS = 12
_LEAST_SHARE = 0.005  # a direction is unconstrained if a smaller share of the pairs constrains it
_GATE_SIGMAS = 3.0
_IDENTITY = np.eye(6)
GROUPS = np.array([0, 0, 1, 2, 2, 3])
"""The group of each of a motion's six axes: tilt, heading, horizontal position or height."""
LEVEL_AXES = np.array([0.0, 0, 1, 1, 1, 0])
"""Heading and horizontal position: all that a 2D scan measures."""
_IS_SAME_GROUP = np.equal.outer(GROUPS, GROUPS)


class Planes(Protocol):
    """What can be registered to, such as a `PlaneMap`."""

    def pair(
        self, samples: Samples, map_T_base: Array, slack_m: float = 0.0, slack_rad: float = 0.0
    ) -> tuple[Array, int]: ...


@dataclass
class Alignment:
    map_T_base: Array
    information: Array  # 6x6 over x, without the prior; singular in unconstrained directions
    gradient: Array  # of the pairs' cost, at map_T_base
    inlier_share: float  # of the samples
    overlap: float  # the share of the samples that lie near anything mapped
    conflicts: Array = field(default_factory=lambda: np.zeros(6))  # how far each axis was gated

    @property
    def information_base(self) -> Array:
        """On the base's own axes, rotation first."""
        rotation = np.kron(np.eye(2), self.map_T_base[:3, :3])
        return rotation.T @ self.information @ rotation


def align(
    planes: Planes,
    samples: Samples,
    guess_T_base: Array,
    covariance: Array,
    more_pairs: Callable[[Array], Array] | None = None,
    gated: bool = False,
    converged: float = 2e-4,
) -> Alignment:
    """The guess's `covariance` also sets how far the search reaches, at most about 8 voxels.

    `more_pairs` gives further pairs for a pose, such as those of image features. If `gated`,
    the guess wins along directions in which the pairs contradict it. The search ends with
    a step under `converged`, as a share of the range.

    A 2D scan leaves tilt and height as guessed. To it, a tilt about the base is just a shift of the
    scanner, so that otherwise the result would depend on where the base is.
    """
    measured = np.outer(LEVEL_AXES, LEVEL_AXES) if samples.is_2d else 1.0
    covariance = covariance * measured
    variances = covariance.diagonal().tolist()
    slack_rad, slack_m = 2 * math.sqrt(max(variances[:3])), 2 * math.sqrt(max(variances[3:]))
    range_m = float(np.abs(samples.points).sum()) / len(samples) if len(samples) else 1.0
    pose, motion, conflicts = guess_T_base, np.zeros(6), np.zeros(6)
    pull, step, gain, is_fine = np.zeros(6), np.zeros(6), 1.0, False
    if gated:
        sizes, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(sizes, 1e-14)) @ axes.T
    for _ in range(_MOST_ITERATIONS):
        pairs, near = planes.pair(samples, pose, slack_m, slack_rad)
        paired = len(pairs)
        if more_pairs is not None and len(more := more_pairs(pose)):
            pairs = np.concatenate([pairs, more])
        if len(pairs) < _FEWEST_PAIRS:
            return Alignment(guess_T_base, np.zeros((6, 6)), np.zeros(6), 0.0, 0.0)
        rows = np.empty((8, len(pairs)))
        inliers = weigh(pairs, paired, slack_m, slack_rad, rows)
        information, gradient = _normal_equations(pairs, rows, range_m, samples.is_2d)
        if gated:
            information, at_guess, conflicts = _gate(
                information, gradient - information @ motion, root
            )
            gradient = at_guess + information @ motion
        # With x = P u, as P may be singular: (1 + H P) du = -(g + u).
        change = -np.linalg.solve(_IDENTITY + information @ covariance, gradient + pull)
        reach_m = slack_m + range_m * slack_rad
        was_fine, is_fine = is_fine, reach_m < _FINE_SLACK * range_m
        if was_fine and step @ information @ covariance @ change < 0:
            gain /= 2  # halve the step when ICP oscillates between two sets of pairs
        step = covariance @ (gain * change)
        pull, motion = pull + gain * change, motion + step
        pose = moved(guess_T_base, motion)
        turn_rad, shift_m = lengths(step)
        step_m = range_m * turn_rad + shift_m
        if is_fine and step_m < converged * range_m:
            break
        shrink = min(0.7, max(0.25, 4 * step_m / (reach_m + 1e-12)))
        slack_m, slack_rad = shrink * slack_m, shrink * slack_rad
    count = max(len(samples), 1)
    return Alignment(pose, information, -pull, inliers / count, near / count, conflicts)


def _normal_equations(
    pairs: Array, rows: Array, range_m: float, is_2d: bool
) -> tuple[Array, Array]:
    """J^T W J and J^T W r, where each eigenvector counts only the pairs that constrain it."""
    if is_2d:
        rows[:6] *= LEVEL_AXES[:, None]
    scales = np.array([1 / range_m] * 3 + [1.0] * 3)  # so that turns compare with shifts
    axes = np.linalg.eigh(rows[:6] @ rows[:6].T * scales * scales[:, None])[1]
    motions, counts = np.ascontiguousarray(axes.T * scales), np.empty(6)
    rows[:6] = motions @ rows[:6]
    resist(pairs, motions, rows, counts)
    back = axes / scales[:, None] * (counts >= _LEAST_SHARE * len(pairs))
    sums = back @ (rows[:6] @ rows[:7].T) / _CORRELATED_PAIRS
    return sums[:, :6] @ back.T, sums[:, 6]


def _gate(information: Array, gradient: Array, root: Array) -> tuple[Array, Array, Array]:
    """Innovation gating: in a bare corridor, a walker may be the only constraint along it.

    After whitening by the prior, an innovation v has variance 1 + r, where r is the pairs'
    variance. The excess of v^2 over the gate is added to r. Each tested axis lies within one of the
    `GROUPS`, or a bump in the road would be taken for a shift along it.
    """
    white = root @ information @ root
    axes = np.linalg.eigh(white * _IS_SAME_GROUP)[1]
    spread = np.linalg.inv(axes.T @ white @ axes + 1e-6 * _IDENTITY)
    innovations, variances = spread @ (gradient @ root @ axes), spread.diagonal()
    excess = np.maximum(innovations**2 - _GATE_SIGMAS**2 * (1 + variances), 0)
    if not excess.any():
        return information, gradient, excess
    along = root @ axes
    kept = np.linalg.inv(_IDENTITY + information @ (along * excess) @ along.T)
    return kept @ information, kept @ gradient, axes**2 @ (excess / (excess + variances))


def moved(map_T_base: Array, motion: Array) -> Array:
    pose = map_T_base.copy()
    pose[:3, :3] = rotation_of(motion[:3]) @ pose[:3, :3]
    pose[:3, 3] += motion[3:]
    return pose


def motion_between(map_T_before: Array, map_T_after: Array) -> Array:
    """The inverse of `moved`."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (
        map_T_after[:3, :3] @ map_T_before[:3, :3].T
    ).tolist()
    x, y, z = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
    sine = math.hypot(x, y, z)
    scale = math.atan2(sine, (xx + yy + zz - 1) / 2) / sine if sine else 1.0
    shift = (map_T_after[:3, 3] - map_T_before[:3, 3]).tolist()
    return np.array([scale * x, scale * y, scale * z, *shift])


def lengths(motion: Array) -> tuple[float, float]:
    """A motion's rotation angle and translation distance."""
    values = motion.tolist()
    return math.hypot(*values[:3]), math.hypot(*values[3:])


def rotation_of(vector: Array) -> Array:
    """Rodrigues' formula."""
    x, y, z = vector.tolist()
    if not (angle := math.hypot(x, y, z)):
        return np.eye(3)
    x, y, z, c, s = x / angle, y / angle, z / angle, math.cos(angle), math.sin(angle)
    t = 1 - c
    return np.array(
        [
            [t * x * x + c, t * x * y - s * z, t * x * z + s * y],
            [t * x * y + s * z, t * y * y + c, t * y * z - s * x],
            [t * x * z - s * y, t * y * z + s * x, t * z * z + c],
        ]
    )


def cross_matrix(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def orthonormal(pose: Array) -> Array:
    """Re-orthonormalise the rotation by one Newton step, so that rounding errors do not grow."""
    pose, rotation = pose.copy(), pose[:3, :3]
    pose[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return pose
