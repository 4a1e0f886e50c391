"""The robot's topics in; frames, observations, surfaces and contacts out to the other nodes."""

import time
from collections.abc import Mapping
from itertools import groupby
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from semantic_mapping.calibration.findings import Findings, Verdict
from semantic_mapping.core.datatypes import Frame, Observation, Odometry
from semantic_mapping.ingest.topics import Role, left_out_sensors
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.outputs.messages import make_header, make_transform
from semantic_mapping.nodes.runs.map_services import MapServices
from semantic_mapping.nodes.runs.run_keeper import RunKeeper
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import Subscriptions
from semantic_mapping.nodes.transport.watchdog import DuplicateTfWatch, Silence
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.pipeline.routes import FRONT_END
from semantic_mapping.settings import Settings


class IngestNode(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        map_path = str(self._parameter_overrides.get("map", Parameter("map", value="")).value)
        described = ParameterDescriptor(
            description="The map to start in. Call the load_map service for another.",
            read_only=True,
        )
        self.declare_parameter("map", map_path, described, ignore_override=True)
        self._inputs = Subscriptions(
            self, _roles(self.settings), self._on_message, self._on_publisher
        )
        self._silence, self._duplicate_tf = Silence(self, self._inputs), DuplicateTfWatch()
        self._outbox = links.Outbox(self, FRONT_END)
        self.every(0.25, self._outbox.flush)
        self._ingest = FrontEnd(self.settings, (), True, Findings(self.settings, corrects=True))
        self._runs = RunKeeper(self, map_path, self._ingest)
        MapServices(self, self._runs)
        self._ingest.warm_up()
        self._logged_sizes: dict[str, float] = {}
        if self._ingest.poses.by_scan_matching:
            self._tf = self.create_publisher(TFMessage, self._inputs.topics.get(Role.TF, "tf"), 100)
        self._inputs.start()

    def problem(self) -> str | None:
        return (
            self._runs.problem() or self._silence.explain() or self._ingest.culprit(self._now_ns())
        )

    def figures(self) -> dict[str, Any]:
        senders = self._outbox.senders
        sent = {f"bytes_sent.{link.name}": to.bytes_sent for link, to in senders.items()}
        slips = {"slips": log.count} if (log := self._ingest.slips) else {}
        return sent | slips | self._ingest.estimated

    def stage_dropped(self) -> Mapping[str, int]:
        return self._ingest.dropped

    def more_statuses(self) -> list[DiagnosticStatus]:
        statuses = []
        for health in self._ingest.health(self._now_ns()):
            role, figures = health.role, {k: v for k, v in vars(health).items() if k != "role"}
            figures["topic"] = self._inputs.published.get(role, self._inputs.topics.get(role))
            statuses.append(self.status(role.value, self._inputs.faults.get(role), figures))
        for sensor, group in groupby(self._ingest.findings, lambda finding: finding.sensor):
            found = list(group)
            figures = {x.quantity: f"{x.verdict.value}: {x.measured}" for x in found}
            figures["settings"] = " ".join(text for x in found for text in x.assignments)
            faults = " ".join(x.message for x in found if x.verdict is Verdict.WRONG)
            statuses.append(self.status(f"calibration of {sensor}", faults, figures))
        return statuses

    def close(self) -> None:
        self._outbox.flush()

    def _now_ns(self) -> int:
        return self.get_clock().now().nanoseconds

    def _on_publisher(self, role: Role, topic: str) -> None:
        self._ingest.expect(role, topic)

    def _on_message(self, role: Role, message: Any) -> None:
        self.arrived += 1
        self._ingest.push(role, message, self._now_ns(), self._inputs.current_topic)
        if role is Role.TF and (
            rival := self._duplicate_tf.check(message, self._ingest.poses.odom_frame)
        ):
            self.warn(rival)

    def _broadcast_odometry(self, outputs: list[Any]) -> None:
        """odom -> base, and base -> sensor where TF had no base."""
        poses, offset_ns = self._ingest.poses, self._runs.run.continuity.stamp_offset_ns
        for item in (item for item in outputs if isinstance(item, Odometry)):
            odom, base = (
                make_header(frame, item.stamp_ns - offset_ns)
                for frame in (poses.odom_frame, poses.base_frame)
            )
            own = (make_transform(base, child, pose) for child, pose in poses.own_links.items())
            moving = make_transform(odom, poses.base_frame, item.odom_T_base)
            self._tf.publish(TFMessage(transforms=[moving, *own]))

    def work(self) -> None:
        if self._ingest.findings.pending and self._ingest.recalibrate():
            self._runs.begin_again()
            self._logged_sizes = {}
        self._ingest.frames_per_step = self.affordable_frames()
        start_s = time.perf_counter()
        refinement = self._ingest.poses.refinement
        outputs = self._ingest.step()
        if not outputs:
            return
        if self._ingest.poses.by_scan_matching:
            self._broadcast_odometry(outputs)
        run = self._runs.update(outputs)
        # A restarted node may have missed the refinement that these poses have.
        self._outbox.send(run.id, outputs, first={links.OBSERVATIONS: refinement})
        if run.sizes != self._logged_sizes:
            self._logged_sizes = run.sizes
            values = (f"{key} = {value:g}" for key, value in self._ingest.estimated.items())
            self.get_logger().info(f"Derived from the data: {', '.join(values) or 'nothing'}.")
        if self.settings.nodes.publish_tf:
            shift_ns = round(self.settings.nodes.tf_lead_s * 1e9) - run.continuity.stamp_offset_ns
            stamps_ns = (item.stamp_ns + shift_ns for item in outputs if isinstance(item, Odometry))
            self._duplicate_tf.own_stamps_ns.extend(stamps_ns)
        if count := max(sum(isinstance(x, kind) for x in outputs) for kind in (Frame, Observation)):
            self.record_time(time.perf_counter() - start_s, count)


def _roles(settings: Settings) -> list[Role]:
    unused = {Role.ODOMETRY} if settings.ingest.pose_source == "scan" else set()
    unused |= left_out_sensors(settings)
    return [role for role in Role if role not in unused]
