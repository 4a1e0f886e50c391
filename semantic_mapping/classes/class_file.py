"""Reading class files: YAML keyed by name, or a spreadsheet's CSV with a row for each class."""

import csv
import difflib
import logging
import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from semantic_mapping.core.textfiles import read_text, read_yaml
from semantic_mapping.errors import SettingsError

_log = logging.getLogger(__name__)

MAX_CLASSES = 4096

Entries = dict[str, dict[str, Any]]
"""The fields of each class, by its name as written."""

_PRESETS = ("coco", "cityscapes", "ade20k", "semantickitti", "carla")
_FLAGS = ("movable", "landmark", "ground", "small")
_IDS = ("id", *_PRESETS)
_FIELDS = (
    *_FLAGS,
    *_IDS,
    "clearance_m",
    "footprint",
    "colour",
    *(f"{preset}_colour" for preset in _PRESETS),
)
_SPELLINGS = {"moveable": "movable", "class_id": "id", "class": "name", "class_name": "name"}
_SPELLINGS |= {"clearance": "clearance_m", "clearance_(m)": "clearance_m"}
_MOST_CLEARANCE_M = 20
_YES, _NO = ("true", "yes", "y", "1", "x", "on"), ("false", "no", "n", "0", "off")
# A #rrggbb colour in the first column is no comment.
_COMMENT = re.compile(r"\s*(```|#(?![0-9a-fA-F]{6}\b))")
_EXAMPLE = "as in `pallet: {id: 3, movable: true}`"


def canonical(name: str) -> str:
    """A class name, normalised for case, spaces, hyphens and underscores."""
    return "_".join(name.casefold().replace("-", " ").replace("_", " ").split())


@cache
def built_in_classes() -> Entries:
    text = (Path(__file__).parent / "presets" / "classes.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def read_class_file(path: Path) -> Entries:
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt")
    entries: Entries = {}
    names, ids = set(), dict[int, str]()
    for name, fields in _read_table(path) if is_table else _read_mapping(path):
        where = f"{path}, class '{name}'"
        if not canonical(name) or canonical(name) in names:
            raise SettingsError(f"{where}: the name is empty or given twice. Name each class once.")
        names.add(canonical(name))
        entry = entries[name] = dict(_check(where, key, value) for key, value in fields.items())
        if "id" in entry and ids.setdefault(entry["id"], name) != name:
            raise SettingsError(f"{where}: '{ids[entry['id']]}' has the same id. Change one.")
    if not entries:
        raise SettingsError(f"{path} holds no classes. List them by name, {_EXAMPLE}.")
    return entries


def _key(text: Any) -> str:
    key = canonical(str(text)).replace("color", "colour")
    return _SPELLINGS.get(key, key)


def _read_mapping(path: Path) -> list[tuple[str, dict[Any, Any]]]:
    document = read_yaml(path) or {}
    if not isinstance(document, dict):
        raise SettingsError(f"{path} should list classes by name, {_EXAMPLE}.")
    for name, fields in document.items():
        if isinstance(name, bool) or name is None:
            raise SettingsError(f"{path}: YAML reads a class name as {name}. Put it in quotes.")
        if not isinstance(fields, dict | None):
            raise SettingsError(f"{path}, class '{name}': give its fields by name, {_EXAMPLE}.")
    return [(str(name).strip(), fields or {}) for name, fields in document.items()]


def _read_table(path: Path) -> list[tuple[str, dict[Any, Any]]]:
    """Rows under the first line that has a `name` column, whatever separates the columns."""
    lines = read_text(path).replace("\0", "").splitlines(keepends=True)
    lines = [line for line in lines if not _COMMENT.match(line)]
    for start, line in enumerate(lines):
        delimiter = max(",;\t|", key=line.count)
        rows = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
        try:
            header = [_key(cell) for cell in next(rows)]
            if "name" in header:
                notes = _note_columns(path, header)
                cells = ([cell.strip() for cell in row] for row in rows)
                return [_row(path, header, row, notes) for row in cells if _is_data(header, row)]
        except csv.Error as error:
            raise SettingsError(f"{path} is not valid CSV: {error}.") from None
    raise SettingsError(
        f"{path} has no 'name' column. Start it with a line such as name,id,ground."
    )


def _note_columns(path: Path, header: list[str]) -> set[str]:
    """The user's own columns, to ignore. A near miss of a field's name is refused as a typo."""
    known = ("name", *_FIELDS)
    notes = {key for key in header if key and not difflib.get_close_matches(key, known, 1)}
    if notes:
        _log.warning("%s: these columns are not used: %s.", path, ", ".join(sorted(notes)))
    return notes


def _is_data(header: list[str], row: list[str]) -> bool:
    return any(row) and [_key(cell) for cell in row] != header


def _row(
    path: Path, header: list[str], row: list[str], notes: set[str]
) -> tuple[str, dict[Any, Any]]:
    filled = [
        (key, cell) for key, cell in zip(header, row, strict=False) if cell and key not in notes
    ]
    fields = dict(filled)
    name = fields.pop("name", "")
    if any(row[len(header) :]) or "" in fields or len(dict(filled)) < len(filled):
        raise SettingsError(
            f"{path}, class '{name}': a value has no column heading of its own. Name each column "
            "once, and put a colour with commas in quotes."
        )
    return name, fields


def _check(where: str, written: Any, value: Any) -> tuple[str, Any]:
    key, text = _key(written), str(value).strip().lower()
    if key not in _FIELDS:
        close = difflib.get_close_matches(key, _FIELDS, 1)
        hint = (
            f"Did you mean '{close[0]}'?"
            if close
            else f"Use {', '.join(_FLAGS)}, id, footprint or colour."
        )
        raise SettingsError(f"{where}: unknown field '{written}'. {hint}")
    if key in _FLAGS:
        if text in _YES + _NO:
            return key, text in _YES
        expected = "true or false"
    elif key in _IDS:
        whole = re.fullmatch(r"\+?(\d{1,9})([.,]0{1,2})?", text)
        if whole and int(whole[1]) < MAX_CLASSES:
            return key, int(whole[1])
        expected = f"a whole number from 0 to {MAX_CLASSES - 1}"
    elif key == "clearance_m":
        number = re.fullmatch(r"\+?(\d+[.,]?\d*|\.\d+) ?m?", text)
        if number and (metres := float(number[1].replace(",", "."))) <= _MOST_CLEARANCE_M:
            return key, metres
        expected = f"a distance in metres, from 0 to {_MOST_CLEARANCE_M}"
    elif key == "footprint":
        sides = re.split(r"[\s,;x]+", text.strip("[]() "))
        if len(sides) == 2 and all(re.fullmatch(r"\d{1,3}(\.\d*)?", side) for side in sides):
            return key, sorted(map(float, sides), reverse=True)
        expected = "[length, width] in metres"
    else:
        if colour := _colour(text):
            return key, colour
        expected = "[red, green, blue] from 0 to 255, or '#rrggbb' in quotes"
    raise SettingsError(f"{where}: {key} is {value!r}, but should be {expected}.")


def _colour(text: str) -> list[int] | None:
    if re.fullmatch(r"#[0-9a-f]{6}", text):
        return list(bytes.fromhex(text[1:]))
    parts = re.split(r"[\s,;]+", text.strip("[]() "))
    if len(parts) == 3 and all(re.fullmatch(r"'?\d{1,3}(\.0+)?'?", part) for part in parts):
        channels = [int(float(part.strip("'"))) for part in parts]
        return channels if max(channels) < 256 else None
    return None
