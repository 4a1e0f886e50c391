"""Student's t distribution. SciPy has it too, but would add a third to the node's memory."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array

# log Gamma(a + 1/2) - log Gamma(a) - log(a) / 2 is nearly linear in 1 / a, so it is tabulated.
_INVERSES = np.linspace(0, 1, 1025)
_EXCESSES = np.array(
    [0.0] + [math.lgamma(1 / x + 0.5) - math.lgamma(1 / x) + math.log(x) / 2 for x in _INVERSES[1:]]
)
_STEPS = np.linspace(0, 8, 385)  # a grid in asinh(z), which compresses the heavy tails
_Z, _DZ = np.sinh(_STEPS), np.cosh(_STEPS) * _STEPS[1]


def log_gamma_ratio(alpha: Array) -> Array:
    """log Gamma(alpha + 1/2) - log Gamma(alpha), for alpha of 1 or more."""
    return 0.5 * np.log(alpha) + np.interp(1 / alpha, _INVERSES, _EXCESSES)


class Student:
    """K standard t distributions, with 2 or more degrees of freedom; CDFs are good to 5e-5."""

    def __init__(self, dofs: Array) -> None:
        self._dofs = dofs[:, None]
        self._log_peaks = log_gamma_ratio(self._dofs / 2) - 0.5 * np.log(np.pi * self._dofs)
        masses = self.pdf(_Z) * _DZ
        self._areas = masses.cumsum(1) - (masses + masses[:, :1]) / 2  # from 0 to each of _Z

    def pdf(self, z: Array) -> Array:
        return np.exp(self._log_peaks - (self._dofs + 1) / 2 * np.log1p(z * z / self._dofs))

    def cdf(self, z: Array) -> Array:
        """The CDFs at z, which has one row for each distribution."""
        steps = np.minimum(np.arcsinh(np.abs(z)) / _STEPS[1], len(_STEPS) - 1.001)
        left = steps.astype(np.intp)
        low, high = (np.take_along_axis(self._areas, i, 1) for i in (left, left + 1))
        return 0.5 + np.copysign(low + (steps - left) * (high - low), z)

    def lower_quantiles(self, probability: float) -> Array:
        """Each distribution's quantile, for a probability under one half."""
        return -np.array([np.interp(0.5 - probability, areas, _Z) for areas in self._areas])
