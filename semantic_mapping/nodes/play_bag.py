"""`ros2 bag play` for replay.launch.xml: once the nodes are ready, and where they listen."""

import argparse
import json
import os
import sys
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import rclpy
from ament_index_python import get_package_share_directory
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from semantic_mapping.errors import UserError
from semantic_mapping.offline.bags.bag import Bag

_NODES = "ingest occupancy landmark persistence friction relocalization segmentation"
_PROFILE_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_MATCHING_S = 4  # for the nodes to find the player, though Fast DDS repeats itself only after 3 s
_LATCHED = {
    "durability": "transient_local",
    "reliability": "reliable",
    "history": "keep_last",
    "depth": 100,
}
_CLOCK_HZ = 20  # every node pays for each tick


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag")
    parser.add_argument("--rate", default="1")
    parser.add_argument("--delay", type=float, default=0, help="the least wait, in seconds")
    parser.add_argument("--launched", nargs="*", default=[], metavar="NODE=BOOL")
    args = parser.parse_args(remove_ros_args()[1:])
    try:
        with Bag(args.bag) as bag:
            path, topics = bag.path, bag.topics
            if "ROS 1" in bag.format:
                raise UserError(f"{path} is a ROS 1 bag. Map it with `semantic-mapping run`.")
        namespace, heard = _wait_for_nodes(args.delay, _switched_on(args.launched))
        command = ["ros2", "bag", "play", str(path), "--clock", str(_CLOCK_HZ)]
        command += ["--rate", args.rate, "--delay", str(_MATCHING_S)]
        command += ["--qos-profile-overrides-path", _inherited_file(json.dumps(latching(topics)))]
        if rules := remappings(topics, namespace, heard):
            command += ["--remap", *rules]
        config = Path(get_package_share_directory("semantic_mapping"), "config")
        os.execvpe("ros2", command, {**os.environ, **large_messages(os.environ, config)})
    except (UserError, OSError) as error:
        print(f"[play_bag] error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass


def remappings(topics: Iterable[str], namespace: str, heard: Collection[str]) -> list[str]:
    """Move the bag's topics into the namespace, but for those that are `heard` where they are."""
    prefix, rules = namespace.rstrip("/"), []
    for topic in topics:
        full = "/" + topic.lstrip("/")
        raw = full.removesuffix("/compressedDepth").removesuffix("/compressed")
        if not full.startswith(prefix + "/") and full not in heard and raw not in heard:
            rules.append(f"{full}:={prefix}{full}")
    return rules


def latching(types: Mapping[str, str]) -> dict[str, object]:
    """QoS for what is sent once. Converted bags record none, and a late reader would miss it."""
    return {
        topic: _LATCHED
        for topic, kind in types.items()
        if topic.endswith("tf_static") or kind == "vision_msgs/msg/LabelInfo"
    }


def large_messages(environment: Mapping[str, str], config: Path) -> dict[str, str]:
    """The variables that give Fast DDS room for images, unless the user has configured it."""
    own = (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")
    if any(map(environment.get, own)) or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists():
        return {}
    is_local = environment.get("ROS_LOCALHOST_ONLY") == "1"
    profile = config / ("fastdds_localhost.xml" if is_local else "fastdds.xml")
    # Kilted deprecates the first name, and would load the file twice if given both.
    return {_PROFILE_VARIABLES[environment.get("ROS_DISTRO", "") >= "kilted"]: str(profile)}


def _inherited_file(text: str) -> str:
    """A path that outlasts exec, and leaves nothing behind."""
    descriptor = os.memfd_create("play_bag", 0)
    os.write(descriptor, text.encode())
    return f"/proc/self/fd/{descriptor}"


def _switched_on(switches: Iterable[str]) -> set[str]:
    pairs = (switch.lower().partition("=") for switch in switches)
    return {f"{name}_node" for name, _, value in pairs if value in ("true", "1")}


def _wait_for_nodes(least_s: float, launched: set[str]) -> tuple[str, set[str]]:
    """Our namespace, and the topics that ingest listens to.

    A node sends diagnostics once it is ready. The graph shows those on other hosts, but not one
    that is still importing, so the `launched` ones are expected by name.
    """
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, start_s = Node("play_bag"), time.monotonic()
    reported: set[str] = set()
    namespace, ours = node.get_namespace(), {f"{name}_node" for name in _NODES.split()}

    def note(message: DiagnosticArray) -> None:
        reported.update(status.name.partition(":")[0] for status in message.status)

    node.create_subscription(DiagnosticArray, "/diagnostics", note, 50)
    while True:
        rclpy.spin_once(node, timeout_sec=0.2)
        present = {name for name, at in node.get_node_names_and_namespaces() if at == namespace}
        names = present & ours | launched | {"ingest_node"}
        expected = {f"{namespace.rstrip('/')}/{name}" for name in names}
        if time.monotonic() - start_s < least_s:
            continue
        if expected <= reported:
            break
        waiting = ", ".join(sorted(expected - reported))
        node.get_logger().info(f"Waiting for {waiting}.", throttle_duration_sec=10)
    heard = dict(node.get_subscriber_names_and_types_by_node("ingest_node", namespace))
    node.destroy_node()
    rclpy.shutdown()
    return namespace, set(heard)
