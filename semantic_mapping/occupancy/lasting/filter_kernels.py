"""The persistence filter of Rosen, Mason and Leonard (2016), on one voxel's evidence.

With o the odds that the voxel has gone, an observation y gives (eq. 11, 13 and 14)

    o' = (o + hazard) p(y | gone) / p(y | present)

and the sum is taken as the greater of its terms. Each ratio is raised to the frame's `weight`,
its share of an independent observation, so that the frame rate does not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.evidence import COUNT_STEPS, MOST_COUNT, ODDS_STEPS, SUREST
from semantic_mapping.core.jit import inner_kernel

_LEAST_MISS = 0.05  # P_M of a voxel that has never been missed
_MOST_MISS = 0.25  # a voxel that is missed far more often lies in the tail of the depth noise
_BLANK_MISS = 0.5  # P_M when a ray gives no return at all
_MOST_DOUBT = 2 * ODDS_STEPS  # a thing may be put where another has gone


class Look(NamedTuple):
    """One frame, as an observation."""

    number: int
    stamp_ms: int
    weight: float
    false_alarm: float  # P_F
    kind: int  # of the sensor: CAMERA, LIDAR or SCANNER


@inner_kernel
def count_hit(e: np.record, look: Look, share: float) -> None:
    e.hits = _counted(e.hits, look.weight * share)
    believe_hit(e, look, share)


@inner_kernel
def believe_hit(e: np.record, look: Look, share: float) -> None:
    _update(e, look.weight * share * math.log(look.false_alarm))


@inner_kernel
def count_pass(e: np.record, look: Look) -> None:
    """P_M is the voxel's own share of misses so far, so a fence takes longer to go than a box."""
    miss = min(max(e.passes / (e.hits + e.passes + COUNT_STEPS), _LEAST_MISS), _MOST_MISS)
    _update(e, look.weight * math.log((1 - look.false_alarm) / miss))
    e.passes = _counted(e.passes, look.weight)


@inner_kernel
def count_blank(e: np.record, look: Look) -> None:
    """Real surfaces drop out for long, so the longer a voxel was seen, the less this says."""
    _update(e, -look.weight * math.log(_BLANK_MISS) * 2 * COUNT_STEPS / max(e.hits, COUNT_STEPS))


@inner_kernel
def count_displaced(e: np.record, look: Look) -> None:
    """Its surface was measured in a neighbouring voxel instead."""
    _update(e, -look.weight * math.log(_LEAST_MISS))


@inner_kernel
def _update(e: np.record, log_ratio: float) -> None:
    steps = math.ceil(abs(log_ratio) * ODDS_STEPS)
    log_odds = e.log_odds_gone + (steps if log_ratio > 0 else -steps)
    e.log_odds_gone = min(max(log_odds, SUREST), _MOST_DOUBT)


@inner_kernel
def _counted(count: int, weight: float) -> int:
    return min(count + max(round(weight * COUNT_STEPS), 1), MOST_COUNT)
