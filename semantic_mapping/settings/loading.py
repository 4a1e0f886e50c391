"""From a ROS 2 parameter file and overrides to checked settings."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from semantic_mapping.core.textfiles import read_yaml
from semantic_mapping.errors import SettingsError
from semantic_mapping.settings.base import Section
from semantic_mapping.settings.first_release import copied_guesses
from semantic_mapping.settings.schema import Settings

# Parameters that ROS itself gives every node.
_ROS_KEYS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_PER_SENSOR = "sensors."
# A block of ros__parameters is ours if its node name is absent, a wildcard or one of our nodes.
_OUR_NODE = re.compile(
    r"^$|(\*|\b(ingest|occupancy|landmark|persistence|friction|relocalization)_node)\.$"
)


def load_settings(
    path: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """The defaults, then a parameter file, then overrides such as {"sensor.max_range_m": 8}."""
    overrides = dict(_flatten(overrides or {}))
    # A node gets its parameter file as overrides, with no path.
    from_file, on_top = (read_parameter_file(Path(path)), overrides) if path else (overrides, {})
    settings = _checked(from_file | on_top)
    if copied := copied_guesses(settings):
        return _checked({key: x for key, x in from_file.items() if key not in copied} | on_top)
    return settings


def _checked(values: Mapping[str, Any]) -> Settings:
    known = declarations(values)
    sections = Settings.model_fields.keys() - known.keys()
    tree: dict[str, Any] = {}
    for key, value in values.items():
        if key.partition(".")[0] in _ROS_KEYS or (not value and key in sections):
            continue
        if key not in known:
            raise SettingsError(_unknown(key, known))
        section, _, name = key.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = _tidy(key, value, known[key])
    shared = {name: value for name, value in tree.get("sensor", {}).items() if name != "mount"}
    own = [section for section in tree if section.startswith(_PER_SENSOR)]
    tree["sensors"] = {x.removeprefix(_PER_SENSOR): shared | tree.pop(x) for x in own}
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise SettingsError("\n".join(_explain(e, known) for e in error.errors())) from None


def declarations(keys: Iterable[str] = ()) -> dict[str, FieldInfo]:
    """Each setting's declaration by dotted name, including any `sensors.FRAME.*` in `keys`."""
    found = {}
    for name, info in Settings.model_fields.items():
        if isinstance(info.default, Section):
            fields = type(info.default).model_fields
            found.update({f"{name}.{key}": field for key, field in fields.items()})
        elif name != "sensors":
            found[name] = info
    for key in keys:
        if re.match(r"sensors\..+\.", key) and (
            field := found.get("sensor." + key.rpartition(".")[2])
        ):
            found[key] = field
    return found


def as_parameters(settings: Settings) -> dict[str, Any]:
    """Each setting's value, by dotted name; a single sensor lists only what is set for it."""
    own = settings.model_dump(include={"sensors"}, exclude_unset=True)
    return dict(_flatten(settings.model_dump() | own))


def is_set(settings: Settings, key: str) -> bool:
    """Whether the setting of that dotted name was given a value."""
    section, _, name = key.rpartition(".")
    if section.startswith(_PER_SENSOR):
        return settings.of_sensor(section.removeprefix(_PER_SENSOR)).is_set(name)
    return (getattr(settings, section) if section else settings).is_set(name)


def only_unset(settings: Settings, estimates: Mapping[str, Any]) -> dict[str, Any]:
    """The estimates, by dotted name, that no value of the user's overrides."""
    return {key: value for key, value in estimates.items() if not is_set(settings, key)}


def with_values(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """`Section.value_or` for many dotted names at once. The values are checked like a user's."""
    given = dict(_flatten(settings.model_dump(exclude_unset=True)))
    return _checked(dict(_flatten(values)) | given)


def with_overrides(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """As `with_values`, but these values replace those that are set."""
    given = dict(_flatten(settings.model_dump(exclude_unset=True)))
    return _checked(given | dict(_flatten(values)))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from KEY=VALUE texts."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"'{assignment}' is not KEY=VALUE, as in sensor.max_range_m=8.")
        overrides[key.removesuffix(":")] = value.strip()  # ROS users type KEY:=VALUE
    return overrides


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The parameters of all nodes in the file; as in ROS, a node's own override a wildcard's."""
    document = read_yaml(path, as_text=True) or {}
    if not isinstance(document, dict):
        raise SettingsError(f"{path} holds no settings. It should start with '/**:'.")
    rows = []
    for dotted, value in _flatten(document):
        node, _, key = dotted.rpartition("ros__parameters")
        if key.removeprefix("."):
            rows.append((node, key.removeprefix("."), value))
    known = declarations(key for _, key, _ in rows)
    ours = {node for node, key, _ in rows if key in known or _OUR_NODE.search(node)}
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for node, key, value in rows:
        if ours and node not in ours:
            continue  # another package's node. If no node is ours, its keys are reported as unknown
        target = shared if not node or node.endswith("*.") else own
        if target.setdefault(key, value) != value:
            raise SettingsError(f"{path} gives '{key}' two values. Give it once, under '/**:'.")
    return shared | own


def _flatten(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        key = prefix + str(name).strip().lower()
        if isinstance(value, Mapping):
            yield from _flatten(value, key + ".")
        else:
            yield key, value


def _tidy(key: str, value: Any, field: FieldInfo) -> Any:
    """Accept what people mean: a choice in any case, a list as text, one item for a list."""
    origin = get_origin(field.annotation)
    if value in ("~", "null"):
        value = None
    if isinstance(value, bool) and field.annotation in (int, float):
        raise SettingsError(f"Setting '{key}' is {value}: it should be a number.")
    if origin is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(field.annotation)}
        return choices.get(str(value).strip().lower(), value)
    if origin is list and isinstance(value, str):
        # Spaces may separate numbers, as in static_transform_publisher's arguments.
        if get_args(field.annotation) != (str,):
            value = re.sub(r"(?<=[\d.])\s+(?=[-+\d.])", ",", value)
        try:
            value = yaml.load(value if value.startswith("[") else f"[{value}]", yaml.BaseLoader)
        except yaml.YAMLError:
            raise SettingsError(f"Setting '{key}' is {value!r}: write a list as [a, b].") from None
    if origin is list and isinstance(value, int | float):
        return [value]
    if value is None and (origin is list or field.annotation is str):
        return [] if origin is list else ""
    return value


def _unknown(key: str, known: Mapping[str, FieldInfo]) -> str:
    if "ros_parameters" in key:
        return f"Unknown setting '{key}'. Write ros__parameters, with two underscores."
    same_name = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
    close = same_name or difflib.get_close_matches(key, known, 1)
    hint = f"Did you mean '{close[0]}'?" if close else "`semantic-mapping settings` lists them all."
    return f"Unknown setting '{key}'. {hint}"


def _explain(error: Any, known: Mapping[str, FieldInfo]) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if key not in known:
        return f"Settings{f' of {key!r}' if key else ''}: {problem}"
    return f"Setting '{key}' is {error['input']!r}: {problem}. ({known[key].description})"
