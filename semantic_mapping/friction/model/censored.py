"""Bayesian moment matching for a censored measurement: y > b, where the paper has y itself.

The posterior keeps the form of (11). A class's likelihood c* becomes the tail of its Student-t
predictive t(y), and its normal-gamma becomes the mean of the conjugate posteriors (12) over that
tail: p(m, tau | y > b) = int_b^inf NG*(m, tau | y) t(y) dy / c*. The integral is a quadrature.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model.bmm import MIN_ALPHA
from semantic_mapping.friction.model.student import log_gamma_ratio

_EDGES = np.linspace(0, 1, 201) ** 2  # dense at the bound, where a far tail has all its mass
_NODES, _WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_REACH = 7.0  # in asinh(z)


def log_likelihoods(normal_gammas: Array, bound: float) -> Array:
    """log P(all properties exceed the bound), for each class."""
    return np.logaddexp.reduce(_tail(normal_gammas, bound)[1], axis=-1).sum(1)


def matched(normal_gammas: Array, bound: float, shares: Array) -> Array:
    """Project (1 - r) NG + r p(m, tau | y > b) on one normal-gamma, as (13a-d) do.

    `shares` are the classes' responsibilities r.
    """
    errors, log_masses = _tail(normal_gammas, bound)
    r = shares[:, None, None]
    weights = r * np.exp(log_masses - np.logaddexp.reduce(log_masses, axis=-1, keepdims=True))
    mu, lam, alpha, beta = np.moveaxis(normal_gammas, -1, 0)[..., None]
    steps = errors / (lam + 1)
    tau, taus = alpha / beta, (alpha + 0.5) / (beta + 0.5 * lam * steps * errors)

    def mean(unchanged: Array | float, updated: Array) -> Array:
        return (1 - r) * unchanged + (weights * updated).sum(-1, keepdims=True)

    precision = mean(tau, taus)
    variance = mean(
        tau**2 / alpha + (tau - precision) ** 2, taus**2 / (alpha + 0.5) + (taus - precision) ** 2
    )
    shift = mean(0.0, taus * steps) / precision
    spread = mean(1 / lam + tau * shift**2, 1 / (lam + 1) + taus * (steps - shift) ** 2)
    shape = np.maximum(precision**2 / variance, MIN_ALPHA)
    result = np.concatenate([mu + shift, 1 / spread, shape, shape / precision], -1)
    return np.where(r > 0, result, normal_gammas)


def _tail(normal_gammas: Array, bound: float) -> tuple[Array, Array]:
    """Nodes y - mu above the bound, and the log of the predictive's mass at each: [K, J, nodes]."""
    mu, lam, alpha, beta = np.moveaxis(normal_gammas, -1, 0)[..., None]
    scale = np.sqrt(beta * (lam + 1) / (alpha * lam))
    first = np.maximum(np.arcsinh((bound - mu) / scale), -_REACH)
    span = np.maximum(first, 0) + _REACH - first
    nodes = first + span * _NODES
    z = np.sinh(nodes)
    log_peaks = log_gamma_ratio(alpha) - 0.5 * np.log(2 * np.pi * alpha)
    log_densities = log_peaks - (alpha + 0.5) * np.log1p(z * z / (2 * alpha))
    return scale * z, log_densities + np.log(np.cosh(nodes) * span * _WIDTHS)
