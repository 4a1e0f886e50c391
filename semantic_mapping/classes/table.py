"""A frame's class ids, extended with ids for a box detector's class names."""

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog, canonical
from semantic_mapping.core.datatypes import UNLABELLED

_VAGUE_NAMES = {"", "unknown", "unlabelled", "unlabeled", "background", "void", "none", "other"}
_MAX_ADDED = 4096


class ClassTable:
    """What each class id is, as tables that kernels can index."""

    def __init__(self, catalog: ClassCatalog) -> None:
        self.names: tuple[str, ...] = ()
        self.movable = np.zeros(UNLABELLED + 1, bool)
        self.ground = np.zeros(UNLABELLED + 1, bool)
        self.structure = np.zeros(UNLABELLED + 1, bool)  # ground, walls and the like
        self.vague = np.ones(UNLABELLED + 1, bool)  # names such as "unknown" or "background"
        self.has_ground = False
        self._catalog = catalog
        self._given: tuple[str, ...] = ()
        self._ids: dict[str, int] = {}

    def use(self, names: tuple[str, ...]) -> None:
        """Take a frame's class names. Added names keep their ids until those names change."""
        if names == self._given:
            return
        self.names, self._given, self._ids = (), names, {}
        self.movable[:], self.ground[:], self.vague[:] = False, False, True
        self.structure[:] = False
        for class_id, name in enumerate(names[:UNLABELLED]):
            self._describe(class_id, name)
        self.names, self.has_ground = names, bool(self.ground.any())

    def id_of(self, name: str) -> int:
        if canonical(name) not in self._ids:
            if len(self.names) >= min(len(self._given) + _MAX_ADDED, UNLABELLED):
                return UNLABELLED
            self._describe(len(self.names), name)
            self.names += (name,)
        return self._ids[canonical(name)]

    def may_move(self, class_id: int) -> bool:
        """Whether the class is movable, or so vague that its instances may be anything."""
        return bool(self.movable[class_id] or self.vague[class_id])

    def name_of(self, class_id: int) -> str:
        if class_id < len(self.names) and self.names[class_id]:
            return self.names[class_id]
        return "unknown" if class_id == UNLABELLED else str(class_id)

    def _describe(self, class_id: int, name: str) -> None:
        self._ids.setdefault(canonical(name), class_id)
        if name:
            info = self._catalog[name]
            self.movable[class_id], self.ground[class_id] = info.movable, info.ground
            self.vague[class_id] = canonical(name) in _VAGUE_NAMES
            self.structure[class_id] = not (info.thing or self.vague[class_id])
