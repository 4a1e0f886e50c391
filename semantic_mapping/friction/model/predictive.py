"""The predictive distribution of a measurement: a mixture of Student-t distributions."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model.student import Student, log_gamma_ratio

LOWER_PROBABILITY = 0.05

_ROWS = 16  # rows per matrix product: few enough that BLAS starts no threads
_KNOTS = np.sinh(np.linspace(-4.5, 4.5, 37))  # offsets from a class's mean, in units of its scale
_KNOT_SPACINGS = np.gradient(_KNOTS)


class Predictive:
    """The posterior predictive of K classes and J properties, for N rows of class weights."""

    def __init__(self, normal_gammas: Array) -> None:
        mu, lam, alpha, beta = np.moveaxis(normal_gammas, -1, 0)
        self._means = mu.copy()
        self._dofs = 2 * alpha
        self._scales = np.sqrt(beta * (lam + 1) / (alpha * lam))
        self._log_peaks = log_gamma_ratio(alpha)
        self._log_peaks -= np.log(self._scales * np.sqrt(np.pi * self._dofs))
        self._tables: dict[int, tuple[Array, Array, Array]] = {}

    def mean_and_stddev(self, weights: Array) -> tuple[Array, Array]:
        centre = self._means.mean(0)
        offsets = self._means - centre
        mean = weights @ offsets
        square = weights @ (offsets**2 + self._scales**2 * self._dofs / (self._dofs - 2))
        return centre + mean, np.sqrt(np.maximum(square - mean**2, 0))

    def log_density(self, weights: Array, values: Array) -> Array:
        """The log density of each row of `values` [N, J] under its row of weights."""
        z = (values[:, None] - self._means) / self._scales
        log_classes = (self._log_peaks - (self._dofs + 1) / 2 * np.log1p(z**2 / self._dofs)).sum(-1)
        with np.errstate(divide="ignore"):  # a weight may be zero
            return np.logaddexp.reduce(log_classes + np.log(weights), axis=1)

    def lower(self, weights: Array) -> Array:
        """The 5% quantile of each mixture, [N, J]."""
        return np.stack([self._quantile(weights, j) for j in range(self._means.shape[1])], -1)

    def _quantile(self, weights: Array, j: int) -> Array:
        """Bracket the quantile between two knots, then invert the CDF's cubic Hermite spline."""
        knots, cdf, pdf = self._table(j)
        padded = np.zeros((-(-len(weights) // _ROWS) * _ROWS, len(cdf)))
        padded[: len(weights)] = weights
        mixed = (padded.reshape(-1, _ROWS, len(cdf)) @ cdf).reshape(-1, len(knots))[: len(weights)]
        right = (mixed > LOWER_PROBABILITY).argmax(1)
        left, rows = right - 1, np.arange(len(weights))
        width = knots[right] - knots[left]
        start, rise = mixed[rows, left] - LOWER_PROBABILITY, mixed[rows, right] - mixed[rows, left]
        slope, end_slope = (
            width * np.einsum("nk,nk->n", weights, pdf.take(i, 0)) for i in (left, right)
        )
        square, cube = 3 * rise - 2 * slope - end_slope, slope + end_slope - 2 * rise
        t = -start / rise
        for _ in range(3):
            error = start + t * (slope + t * (square + t * cube))
            gradient = np.maximum(slope + t * (2 * square + 3 * t * cube), 0.1 * rise)
            t = (t - error / gradient).clip(0, 1)
        return knots[left] + t * width

    def _table(self, j: int) -> tuple[Array, Array, Array]:
        """Knots [G] that resolve every class, the classes' CDFs [K, G] and densities [G, K]."""
        if j not in self._tables:
            mean, scale = self._means[:, j, None], self._scales[:, j, None]
            student = Student(self._dofs[:, j])
            # A mixture's quantile lies between the lowest and the highest of its classes'
            # quantiles.
            own = mean + scale * student.lower_quantiles(LOWER_PROBABILITY)[:, None]
            ends = (own - 0.01 * scale).min(), (own + 0.01 * scale).max()
            # Rounding to powers of two lets classes that overlap share their knots.
            lattice = 2.0 ** np.floor(np.log2(scale * _KNOT_SPACINGS))
            knots = np.round((mean + scale * _KNOTS) / lattice) * lattice
            knots = np.unique(np.append(knots.clip(*ends), ends))
            z = (knots - mean) / scale
            self._tables[j] = knots, student.cdf(z), (student.pdf(z) / scale).T.copy()
        return self._tables[j]
