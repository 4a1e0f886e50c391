"""Settings of the friction map and the speed mask."""

import math
from typing import Literal

from pydantic import PositiveFloat, model_validator

from semantic_mapping.settings.base import Section, setting


class FrictionSettings(Section):
    """The friction map (BMM)."""

    voxel_size_m: float = setting(0.4, "Edge of a friction voxel.", "m", auto=True, ge=0.02, le=10)
    properties: list[str] = setting(
        ["friction"],
        "Names of the values in a measurement. Those with 'friction' in them get the shipped "
        "priors and limit the speed.",
        min_length=1,
    )
    from_wheels: bool = setting(
        True, "Measure friction from the wheels and the IMU. Switch it off if no wheels drive."
    )
    contact: Literal["tyre", "foot", "other"] = setting(
        "tyre", "What touches the ground. It picks the shipped priors; 'other' has none."
    )
    class_priors: list[str] = setting(
        [], "Mean and standard deviation, once or for each property, as 'ice = 0.1 0.05'."
    )
    prior_mean: list[float] = setting(
        [0.5], "Mean on an unknown surface, once or for each property."
    )
    prior_stddev: list[PositiveFloat] = setting(
        [0.3], "Standard deviation on an unknown surface, once or for each property."
    )
    wrong_label_probability: float = setting(
        0.05, "Chance that the camera's label is wrong, until touch has measured it.", gt=0, lt=1
    )
    class_memory_s: float = setting(
        1800.0, "Time constant of forgetting what classes feel like; 0 never forgets.", "s", ge=0
    )
    voxel_memory_s: float = setting(
        2592000.0, "Time constant of forgetting a voxel's class; 0 never forgets.", "s", ge=0
    )
    max_height_m: float = setting(
        1.0, "A query or contact this far above or below the ground finds it.", "m", gt=0, le=100
    )

    @model_validator(mode="after")
    def _check(self) -> "FrictionSettings":
        count = len(self.properties)
        if len(set(self.properties)) < count or "" in self.properties:
            raise ValueError("friction.properties needs a different name for each value")
        for name in ("prior_mean", "prior_stddev"):
            if len(getattr(self, name)) not in (1, count):
                raise ValueError(f"friction.{name} needs one number, or one for each property")
        for entry in self.class_priors:
            parse_class_prior(entry, count)
        return self


class SpeedMaskSettings(Section):
    """The speed mask for Nav2."""

    max_speed_mps: float = setting(1.0, "The controller's top speed.", "m/s", gt=0, le=100)
    deceleration_mps2: float = setting(1.0, "Its braking, where grip allows.", "m/s^2", gt=0)
    full_speed_friction: float = setting(
        0.45, "Friction, as the 5% quantile, that is enough for top speed.", ge=0.25
    )
    min_percent: int = setting(10, "The lowest limit.", "%", ge=1, le=90)
    unobserved_percent: int = setting(
        50,
        "The limit on unobserved ground. Unless it is set, none where no ground has a label.",
        "%",
        auto=True,
        ge=1,
        le=100,
    )
    margin_m: float = setting(
        0.5, "Added around slippery ground, for the robot's size and its delay.", "m", ge=0, le=20
    )
    size_m: float = setting(40.0, "Width of the mask around the robot.", "m", gt=0)


def parse_class_prior(entry: str, properties: int) -> tuple[str, list[float], list[float]]:
    """The class name, means and standard deviations in an entry of `friction.class_priors`."""
    name, _, text = entry.rpartition("=")
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = []
    complete = name.strip() and len(numbers) in (2, 2 * properties)
    if not complete or not all(map(math.isfinite, numbers)) or min(numbers[1::2]) <= 0:
        raise ValueError(
            f"write '{entry}' in friction.class_priors as 'CLASS = MEAN STDDEV', with one pair of "
            "numbers or one for each property, and a positive STDDEV"
        )
    return name.strip(), numbers[::2], numbers[1::2]
