"""From estimates to findings: what is wrong beyond doubt, and the settings that mend it.

A quantity is wrong if it is off by more than its tolerance and by `SIGMAS` standard deviations.
It is confirmed if it is within its tolerance, and its standard deviation within half of that.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semantic_mapping.calibration.estimate import Estimate
from semantic_mapping.calibration.findings import Finding, Verdict, setting_of
from semantic_mapping.calibration.hand_eye import OFFSET, SCALE
from semantic_mapping.calibration.sweep import Timing
from semantic_mapping.core.geometry import Array
from semantic_mapping.settings.sensor import SensorSettings

CLOCK, SWEEP, MOUNT, HANDEDNESS, UNITS = "clock", "sweep", "mount", "handedness", "scale"
LABEL_CLOCK = "labels' clock"

SIGMAS = 4.0
_CLOCK_S, _LABEL_CLOCK_S = 0.04, 0.08
_LOG_SCALE, _LOG_SLIP = math.log(1.15), math.log(1.35)
_USUAL_UNITS_PER_M = np.array([1, 10, 100, 256, 500, 1000, 2000, 4000, 5000, 8000, 10_000])


@dataclass
class Stated:
    """What TF and the settings say of one sensor."""

    frame: str
    base_frame: str
    base_T_sensor: Array
    settings: SensorSettings
    units_per_m: float  # of a depth image; 0 for a cloud or a scan
    is_retimed: bool  # its time_offset_s is a correction of ours
    companions: set[str] = field(default_factory=set)  # the frames of its colour and labels

    @property
    def is_optical(self) -> bool:
        return bool(self.units_per_m) or "optical" in self.frame

    def finding(self, quantity: str, *args: Any, **more: Any) -> Finding:
        return Finding(self.frame, quantity, *args, **more)

    def keys(self, **values: Any) -> dict[str, Any]:
        return {setting_of(self.frame, name): value for name, value in values.items()}


def judge(error: float, sigma: float, tolerance: float) -> Verdict:
    if abs(error) > max(tolerance, SIGMAS * sigma):
        return Verdict.WRONG
    return Verdict.CONFIRMED if max(abs(error), 2 * sigma) < tolerance else Verdict.UNKNOWN


def clock(stated: Stated, found: Estimate, sweep_shift_s: float) -> Finding:
    """`sweep_shift_s` is by how much earlier another timing puts the middle of the sweep."""
    offset_s, sigma_s = found.fit.offset_s + sweep_shift_s, found.fit.sigmas[OFFSET]
    verdict = judge(offset_s, sigma_s, _CLOCK_S)
    if stated.is_retimed and judge(offset_s, sigma_s, _CLOCK_S / 3) is Verdict.WRONG:
        verdict = Verdict.WRONG  # the first estimate came from bent sweeps
    elif verdict is Verdict.WRONG and not (found.is_offset_clear or sweep_shift_s):
        verdict = Verdict.UNKNOWN
    total_s = round(stated.settings.time_offset_s + offset_s, 3)
    measured = f"offset {total_s:+.3f} +- {sigma_s:.3f} s"
    if verdict is not Verdict.WRONG:
        return stated.finding(CLOCK, verdict, measured)
    cause = f"The stamps of '{stated.frame}' are {_lateness(total_s)}, against the odometry's."
    frames = sorted({stated.frame, *stated.companions})
    settings = {setting_of(frame, "time_offset_s"): total_s for frame in frames}
    return stated.finding(CLOCK, verdict, measured, cause, settings, "", True, False)


def label_clock(stated: Stated, frames: set[str], offset_s: float, sigma_s: float) -> Finding:
    verdict = judge(offset_s, sigma_s, _LABEL_CLOCK_S)
    total_s = round(stated.settings.label_offset_s + offset_s, 2)
    measured = f"offset {total_s:+.2f} +- {sigma_s:.2f} s from the depth's"
    if verdict is not Verdict.WRONG:
        return stated.finding(LABEL_CLOCK, verdict, measured)
    cause = (
        f"The labels of '{stated.frame}' are stamped {_lateness(total_s)}. Their network should "
        "copy the header of its image."
    )
    settings = {setting_of(x, "label_offset_s"): total_s for x in sorted({stated.frame, *frames})}
    return stated.finding(LABEL_CLOCK, verdict, measured, cause, settings, "", True, False)


def sweep(stated: Stated, is_settled: bool, timing: Timing | None) -> Finding:
    if timing is None:
        verdict = Verdict.CONFIRMED if is_settled else Verdict.UNKNOWN
        return stated.finding(SWEEP, verdict, "as stated" if is_settled else "needs quicker turns")
    duration_s, start = round(timing.duration_s, 4), timing.start
    measured, settings = "no skew within a sweep", stated.keys(deskew=False)
    if duration_s:
        order = "in reverse order" if duration_s < 0 else "in the order given"
        measured = f"{abs(duration_s):.3f} s, {order}{', from the middle beam' * bool(start)}"
        settings = stated.keys(sweep_s=duration_s, **({"sweep_start": start} if start else {}))
    cause = f"The beams of '{stated.frame}' are not timed as its messages say: {measured}."
    return stated.finding(SWEEP, Verdict.WRONG, measured, cause, settings, "", True, False)


def handedness(stated: Stated, found: Estimate, is_odometry_doubted: bool) -> Finding:
    fit, name = found.fit, f"'{stated.frame}'"
    if found.is_ambiguous or not found.shows_turns:
        return stated.finding(HANDEDNESS, Verdict.UNKNOWN, "needs turns")
    if not fit.is_mirrored:
        return stated.finding(HANDEDNESS, Verdict.CONFIRMED, "right-handed")
    if is_odometry_doubted:
        cause = f"The odometry turns the other way than both {name} and the IMU. Mend its sign."
        return stated.finding(HANDEDNESS, Verdict.WRONG, "the odometry is mirrored", cause)
    cause = (
        f"The data of {name} is mirrored: it turns right when the odometry turns left. "
        + ("" if stated.is_optical else "Its angles may run clockwise, or it hangs upside down. ")
        + "(If it is the odometry that has the wrong sign, mend that instead.)"
    )
    settings = stated.keys(mirrored=not stated.settings.mirrored)
    return stated.finding(HANDEDNESS, Verdict.WRONG, "mirrored", cause, settings, "", True)


def scale(stated: Stated, found: Estimate) -> Finding:
    """The sensor or the odometry may be wrong. Only the height above the floor tells which."""
    ratio, sigma, floor = found.fit.scale, found.fit.sigmas[SCALE], found.floor
    height_m = stated.base_T_sensor[2, 3]
    errors_m = [abs(floor.height_m / x - height_m) for x in (1, ratio)] if floor else [0, 0]
    is_sensors = bool(floor and floor.fits(height_m, ratio) and errors_m[1] < errors_m[0] / 2)
    verdict = judge(math.log(ratio), sigma, _LOG_SCALE if is_sensors else _LOG_SLIP)
    measured = f"{ratio:.3f} +- {ratio * sigma:.3f} times the odometry's distances"
    if verdict is not Verdict.WRONG:
        return stated.finding(UNITS, verdict, measured if sigma < 0.2 else "needs driving")
    cause = f"'{stated.frame}' measures {ratio:.2f} times the distance that the odometry does"
    if floor and floor.fits(height_m) and errors_m[0] < errors_m[1]:
        cause += ", and has the floor where TF says. Check the wheels' radius, and for slip."
        return stated.finding(UNITS, verdict, measured, cause)
    if not stated.units_per_m:
        cause += ". Check that its driver gives metres, the wheels' radius, and for slip."
        return stated.finding(UNITS, verdict, measured, cause)
    units_per_m = stated.units_per_m * ratio
    misfits = np.abs(np.log(_USUAL_UNITS_PER_M / units_per_m))
    is_usual = misfits.min() < max(0.07, 3 * sigma)
    units_per_m = _USUAL_UNITS_PER_M[misfits.argmin()] if is_usual else units_per_m
    is_settled = is_sensors and (is_usual or not (floor and floor.fits(height_m)))
    cause += ", and its height agrees." if is_settled else ". One of the two has the wrong unit."
    settings = stated.keys(depth_units_per_m=float(f"{units_per_m:.4g}"))
    return stated.finding(UNITS, verdict, measured, cause, settings, "", is_settled)


def misfit(stated: Stated) -> Finding:
    cause = (
        f"The motion of '{stated.frame}' does not fit the odometry, in any mount and at any clock "
        "offset up to 1 s. Check that both are on one clock, or set sensor.time_offset_s"
        + "; and that CameraInfo gives the lens's true focal length and distortion model"
        * bool(stated.units_per_m)
    )
    return stated.finding(MOUNT, Verdict.WRONG, "no mount fits", cause + ".")


def _lateness(offset_s: float) -> str:
    return f"{abs(offset_s):.3g} s {'late' if offset_s < 0 else 'early'}"
