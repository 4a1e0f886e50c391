"""How a setting is declared: once, with its type, unit, default, range and description."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A group of settings. Types are those of ROS parameters: scalars and lists of one type."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )

    def is_set(self, name: str) -> bool:
        """Whether the setting was given a value. For reports; algorithms use `value_or`."""
        return name in self.model_fields_set

    def value_or(self, name: str, estimate: Any) -> Any:
        """The user's value, even if it equals the default; else the learnt or derived one."""
        return getattr(self, name) if self.is_set(name) else estimate


def setting(
    default: Any, description: str, unit: str = "", auto: bool = False, **limits: Any
) -> Any:
    """Declare a setting; `limits` are pydantic's (ge, gt, le, lt, min_length, max_length).

    An `auto` setting is derived or learnt from the data, and read with `Section.value_or`.
    """
    extra: dict[str, Any] = {"unit": unit, "auto": auto}
    return Field(default, description=description, json_schema_extra=extra, **limits)
