"""Hand-eye calibration, A X = X B (Shiu and Ahmad, 1989), with a clock offset and two scales.

Over a step from t0 to t1, the odometry from t0 + offset to t1 + offset gives the turn a and the
translation s, and the sensor measures the turn w and the translation v:

    g a = det(R) R w            k s = R v - k (R exp(w) R^T - 1) p

R takes the sensor's stated axes to its true ones, and is a reflection if the data is mirrored. p is
its position, k its scale, and g the odometry's error in turns, which wheels always have. A floor
adds that R takes its normal to z. Each step counts by its registration's information, less the
odometry's noise, under a Cauchy loss. The Jacobians come from the sensor's side, since the
odometry's noise would pass for a variety of motion that the drive did not have.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from semantic_mapping.calibration.own_motion import Step
from semantic_mapping.calibration.path import MOST_OFFSET_S, Path, cross_matrices, rotations_of
from semantic_mapping.core.geometry import Array

OFFSET, ROTATION, SHIFT, SCALE, TURN_SCALE = 0, slice(1, 4), slice(4, 7), 7, 8
_TILT = [1, 2]
_PRIOR_SIGMAS = np.array([1.0, 0.4, 0.4, 0.4, 0.3, 0.3, 0.1, 0.5, 0.5])
_CAUCHY = 6.0  # the squared residual, in sigmas, at which a step's weight is halved
_INLIER = 16.0
_LEAST_NOISE = 0.25  # as a share of the variance that is assumed
_FLOOR_SIGMA_RAD = 0.004
_SLOPE_S = 0.02  # half the span over which the odometry is differentiated
_SMOOTH_S = 0.6  # interpolating poses over a gap errs like an offset of gap^2 over this time
_BLOCK = 4  # steps whose errors may have one cause, such as a slippery patch
_OFFSETS_S = np.linspace(-MOST_OFFSET_S, MOST_OFFSET_S, 41)


@dataclass(frozen=True)
class Fit:
    offset_s: float = 0.0
    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift_m: Array = field(default_factory=lambda: np.zeros(3))  # from the stated position
    scale: float = 1.0
    turn_scale: float = 1.0
    sigmas: Array = field(default_factory=_PRIOR_SIGMAS.copy)  # of the scales' logarithms
    costs: Array = field(default_factory=lambda: np.zeros(0))  # each step's negative log likelihood
    inlier_share: float = 0.0

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.rotation) < 0)


class HandEye:
    def __init__(self, steps: list[Step], path: Path, position_m: Array, is_2d: bool) -> None:
        """A 2D scanner's motion shows nothing of its tilt, which therefore stays as stated."""
        self._path, self._position_m, self._is_2d = path, position_m, is_2d
        self._times_s = np.array([(step.from_s, step.to_s) for step in steps]).T
        self._motions = np.array([step.motion for step in steps])
        self._levers = rotations_of(self._motions[:, :3]) - np.eye(3)
        self._whitening = _whitening(steps, self._motions)

    def solve(self, fit: Fit, floor_normal: Array | None = None, timed: bool = False) -> Fit:
        """Gauss-Newton from that fit, with reweighting. If it is `timed`, its offset stays."""
        prior = _PRIOR_SIGMAS**-2
        prior[[OFFSET] * timed + _TILT * self._is_2d] = 1e12
        turned = np.zeros(3)  # since the start, where the rotation's prior is centred
        for _ in range(12):
            residuals, jacobians = self._linearised(fit)
            squares = np.square(residuals).sum(1)
            weights = 1 / (1 + squares / _CAUCHY)
            scores = (residuals[:, None] @ jacobians)[:, 0] * weights[:, None]
            rows = (jacobians * np.sqrt(weights)[:, None, None]).reshape(-1, 9)
            hessian, gradient = rows.T @ rows + np.diag(prior), scores.sum(0)
            gradient[ROTATION] += prior[ROTATION] * turned
            gradient[SHIFT] += prior[SHIFT] * fit.shift_m
            gradient[SCALE:] += prior[SCALE:] * np.log([fit.scale, fit.turn_scale])
            if floor_normal is not None:
                up = fit.rotation @ floor_normal / _FLOOR_SIGMA_RAD
                tilting = -cross_matrices(up)[:2]
                hessian[ROTATION, ROTATION] += tilting.T @ tilting
                gradient[ROTATION] += up[:2] @ tilting
            change = -np.linalg.solve(hessian, gradient)
            change /= max(np.abs(change).max() / 0.5, 1)
            fit, turned = _changed(fit, change), turned + change[ROTATION]
            if change @ hessian @ change < 0.05:
                break
        # The noise may be less than assumed. And real errors are not independent, so the sandwich
        # estimate over blocks of steps counts if it is the larger.
        noise = float(np.clip(np.median(squares), _LEAST_NOISE, 1))
        variances = np.linalg.inv(hessian + (1 / noise - 1) * rows.T @ rows).diagonal()
        blocks = np.add.reduceat(scores, np.arange(0, len(scores), _BLOCK)) @ np.linalg.inv(hessian)
        variances = np.maximum(variances, 2 * np.square(blocks).sum(0))
        variances[OFFSET] = max(variances[OFFSET], self._least_offset_variance(weights))
        share = float(np.mean(squares < _INLIER))
        return replace(fit, sigmas=np.sqrt(variances), costs=_costs(squares), inlier_share=share)

    def retimed(self, fit: Fit) -> Fit:
        """At the best offset of a grid. If turns begin abruptly, the few steps that show the
        offset look like outliers from anywhere else.
        """
        errors = self._errors(
            fit, *self._path.motions(*(self._times_s[:, None] + _OFFSETS_S[:, None]))
        )
        squares = np.square(self._whitening @ errors[..., None]).sum((2, 3))
        costs = _costs(squares).sum(1) + np.abs(_OFFSETS_S)
        return replace(fit, offset_s=float(_OFFSETS_S[costs.argmin()]))

    def start(self, mirrored: bool) -> Fit:
        """The best of the closed forms (Kabsch, 1976) over a grid of clock offsets."""
        sign = -1 if mirrored else 1
        turns, shifts = self._path.motions(*(self._times_s[:, None] + _OFFSETS_S[:, None]))
        shifts = shifts + (rotations_of(turns) - np.eye(3)) @ self._position_m
        own_turns, own_shifts = self._motions[:, :3], self._motions[:, 3:]
        sums = sign * _correlation(turns, own_turns) + _correlation(shifts, own_shifts)
        sums += 1e-3 * np.eye(3)  # what the motion leaves open stays as stated
        if self._is_2d:
            sums[:, 2], sums[:, :, 2], sums[:, 2, 2] = 0, 0, 10
        u, _, vt = np.linalg.svd(sums)
        u[:, :, 2] *= sign * np.linalg.det(u @ vt)[:, None]
        scales = _ratios(own_shifts, shifts)
        fits = [
            Fit(float(offset_s), rotation, scale=float(scale))
            for offset_s, rotation, scale in zip(_OFFSETS_S, u @ vt, scales, strict=True)
        ]
        predicted = np.concatenate([sign * turns, shifts * scales[:, None, None]], -1)
        predicted = (predicted.reshape(len(fits), -1, 3) @ (u @ vt)).reshape(predicted.shape)
        squares = np.square(self._whitening @ (predicted - self._motions)[..., None]).sum((2, 3))
        return fits[np.argmin(_costs(squares).sum(1) + np.abs(_OFFSETS_S))]

    def _errors(self, fit: Fit, turns: Array, shifts: Array) -> Array:
        """The motion that the odometry's turns and shifts predict, less that measured."""
        position_m = (self._position_m + fit.shift_m) @ fit.rotation
        turns = turns @ fit.rotation * fit.turn_scale * (-1 if fit.is_mirrored else 1)
        shifts = fit.scale * (shifts @ fit.rotation + self._levers @ position_m)
        return np.concatenate([turns, shifts], -1) - self._motions

    def _linearised(self, fit: Fit) -> tuple[Array, Array]:
        """Whitened residuals, Nx6, and their Jacobians, Nx6x9."""
        offsets_s = fit.offset_s + np.array([[0], [-_SLOPE_S], [_SLOPE_S]])
        errors = self._errors(fit, *self._path.motions(*(self._times_s[:, None] + offsets_s)))
        turns, shifts = self._motions[:, :3], self._motions[:, 3:]
        levers, back = fit.scale * self._levers, fit.rotation.T
        position_m = back @ (self._position_m + fit.shift_m)
        # About the sensor's axes; in a mirror, a rotation vector changes its sign.
        turning = np.hstack([cross_matrices(turns), cross_matrices(shifts - levers @ position_m)])
        turning[:, 3:] += levers @ cross_matrices(position_m)
        jacobians = np.zeros((len(turns), 6, 9))
        jacobians[..., OFFSET] = (errors[2] - errors[1]) / (2 * _SLOPE_S)
        jacobians[..., ROTATION] = turning @ back * (-1 if fit.is_mirrored else 1)
        jacobians[:, 3:, SHIFT] = levers @ back
        # Either side's noise alone would bias a scale, so this is orthogonal regression.
        means = self._motions + errors[0] / 2
        jacobians[:, :3, TURN_SCALE], jacobians[:, 3:, SCALE] = means[:, :3], means[:, 3:]
        return (self._whitening @ errors[0, ..., None])[..., 0], self._whitening @ jacobians

    def _least_offset_variance(self, weights: Array) -> float:
        """Only changes of the sensor's speeds show an offset, and no finer than poses are dense."""
        from_s, to_s = self._times_s
        changes = np.diff(self._motions / (to_s - from_s)[:, None], axis=0)
        squares = np.square(self._whitening[1:] @ changes[..., None]).sum((1, 2))
        information = squares @ (np.minimum(weights[1:], weights[:-1]) * (from_s[1:] == to_s[:-1]))
        return float(1 / (information + 1) + (self._path.gap_s(to_s) ** 2 / _SMOOTH_S) ** 2)


