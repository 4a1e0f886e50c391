"""Findings about a sensor's mount, with the setting and the transform that mend it."""

import math
from itertools import permutations, product

import numpy as np

from semantic_mapping.calibration.estimate import Estimate
from semantic_mapping.calibration.findings import Finding, Verdict
from semantic_mapping.calibration.hand_eye import ROTATION, SHIFT
from semantic_mapping.calibration.verdicts import MOUNT, SIGMAS, Stated, judge
from semantic_mapping.core.geometry import Array, angle_of, invert
from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.odometry.icp import motion_between, moved, rotation_of

_ROTATION_RAD = np.radians([2.0, 2.0, 4.0])  # wheels also creep sideways
_POSITION_M = 0.3  # a skid-steered robot turns about a point of its own choice
_QUARTER_TURNS = [
    turn
    for rows, signs in product(permutations(np.eye(3)), product((1, -1), repeat=3))
    if np.linalg.det(turn := np.array(rows) * signs) > 0
]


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
    is_square_off = angle_of(square) > 1 and angle_of(rotation) > SIGMAS * sigmas[1:].max()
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
    is_shifted = np.abs(fit.shift_m) > np.maximum(SIGMAS * fit.sigmas[SHIFT], 0.05)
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
