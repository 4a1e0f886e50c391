"""An extended Kalman filter of the pose in the local map, and of the odometry's errors.

The state is a small motion of the pose (see icp.py), then the odometry's steady errors: the share
to add to turns, the heading to add for each metre, and the share to add to distances.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry.icp import (
    GROUPS,
    Alignment,
    cross_matrix,
    lengths,
    motion_between,
    moved,
    orthonormal,
    rotation_of,
)
from semantic_mapping.settings.landmarks import OdometrySettings

_NOISES = "translation_noise", "rotation_noise", "turn_noise"
_CALIBRATION_ERROR = 0.03  # prior standard deviation of the scale of turns and of distances
_BIAS_PER_ERROR = 0.5  # rad/m of heading bias, for each unit of calibration error
_EXACT_SHARE = 0.1  # odometry with under this share of the usual noise has no wheels that slip
_STEADY_CHANGE = 0.01  # the steady errors' random walk over a metre, as a share of their prior
_OFF_PLANE_SHARE = 0.01  # initial variance of tilt and height, as a share of that in the plane
GATED = 0.1  # an axis conflicts with the odometry if gating removed this share of its information
_SLID_SIGMAS = 4.0
_LEARNING_RATE, _STEEPEST = 0.1, 4.0
_LEAST_FACTOR, _MOST_FACTOR = 1e-4, 1e3
_TURN_AS_M = 0.3  # a radian's turn disturbs the position as much as this much travel
_STANDING_MPS = 0.01  # a robot whose wheels stand still may yet be pushed

# Without odometry: how fast the speeds may change, and for how long they last.
_ACCELERATION_RADPS2, _ACCELERATION_MPS2 = 6.0, 3.0
_COASTING_S = 0.5
_SMOOTHING_S = 0.1
_SHORTEST_S = 0.025  # least interval to measure a velocity over: two sensors may fire together
_FIRST_SPEED_RADPS = 0.7


class PoseFilter:
    def __init__(self, settings: OdometrySettings, map_T_base: Array) -> None:
        self.map_T_base = map_T_base
        self.steady_errors = np.zeros(3)
        self.noise_factors = np.ones(4)  # learnt for tilt, heading, horizontal position and height
        self.step_variances = np.zeros(6)  # of the latest prediction
        self.step_bias = np.zeros(6)  # what the steady errors' uncertainty adds to them
        self._learnt_variances = np.zeros(6)  # the part of `step_variances` that the factors scale
        self._settings = settings
        self._fixed = settings.model_copy(update={x: settings.value_or(x, 0.0) for x in _NOISES})
        turns, distances = (
            settings.value_or("calibration_error", _CALIBRATION_ERROR * share)
            for share in settings.calibration_shares()
        )
        self.may_slip = max(settings.calibration_shares()) > _EXACT_SHARE
        self._steady_variances = np.array([turns, _BIAS_PER_ERROR * turns, distances]) ** 2
        self._covariance = np.diag([*np.zeros(6), *self._steady_variances])
        self._velocity: Array | None = None  # angular and linear, on the base's axes
        self._before, self._elapsed_s = map_T_base, 0.0
        self._turned_from, self._turn_by_errors = map_T_base, np.zeros(3)

    @property
    def covariance(self) -> Array:
        return self._covariance[:6, :6]

    @property
    def has_velocity(self) -> bool:
        return self._velocity is not None

    def follow(self, before_T_base: Array, elapsed_s: float) -> None:
        """Predict by a step of the odometry."""
        self._turned_from = self.map_T_base
        pose = self.map_T_base @ before_T_base
        step = motion_between(self.map_T_base, pose)
        (turn_rad, distance_m), by_errors = lengths(step), _by_steady_errors(step)
        extra = by_errors @ self.steady_errors
        # Regressed on the step itself, its noise would pass for a scale above 1. So the matched
        # velocity stands in for it, as an instrumental variable.
        if self._velocity is not None and self._elapsed_s < _SHORTEST_S:
            by_errors = _by_steady_errors(
                (self._velocity @ self.map_T_base[:3, :3].T).ravel() * elapsed_s
            )
        pose = moved(pose, extra)
        pose[:3, 3] += rotation_of(extra[:3] / 2) @ step[3:] - step[3:]
        jacobian = np.eye(9)
        jacobian[:6, 6:], jacobian[3:6, :3] = by_errors, -cross_matrix(step[3:])

        travel_m = distance_m + _STANDING_MPS * elapsed_s
        heading, position = _drift(self._settings, travel_m, turn_rad)
        share = 0.0 if self._settings.planar else _OFF_PLANE_SHARE
        variances = np.array([share * heading, heading, position, share * position])
        # The factors leave the user's terms alone. No setting describes tilt or height.
        fixed = np.array([0.0, *_drift(self._fixed, travel_m, turn_rad), 0.0])
        self._learnt_variances = ((variances - fixed) * self.noise_factors)[GROUPS]
        self.step_variances = fixed[GROUPS] + self._learnt_variances
        self._turn_by_errors = by_errors[2]
        self.step_bias = (by_errors @ self._covariance[6:, 6:] @ by_errors.T).diagonal()
        change = self._steady_variances * _STEADY_CHANGE**2 * distance_m
        noise = np.diag(np.concatenate([self.step_variances, change]))
        self._covariance = jacobian @ self._covariance @ jacobian.T + noise
        self.map_T_base, self._elapsed_s = pose, self._elapsed_s + elapsed_s

    def measure_turn(self, turn_rad: float, variance: float) -> float:
        """Update the latest step by a gyroscope. Returns the wheels' error if they slid."""
        innovation = turn_rad - motion_between(self._turned_from, self.map_T_base)[2]
        own = self.step_variances[2]
        cross = self._covariance[:, 6:] @ self._turn_by_errors
        total = own + self.step_bias[2] + variance
        if innovation**2 > _SLID_SIGMAS**2 * total:
            self.map_T_base = moved(self.map_T_base, innovation * np.eye(6)[2])
            self._covariance[2, 2] += variance
            self.step_variances[2] += variance
            return float(innovation)
        cross[2] += own
        self._covariance = self._covariance - np.outer(cross, cross) / total
        self.map_T_base = moved(self.map_T_base, cross[:6] * innovation / total)
        self.steady_errors += cross[6:] * innovation / total
        self._learnt_variances[2] *= (variance / (own + variance)) ** 2
        self.step_variances[2] *= variance / (own + variance)
        return 0.0

    def coast(self, elapsed_s: float, range_m: float) -> None:
        """Predict at constant velocity. Vehicles in wider scenes are faster."""
        pose, span_s = self.map_T_base, min(max(elapsed_s, 0.01), _COASTING_S)
        self._elapsed_s += elapsed_s
        if self._velocity is None:
            unknown = np.array([_FIRST_SPEED_RADPS, _FIRST_SPEED_RADPS * range_m])
        else:
            unknown = np.array([_ACCELERATION_RADPS2, _ACCELERATION_MPS2]) * max(span_s, 0.1)
            velocity = (self._velocity @ pose[:3, :3].T).ravel()
            self.map_T_base = moved(pose, velocity * min(elapsed_s, _COASTING_S))
        self.step_variances = np.repeat(unknown * span_s, 3) ** 2
        self._covariance[:6], self._covariance[:, :6] = 0, 0
        self._covariance[:6, :6] = np.diag(self.step_variances)

    def coasted(self) -> Array:
        """Where the base would be had it kept its last matched velocity."""
        if self._velocity is None:
            return self._before
        return moved(
            self._before, (self._velocity @ self._before[:3, :3].T).ravel() * self._elapsed_s
        )

    def jump(self, map_T_base: Array, covariance: Array) -> None:
        """The prediction was wrong: go on from a pose that was found without it."""
        self._covariance[:6], self._covariance[:, :6] = 0, 0
        self._covariance[:6, :6] = covariance
        self.map_T_base = map_T_base

    def stop(self, map_T_base: Array, is_at_rest: bool = False) -> None:
        """Start from that pose, at rest or with no knowledge of the velocity."""
        self.map_T_base = self._before = map_T_base
        self._velocity, self._elapsed_s = np.zeros((2, 3)) if is_at_rest else None, 0.0

    def correct(self, found: Alignment, learn: bool) -> None:
        """For information H and innovation v: S^-1 = (1 + H P)^-1 H; u = S^-1 v = -gradient."""
        information, cross = found.information, self._covariance[:, :6]
        precision = np.linalg.solve(np.eye(6) + information @ self.covariance, information)
        if learn:
            # What contradicts the odometry may be a walker, and tells nothing of its errors.
            self.steady_errors -= cross[6:] @ (found.gradient * (found.conflicts < GATED))
            self._learn_noise(found, precision)
        covariance = self._covariance - cross @ precision @ cross.T
        self._covariance = (covariance + covariance.T) / 2
        self.map_T_base = pose = orthonormal(found.map_T_base)
        if self._elapsed_s >= _SHORTEST_S:
            step = motion_between(self._before, pose).reshape(2, 3) @ pose[:3, :3]
            velocity = step / self._elapsed_s
            if self._velocity is not None:  # smooth the linear velocity; turns start abruptly
                kept = math.exp(-self._elapsed_s / _SMOOTHING_S)
                velocity[1] += kept * (self._velocity[1] - velocity[1])
            self._velocity, self._before, self._elapsed_s = velocity, pose, 0.0

    def _learn_noise(self, found: Alignment, precision: Array) -> None:
        """Gradient ascent on the innovations' log likelihood: d/d variance = (u^2 - S^-1) / 2."""
        seen = np.bincount(GROUPS, found.gradient**2 * self._learnt_variances)
        expected = np.bincount(GROUPS, precision.diagonal() * self._learnt_variances)
        # A walker contradicts the odometry along one axis, and noise along all axes of a group.
        gated = _STEEPEST * np.minimum.reduceat(found.conflicts, [0, 2, 3, 5])
        slopes = np.minimum((seen - expected) / (expected + 0.01) + gated, _STEEPEST)
        factors = self.noise_factors * np.exp(_LEARNING_RATE * slopes)
        self.noise_factors = np.minimum(np.maximum(factors, _LEAST_FACTOR), _MOST_FACTOR)


def _drift(noise: OdometrySettings, travel_m: float, turn_rad: float) -> tuple[float, float]:
    """The variances of heading and of position that a step adds."""
    return noise.drift(travel_m, turn_rad)[1], noise.drift(travel_m + _TURN_AS_M * turn_rad, 0.0)[0]


def _by_steady_errors(step: Array) -> Array:
    """The derivative of a step by the steady errors."""
    jacobian = np.zeros((6, 3))
    jacobian[2, :2], jacobian[3:, 2] = (step[2], lengths(step)[1]), step[3:]
    return jacobian
