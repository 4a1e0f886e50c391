"""Reading a list of edits from YAML. Every error names its line."""

import difflib
import itertools
import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.errors import EditError
from semantic_mapping.maps.annotations import Clearing, Region, as_point

# Each action with its other fields, all of which are required, as an example.
_EXAMPLES = {
    "relabel": "{relabel: 12, as: crate}",
    "delete": "{delete: 12}",
    "restore": "{restore: 12}",
    "clear": "{clear: [[1, 2, 0.1], [2, 3, 2]]}",
    "region": "{region: dock, corners: [[0, 0], [4, 3]]}",
    "keep_out": "{keep_out: stairs, corners: [[0, 0], [4, 3]]}",
    "speed_zone": "{speed_zone: gate, corners: [[0, 0], [4, 3]], max_speed_mps: 0.3}",
    "remove": "{remove: dock}",
}
_FIELDS = {action: tuple(yaml.safe_load(text)) for action, text in _EXAMPLES.items()}
_SPELLINGS = {"keepout": "keep_out", "to": "as", "class": "as", "polygon": "corners"}
_FARTHEST_M = 1e7


@dataclass(frozen=True)
class Edit:
    where: str  # the file and the line
    action: str
    id: int = 0
    name: str = ""  # the new label, or the region to remove
    region: Region | None = None
    clearing: Clearing | None = None


def parse_edits(text: str, source: str) -> list[Edit]:
    """Raises EditError."""
    try:
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise EditError(f"{source}, line {line + 1}: not valid YAML: {problem}.") from None
    lists = (x.value if isinstance(x, yaml.SequenceNode) else [x] for x in documents)
    edits = [_Reader(source).edit(node) for node in itertools.chain(*lists)]
    if not edits:
        raise EditError(f"{source} holds no edits. List them, as in `- {_EXAMPLES['relabel']}`.")
    regions: dict[str, Edit] = {}
    for edit in edits:
        if edit.region and regions.setdefault(canonical(edit.region.name), edit) is not edit:
            raise EditError(f"{edit.where}: '{edit.region.name}' is named twice. Rename one.")
    return edits


class _Reader:
    def __init__(self, source: str) -> None:
        self._source, self._example = source, _EXAMPLES["relabel"]

    def edit(self, node: yaml.Node) -> Edit:
        action, given = self._fields(node)
        where, value = self._where(given[action]), given[action]
        if action == "clear":
            corners = self._points(value, 3)
            if len(corners) != 2 or not np.ptp(corners, axis=0).all():
                raise self._error(value, "a box needs two opposite corners")
            low, high = as_point(corners.min(0)), as_point(corners.max(0))
            return Edit(where, action, clearing=Clearing(low, high))
        if action == "remove":
            return Edit(where, action, name=self._name(value))
        if "corners" not in given:
            label = self._name(given["as"]) if "as" in given else ""
            return Edit(where, action, self._id(value), label)
        speed_mps = self._number(given["max_speed_mps"]) if action == "speed_zone" else None
        if speed_mps is not None and speed_mps <= 0:
            raise self._error(given["max_speed_mps"], "the speed must be above 0; or use keep_out")
        kind: Any = action
        region = Region(self._name(value), kind, self._polygon(given["corners"]), speed_mps)
        return Edit(where, action, region=region)

    def _fields(self, node: yaml.Node) -> tuple[str, dict[str, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode) or not node.value:
            raise self._error(node, "an edit is an action and its fields")
        keys = [canonical(self._name(key)) for key, _ in node.value]
        keys = [_SPELLINGS.get(key, key) for key in keys]
        if not (action := next((key for key in keys if key in _FIELDS), "")):
            close = [match for key in keys for match in difflib.get_close_matches(key, _FIELDS, 1)]
            hint = f"Did you mean '{close[0]}'?" if close else f"Use {', '.join(_FIELDS)}."
            raise EditError(f"{self._where(node)}: '{keys[0]}' is not an action. {hint}")
        self._example = _EXAMPLES[action]
        given: dict[str, yaml.Node] = {}
        for key, (key_node, value) in zip(keys, node.value, strict=True):
            if key in given or (key in _FIELDS and key != action):
                raise self._error(key_node, f"a second '{key}'; begin each edit with a dash")
            if key not in _FIELDS[action]:
                raise self._error(key_node, f"{action} has no field '{key_node.value}'")
            given[key] = value
        if missing := [key for key in _FIELDS[action] if key not in given]:
            raise self._error(node, f"{action} needs '{missing[0]}'")
        return action, given

    def _name(self, node: yaml.Node) -> str:
        name = node.value.strip() if isinstance(node, yaml.ScalarNode) else ""
        if not canonical(name) or {"Cc", "Cs"} & set(map(unicodedata.category, name)):
            raise self._error(node, "a name is needed here")
        return name

    def _id(self, node: yaml.Node) -> int:
        text = node.value.strip() if isinstance(node, yaml.ScalarNode) else ""
        if not (text.isascii() and text.isdigit() and len(text) < 19):
            raise self._error(node, "one object's id is needed here, as `find` prints it")
        return int(text)

    def _number(self, node: yaml.Node) -> float:
        try:
            number = float(node.value.replace("\N{MINUS SIGN}", "-"))
        except (AttributeError, ValueError):
            number = math.nan
        if not abs(number) < _FARTHEST_M:
            shown = repr(node.value) if isinstance(node, yaml.ScalarNode) else "this"
            raise self._error(node, f"{shown} is not a number, with a decimal point and no unit")
        return number

    def _points(self, node: yaml.Node, axes: int) -> np.ndarray:
        for point in node.value if isinstance(node, yaml.SequenceNode) and node.value else [node]:
            is_point = point is not node and isinstance(point, yaml.SequenceNode)
            if not is_point or len(point.value) != axes:
                raise self._error(point, f"each corner is [{', '.join('xyz'[:axes])}], in metres")
        return np.array([[self._number(part) for part in point.value] for point in node.value])

    def _polygon(self, node: yaml.Node) -> tuple[tuple[float, float], ...]:
        """Two corners stand for a rectangle."""
        corners = self._points(node, 2)
        if len(corners) == 2:
            (x0, y0), (x1, y1) = corners
            corners = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])
        points = corners @ [1, 1j] - complex(*corners[0])
        sides = list(zip(points, np.roll(points, -1), strict=True))
        for (a, b), (c, d) in itertools.combinations(sides, 2):
            if max(_turn(a, b, c) * _turn(a, b, d), _turn(c, d, a) * _turn(c, d, b)) < 0:
                raise self._error(node, "two sides cross; list the corners in order around it")
        if abs(sum(_turn(0, a, b) for a, b in sides)) < 1e-6:
            raise self._error(node, "the corners enclose no area")
        return tuple((x, y) for x, y in corners.tolist())

    def _where(self, node: yaml.Node) -> str:
        return f"{self._source}, line {node.start_mark.line + 1}"

    def _error(self, node: yaml.Node, problem: str) -> EditError:
        return EditError(f"{self._where(node)}: {problem}. Example: - {self._example}")


def _turn(a: complex, b: complex, c: complex) -> float:
    """Twice the signed area of a triangle."""
    return ((b - a).conjugate() * (c - a)).imag
