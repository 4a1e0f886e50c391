"""Observations and odometry in; landmarks, the path and map -> odom out."""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import Path
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.datatypes import Localisation, Observation, Odometry, State, Verdicts
from semantic_mapping.ingest.topics import Role
from semantic_mapping.msg import Landmark, LandmarkArray
from semantic_mapping.nodes.outputs.markers import landmark_markers
from semantic_mapping.nodes.outputs.messages import make_path, make_transform, xyz
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import input_topic
from semantic_mapping.nodes.transport.wire import LastPose
from semantic_mapping.pipeline.corrections import CorrectionUpdate
from semantic_mapping.pipeline.routes import Item
from semantic_mapping.pipeline.stages.landmarks import LandmarkStage

_TF_PERIOD_NS = 45_000_000


class LandmarkNode(RoutedNode[LandmarkStage]):
    def __init__(self, name: str) -> None:
        super().__init__(name, LandmarkStage)
        self.begin({}, {})
        self._last_pose = links.Sender(self, links.LAST_POSE)
        if self.settings.nodes.publish_tf:
            self._tf = self.create_publisher(
                TFMessage, input_topic(self, self.settings, Role.TF) or "tf", 100
            )
        self.output(LandmarkArray, "landmarks", self._landmarks).share_of_time = 0.05
        self.output(MarkerArray, "landmark_markers", self._markers).share_of_time = 0.05
        self.output(Path, "path", self._path).share_of_time = 0.05
        self.connect()
        self.receive(links.CORRECTIONS_WANTED, lambda _: self.send(self.stage.whole_corrections()))
        self.every(1.0, lambda: self.send(self.stage.flush()))

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        super().begin(saved, resumed)
        self._slam, self._input = self.stage.slam, self.stage.input
        self._robot_map, self._tf_ns = np.zeros(3), 0

    def problem(self) -> str | None:
        is_waiting = self._input.awaits_localisation and len(self._input)
        if self.has_no_sender(links.LOCALISATION) and is_waiting:
            return "A map is loaded, but no relocalization_node runs to find the robot in it."
        if self._input.lost:
            return "The robot is lost in the map: no map -> odom, and the map is not extended."
        return super().problem()

    def figures(self) -> dict[str, Any]:
        return {"localised": self._input.is_localised, **self._slam.learnt()}

    def on_item(self, item: Any) -> None:
        if isinstance(item, LastPose):
            self._on_last_pose(item)
        elif isinstance(item, Verdicts | Localisation) or self.is_new(item.stamp_ns):
            is_mapped = isinstance(item, Observation) and self._input.is_localised
            with self.timed() if is_mapped else nullcontext():
                self.send(self.stage.take(item))
            if isinstance(item, Odometry) and self._input.is_localised:
                self._broadcast(item)
        else:
            return
        if not self._input.awaits_localisation:
            self.changed(self.stage.stamp_ns)

    def send(self, items: Iterable[Item]) -> None:
        items = list(items)
        super().send(items)
        if any(isinstance(item, CorrectionUpdate) for item in items):
            self._leave_pose_for_restart()

    def _on_last_pose(self, last: LastPose) -> None:
        if self._input.awaits_localisation:
            self.resume_after(last.odometry.stamp_ns)
            self.send(self.stage.resume_in_saved_map(last.odometry, last.map_T_odom))
            self.get_logger().info("Resumed from the last pose in the map.")

    def _leave_pose_for_restart(self) -> None:
        odometry = self.stage.last_odometry
        self.echo(odometry)
        # With no autosave, a restart would take the first localisation, before all the drift.
        unsaved = self.is_only_localising or not self.settings.storage.autosave_period_s
        if self.run.sections and unsaved and odometry and not self._input.lost:
            self._last_pose.send(self.run.id, LastPose(odometry, self._slam.map_T_odom))

    def _broadcast(self, item: Odometry) -> None:
        if item.stamp_ns - self._tf_ns < _TF_PERIOD_NS:
            return
        self._tf_ns, map_T_odom = item.stamp_ns, self._slam.map_T_odom
        self._robot_map = (map_T_odom @ item.odom_T_base)[:3, 3]
        if self.settings.nodes.publish_tf:
            lead_ns = round(self.settings.nodes.tf_lead_s * 1e9)
            header = self.header(self.settings.frames.map, item.stamp_ns + lead_ns)
            map_T_raw = map_T_odom @ self.odom_T_raw
            link = make_transform(header, self.run.odom_frame, map_T_raw)
            self._tf.publish(TFMessage(transforms=[link]))

    def _landmarks(self) -> LandmarkArray:
        found, beliefs = self._slam.landmarks(), self._slam.beliefs()
        items = [
            Landmark(
                id=int(found.ids[i]),
                class_name=name,
                class_probability=float(found.class_probabilities[i].max()),
                position=xyz(Point, found.positions_map[i]),
                covariance=found.covariances_map[i].astype(np.float64).ravel(),
                size=xyz(Vector3, found.sizes_m[i]),
                yaw=float(found.yaws_map_rad[i]),
                persistence=beliefs.get(int(found.ids[i]), math.nan),
            )
            for i, name in enumerate(found.best_classes())
        ]
        return LandmarkArray(header=self.header(self.settings.frames.map), landmarks=items)

    def _markers(self) -> MarkerArray:
        header = self.header(self.settings.frames.map)
        return landmark_markers(header, self._slam.landmarks(), self._robot_map)

    def _path(self) -> Path | None:
        stamps_ns, map_T_base = self._slam.trajectory()
        if not len(stamps_ns):
            return None
        stamps_ns = stamps_ns - self.run.continuity.stamp_offset_ns
        return make_path(self.header(self.settings.frames.map), stamps_ns, map_T_base)
