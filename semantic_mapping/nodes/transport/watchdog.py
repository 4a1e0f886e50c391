"""Why ingest gets nothing, as far as the ROS graph can tell; and who else sends map -> odom."""

import time
from collections import deque
from typing import Any

from rclpy.node import Node

from semantic_mapping.core.transforms import frame_name, stamp_of
from semantic_mapping.ingest.topics import (
    ACCEPTED_TYPES,
    SENSOR_ROLES,
    Role,
    topic_list,
    unusable_sensors,
)
from semantic_mapping.nodes.transport.subscriptions import Subscriptions

_SILENCE_S = 2.5
_PLAYER_START_S = 10.0  # from when play_bag gives way to `ros2 bag play`


class Silence:
    """Times itself by the wall clock, so it speaks up when a bag's clock stops too."""

    def __init__(self, node: Node, inputs: Subscriptions) -> None:
        self._node, self._inputs = node, inputs
        self._clock_ns, self._awaits_clock = 0, False
        self._player_due_s = 0.0
        self._heard: dict[Role, tuple[tuple[int, bool], float]] = {}

    def explain(self) -> str | None:
        """Call once a second. One line, or None while a sensor's messages arrive."""
        inputs, now_s = self._inputs, time.monotonic()
        before_ns, self._clock_ns = self._clock_ns, self._node.get_clock().now().nanoseconds
        self._awaits_clock = before_ns == self._clock_ns  # only a bag's clock stands still
        sensors = [role for role in SENSOR_ROLES if role in inputs.topics]
        for role in sensors:
            state = inputs.counts[role], role in inputs.published
            if role not in self._heard or self._heard[role][0] != state:
                self._heard[role] = state, now_s
        if inputs.faults:
            return next(iter(inputs.faults.values()))
        if not any(inputs.counts[role] for role in sensors):
            if self._awaits_clock and "play_bag" in self._node.get_node_names():
                self._player_due_s = now_s + _PLAYER_START_S
            if now_s < self._player_due_s:
                return None
        silent = [role for role in sensors if now_s - self._heard[role][1] > _SILENCE_S]
        for role in silent:
            if role in inputs.published and (role is not Role.DETECTIONS or silent == sensors):
                return self._no_data(role)
        return self._no_publisher(sensors) if sensors and silent == sensors else None

    def _no_data(self, role: Role) -> str:
        topic = self._inputs.published[role]
        if self._awaits_clock and not any(self._inputs.counts[x] for x in SENSOR_ROLES):
            hint = "/clock stands still, so the bag has not started or is paused."
        elif self._inputs.is_best_effort(role) and role is not Role.DETECTIONS:
            hint = "Large best-effort messages get lost: give its publisher config/fastdds.xml."
        elif self._inputs.counts[role]:
            hint = "It has stopped sending; check the driver or the bag."
        else:
            hint = "Check that it sends; across containers or users, that both may use /dev/shm."
        return f"{topic} has a publisher, but no data arrives. {hint}"

    def _no_publisher(self, sensors: list[Role]) -> str | None:
        kinds = {kind for role in sensors for kind in ACCEPTED_TYPES[role]}
        others = [
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if kinds & set(types)
            and "/semantic_mapping/" not in topic
            and self._node.count_publishers(topic)
        ]
        if any(
            name in others for role in sensors for name in topic_list(self._inputs.topics[role])
        ):
            return None  # it has only just appeared
        fix = (
            f"Set topics.{sensors[0]} or the like; there are {', '.join(sorted(others)[:8])}."
            if others
            else "Start the sensor or the bag, with the same ROS_DOMAIN_ID."
        )
        graph = self._node.get_topic_names_and_types()
        fix = unusable_sensors({topic: types[0] for topic, types in graph if types}) or fix
        return f"No publisher on {', '.join(self._inputs.topics[role] for role in sensors)}. {fix}"


class DuplicateTfWatch:
    """Tells another node's map -> odom from ours, whose stamps are the odometry's plus a lead."""

    def __init__(self) -> None:
        self.own_stamps_ns: deque[int] = deque(maxlen=5000)
        self._foreign = 0

    def check(self, tf_message: Any, odom_frame: str) -> str | None:
        for link in tf_message.transforms:
            if frame_name(link.child_frame_id) != odom_frame or not self.own_stamps_ns:
                continue
            stamp_ns = stamp_of(link.header)
            if stamp_ns >= self.own_stamps_ns[0] and stamp_ns not in reversed(self.own_stamps_ns):
                self._foreign += 1
                if self._foreign % 10 == 0:  # a few may be ours, from before a jump in time
                    return (
                        f"Another node also publishes {link.header.frame_id} -> {odom_frame}, so "
                        "the pose will flicker. Stop it, or set nodes.publish_tf to false."
                    )
        return None
