"""Settings of the odometry, the detector and the object SLAM."""

from typing import Literal

from pydantic import field_validator

from semantic_mapping.settings.base import Section, setting


class OdometrySettings(Section):
    """How the odometry drifts, where its messages carry no covariance."""

    planar: bool = setting(
        False, "The robot stays on a plane, so only x, y and yaw drift.", auto=True
    )
    translation_noise: float = setting(
        0.02, "Position drift over 1 m.", "m/sqrt(m)", gt=0, auto=True
    )
    rotation_noise: float = setting(
        0.005, "Heading drift over 1 m.", "rad/sqrt(m)", gt=0, auto=True
    )
    turn_noise: float = setting(
        0.02, "Heading drift over a turn of 1 rad.", "rad/sqrt(rad)", ge=0, auto=True
    )
    calibration_error: float = setting(
        0.02,
        "Likely systematic error of distances and turns, as a share. If above 0, the actual error "
        "is estimated, with any heading bias.",
        ge=0,
        le=0.5,
        auto=True,
    )

    def drift(self, distance_m: float, turn_rad: float) -> tuple[float, float]:
        """The variances of position and of heading that so much travel and turning add."""
        heading = self.rotation_noise**2 * distance_m + self.turn_noise**2 * turn_rad
        return self.translation_noise**2 * distance_m, heading

    def calibration_shares(self) -> tuple[float, float]:
        """Factors of at most 1 on the usual systematic error of turns, and of distances.

        Odometry that drifts less than the default is taken to be as much better calibrated.
        """
        usual = OdometrySettings()
        return (
            min(self.rotation_noise / usual.rotation_noise, 1.0),
            min(self.translation_noise / usual.translation_noise, 1.0),
        )


class DetectorSettings(Section):
    """The object detector."""

    field_of_view_deg: float = setting(
        90.0,
        "Horizontal view of a 3D detector, about its forward axis.",
        "deg",
        gt=0,
        le=360,
        auto=True,
    )
    min_range_m: float = setting(
        0.5, "Nearer objects are not expected to be seen.", "m", ge=0, auto=True
    )
    max_range_m: float = setting(
        12.0, "Farther objects are not expected to be seen.", "m", gt=0, auto=True
    )
    noise_m: float = setting(
        0.2,
        "Frame-to-frame position noise of a detection without covariance.",
        "m",
        gt=0,
        auto=True,
    )
    miss_probability: float = setting(
        0.3, "Chance of missing an object in view.", gt=0, lt=1, auto=True
    )
    wrong_class_probability: float = setting(
        0.1, "Chance of naming a wrong class.", gt=0, lt=1, auto=True
    )
    confusions: list[str] = setting(
        [], "Common mistakes, as 'van>car=0.3' for a van that is named car 30% of the time."
    )
    confident_score: float = setting(
        0.0,
        "Detections that score lower can update a landmark, but not confirm one.",
        ge=0,
        auto=True,
    )

    @field_validator("confusions")
    @classmethod
    def _check_confusions(cls, entries: list[str]) -> list[str]:
        for entry in entries:
            split_confusion(entry)
        return entries


class LandmarkSettings(Section):
    """Object SLAM (BPDA-GMM)."""

    front_end: Literal["default", "paper"] = setting(
        "default", "Data association: with this project's changes, or as in the BPDA-GMM paper."
    )
    back_end: Literal["joint", "decoupled"] = setting(
        "joint",
        "Whether every sighting corrects the trajectory, or only loop closures do. Unset, it is "
        " decoupled for objects found in scan-matched depth.",
        auto=True,
    )
    min_sightings: int = setting(
        4,
        "Detections that confirm a landmark; one fewer if they come with depth.",
        ge=2,
        le=1000,
        auto=True,
    )
    keyframe_distance_m: float = setting(1.0, "Travel between keyframes.", "m", gt=0, auto=True)
    keyframe_angle_rad: float = setting(0.15, "Turn between keyframes.", "rad", gt=0, le=1)
    keyframe_interval_s: float = setting(2.0, "Longest time between them in motion.", "s", gt=0)
    max_keyframes: int = setting(
        20000, "The most in the graph. Near it, they are merged over longer distances.", ge=10
    )


def split_confusion(entry: str) -> tuple[str, str, float]:
    """The true class, the class named and the probability, from 'van>car=0.3'."""
    classes, _, number = entry.rpartition("=")
    true, _, named = (part.strip() for part in classes.partition(">"))
    try:
        probability = float(number)
    except ValueError:
        probability = -1.0
    if not (true and named and true != named and 0 < probability < 1):
        raise ValueError(f"write '{entry}' as TRUE>NAMED=PROBABILITY, such as van>car=0.3")
    return true, named, probability
