"""Recovering what is still whole in a damaged map file (docs/map-file.md, "Damage").

A journal is only appended to, so it holds earlier versions of each section, each under a manifest
with its checksums. The nodes save independently, so each section is recovered on its own.
"""

import hashlib
import json
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from semantic_mapping.core.pages import Page, Paged
from semantic_mapping.core.tiles import CORRECTION_ARRAYS, corrections_state, surviving_corrections
from semantic_mapping.storage.damage import DAMAGE, reading
from semantic_mapping.storage.journal import Extent, Journal, Section, find_manifests
from semantic_mapping.storage.sections import as_section, split_head

_ZIP_HEADER = struct.Struct("<4s14xI4xHH")  # signature; lengths of the data, name and extra field
_ZIP_SIGNATURE = b"PK\3\4"

Row = tuple[bytes, Extent]  # of a page table


@dataclass
class Salvage:
    sections: dict[str, Section] = field(default_factory=dict)
    runs: dict[str, str] = field(default_factory=dict)  # of the lost sections too
    losses: dict[str, str] = field(default_factory=dict)  # what each section has lost, in words


def describe(losses: dict[str, str]) -> str:
    """One sentence, in which sections with the same loss are listed together."""
    parts = [
        f"{loss} of {', '.join(name for name in losses if losses[name] == loss)}"
        for loss in dict.fromkeys(losses.values())
    ]
    return f"Lost: {'; '.join(parts)}." if parts else "Nothing is lost."


def salvage(path: Path) -> Salvage:
    """Reads a file of either format, and does not change it."""
    with reading(path), path.open("rb") as file:
        is_zip = file.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE
        return _from_zip(file) if is_zip else _from_journal(file)


def _from_zip(file: BinaryIO) -> Salvage:
    """Walks the members from the front, since a cut removes the zip's directory first."""
    members, found = {}, Salvage()
    file.seek(0)
    with suppress(*DAMAGE):
        while (header := _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))[0] == _ZIP_SIGNATURE:
            name = file.read(header[2] + header[3])[: header[2]]
            members[name] = file.read(header[1])
    with suppress(*DAMAGE):
        for name, entry in json.loads(members[b"manifest.json"])["sections"].items():
            found.runs[name], data = entry["run"], members.get(f"{name}.npz".encode(), b"")
            if hashlib.sha256(data).hexdigest() == entry["sha256"]:
                found.sections[name] = Section(data)
            else:
                found.losses[name] = "all"
    return found


def _from_journal(file: BinaryIO) -> Salvage:
    manifests, has_newest = find_manifests(file)
    if not manifests:
        return Salvage()
    history = [Journal(file, manifest) for manifest in manifests]
    found = Salvage(losses=dict(manifests[0].get("losses", {})))

    @cache
    def page_is_whole(row: Row) -> bool:
        with suppress(*DAMAGE):
            history[0].page(*row)
            return True
        return False

    for name, entry in manifests[0]["sections"].items():
        found.runs[name] = entry.get("run", "")
        versions = [*_versions(history, name, page_is_whole)]
        if not versions:
            found.losses[name] = "all"
            continue
        best = max(versions, key=_Version.usable_bytes)  # of equals, the newest
        found.sections[name], found.runs[name] = best.section(), best.entry["run"]
        lost = best.losses()
        if best.entry != entry:
            lost.insert(0, f"the last {best.age} saves" if best.age > 1 else "the last save")
        elif not has_newest:
            lost.insert(0, "any save after the last whole manifest")
        if lost:
            found.losses[name] = " and ".join(lost)
    return found


def _versions(
    history: list[Journal], name: str, is_whole: Callable[[Row], bool]
) -> Iterator["_Version"]:
    """The section's readable versions, newest first, back to the first that is whole."""
    seen: list[Any] = []
    has_yielded = False
    for journal in history:
        entry = journal.manifest["sections"].get(name)
        if entry is None or entry in seen:
            continue
        seen.append(entry)
        try:
            version = _Version(journal, name, len(seen) - 1, is_whole)
        except DAMAGE:
            continue
        if version.rows or not has_yielded:  # a baked one is older, and its size is not comparable
            has_yielded = True
            yield version
        if not version.losses():
            return


class _Version:
    """A section as one save left it. Raises one of DAMAGE if its archive or table is damaged."""

    def __init__(
        self, journal: Journal, name: str, age: int, is_whole: Callable[[Row], bool]
    ) -> None:
        self.entry, self.age = journal.manifest["sections"][name], age
        self._journal, self._data, table = journal, journal.data(name), journal.table(name)
        self._head, ranges = split_head(self._data) if table else ({}, {})
        self.rows = {  # of each paged array, with None for a damaged page
            array: [row if is_whole(row) else None for row in table[first:end]]
            for array, (first, end) in ranges.items()
        }

    def usable_bytes(self) -> float:
        """The size of the whole pages, reduced by the share of the corrections that is lost."""
        size = float(sum(row[1][1] for rows in self.rows.values() for row in rows if row))
        for array in self.rows.keys() & CORRECTION_ARRAYS:
            size *= 1 - self.rows[array].count(None) / len(self.rows[array])
        return size

    def losses(self) -> list[str]:
        return [
            f"{rows.count(None)} of the {len(rows)} {array.replace('_', ' ')}"
            + ("" if array.endswith("_tiles") else " pages")
            for array, rows in self.rows.items()
            if None in rows
        ]

    def section(self) -> Section:
        """The section without its damaged pages."""
        if not self.rows:
            return Section(self._data)
        state: dict[str, Any] = dict(self._head)
        for array, rows in self.rows.items():
            state[array] = Paged()
            for row in filter(None, rows):
                state[array].append(self._journal.page(*row))
        if "loaded_route" in state and not state["loaded_route"].pages:
            state["loaded_route"].append(Page(np.zeros((0, 3))))
        if any(None in self.rows.get(array, ()) for array in CORRECTION_ARRAYS):
            stamps, poses = (
                [row and self._journal.page(*row) for row in self.rows[array]]
                for array in CORRECTION_ARRAYS
            )
            latest = state.get("input_map_T_odom", np.eye(4))
            state |= corrections_state(surviving_corrections(stamps, poses, latest))
        return as_section(state)
