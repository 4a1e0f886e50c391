"""Publish a bag's bytes at the recorded rate, as `ros2 bag play` would."""

import argparse
import contextlib
import importlib
import signal
import time
from pathlib import Path

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.bags.message_types import typestore

LATCHED = ("/tf_static", "/segmentation/label_info")


class RawBag(Bag):
    """Gives each message serialised as CDR, ready to publish."""

    def _decode(self, channel, data):
        return typestore().ros1_to_cdr(data, self.types[channel.topic]) if channel.ros1 else data


def advertise(node, topic, kind, best_effort):
    package, _, name = kind.split("/")
    qos = QoSProfile(depth=100)
    if topic in LATCHED:
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    elif best_effort:
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    message_type = getattr(importlib.import_module(f"{package}.msg"), name)
    return node.create_publisher(message_type, topic.lstrip("/"), qos)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--namespace", default="/")
    parser.add_argument("--without", nargs="*", default=[])
    parser.add_argument("--best-effort", action="store_true")
    parser.add_argument("--rate", type=float, default=1)
    parser.add_argument("--wait-s", type=float, default=60, help="for subscribers")
    args = parser.parse_args()
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node("player", namespace=args.namespace)
    with RawBag(args.bag) as bag:
        publishers = {
            topic: advertise(node, topic, kind, args.best_effort)
            for topic, kind in bag.topics.items()
            if topic not in args.without
        }
        deadline_s = time.monotonic() + args.wait_s
        while time.monotonic() < deadline_s:
            if all(publisher.get_subscription_count() for publisher in publishers.values()):
                break
            time.sleep(0.1)
        time.sleep(1)  # the subscribers' side of the match may come a little later
        offset_s = None
        for topic, log_ns, data in bag.messages(list(publishers)):
            if topic not in LATCHED:
                due_s = log_ns / 1e9 / args.rate
                if offset_s is None:
                    offset_s = time.time() + 0.1 - due_s
                    print(f"offset_s {offset_s}", flush=True)
                time.sleep(max(0, due_s + offset_s - time.time()))
            publishers[topic].publish(bytes(data))
    time.sleep(1)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with contextlib.suppress(KeyboardInterrupt):
        main()
