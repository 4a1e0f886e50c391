from pathlib import Path

import pytest
import yaml

from semantic_mapping.errors import SettingsError
from semantic_mapping.settings import Settings, load_settings
from semantic_mapping.settings.loading import declarations, is_set, parse_assignments
from semantic_mapping.settings.reference import as_markdown, as_yaml, is_auto

ROOT = Path(__file__).parents[2]
TEXT = (
    "/**:\n  ros__parameters:\n    Sensor:\n      MAX_range_m: 8\n    classes.names: [é, 7, no]\n"
)


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "s.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    settings = load(tmp_path, TEXT.replace("\n", newline), encoding)
    assert (settings.sensor.max_range_m, settings.classes.names) == (8.0, ["é", "7", "no"])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("sensor: {max_rnage_m: 3}", "Did you mean 'sensor.max_range_m'"),
        ("sensor: {max_range_m: far}", "'sensor.max_range_m' is 'far'"),
        ("sensor: {max_range_m: -1}", "greater than 0"),
        ("sensor: {max_range_m: .nan}", "sensor.max_range_m"),
        ("sensor: {max_range_m: true}", "number"),
        ("seed: 1\nseed: 2", "line 2.*twice"),
        ("a: {ros__parameters: {seed: 1}}\nb: {ros__parameters: {seed: 2}}", "two values"),
        ("/**: {ros_parameters: {seed: 1}}", "two underscores"),
        ("amcl: {ros__parameters: {alpha1: 1}}", "Unknown setting 'alpha1'"),
        ("/**: {ros__parameters: {seed: 1}}\nr1/ingest_node: {ros__parameters: {x: 1}}", "'x'"),
        ("[1, 2]", "holds no settings"),
        ("seed: [", "not valid YAML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, named):
    with pytest.raises(SettingsError, match=named):
        load(tmp_path, text)


def test_other_packages_nodes_may_share_the_file(tmp_path):
    assert load(tmp_path, TEXT + "amcl: {ros__parameters: {alpha1: 1}}").sensor.max_range_m == 8


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(SettingsError, match=r"line 5.*UTF-8"):
        load(tmp_path, TEXT, "cp1252")


def test_assignments_round_trip_through_a_file(tmp_path):
    given = ["sensor.noise_m=1e-5", 'classes.names=a, "b: c"', "nodes.reliability:=Best_Effort"]
    settings = load_settings(overrides=parse_assignments([*given, "topics.colour="]))
    assert (settings.sensor.noise_m, settings.classes.names) == (1e-5, ["a", "b: c"])
    assert (settings.nodes.reliability, settings.topics.colour) == ("best_effort", "")
    assert load(tmp_path, as_yaml(settings)) == settings


def test_the_default_file_has_no_empty_section_and_sets_nothing_automatic(tmp_path):
    text = as_yaml(Settings())
    assert None not in yaml.safe_load(text)["/**"]["ros__parameters"].values()  # ROS refuses one
    settings = load(tmp_path, text)
    assert not any(is_set(settings, key) for key, field in declarations().items() if is_auto(field))


def test_generated_files_are_current():
    assert (ROOT / "config/default.yaml").read_text() == as_yaml(Settings()), "run `make docs`"
    assert (ROOT / "docs/settings.md").read_text() == as_markdown(), "run `make docs`"


def test_every_default_is_within_its_own_range():
    defaults = {key: field.default for key, field in declarations().items()}
    assert load_settings(overrides=defaults) == Settings()


@pytest.mark.parametrize(
    "path",
    sorted(
        {*ROOT.glob("config/*.yaml"), *ROOT.glob("benchmarks/config/*")}
        - {ROOT / "config/nav2.yaml"}
    ),
    ids=lambda path: path.stem,
)
def test_shipped_files_load(path):
    assert (load_settings(path) == Settings()) == (path.stem == "default")


def test_one_sensors_settings_are_checked_and_written_out(tmp_path):
    given = {"sensor.min_range_m": "1", "sensors.rear/optical.max_range_m": "4"}
    (tmp_path / "again.yaml").write_text(as_yaml(load_settings(None, given)))
    settings = load_settings(tmp_path / "again.yaml")
    rear = settings.of_sensor("rear/optical")
    assert (rear.min_range_m, rear.max_range_m) == (1, 4)
    assert not settings.of_sensor("front").is_set("max_range_m")
    with pytest.raises(SettingsError, match=r"'sensors\.rear\.noise_m' is"):
        load_settings(None, {"sensors.rear.noise_m": -1})
    with pytest.raises(SettingsError, match=r"Did you mean 'sensor\.noise_m'"):
        load_settings(None, {"sensors.noise_m": 1})
