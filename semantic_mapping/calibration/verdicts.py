"""From estimates to findings: what is wrong beyond doubt, and the settings that mend it.

A quantity is wrong if it is off by more than its tolerance and by `_SIGMAS` standard deviations.
It is confirmed if it is within its tolerance, and its standard deviation within half of that.
"""

import math
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import Any

import numpy as np

from semantic_mapping.calibration.estimate import Estimate
from semantic_mapping.calibration.findings import Finding, Verdict, setting_of
from semantic_mapping.calibration.hand_eye import OFFSET, ROTATION, SCALE, SHIFT
from semantic_mapping.calibration.sweep import Timing
from semantic_mapping.core.geometry import Array, angle_of, invert
from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.odometry.icp import motion_between, moved, rotation_of
from semantic_mapping.settings.sensor import SensorSettings

CLOCK, SWEEP, MOUNT, HANDEDNESS, UNITS = "clock", "sweep", "mount", "handedness", "scale"
LABEL_CLOCK = "labels' clock"

_SIGMAS = 4.0
_CLOCK_S, _LABEL_CLOCK_S = 0.04, 0.08
_ROTATION_RAD = np.radians([2.0, 2.0, 4.0])  # wheels also creep sideways
_POSITION_M = 0.3  # a skid-steered robot turns about a point of its own choice
_LOG_SCALE, _LOG_SLIP = math.log(1.15), math.log(1.35)
_USUAL_UNITS_PER_M = np.array([1, 10, 100, 256, 500, 1000, 2000, 4000, 5000, 8000, 10_000])
_QUARTER_TURNS = [
    turn
    for rows, signs in product(permutations(np.eye(3)), product((1, -1), repeat=3))
    if np.linalg.det(turn := np.array(rows) * signs) > 0
]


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
    if abs(error) > max(tolerance, _SIGMAS * sigma):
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


def mount(stated: Stated, found: Estimate) -> Finding:
    """Right angles are usual, so the rotation is one of those, and what is clearly beyond it."""
    fit, axes = found.fit, stated.base_T_sensor[:3, :3]
    mirror = np.diag([-1, 1, 1] if stated.is_optical else [1, -1, 1])
    rotation = fit.rotation @ axes @ mirror @ axes.T if fit.is_mirrored else fit.rotation
    squares = *_QUARTER_TURNS, *(axes @ _QUARTER_TURNS @ axes.T)  # about the base's axes or its own
    square = max(squares, key=lambda turn: float((turn * rotation).sum()))
    rest, sigmas = motion_between(_pose(square), _pose(rotation))[:3], fit.sigmas[ROTATION]
    verdicts = set(map(judge, rest, sigmas, _ROTATION_RAD))
    shifts = set(map(judge, fit.shift_m[:2], fit.sigmas[SHIFT], [_POSITION_M] * 2))
    is_square_off = angle_of(square) > 1 and angle_of(rotation) > _SIGMAS * sigmas[1:].max()
    is_turned = is_square_off or Verdict.WRONG in verdicts
    errors = zip(("roll", "pitch", "yaw"), _angles(rotation), sigmas, strict=True)
    measured = ", ".join(
        f"{name} {math.degrees(x):+.1f} +- {math.degrees(sigma):.1f}"
        for name, x, sigma in errors
        if 1e-5 < sigma < 0.2
    )
    measured = f"off by {measured} deg" if measured else "needs driving"
    if found.floor:
        measured += f"; {found.floor.height_m / fit.scale:.2f} m above the floor"
    if not is_turned and Verdict.WRONG not in shifts:
        verdict = Verdict.UNKNOWN if Verdict.UNKNOWN in verdicts else Verdict.CONFIRMED
        return stated.finding(MOUNT, verdict, measured)
    rotation = rotation_of(rest * (np.abs(rest) > np.maximum(3 * sigmas, _ROTATION_RAD / 4)))
    true = _pose(rotation @ square @ axes)
    is_shifted = np.abs(fit.shift_m) > np.maximum(_SIGMAS * fit.sigmas[SHIFT], 0.05)
    true[:3, 3] = stated.base_T_sensor[:3, 3] + fit.shift_m * is_shifted
    if not is_turned:
        cause = (
            f"'{stated.frame}' moves as if it sat {np.linalg.norm(fit.shift_m):.2f} m from where "
            "TF has its mount, unless the robot turns about another point than its odometry says."
        )
        return _remounted(stated, true, measured, cause, is_settled=False)
    cause = (
        f"The mount of '{stated.frame}' is rotated by "
        f"{math.degrees(angle_of(rotation @ square)):.1f} degrees from what TF says"
        + (", by its motion and the floor." if found.floor else ", by its motion.")
        + " Or else its data is mirrored; turns and a view of the floor would tell."
        * found.is_ambiguous
    )
    is_settled = not found.is_ambiguous and not (is_square_off and sigmas.max() > 0.05)
    return _remounted(stated, true, measured, cause, is_settled)


