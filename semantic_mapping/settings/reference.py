"""The settings written out: as a commented parameter file, and as the reference page."""

import json
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from semantic_mapping.settings.loading import as_parameters, declarations, is_set
from semantic_mapping.settings.schema import Settings
from semantic_mapping.settings.sizes import DERIVED

_TYPES: dict[Any, str] = {bool: "bool", int: "integer", float: "double", str: "string"}
_LIMITS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
_COMMON = (
    *("topics.depth", "topics.colour", "topics.cloud", "topics.classes", "topics.detections"),
    *("frames.base", "classes.preset", "occupancy.voxel_size_m"),
    *("static_map.max_obstacle_height_m", "speed_mask.max_speed_mps", "relocalization.extend_map"),
)
_INTRODUCTION = """\
# Settings

Give settings in a ROS 2 parameter file (`params_file:=FILE` for the nodes, `--config FILE` for
`semantic-mapping run`), or one at a time with `--set KEY=VALUE`:

```yaml
/**:
  ros__parameters:
    sensor:
      max_range_m: 6.0
```

All nodes should get the same settings. They are read at start-up, and an unknown key or a bad
value stops it with a message that names the key. ROS itself reads only UTF-8 parameter files,
and no empty or mixed lists: write `[1.0, 0.5]`, not `[1, 0.5]`.

`semantic-mapping settings` prints the defaults as a commented file. `make docs` writes this page
and `config/default.yaml` from the declarations in `semantic_mapping/settings/`.

An *automatic* setting is [derived or learnt from the data](methods/automatic-settings.md), unless
you give it a value. That fixes the one number; the others are still learnt. Any setting under
`sensor` can also be given to [one sensor alone](inputs.md#several-sensors), as
`sensors.FRAME.max_range_m`.

## What most people set"""


def as_yaml(settings: Settings, estimated: Mapping[str, Any] | None = None) -> str:
    """A parameter file that both ROS and `--config` accept.

    `estimated` are the values that a run derived or learnt. Learnt ones are commented out, as are
    automatic settings that are not set, so that the file repeats the run.
    """
    lines, estimated = ["/**:", "  ros__parameters:"], estimated or {}
    values, current, heading = as_parameters(settings) | dict(estimated), "", 0
    for key, field in declarations(values).items():
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", f"    # {_summary(section)}", f"    # {section}:"]
            current, heading = section, len(lines) - 1
        indent = " " * (6 if section else 4)
        facts = "; ".join(filter(None, (unit(field), allowed(field), "automatic" * is_auto(field))))
        lines.append(f"{indent}# {field.description}" + (f" [{facts}]" if facts else ""))
        line = f"{name}: {_text(values[key])}"
        if key in estimated and key in DERIVED:
            line += "  # derived from the scene"
        elif key in estimated:
            line = f"# {line}  # learnt from the data"
        elif values[key] == [] or (is_auto(field) and not is_set(settings, key)):
            line = f"# {line}"  # ROS cannot tell the type of an empty list, and refuses the file
        lines.append(indent + line)
        # ROS refuses a section without values, so its heading stays a comment until it has one.
        if section and not line.startswith("#"):
            lines[heading] = f"    {section}:"
    return "\n".join(lines) + "\n"


def as_markdown() -> str:
    head = ["", "| setting | type | default | unit | range | meaning |", "|---" * 6 + "|"]
    known = declarations()
    lines = [_INTRODUCTION, *head, *(_row(key, known[key]) for key in _COMMON)]
    lines += ["", "## The rest", *head]
    current = ""
    for key, field in known.items():
        section = key.rpartition(".")[0]
        if section != current:
            lines += ["", f"### {section}", "", _summary(section), *head]
            current = section
        if key not in _COMMON:
            lines.append(_row(key, field))
    return "\n".join(lines) + "\n"


def _row(key: str, field: FieldInfo) -> str:
    default = "automatic" if is_auto(field) else f"`{_text(field.default)}`"
    cells = f"`{key}`", _type(field), default, unit(field), allowed(field), field.description or ""
    return "| " + " | ".join(cells) + " |"


def allowed(field: FieldInfo) -> str:
    """The setting's range or choices, in words."""
    if get_origin(field.annotation) is Literal:
        return ", ".join(str(choice) or '""' for choice in get_args(field.annotation))
    limits = ((sign, getattr(m, n, None)) for m in field.metadata for n, sign in _LIMITS.items())
    return ", ".join(f"{sign} {value:g}" for sign, value in limits if value is not None)


def _type(field: FieldInfo) -> str:
    if get_origin(field.annotation) is list:
        item = get_args(field.annotation)[0]
        return _TYPES.get((get_args(item) or (item,))[0], "string") + " list"
    return _TYPES.get(field.annotation or str, "string")


def unit(field: FieldInfo) -> str:
    extra = field.json_schema_extra
    return str(extra["unit"]) if isinstance(extra, dict) else ""


def is_auto(field: FieldInfo) -> bool:
    extra = field.json_schema_extra
    return isinstance(extra, dict) and bool(extra["auto"])


def _summary(section: str) -> str:
    if section not in Settings.model_fields:
        return "For the sensor in this frame alone."
    return " ".join(Settings.model_fields[section].default.__doc__.split())


def _text(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    if isinstance(value, float):
        return yaml.safe_dump(value).split()[0]  # YAML needs 1.0e-05 where Python has 1e-05
    return json.dumps(value, ensure_ascii=False)
