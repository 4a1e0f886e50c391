"""What a change of speed or a turn says about friction.

The ground gives the body at most mu times the normal force: |f_xy| / f_z <= mu, with equality in
a slide. The wheels tell what was demanded and the IMU what was delivered. The two are compared by
how quickly each makes the same change, and not sample by sample, so their clocks may differ.
"""

from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.traction.signals import (
    GRAVITY_MPS2,
    STEP_S,
    Motion,
    running_mean,
    steps,
)

CLOCK_S = 1.3  # the most by which the wheels' and the IMU's clocks may differ
SLIDE_S = 1.0  # the longest stretch over which a force is averaged
LEAST_CHANGE_MPS = 0.4
LEAST_DEMAND_MPS2 = 0.8
LEAST_BOUND = 0.2  # nearly all ground withstands less

_RISE = 0.8  # the part of a change that is timed, since its ends are rounded
_LEAST_FRICTION = 0.03  # wet ice gives more; wheels that get less are not driving the robot
_MOST_FRICTION = 1.3  # no tyre gives more
_COMPLIANCE_S = 0.1  # tyres and suspension spread a change by about this, although they grip
_FOLLOWS = 0.5  # creep and skid steering lose less than this part of a demand
_SCALE_ERROR, _OFFSET_MPS2 = 0.1, 0.2  # of the wheels' size, and of the acceleration
_LIFT_MPS, _BUMP_SLOPE, _TIPPING_RADPS = 0.4, 0.3, 0.3
_FLAT = 1.1  # peak over median of a force that has saturated


class Outcome(Enum):
    SLID, GRIPPED, GENTLE = "slid", "gripped", "gentle"
    NO_RESPONSE, JOLT = "no_response", "jolt"


@dataclass
class Verdict:
    outcome: Outcome
    start: int  # the steps over which it holds, on the wheels' clock
    end: int
    friction: float = 0.0  # measured if it slid, and a lower bound if it gripped
    late: int | None = None  # the steps by which the IMU's stamps were late, if that showed


def speed_changes(speed_mps: Array) -> list[tuple[int, int]]:
    """The first and last step of each brisk change in the wheels' speed."""
    span = steps(0.3)  # longer than a slow encoder holds its value
    rates = (speed_mps[span:] - speed_mps[:-span]) / (span * STEP_S)
    signs = np.sign(rates) * (np.abs(rates) > LEAST_DEMAND_MPS2)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    runs = [(a, b - 1 + span) for a, b in pairwise(edges) if signs[a]]
    return [(a, b) for a, b in runs if abs(speed_mps[b] - speed_mps[a]) >= LEAST_CHANGE_MPS]


def judge_speed_change(motion: Motion, first: int, last: int) -> Verdict:
    wheels = motion.speed_mps[first : last + 1]
    sign, change_mps = np.sign(wheels[-1] - wheels[0]), abs(wheels[-1] - wheels[0])
    start, wheels_s = _quickest(sign * wheels, _RISE * change_mps)
    start += first
    # The wheels' change may have begun at any time since their last reading.
    held = np.diff(np.flatnonzero(motion.updates[first : last + 1]))
    hold_s = STEP_S * (np.median(held) if len(held) else 1)
    demand_mps2 = _RISE * change_mps / (wheels_s + hold_s)

    earliest = max(first - steps(CLOCK_S), 0)
    body = motion[earliest : last + steps(CLOCK_S + SLIDE_S / 2)]
    speed = STEP_S * np.concatenate([[0], (sign * body.acceleration_mps2.real).cumsum()])
    spans = range(min(steps(SLIDE_S), len(body)), 0, -5)
    most_mps = max((speed[n:] - speed[:-n]).max() for n in spans)
    gain_mps = min(_RISE * change_mps, most_mps)
    if gain_mps < _LEAST_FRICTION * GRAVITY_MPS2 * SLIDE_S:
        return Verdict(Outcome.NO_RESPONSE, start, last)
    begin, body_s = _quickest(speed, gain_mps)
    delivered_mps2, during = gain_mps / body_s, body[begin : begin + steps(body_s) + 1]
    end = start + steps(min(change_mps / delivered_mps2, SLIDE_S + wheels_s))
    around = body[max(begin - steps(0.5), 0) : begin + len(during) + steps(0.5)]
    peak_mps2 = np.abs(running_mean(body.force_mps2, 3)).max()
    if peak_mps2 > _MOST_FRICTION * GRAVITY_MPS2 or not _is_on_ground(around):
        return Verdict(Outcome.JOLT, start, end)

    inner = during[1:-1] if len(during) > 3 else during
    used = _friction_used(inner)
    pull = sign * inner.acceleration_mps2.real
    is_flat = running_mean(pull, min(3, len(pull))).max() < _FLAT * np.median(pull)
    # A flat-topped force that makes the whole change, but more slowly, has saturated. Any other
    # must fall far short of the demand, in its quickest half too, or wheels of a misjudged size
    # would seem to slide.
    is_whole = most_mps > (1 - _SCALE_ERROR) * change_mps
    is_slower = delivered_mps2 < (1 - _SCALE_ERROR) * demand_mps2 - _OFFSET_MPS2
    briskest_mps2 = max(gain_mps / 2 / _quickest(speed, gain_mps / 2)[1], delivered_mps2)
    slowest_grip_mps2 = _RISE * change_mps / (wheels_s + hold_s + _COMPLIANCE_S)
    if (
        is_flat and is_whole and is_slower
    ) or briskest_mps2 + _OFFSET_MPS2 < _FOLLOWS * slowest_grip_mps2:
        return Verdict(Outcome.SLID, start, end, used)
    explained = _RISE * change_mps / wheels_s / delivered_mps2  # the rest came from bumps
    if explained < _FOLLOWS:
        return Verdict(Outcome.JOLT, start, end)
    return _gripped(start, end, used * min(explained, 1.0), earliest + begin - start)


