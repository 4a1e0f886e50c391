"""What each class is: whether it moves, can be a landmark, or is ground."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from semantic_mapping.classes.class_file import (
    MAX_CLASSES,
    built_in_classes,
    canonical,
    read_class_file,
)
from semantic_mapping.errors import SettingsError
from semantic_mapping.settings.classes import ClassSettings

__all__ = ["MAX_CLASSES", "ClassCatalog", "ClassInfo", "canonical"]


@dataclass(frozen=True)
class ClassInfo:
    movable: bool = False  # its instances may move
    landmark: bool = True  # its instances may be landmarks while they stand still
    ground: bool = False  # a robot may drive on it
    small: bool = False  # its instances are mapped as objects, but constrain no pose
    # If it stands on the ground: its least length and width. It is no part of what kind it is.
    footprint_m: tuple[float, ...] = field(default=(), compare=False)

    @property
    def thing(self) -> bool:
        """Whether it comes in instances, unlike a wall or a floor."""
        return self.movable or self.landmark or self.small


class ClassCatalog:
    """Looks classes up by name: in the settings' lists, the user's file, then the built-in one."""

    def __init__(self, settings: ClassSettings) -> None:
        self._preset = settings.preset
        own = read_class_file(Path(settings.file)) if settings.file else {}
        self._entries = dict(built_in_classes())
        for name, fields in own.items():
            self._override(name, fields)
        for names, fields in (
            (settings.movable, {"movable": True}),
            (settings.ground, {"ground": True}),
            (settings.not_landmarks, {"landmark": False, "small": False}),
        ):
            for name in names:
                self._override(name, fields)
        self._cache: dict[str, ClassInfo] = {}

        if len(settings.names) > MAX_CLASSES:
            raise SettingsError(f"Setting 'classes.names' has over {MAX_CLASSES} names.")
        preset = self._preset
        self.names: dict[int, str] = {
            **{key: name for name, entry in self._entries.items() for key in _ids(entry, preset)},
            **{entry["id"]: name for name, entry in own.items() if "id" in entry},
            **{class_id: name for class_id, name in enumerate(settings.names) if name},
        }
        """The class names by id that the settings give."""

    def __getitem__(self, name: str) -> ClassInfo:
        """A class's properties. A name that no file lists is a static landmark."""
        info = self._cache.get(name)
        if info is None:
            entry = self._entries.get(canonical(name), {})
            ground = entry.get("ground", False)
            landmark = entry.get("landmark", True) and not ground
            small = entry.get("small", False) and not (landmark or ground)
            footprint_m = tuple(entry.get("footprint", ()))
            info = ClassInfo(entry.get("movable", False), landmark, ground, small, footprint_m)
            if len(self._cache) < MAX_CLASSES:
                self._cache[name] = info
        return info

    @property
    def clearances_m(self) -> dict[str, float]:
        """The distance to keep from each class that asks for one, by canonical name."""
        return {name: x["clearance_m"] for name, x in self._entries.items() if "clearance_m" in x}

    def colour(self, name: str) -> tuple[int, ...] | None:
        """Red, green and blue of the class in a palette image."""
        entry = self._entries.get(canonical(name), {})
        colour = entry.get("colour") or entry.get(f"{self._preset}_colour")
        return tuple(colour) if colour else None

    def _override(self, name: str, fields: dict[str, Any]) -> None:
        key = canonical(name)
        implied = {"ground": False} if fields.get("landmark") else {}
        if fields.get("small"):
            implied["landmark"] = False
        self._entries[key] = self._entries.get(key, {}) | implied | fields


def _ids(entry: dict[str, Any], preset: str) -> list[int]:
    """A class's ids in a preset. SemanticKITTI has a second id for moving things."""
    ids = entry.get(preset, [])
    return ids if isinstance(ids, list) else [ids]
