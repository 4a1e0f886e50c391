"""Classes for what is known of one place alone, such as "slid 0.112" or "gripped 0.5".

Ground that no label explains has a friction of its own, drawn from the broad prior. A slide or a
lower bound there says nothing of other places, so its posterior is rounded to one of these fixed
classes, which never learn. A place thus needs no state beyond its Dirichlet.
"""

import math
import re
from statistics import NormalDist

_NAME = re.compile(r"#(slid|gripped) (\d+\.?\d*)")
_SLID_RATIO, _LEAST_SLID = 1.25, 0.03
_GRIPPED_STEP = 0.05
_LOWER_DEVIATIONS = 1.507  # the 5% quantile of a prior's predictive, a t with 4 degrees of freedom


def parse(name: str) -> tuple[bool, float] | None:
    """Whether it is a slide's class, and its friction; None for any other class."""
    match = _NAME.fullmatch(name)
    return (match[1] == "slid", float(match[2])) if match else None


def classes_for(friction: float, slid: bool) -> dict[str, float]:
    """Names and weights. A slide is shared between its two neighbours, which keeps its mean."""
    if not slid:
        return {f"#gripped {math.floor(friction / _GRIPPED_STEP + 1e-9) * _GRIPPED_STEP:.2f}": 1.0}
    friction = max(friction, _LEAST_SLID)
    low = _LEAST_SLID * _SLID_RATIO ** math.floor(math.log(friction / _LEAST_SLID, _SLID_RATIO))
    upper = min(max((friction / low - 1) / (_SLID_RATIO - 1), 0.0), 1.0)
    return {f"#slid {low:.3f}": 1 - upper, f"#slid {low * _SLID_RATIO:.3f}": upper}


def belief(slid: bool, friction: float, mean: float, stddev: float) -> tuple[float, float]:
    """Such a class's mean and deviation, given those of the broad prior."""
    if slid:
        return friction, 0.015 + 0.08 * friction  # the accelerometer's bias; load transfer
    # The mean and the 5% quantile of the broad prior, truncated at the bound.
    normal, z = NormalDist(), min((friction - mean) / stddev, 5.0)
    tail = 1 - normal.cdf(z)
    expected, lower = normal.pdf(z) / tail, normal.inv_cdf(1 - 0.95 * tail)
    return friction + stddev * (expected - z), stddev * (expected - lower) / _LOWER_DEVIATIONS