def judge_turn(motion: Motion, start: int) -> Verdict:
    """A steady turn over `SLIDE_S` from that step demands the centripetal force v w."""
    count, end = steps(SLIDE_S), start + steps(SLIDE_S)
    body = motion[max(start - steps(CLOCK_S), 0) : end + steps(CLOCK_S)]
    demand_mps2 = _least(motion.speed_mps[start:end]) * _least(running_mean(body.turn_radps, count))
    if abs(demand_mps2) < LEAST_DEMAND_MPS2:
        return Verdict(Outcome.GENTLE, start, end)
    delivered = running_mean(body.acceleration_mps2, count)
    if np.abs(delivered).max() > _MOST_FRICTION * GRAVITY_MPS2 or not _is_on_ground(body):
        return Verdict(Outcome.JOLT, start, end)
    used = np.abs(running_mean(body.force_mps2, count)) / body.normal_mps2.mean()
    if used.max() < _LEAST_FRICTION:
        return Verdict(Outcome.NO_RESPONSE, start, end)
    if np.abs(delivered).max() < _FOLLOWS * abs(demand_mps2):
        return Verdict(Outcome.SLID, start, end, float(used.max()))
    return _gripped(start, end, float(min(used.min(), abs(demand_mps2) / GRAVITY_MPS2)))


def _gripped(start: int, end: int, bound: float, late: int | None = None) -> Verdict:
    if bound < LEAST_BOUND:
        return Verdict(Outcome.GENTLE, start, end)
    return Verdict(Outcome.GRIPPED, start, end, bound, late)


def _quickest(values: Array, rise: float) -> tuple[int, float]:
    """The step from which the values rise by that much in the least time, and that time."""
    above = np.triu(values[None] - values[:, None] >= rise - 1e-9)
    starts = np.flatnonzero(above.any(1))
    ends = above[starts].argmax(1)
    excess = (values[ends] - values[starts] - rise) / (values[ends] - values[ends - 1])
    durations = ends - starts - excess
    return int(starts[durations.argmin()]), float(durations.min()) * STEP_S


def _least(values: Array) -> float:
    """The value nearest zero, or zero if the sign changes."""
    return float(np.clip(0, values.min(), values.max()))


def _friction_used(motion: Motion) -> float:
    return float(abs(motion.force_mps2.mean()) / motion.normal_mps2.mean())


def _is_on_ground(motion: Motion) -> bool:
    """Whether the ground bore the robot's weight, and it neither rose nor tipped."""
    weight_mps2 = motion.normal_mps2.mean()
    rise_mps = STEP_S * np.ptp((motion.normal_mps2 - weight_mps2).cumsum())
    bumps_mps = _BUMP_SLOPE * np.abs(motion.speed_mps).max()
    is_level = rise_mps < _LIFT_MPS + bumps_mps and abs(motion.tilt_radps.mean()) < _TIPPING_RADPS
    return bool(is_level and abs(weight_mps2 / GRAVITY_MPS2 - 1) < 0.2)
