"""Observations and odometry in; landmarks, the path and map -> odom out."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import Path
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.datatypes import Localisation, Observation, Odometry, State, Verdicts
from semantic_mapping.core.shapes import Lost
from semantic_mapping.ingest.topics import Role
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.msg import Landmark, LandmarkArray
from semantic_mapping.nodes.outputs.markers import landmark_markers
from semantic_mapping.nodes.outputs.messages import make_path, make_transform, xyz
from semantic_mapping.nodes.stage import StageNode, States
from semantic_mapping.nodes.transport import links
from semantic_mapping.nodes.transport.subscriptions import input_topic
from semantic_mapping.nodes.transport.wire import CorrectionUpdate, LastPose
from semantic_mapping.pipeline.slam_input import Item, SlamInput

_TF_PERIOD_NS = 45_000_000
_MOST_HELD = 20_000


class LandmarkNode(StageNode):
    SECTIONS = ("landmarks",)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.begin({}, {})
        self._sightings = links.Sender(self, links.SIGHTINGS)
        self._corrections = links.Sender(self, links.CORRECTIONS)
        self._last_pose = links.Sender(self, links.LAST_POSE)
        if self.settings.nodes.publish_tf:
            self._tf = self.create_publisher(
                TFMessage, input_topic(self, self.settings, Role.TF) or "tf", 100
            )
        self.output(LandmarkArray, "landmarks", self._landmarks).share_of_time = 0.05
        self.output(MarkerArray, "landmark_markers", self._markers).share_of_time = 0.05
        self.output(Path, "path", self._path).share_of_time = 0.05
        self.receive(links.OBSERVATIONS, self._on_input)
        self.receive(links.CONSTRAINTS, self._on_input)
        self.receive(links.VERDICTS, self._on_verdicts)
        self.receive(links.LOCALISATION, self._on_localisation)
        self.receive(links.CORRECTIONS_WANTED, self._on_corrections_wanted)
        self.every(1.0, self._send_corrections)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        self._slam = ObjectSlam(self.settings, is_bounded=True)
        self._updates = 0  # of the corrections, sent so far
        self._robot_map = np.zeros(3)
        self._last_odometry: Odometry | None = None
        self._tf_ns = 0
        self._has_news = False
        self._awaited = None if resumed else saved.get("landmarks")
        if not resumed and self.run.sections.keys() & {"static_map", "landmarks"} == {"static_map"}:
            self._awaited = self._slam.state()
        self._input = SlamInput(self._awaited is not None, _MOST_HELD)
        if resumed:
            self._slam.resume(resumed["landmarks"])

    def states(self) -> States:
        return {} if self._awaited else {"landmarks": self._slam.state()}

    def problem(self) -> str | None:
        if self.has_no_sender(links.LOCALISATION) and self._awaited and len(self._input):
            return "A map is loaded, but no relocalization_node runs to find the robot in it."
        if self._input.lost:
            return "The robot is lost in the map: no map -> odom, and the map is not extended."
        return super().problem()

    def figures(self) -> dict[str, Any]:
        return {"localised": self._input.is_localised, **self._slam.learnt()}

    def stage_dropped(self) -> Mapping[str, int]:
        return self._slam.dropped + Counter(before_localisation=self._input.overflow)

    def _on_input(self, item: Item) -> None:
        if self.is_new(item.stamp_ns):
            self._update(self._input.push(item))
            if isinstance(item, Odometry) and self._input.is_localised:
                self._broadcast(item)

    def _update(self, items: Iterable[Item]) -> None:
        for item in items:
            if isinstance(item, Odometry):
                self._slam.add_odometry(item)
                self._last_odometry = item
            elif isinstance(item, Observation):
                with self.timed():
                    sightings = self._slam.observe(item)
                if sightings is not None:
                    self._sightings.send(self.run.id, sightings)
            else:
                self._slam.constrain(item)
            self._has_news = True
            self.changed(item.stamp_ns)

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

    def _on_verdicts(self, verdicts: Verdicts) -> None:
        self._slam.retire(verdicts)
        self.changed()

    def _on_localisation(self, event: Localisation | LastPose | Lost) -> None:
        if isinstance(event, Lost):
            if self._awaited or not self.is_new(event.stamp_ns):
                return
            self._input.lose(event)
        elif self._awaited:
            self._join_saved_map(self._awaited, event)
        elif self._input.lost and isinstance(event, Localisation):
            self._slam.relocate(event, self._input.lost_ns)
            self._update(self._input.release(event.stamp_ns))
        else:
            return
        self._has_news = True
        self._send_corrections()

    def _join_saved_map(self, state: State, start: Localisation | LastPose) -> None:
        if isinstance(start, LastPose):
            pose = {"map_T_odom": start.map_T_odom, "odom_T_base": start.odometry.odom_T_base}
            self._slam.resume(state | pose)
            self.resume_after(start.odometry.stamp_ns)
            self.get_logger().info("Resumed from the last pose in the map.")
        else:
            self._slam.load(state, start)
        self._awaited = None
        self._update(item for item in self._input.release() if self.is_new(item.stamp_ns))

    def _on_corrections_wanted(self, _: int) -> None:
        if self._updates:
            self._send_corrections(whole=True)

    def _send_corrections(self, whole: bool = False) -> None:
        if not (self._has_news or whole):
            return
        changes = self._slam.correction_changes()
        whole = whole or changes is None or not self._updates
        if rows := self._slam.corrections() if whole else changes:
            self._has_news, rows.lost_ns = False, self._input.lost_ns
            self._updates += 1
            self._corrections.send(self.run.id, CorrectionUpdate(self._updates, rows, whole))
            self.echo(self._last_odometry)
            # With no autosave, a restart would take the first localisation, before all the drift.
            unsaved = self.is_only_localising or not self.settings.storage.autosave_period_s
            if self.run.sections and unsaved and self._last_odometry and not self._input.lost:
                last_pose = LastPose(self._last_odometry, self._slam.map_T_odom)
                self._last_pose.send(self.run.id, last_pose)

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