def _whitening(steps: list[Step], motions: Array) -> Array:
    """L with L^T L = (H^-1 + Q)^-1, for registration's information H and the odometry's noise Q."""
    turns_rad, shifts_m = np.linalg.norm(motions.reshape(-1, 2, 3), axis=2).T
    ranges_m = np.array([step.range_m for step in steps])
    turn_sigmas = 0.002 + 0.02 * turns_rad + 0.02 * shifts_m / ranges_m
    shift_sigmas = 0.03 * shifts_m + ranges_m * (0.0007 + 0.005 * turns_rad)
    sigmas = np.repeat(np.c_[turn_sigmas, shift_sigmas], 3, axis=1)
    white = np.array([step.information for step in steps]) * sigmas[:, None] * sigmas[..., None]
    sizes, axes = np.linalg.eigh(white)
    sizes = np.maximum(sizes, 0)
    return np.sqrt(sizes / (1 + sizes))[..., None] * axes.transpose(0, 2, 1) / sigmas[:, None]


def _changed(fit: Fit, change: Array) -> Fit:
    return Fit(
        float(np.clip(fit.offset_s + change[OFFSET], -MOST_OFFSET_S, MOST_OFFSET_S)),
        rotations_of(change[ROTATION]) @ fit.rotation,
        fit.shift_m + change[SHIFT],
        fit.scale * math.exp(change[SCALE]),
        fit.turn_scale * math.exp(change[TURN_SCALE]),
    )


def _costs(squares: Array) -> Array:
    return _CAUCHY / 2 * np.log1p(squares / _CAUCHY)


def _correlation(stacks: Array, vectors: Array) -> Array:
    """The sum of a b^T for each stack, scaled so that turns compare with translations."""
    sizes = np.linalg.norm(stacks, axis=(1, 2)) * np.linalg.norm(vectors) + 1e-3
    return stacks.transpose(0, 2, 1) @ vectors / sizes[:, None, None]


def _ratios(vectors: Array, stacks: Array) -> Array:
    lengths, others = (np.linalg.norm(x, axis=-1) + 1e-3 for x in (vectors, stacks))
    return np.median(lengths / others, axis=1)
