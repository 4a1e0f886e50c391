"""Copies of the first release's config/default.yaml.

That file gave a guess for each number of the robot's model, as none was learnt yet. People copy it
to change a topic or two, so a section that still stands as shipped holds nobody's choice.
"""

import logging
from typing import Any

from semantic_mapping.settings.schema import Settings

_SHIPPED: dict[str, dict[str, Any]] = {
    "sensor": {"min_range_m": 0.2, "max_range_m": 30.0, "noise_m": 0.01, "noise_per_m2": 0.0006},
    "odometry": {
        "planar": False,
        "translation_noise": 0.02,
        "rotation_noise": 0.005,
        "turn_noise": 0.02,
        "calibration_error": 0.0,
    },
    "detector": {
        "field_of_view_deg": 90.0,
        "min_range_m": 0.5,
        "max_range_m": 12.0,
        "noise_m": 0.2,
        "miss_probability": 0.3,
        "wrong_class_probability": 0.1,
        "confident_score": 0.0,
    },
}
_NOT_LEARNT = "sensor.min_range_m", "sensor.max_range_m"
_LEAST_SECTIONS = 2  # a user might choose the values of one section, but hardly of two

_log = logging.getLogger(__name__)


def copied_guesses(settings: Settings) -> list[str]:
    """The dotted names of the values that were only copied, and are better learnt."""
    copied = [
        section
        for section, values in _SHIPPED.items()
        if all(getattr(settings, section).value_or(key, None) == x for key, x in values.items())
    ]
    if len(copied) < _LEAST_SECTIONS:
        return []
    _log.warning(
        "The sections %s are unchanged copies from the first release's default.yaml, so the noise "
        "and view that they give are learnt instead. To fix a value, give only that one there.",
        ", ".join(copied),
    )
    keys = (f"{section}.{key}" for section in copied for key in _SHIPPED[section])
    return [key for key in keys if key not in _NOT_LEARNT]
