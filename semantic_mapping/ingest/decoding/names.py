"""Class names by id, from LabelInfo, the settings and the detections themselves."""

import json
from collections import deque
from typing import Any

import numpy as np

from semantic_mapping.classes.catalog import MAX_CLASSES, ClassCatalog, canonical
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.labels.runs import map_runs
from semantic_mapping.ingest.refusals import Refusal

_MAX_NAME_LENGTH = 100
_NUMBERINGS_KEPT = 200


def tidy_name(name: str) -> str:
    return " ".join(name[:_MAX_NAME_LENGTH].replace("\0", " ").split())


def _read_json_names(text: str) -> tuple[int, dict[int, str]]:
    """From {"2": {"class": "floor"}, ..., "time_stamp": {"sec": 1, "nanosec": 0}}."""
    try:
        entries = json.loads(text)
        stamp = entries.get("time_stamp", {})
        names = {}
        for key, entry in entries.items():
            if key.isdecimal() and int(key) < MAX_CLASSES and entry:
                name = (
                    entry
                    if isinstance(entry, str)
                    else entry.get("class") or next(iter(entry.values()))
                )
                names[int(key)] = tidy_name(name.split(",")[0])  # a prim inherits further classes
        stamp_ns = int(stamp.get("sec", 0)) * 10**9 + int(stamp.get("nanosec", 0))
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise Refusal(
            "bad_label_info",
            f"The class names are a String, but not Isaac Sim's JSON: {text[:60]!r}. Point "
            "topics.label_info at that or at a LabelInfo, or set it to ''.",
        ) from None
    return stamp_ns, {key: name for key, name in names.items() if name}


class ClassNames:
    def __init__(self, catalog: ClassCatalog) -> None:
        self.catalog = catalog
        self.given: dict[int, str] = {}
        self.has_label_info = False
        self.first_free_id = 0  # names first met in detections get ids from here on
        self._met: dict[int, str] = {}
        self._ids: dict[str, int] = {}
        self._table: tuple[str, ...] = ()
        self._numberings: deque[tuple[int, dict[int, int]]] = deque(maxlen=_NUMBERINGS_KEPT)
        self._give(catalog.names)

    @property
    def top_id(self) -> int:
        return max(self.given, default=-1)

    def take_label_info(self, message: Any) -> None:
        """A LabelInfo, or Isaac Sim's JSON in a String."""
        if hasattr(message, "data"):
            self._take_numbering(*_read_json_names(message.data))
            return
        names = {int(entry.class_id): tidy_name(entry.class_name) for entry in message.class_map}
        names = {key: name for key, name in names.items() if name and key < MAX_CLASSES}
        self.has_label_info = True
        if names and names != self.given:
            self._give(names)

    def name_of(self, class_id: int) -> str:
        return self.given.get(class_id) or self._met.get(class_id) or f"class_{class_id}"

    def resolve(self, label: str | int) -> str:
        """A detector's class, which is a name or a number, often written as text."""
        text = tidy_name(str(label))
        if text.isascii() and text.isdigit():
            return self.given.get(int(text)) or f"class_{int(text)}"
        known = self._ids.get(canonical(text))
        return text or "object" if known is None else self.name_of(known)

    def id_of(self, name: str) -> int:
        key = canonical(name)
        if key not in self._ids:
            class_id = max([self.first_free_id - 1, *self.given, *self._met]) + 1
            if class_id >= MAX_CLASSES:
                raise Refusal(
                    "too_many_classes",
                    f"The detections name over {MAX_CLASSES} classes. Keep scores and track ids "
                    "out of the class name.",
                )
            self._ids[key], self._met[class_id], self._table = class_id, name, ()
        return self._ids[key]

    def table(self, top_id: int = -1) -> tuple[str, ...]:
        """Names by id, at least up to `top_id`."""
        if not self._table or top_id >= len(self._table):
            size = max([top_id, *self.given, *self._met]) + 1
            self._table = tuple(self.name_of(class_id) for class_id in range(size))
        return self._table

    def are_things(self) -> Array:
        """By id, whether the class has instances, unlike a wall; the last entry is for no class."""
        return np.array([self.catalog[name].thing for name in self.table()] + [False])

    def awaits_numbering(self, stamp_ns: int) -> bool:
        """Whether class names are sent per frame, and those for this stamp are still to come."""
        return bool(self._numberings) and 0 < stamp_ns - self._numberings[-1][0] < 10**9

    def renumbered(self, image: Array, stamp_ns: int) -> Array:
        """Map a class image's per-frame ids, as Isaac Sim sends them, to persistent ids."""
        if not self._numberings or image.dtype.kind == "f":
            return image
        _, numbering = min(reversed(self._numberings), key=lambda x: abs(x[0] - stamp_ns))
        lasting = np.full(max(numbering, default=0) + 3, -1, np.int16)  # ids out of range map to -1
        lasting[np.array(list(numbering), int) + 1] = list(numbering.values())
        return map_runs(image, lambda ids: lasting.take(ids.astype(np.int32) + 1, mode="clip"))

    def _take_numbering(self, stamp_ns: int, names: dict[int, str]) -> None:
        """Record one frame's id-to-name table. A name keeps its first id, if that was free."""
        if not self._numberings:
            self._give({})
        numbering = dict(self._numberings[-1][1]) if self._numberings else {}
        for key, name in names.items():
            if canonical(name) not in self._ids:
                is_free = key not in self.given and key not in self._met
                self._give(self.given | {key if is_free else self.id_of(name): name})
            numbering[key] = self._ids[canonical(name)]
        self._numberings.append((stamp_ns, numbering))
        self.has_label_info = True

    def _give(self, names: dict[int, str]) -> None:
        self.given, self._table = names, ()
        self._met = {key: name for key, name in self._met.items() if key not in names}
        both = sorted((self._met | names).items(), reverse=True)
        self._ids = {canonical(name): class_id for class_id, name in both}
