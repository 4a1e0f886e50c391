"""Bayesian moment matching of a Dirichlet-normal-gamma (Greiff, Zhang, Lew and Subosits).

`normal_gammas[k, j]` is (mu, lambda, alpha, beta) of property j on class k.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model.student import log_gamma_ratio

MIN_ALPHA = 1.25  # at alpha = 1 the predictive variance is infinite


def forget(normal_gammas: Array, priors: Array, kept: float) -> None:
    """The prediction (17), on the natural parameters: p^kept * prior^(1 - kept)."""
    mu, fresh = normal_gammas[..., 0].copy(), (1 - kept) * priors
    gap = priors[..., 0] - mu
    normal_gammas *= kept
    normal_gammas += fresh
    pull = gap * fresh[..., 1]
    step = pull / normal_gammas[..., 1]
    normal_gammas[..., 0] = mu + step
    normal_gammas[..., 3] += 0.5 * pull * (gap - step)


def log_likelihoods(normal_gammas: Array, values: Array) -> Array:
    """log c* of each class, (12c): a product of Student-t densities."""
    mu, lam, alpha, beta = _planes(normal_gammas.transpose(2, 0, 1).copy())
    width = beta * (2 + 2 / lam)
    log_peaks = log_gamma_ratio(alpha) - 0.5 * np.log(np.pi * width)
    return (log_peaks - (alpha + 0.5) * np.log1p((values - mu) ** 2 / width)).sum(1)


def update(
    concentrations: Array,
    normal_gammas: Array,
    values: Array,
    updatable: Array | bool = True,
    log_likelihood: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Lines 6 to 9 of Algorithm 1. The `updatable` classes' normal-gammas change in place.

    Returns the new Dirichlet, each class's responsibility for the measurement (12d), and the
    classes' likelihoods (12c) relative to the largest.
    """
    if log_likelihood is None:
        log_likelihood = log_likelihoods(normal_gammas, values)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    shares = concentrations * likelihood / (concentrations @ likelihood)
    match_normal_gammas(normal_gammas, values, shares * updatable)
    return _match_dirichlet(concentrations, shares), shares, likelihood


def match_normal_gammas(normal_gammas: Array, values: Array, shares: Array) -> None:
    """Project (1 - r) NG + r NG* on one normal-gamma, (13a-d), with mu = E[m tau] / E[tau].

    It uses central moments, so that no variance is a difference of large numbers.
    """
    mu, lam, alpha, beta = _planes(matched := normal_gammas.transpose(2, 0, 1).copy())
    r = shares.repeat(len(values)).reshape(mu.shape)
    q, lam_new, alpha_new = 1 - r, lam + 1, alpha + 0.5
    error = values - mu
    step = error / lam_new  # mu* - mu, (12a)
    tau, tau_new = alpha / beta, alpha_new / (beta + 0.5 * lam * step * error)  # (12b)
    old, new = q * tau, r * tau_new
    mean = old + new
    variance = old * tau / alpha + new * tau_new / alpha_new + q * r * (tau - tau_new) ** 2
    shift = step * new / mean
    mu += shift
    np.reciprocal(q / lam + r / lam_new + old * shift * step, out=lam)
    np.maximum(mean * mean / variance, MIN_ALPHA, out=alpha)
    np.divide(alpha, mean, out=beta)
    np.copyto(normal_gammas.transpose(2, 0, 1), matched, where=r > 0)


def _planes(array: Array) -> tuple[Array, Array, Array, Array]:
    """The four planes by index: faster than unpacking, which raises an IndexError to stop."""
    return array[0], array[1], array[2], array[3]


def _match_dirichlet(concentrations: Array, shares: Array) -> Array:
    """Project sum_j r_j D(a + 1_j) on one Dirichlet with the same E[w_i] and sum of E[w_i^2].

    For two classes this is (13e).
    """
    counted = concentrations + shares
    total = float(counted.sum())
    spread = 1 - float(counted @ counted) / total**2
    between = (1 - float(shares @ shares)) / total**2
    if spread - between < 1e-9:  # one class holds everything
        return counted
    return counted * ((spread - between) / (spread + total * between))
