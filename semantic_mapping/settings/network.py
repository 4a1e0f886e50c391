"""Settings of the network that comes with the suite."""

from typing import Any

from pydantic import field_validator

from semantic_mapping.settings.base import Section, setting


class NetworkSettings(Section):
    """The network that labels the colour images. It needs the `network` extra."""

    model: str = setting("", "A Hugging Face model's name or folder; empty for no network.")
    rate_hz: float = setting(
        2.0,
        "Images labelled in a second; 0 for all. Unless set, a node labels all that it can.",
        "Hz",
        auto=True,
        ge=0,
    )
    classes: str = setting("", "For a zero-shot detector: what to find, with commas between.")
    min_score: float = setting(
        0.7,
        "Objects with a lower score are left out. Unless set, 0.1 for a zero-shot detector.",
        auto=True,
        ge=0,
        le=1,
    )
    device: str = setting("auto", "A torch device; auto takes a GPU if there is one.", min_length=1)
    image_size: int = setting(
        0,
        "The shorter side of the network's input; 0 to suit the model and the image.",
        "px",
        ge=0,
        le=4096,
    )

    @field_validator("classes", mode="before")
    @classmethod
    def _join_list(cls, value: Any) -> Any:
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else value

    def class_words(self) -> list[str]:
        words = (word.strip() for word in self.classes.strip("[]").split(","))
        return list(dict.fromkeys(filter(None, words)))
