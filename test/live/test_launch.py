"""The launch file's arguments, as the nodes take them."""

import os
import subprocess

import pytest
from live.harness import Launch, only, read_launch_file

from semantic_mapping.settings import Settings


def test_every_input_topic_has_an_argument():
    rules = read_launch_file()["ingest_node"]
    for topic in filter(None, Settings().topics.model_dump().values()):
        assert f"{topic}:={topic}" in rules


def test_the_network_runs_only_when_one_is_named():
    assert "segmentation_node" not in read_launch_file()
    words = read_launch_file(network="a/model", colour_topic="/rgb")["segmentation_node"]
    assert {"network.model:='a/model'", "camera/color/image_raw:=/rgb"} <= set(words)


def test_scan_odometry_overrides_the_file_only_when_asked():
    def pose_sources(**given):
        commands = read_launch_file(**given)
        return {name for name, words in commands.items() if "ingest.pose_source:=scan" in words}

    assert not pose_sources()
    assert "ingest_node" in pose_sources(scan_odometry="true")
    words = read_launch_file(scan_odometry="true")["ingest_node"]
    assert words.index("--params-file") < words.index("ingest.pose_source:=scan")


@pytest.mark.slow
def test_a_mistyped_parameter_file_stops_every_node(tmp_path):
    environment = os.environ | {"HOME": str(tmp_path)}
    for command in read_launch_file(params_file="~/my robot.yml").values():
        result = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert result.returncode == 2
        assert f"no parameter file {tmp_path}/my robot.yml" in result.stderr


@pytest.mark.slow
def test_a_file_that_is_addressed_to_no_node_is_named(tmp_path):
    for owner, is_named in (("semantic_mapping", True), ("/**", False)):
        path = tmp_path / "robot.yaml"
        path.write_text(f"{owner}:\n  ros__parameters:\n    sensor:\n      max_range_m: 8.0\n")
        with Launch(tmp_path, params_file=path, **only("persistence")) as launch:
            launch.wait_until_ready()
            assert (f"Nothing in {path}" in launch.log("persistence_node")) == is_named
