"""Algorithm 1 of Rosen, Mason and Leonard (2016), on one number for each object.

The paper carries the likelihood p(Y|t_N) and the partial evidence L(Y). The belief (9) needs only
the odds that the object has gone, o = L(Y) / (p(Y|t_N) S(t_N)), whose logarithm cannot underflow.
"""

import numpy as np

from semantic_mapping.core.geometry import Array

PRESENT = -np.inf
"""The log odds of an object at its first detection."""


def predict(log_odds: Array, hazard: Array) -> Array:
    """o' = (o + 1 - s) / s, where s = exp(-hazard) is the chance of surviving: (13) and (14)."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(log_odds, np.log(-np.expm1(-hazard))) + hazard


def evidence(detected: Array, miss: Array | float, false_alarm: Array | float) -> Array:
    """An observation's log likelihood ratio: log p(y|gone) / p(y|present), from (11) and (14)."""
    return np.log(np.where(detected, false_alarm / (1 - miss), (1 - false_alarm) / miss))


def belief(log_odds: Array) -> Array:
    """The probability that the object is still there, (9)."""
    return np.exp(-np.logaddexp(0.0, log_odds))
