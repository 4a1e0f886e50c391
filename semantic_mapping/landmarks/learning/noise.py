"""The noise of the odometry and of the detector, by variance component estimation.

A landmark that is seen twice lies in two places of `odom`. Their horizontal difference r has the
mean -B c, for the steady errors c, and the covariance S = sum_k v_k A_k. B and each A_k are known
from the geometry (see `samples`). The variances v maximise a Student-t composite likelihood of
many such r, under a log-normal prior, by Fisher scoring: the score is
tr(S^-1 A_k (w S^-1 r r' - I)) / 2, and the information tr(S^-1 A_k S^-1 A_l) / 2. The steady
errors follow by generalised least squares. Neither the map nor the filter's covariance enters.
"""

from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.learning.samples import Samples


class Deviations(NamedTuple):
    """The square roots of the variance components, in the order of the samples' designs."""

    translation: float  # as in the odometry's settings
    rotation: float
    turn: float
    white_m: float = 0.2  # of a detection without covariance
    white_share: float = 1.0  # of the deviation that a detection states
    shared_per_size: float = 0.15
    shared_per_range: float = 0.007
    shared_share: float = 0.3


ON_WHEELS = Deviations(0.02, 0.005, 0.02)
IN_SPACE = Deviations(0.01, 0.003, 0.005)  # odometry from cameras, LiDAR or an IMU
LEAST = Deviations(1e-3, 1e-4, 1e-3, 0.02, 0.05, 0.005, 1e-4, 0.02)
MOST = Deviations(0.3, 0.2, 0.4, 2.0, 10.0, 0.5, 0.1, 5.0)

# The prior of a log variance: a deviation may well be off by a factor of two. Odometry that is poor
# in one way tends to be so in all, which settles the term that the samples tell least of.
_IS_ODOMETRY = np.arange(len(ON_WHEELS)) < 3
_PRIOR_INFORMATION = np.linalg.inv(
    np.diag(2.5 - 1.5 * _IS_ODOMETRY) + 1.5 * np.outer(_IS_ODOMETRY, _IS_ODOMETRY)
)
_STEADY_INFORMATION = np.diag([0.03**-2, 0.01**-2, 0.03**-2])
_FREEDOM = 4.0  # of the t distribution
_SAMPLE_WEIGHT, _OVERLAP_FRAMES = 0.3, 30  # samples overlap, and long ones overlap more
_SIGNIFICANT = 2.5  # deviations
_ROUNDS = 2
_SHARED = 5  # the first of the shared error's components
_SHARED_SIGMAS = 1.5  # lower than _SIGNIFICANT, since to overlook that error is the worse mistake


class NoiseEstimator:
    def __init__(self) -> None:
        self.deviations = self.prior = ON_WHEELS
        self.steady = np.zeros(3)  # as the calibration of `odometry.calibrated_step`
        self.proven = np.zeros(3)  # the steady errors, with 0 for those that are not significant
        self.has_shared_error = False

    def fit(self, samples: Samples) -> None:
        """Improve the estimates."""
        designs, raw, slopes, sizes, lags = samples.arrays()
        size = raw.shape[1]
        unused = ((np.arange(size) >= sizes[:, None]) + 1e-8)[:, None] * np.eye(size)
        # A long sample shares its drift with many others. It tells more of a mean than a variance.
        for_mean = _SAMPLE_WEIGHT / (1 + lags / _OVERLAP_FRAMES)
        for_variance = _SAMPLE_WEIGHT / (1 + (lags / _OVERLAP_FRAMES) ** 2)[:, None, None]
        logs, prior = 2 * np.log(self.deviations), 2 * np.log(self.prior)
        for _ in range(_ROUNDS):
            scales = np.exp(logs) * (_FREEDOM - 2) / _FREEDOM  # of the t with those variances
            inverse = np.linalg.inv(np.tensordot(designs, scales, (1, 0)) + unused)
            residuals = raw + slopes @ self.steady
            whitened = (inverse @ residuals[..., None])[..., 0]
            weights = (_FREEDOM + sizes) / (_FREEDOM + (whitened * residuals).sum(axis=1))
            excess = weights[:, None, None] * whitened[:, None] * whitened[..., None] - inverse
            score = scales * np.einsum("nkij,nij->k", designs, excess * for_variance) / 2
            shares = (inverse * np.sqrt(for_variance))[:, None] @ designs
            information = np.tensordot(shares, shares, ([0, 2, 3], [0, 3, 2])) / 2
            information = information * scales * scales[:, None]
            information += _PRIOR_INFORMATION
            step = np.linalg.solve(information, score - _PRIOR_INFORMATION @ (logs - prior))
            logs = np.clip(logs + step.clip(-1, 1), 2 * np.log(LEAST), 2 * np.log(MOST))

            pulls = inverse @ slopes * (for_mean * weights)[:, None, None]
            covariance = np.linalg.inv(
                np.einsum("nia,nib->ab", pulls, slopes) + _STEADY_INFORMATION
            )
            self.steady = -covariance @ np.einsum("nia,ni->a", pulls, raw)
        self.proven = self.steady * (self.steady**2 > _SIGNIFICANT**2 * covariance.diagonal())
        self.has_shared_error = (
            _shared_significance(information - _PRIOR_INFORMATION) > _SHARED_SIGMAS**2
        )
        self.deviations = Deviations(*np.exp(logs / 2).tolist())


def _shared_significance(information: Array) -> float:
    """The shared error's squared ratio of variance to standard error, with the rest unknown."""
    rest = information[:_SHARED, :_SHARED] + _PRIOR_INFORMATION[:_SHARED, :_SHARED]
    cross = information[:_SHARED, _SHARED:].sum(axis=1)
    return float(information[_SHARED:, _SHARED:].sum() - cross @ np.linalg.solve(rest, cross))
