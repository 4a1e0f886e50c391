"""Observations and odometry in; landmarks, the path and map -> odom out."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.datatypes import Localisation, Observation, Odometry, State, Verdicts
from semantic_mapping.ingest.topics import Role
from semantic_mapping.maps.annotations import Region
from semantic_mapping.maps.drawing import change_drawings, region_drawings
from semantic_mapping.msg import LandmarkArray
from semantic_mapping.nodes.outputs.markers import landmark_markers
from semantic_mapping.nodes.outputs.messages import make_path, make_transform
from semantic_mapping.nodes.outputs.objects import drawing_markers, make_detection, make_landmark
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import input_topic
from semantic_mapping.nodes.transport.wire import LastPose
from semantic_mapping.pipeline.corrections import CorrectionUpdate
from semantic_mapping.pipeline.routes import Item
from semantic_mapping.pipeline.stages.landmarks import LandmarkStage
from semantic_mapping.storage.sections import opened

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
        self.output(Detection3DArray, "landmark_boxes", self._detections).share_of_time = 0.05
        self.output(MarkerArray, "region_markers", self._region_markers)
        self.output(MarkerArray, "change_markers", self._change_markers).share_of_time = 0.05
        self._offer_services()
        self.connect()
        self.receive(links.CORRECTIONS_WANTED, lambda _: self.send(self.stage.whole_corrections()))
        self.every(1.0, lambda: self.send(self.stage.flush()))

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        # Changes are judged by the loaded map's voxels, and an older map has its beliefs apart.
        others = {"static_map", "persistence"} & self.run.sections.keys() if saved else ()
        more = {name: opened(name, self.run.sections[name], self.run.map_path) for name in others}
        super().begin({**saved, **more}, resumed)
        self._slam, self._input = self.stage.slam, self.stage.input
        self.robot_map, self._tf_ns = np.zeros(3), 0

    @property
    def regions(self) -> list[Region]:
        return self.stage.inventory.annotations.regions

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

    def _offer_services(self) -> None:
        try:
            from semantic_mapping.nodes.object_services import ObjectServices
        except ImportError as error:  # the checkout is newer than its generated interfaces
            self.get_logger().error(f"No find_objects or edit_map ({error}). Run `make ros` again.")
        else:
            ObjectServices(self)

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
        self.robot_map = (map_T_odom @ item.odom_T_base)[:3, 3]
        if self.settings.nodes.publish_tf:
            lead_ns = round(self.settings.nodes.tf_lead_s * 1e9)
            header = self.header(self.settings.frames.map, item.stamp_ns + lead_ns)
            map_T_raw = map_T_odom @ self.odom_T_raw
            link = make_transform(header, self.run.odom_frame, map_T_raw)
            self._tf.publish(TFMessage(transforms=[link]))

    def _landmarks(self) -> LandmarkArray:
        landmarks, objects = self.stage.objects()
        items = list(map(make_landmark, objects, landmarks.covariances_map))
        return LandmarkArray(header=self._map_header, landmarks=items)

    def _detections(self) -> Detection3DArray:
        header, (landmarks, objects) = self._map_header, self.stage.objects()
        items = list(map(partial(make_detection, header), objects, landmarks.covariances_map))
        return Detection3DArray(header=header, detections=items)

    def _markers(self) -> MarkerArray:
        return landmark_markers(self._map_header, self.stage.objects()[0], self.robot_map)

    def _region_markers(self) -> MarkerArray:
        return drawing_markers(self._map_header, region_drawings(self.regions, self.robot_map[2]))

    def _change_markers(self) -> MarkerArray:
        return drawing_markers(self._map_header, change_drawings(self.stage.changes()))

    @property
    def _map_header(self) -> Header:
        return self.header(self.settings.frames.map)

    def _path(self) -> Path | None:
        stamps_ns, map_T_base = self._slam.trajectory()
        if not len(stamps_ns):
            return None
        stamps_ns = stamps_ns - self.run.continuity.stamp_offset_ns
        return make_path(self._map_header, stamps_ns, map_T_base)
