"""Detections in the level frame: at the base, z up, x along the robot's heading."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import Detection
from semantic_mapping.core.geometry import Array, planar_pose, yaw_of
from semantic_mapping.settings.landmarks import DetectorSettings

_NOISE_FLOOR = 1e-4 * np.eye(2)


@dataclass
class PlanarDetection:
    """One detection, projected onto the level frame's x-y plane."""

    position: Array  # x, y
    covariance: Array
    height_m: float  # in odom
    class_name: str
    scores: dict[str, float]
    confident: bool  # whether the score is high enough to start a track


def level_pose(odom_T_base: Array) -> Array:
    """level_T_base: the base's roll and pitch, which odom and the map share, and its z in odom."""
    level_T_base = planar_pose(0, 0, -yaw_of(odom_T_base)) @ odom_T_base
    level_T_base[:2, 3] = 0
    return level_T_base


def to_planar(
    detection: Detection, level_T_base: Array, detector: DetectorSettings
) -> PlanarDetection | None:
    """Project a detection. None if it has no class, a non-finite value or an invalid covariance."""
    covariance = detection.covariance_base
    if covariance is None:
        covariance = np.eye(3) * detector.noise_m**2
    numbers = [*detection.position_base, *covariance.ravel(), *detection.scores.values()]
    if not detection.scores or not all(map(math.isfinite, numbers)):
        return None
    turn = level_T_base[:3, :3]
    position = turn @ detection.position_base
    flat = (turn @ covariance @ turn.T)[:2, :2] + _NOISE_FLOOR
    if flat[0, 0] <= 0 or flat[0, 0] * flat[1, 1] <= flat[0, 1] * flat[1, 0]:
        return None
    height_m = position[2] + level_T_base[2, 3]
    name, scores = detection.class_name, detection.scores
    confident = scores[name] >= detector.confident_score or not detector.confident_score
    return PlanarDetection(position[:2], flat, height_m, canonical(name), scores, confident)
