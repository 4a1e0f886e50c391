"""Objects and changes as tables and JSON, for the command and the report."""

import json
import math
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from semantic_mapping.maps.annotations import Change, Point
from semantic_mapping.maps.find import Found
from semantic_mapping.maps.objects import rounded
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.storage.tables import stamp_text, write_csv

FIRST_DATE_NS = 10**18  # an earlier stamp counts from the start of a simulation

Table = tuple[tuple[str, ...], list[tuple[Any, ...]]]


def time_text(stamp_ns: int) -> str:
    if stamp_ns < FIRST_DATE_NS:
        return f"{stamp_ns / 1e9:.1f} s" if stamp_ns > 0 else "-"
    return f"{datetime.fromtimestamp(stamp_ns // 10**9, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def numbers(values: Sequence[float] | None, separator: str = " ") -> str:
    if values is None or not all(map(math.isfinite, values)):
        return "-"
    return separator.join(f"{value:.2f}" for value in values)


def found_table(found: Sequence[Found]) -> Table:
    header = "id", "class", "distance", "x y z", "size", "belief", "last seen", "approach x y yaw"
    return (*header, "in" * any(each.regions for each in found)), [
        (
            *(each.id, each.class_name, f"{each.distance_m:.1f} m", numbers(each.position)),
            *(numbers(each.size, "x"), numbers([each.persistence]), time_text(each.last_seen_ns)),
            *(numbers(each.approach), ", ".join(each.regions)),
        )
        for each in found
    ]


def change_table(changes: Sequence[Change]) -> Table:
    return ("change", "id", "class", "x y z", "from", "noticed", "belief"), [
        (
            *(each.change, each.id, each.class_name, numbers(each.position)),
            *(numbers(each.from_position), time_text(each.stamp_ns), numbers([each.belief])),
        )
        for each in changes
    ]


def aligned(table: Table) -> str:
    rows = [[str(cell) for cell in row] for row in (table[0], *table[1])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def write_changes(path: Path, changes: Sequence[Change]) -> None:
    header = "change,id,class,x,y,z,from_x,from_y,from_z,stamp,belief"
    rows = (
        (
            *(each.change, each.id, each.class_name, *each.position),
            *(each.from_position or [""] * 3),
            *(stamp_text(each.stamp_ns), each.belief),
        )
        for each in changes
    )
    write_csv(path, header.split(","), rows)


def change_json(change: Change) -> dict[str, Any]:
    return {
        "change": change.change,
        "id": change.id,
        "class": change.class_name,
        "position": rounded(change.position),
        "from_position": rounded(change.from_position),
        "stamp": round(change.stamp_ns / 1e9, 3),
        "belief": rounded(change.belief),
    }


def write_json(path: Path, site: SemanticMap) -> None:
    def regions_of(position: Point) -> list[str]:
        return [region.name for region in site.regions if region.holds(position)]

    document = {
        "frame": site.settings.frames.map,
        "objects": [x.as_json() | {"regions": regions_of(x.position)} for x in site.objects],
        "regions": [vars(x) | {"corners": rounded(x.corners)} for x in site.regions],
        "changes": [change_json(change) for change in site.changes],
    }
    path.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