def dip(stated: Stated, nearest_m: Array) -> Finding | None:
    """A 2D scanner that sees the floor as a line, whose nearest point is given in `rays`."""
    pose, distance_m = stated.base_T_sensor, float(np.linalg.norm(nearest_m))
    normal = pose[:3, 2]
    above_m = pose[2, 3] - normal[:2] @ nearest_m / normal[2]
    if above_m < 0.03:
        return None  # TF says so too, or gives it no height
    tilt_rad = math.atan2(above_m, distance_m)
    true = moved(pose, np.r_[-nearest_m[1], nearest_m[0], 0, 0, 0, 0] * tilt_rad / distance_m)
    measured = f"dips by {math.degrees(tilt_rad):.1f} deg"
    cause = (
        f"The scan of '{stated.frame}' meets the floor {distance_m:.1f} m away, which looks like a "
        f"wall: its mount is tilted by about {math.degrees(tilt_rad):.1f} degrees. Level it."
    )
    return _remounted(stated, true, measured, cause, is_settled=True)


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


def _remounted(stated: Stated, true: Array, measured: str, cause: str, is_settled: bool) -> Finding:
    def numbers(pose: Array) -> list[float]:
        values = *pose[:3, 3].round(3), *np.round(_angles(pose), 4)
        return [float(x) + 0.0 for x in values]

    body = true @ invert(BODY_T_OPTICAL) if stated.is_optical else true
    names = "x", "y", "z", "roll", "pitch", "yaw"
    command = (
        "ros2 run tf2_ros static_transform_publisher "
        + " ".join(f"--{name} {x}" for name, x in zip(names, numbers(true), strict=True))
        + f" --frame-id {stated.base_frame} --child-frame-id {stated.frame}"
    )
    if stated.frame == stated.base_frame and not stated.units_per_m:
        cause += " Its driver puts the points into the base frame, so mend the transform it uses."
        return stated.finding(MOUNT, Verdict.WRONG, measured, cause)
    settings = stated.keys(mount=numbers(body))
    command *= stated.frame not in ("", stated.base_frame)
    return stated.finding(MOUNT, Verdict.WRONG, measured, cause, settings, command, is_settled)


def _angles(pose: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw. Looking straight up or down, the roll is taken as 0."""
    level = math.hypot(pose[0, 0], pose[1, 0])
    pitch = math.atan2(-pose[2, 0], level)
    if level < 1e-6:
        return 0.0, pitch, math.atan2(-pose[0, 1], pose[1, 1])
    return math.atan2(pose[2, 1], pose[2, 2]), pitch, math.atan2(pose[1, 0], pose[0, 0])


def _pose(rotation: Array) -> Array:
    pose = np.eye(4)
    pose[:3, :3] = rotation
    return pose


def _lateness(offset_s: float) -> str:
    return f"{abs(offset_s):.3g} s {'late' if offset_s < 0 else 'early'}"
