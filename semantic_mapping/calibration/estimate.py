"""The best account of a sensor's steps: the hand-eye fit of either handedness, with the floor."""

import math
from dataclasses import dataclass, replace

import numpy as np

from semantic_mapping.calibration.floor import Floor, find_floor
from semantic_mapping.calibration.hand_eye import OFFSET, ROTATION, SCALE, TURN_SCALE, Fit, HandEye
from semantic_mapping.core.geometry import Array, angle_of

_CLEAR_COST = 8.0  # by which one handedness must beat the other
_CLEAR_GAIN = 0.6  # that an offset must bring, as a share of the cost that is left
_NEAR_RAD, _SAG_RAD = math.radians(10), math.radians(30)
_TURN_SCALE_SIGMA = 0.15
_FLOOR_GATE_RAD = math.radians(1.5)


@dataclass
class Estimate:
    fit: Fit
    floor: Floor | None
    is_ambiguous: bool = False  # the other handedness fits as well
    is_offset_clear: bool = False  # it explains much of the misfit, and not only some noise

    @property
    def is_near_stated(self) -> bool:
        fit = self.fit
        is_scaled = abs(math.log(fit.scale)) > 0.5
        return not (fit.is_mirrored or is_scaled) and angle_of(fit.rotation) < _SAG_RAD

    @property
    def shows_turns(self) -> bool:
        return bool(self.fit.sigmas[TURN_SCALE] < _TURN_SCALE_SIGMA)


def estimate(problem: HandEye, views: list[Array], height_m: float) -> Estimate:
    """`views` are as in `find_floor`, and empty unless the robot drives on a plane."""
    found = _best(problem, views, height_m)
    fit = found.fit
    if abs(fit.offset_s) > 2 * fit.sigmas[OFFSET]:
        untimed = problem.solve(replace(fit, offset_s=0.0), timed=True)
        # Without the step that gains most, since one registration may simply have failed.
        gain = np.sort(untimed.costs - fit.costs)[:-1].sum()
        found.is_offset_clear = bool(gain > _CLEAR_GAIN * fit.cost + _CLEAR_COST / 2)
    return found


def _best(problem: HandEye, views: list[Array], height_m: float) -> Estimate:
    """Motion on a plane is the same in a mirror that lies in that plane.

    So it cannot tell a mirrored camera from one that is upside down, but only one of the two has
    the floor below it.
    """
    fit = problem.solve(problem.retimed(Fit()))
    is_plain = (np.abs(np.log([fit.scale, fit.turn_scale])) < 0.3 + 2 * fit.sigmas[SCALE:]).all()
    if is_plain and fit.inlier_share > 0.7 and angle_of(fit.rotation) < _NEAR_RAD:
        return _with_floor(problem, fit, views)
    fit = min(fit, problem.solve(problem.start(mirrored=False)), key=lambda x: x.cost)
    mirror = problem.solve(problem.start(mirrored=True))
    if abs(fit.cost - mirror.cost) > max(_CLEAR_COST, 0.3 * min(fit.cost, mirror.cost)):
        return _with_floor(problem, min(fit, mirror, key=lambda x: x.cost), views)
    proper, mirrored = both = [_with_floor(problem, x, views) for x in (fit, mirror)]
    on_floor = [x for x in both if x.floor and x.floor.fits(height_m, x.fit.scale)]
    is_sag = angle_of(fit.rotation) < _SAG_RAD
    if len(on_floor) == 1 and (on_floor[0] is proper or not is_sag or _is_flip(mirrored.fit)):
        return on_floor[0]
    proper.is_ambiguous = not is_sag
    return proper


def _with_floor(problem: HandEye, fit: Fit, views: list[Array]) -> Estimate:
    up = fit.rotation[2]
    if not views or (floor := find_floor(views, up)) is None:
        return Estimate(fit, None)
    apart_rad = math.acos(min(floor.normal @ up, 1))
    if apart_rad > _FLOOR_GATE_RAD + 4 * math.hypot(*fit.sigmas[ROTATION][:2]):
        return Estimate(fit, None)  # a slope ahead, and not what the robot drives on
    return Estimate(problem.solve(fit, floor.normal), floor)


def _is_flip(fit: Fit) -> bool:
    """Whether a mirror alone explains it, with no rotation beside. Its trace is then 1."""
    return bool(np.trace(fit.rotation) > 2 * math.cos(math.radians(2)) - 1)
