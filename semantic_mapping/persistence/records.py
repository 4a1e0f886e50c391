"""What the persistence filter keeps for each landmark, in memory and in the map file."""

from collections.abc import Iterable

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import MapFileError
from semantic_mapping.persistence.recursion import PRESENT

_TIMES = ("ages_s", "missed_s", "longest_gaps_s")
_SAVED = [("ids", "i8"), ("stamps_ns", "i8"), ("log_odds_gone", "f8"), *((t, "f8") for t in _TIMES)]
_ROW = np.dtype([*_SAVED, ("classes", "i4"), ("retired", "?")], align=True)
_RETIRED_KEPT = 1000  # so that a retirement can be sent again if its message was lost


class Records:
    """One row for each landmark, sorted by id."""

    def __init__(self) -> None:
        self.rows = np.zeros(0, _ROW)
        self._ids = np.zeros(0, np.int64)  # contiguous, or each search would copy the column
        self._classes: dict[str, int] = {}

    def find_or_add(self, ids: Array, stamp_ns: int) -> Array:
        """The row of each id. A new one starts as present at `stamp_ns`."""
        indices = np.searchsorted(self._ids, ids)
        new = np.searchsorted(self._ids, ids, side="right") == indices
        if not new.any():
            return indices
        rows = np.zeros(new.sum(), _ROW)
        rows["ids"], rows["stamps_ns"], rows["log_odds_gone"] = ids[new], stamp_ns, PRESENT
        retired = np.flatnonzero(self.rows["retired"])
        oldest_first = retired[np.argsort(self.rows["stamps_ns"][retired])]
        self._set(np.concatenate([np.delete(self.rows, oldest_first[:-_RETIRED_KEPT]), rows]))
        return self.find_or_add(ids, stamp_ns)

    def remove(self, ids: Array) -> None:
        if len(ids):
            self._set(self.rows[~np.isin(self._ids, ids)])

    def set_classes(self, rows: Array, names: Iterable[str]) -> None:
        classes = self._classes
        rows["classes"] = [classes.setdefault(canonical(name), len(classes)) for name in names]

    def of_class(self, rows: Array, canonical_name: str) -> Array:
        return rows["classes"] == self._classes.get(canonical_name, -1)

    def state(self) -> State:
        rows = self.rows[~self.rows["retired"]]
        class_names = np.array(list(self._classes), str)[rows["classes"]]
        return {name: rows[name].copy() for name, _ in _SAVED} | {"class_names": class_names}

    def load(self, state: State) -> None:
        try:
            rows = np.zeros(len(state["ids"]), _ROW)
            for name, _ in _SAVED:
                rows[name] = state[name].reshape(len(rows))
            self.set_classes(rows, map(str, state["class_names"].reshape(len(rows))))
        except (KeyError, TypeError, ValueError) as error:
            raise MapFileError(f"The map's persistence section is damaged: {error!r}.") from None
        valid = all((np.isfinite(rows[name]) & (rows[name] >= 0)).all() for name in _TIMES)
        unique = len(np.unique(rows["ids"])) == len(rows)
        if not valid or not unique or np.isnan(rows["log_odds_gone"]).any():
            raise MapFileError("The map's persistence section holds impossible values.")
        # Drop retired rows too: the loaded map may use a retired id for a landmark that is present.
        kept = ~np.isin(self._ids, rows["ids"]) & ~self.rows["retired"]
        self._set(np.concatenate([self.rows[kept], rows]))

    def _set(self, rows: Array) -> None:
        self.rows = rows[np.argsort(rows["ids"], kind="stable")]
        self._ids = self.rows["ids"].copy()
