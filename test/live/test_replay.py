"""What replay.launch.xml starts `ros2 bag play` with."""

import os
import subprocess
import sys

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from live.harness import ROOT, Launch, only
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosbags.rosbag2 import Writer
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image

from benchmarks.scenes import bagwriter, field_cases
from semantic_mapping.nodes.play_bag import large_messages, remappings
from semantic_mapping.simulation.demo_drive import Drive

LATCHED = 1  # transient local, as a bag's metadata numbers it
PLAY_BAG = sys.executable, ROOT / "scripts/play_bag"
SAY_ARGUMENTS = r"""#!/bin/sh
for word; do
  if [ "$last" = --qos-profile-overrides-path ]; then cat "$word"; echo; else echo "$word"; fi
  last=$word
done
env | grep _PROFILES_FILE
"""
SEND_IMAGES = """
import array, time, rclpy
from sensor_msgs.msg import Image
rclpy.init()
publisher = rclpy.create_node("camera").create_publisher(Image, "large", 10)
while not publisher.get_subscription_count():
    time.sleep(0.1)
time.sleep(1)
for _ in range(10):
    publisher.publish(Image(data=array.array("B", bytes(2_000_000))))
    time.sleep(0.05)
time.sleep(1)
"""


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "a bag"
    Drive(duration_s=0.2, width=16, height=12).record(path)
    return path


def offered_durabilities(bag):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    topics = [entry["topic_metadata"] for entry in metadata["topics_with_message_count"]]
    offers = {t["name"]: yaml.safe_load(t["offered_qos_profiles"]) for t in topics}
    return {name: offer[0]["durability"] for name, offer in offers.items() if offer}


def test_our_bags_latch_what_they_send_once(bag):
    assert offered_durabilities(bag) == {"/tf_static": LATCHED, "/segmentation/label_info": LATCHED}


def test_the_benchmarks_bags_latch_it_too(tmp_path):
    with Writer(tmp_path / "scene", version=8) as writer:
        scene = bagwriter.Bag(writer)
        for topic in "/tf", "/tf_static":
            scene.tf(topic, 0, "base_link", "camera", (0, 0, 0), (0, 0, 0, 1))
    case = field_cases.Bag()
    case.mount("camera", np.eye(4))
    case.tf(0, "odom", "base_link", np.eye(4))
    case.save(tmp_path)
    for bag in "scene", "bag":
        assert offered_durabilities(tmp_path / bag) == {"/tf_static": LATCHED}


def test_topics_follow_the_namespace_unless_they_are_heard_where_they_are():
    topics = "/tf", "/odom", "/ant/points", "/antenna", "/depth/compressedDepth"
    assert remappings(topics, "/", ()) == []
    rules = remappings(topics, "/ant", {"/tf", "/depth", "/ant/odom"})
    assert rules == ["/odom:=/ant/odom", "/antenna:=/ant/antenna"]


def test_the_profile_keeps_a_users_own_and_a_restriction_to_localhost():
    assert not large_messages({"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, ROOT)
    (path,) = large_messages({"ROS_LOCALHOST_ONLY": "1"}, ROOT / "config").values()
    assert "<address>127.0.0.1</address>" in (ROOT / path).read_text()
    for distribution, start in (
        ("humble", "FASTRTPS"),
        ("jazzy", "FASTRTPS"),
        ("kilted", "FASTDDS"),
    ):
        (variable,) = large_messages({"ROS_DISTRO": distribution}, ROOT)
        assert variable.startswith(start)


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"ROS_LOCALHOST_ONLY": "1"}])
def test_large_images_arrive_with_either_profile(client, given):
    sizes, qos = [], QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
    client.node.create_subscription(Image, "large", lambda m: sizes.append(len(m.data)), qos)
    environment = os.environ | large_messages(given, ROOT / "config")
    with subprocess.Popen([sys.executable, "-c", SEND_IMAGES], env=environment) as camera:
        client.spin_while_running(camera)
    assert sizes == [2_000_000] * 10


@pytest.mark.slow
def test_the_player_waits_for_the_nodes_and_plays_into_their_namespace(bag, tmp_path):
    ros2 = tmp_path / "ros2"  # the wheels have none; this one says what it was asked
    ros2.write_text(SAY_ARGUMENTS)
    ros2.chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    launch = Launch(tmp_path, (), environment, namespace="ant", tf_topic="/tf", **only("ingest"))
    ingest, launch.commands = launch.commands["ingest_node"], {}
    with launch:
        player = launch.start("player", [*PLAY_BAG, bag, "--ros-args", "-r", "__ns:=/ant"])
        launch.wait_for_log("player", "Waiting for /ant/ingest_node")
        launch.start("ingest_node", ingest)
        assert player.wait(400) == 0
        assert "Ready." in launch.log("ingest_node")
    words = launch.log("player").splitlines()
    assert {"play", str(bag), "--clock", "/tf_static:=/ant/tf_static"} <= set(words)
    assert "/tf:=/ant/tf" not in words and "/config/fastdds" in words[-1]
    overrides = yaml.safe_load(words[words.index("--qos-profile-overrides-path") + 1])
    assert overrides.keys() == {"/tf_static", "/segmentation/label_info"}
    assert {qos["durability"] for qos in overrides.values()} == {"transient_local"}


@pytest.mark.slow
def test_the_player_waits_for_a_launched_node_that_has_yet_to_join_the_graph(bag, tmp_path):
    with Launch(tmp_path, **only()) as launch:
        launch.start("player", [*PLAY_BAG, bag, "--launched", "occupancy=True", "friction=false"])
        launch.wait_for_log("player", "Waiting for /ingest_node, /occupancy_node.")


@pytest.mark.slow
def test_ingest_blames_nothing_while_the_player_starts(client, tmp_path):
    with Launch(tmp_path, use_sim_time="true", **only("ingest")) as launch:
        waiter = Node("play_bag", context=client.node.context)
        launch.wait_until_ready()
        reports = client.listen(DiagnosticArray, "/diagnostics")
        client.spin_until(lambda: len(reports) > 3)  # discovery may take 3 s
        before = launch.log("ingest_node")
        waiter.destroy_node()
        client.spin_for(2)  # `ros2 bag play` is loading
        client.node.create_publisher(Image, "/camera/depth/image_raw", 1)
        clock = client.node.create_publisher(Clock, "/clock", 1)
        for tick in range(1, 40):  # its clock runs during --delay
            clock.publish(Clock(clock=Time(nanoseconds=tick * 10**8).to_msg()))
            client.spin_for(0.1)
        assert launch.log("ingest_node") == before
        launch.wait_for_log("ingest_node", "has a publisher, but no data")


def test_a_mistyped_bag_is_named_at_once(tmp_path):
    result = subprocess.run([*PLAY_BAG, tmp_path / "nowhere"], capture_output=True, text=True)
    assert result.returncode == 2 and "nowhere" in result.stderr
