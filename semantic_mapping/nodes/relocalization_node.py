"""Observations and submaps in; the pose in the saved map, and loop closures by shape, out."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.datatypes import Observation, PoseConstraint, State
from semantic_mapping.core.geometry import Array, make_pose
from semantic_mapping.core.shapes import Submap
from semantic_mapping.errors import InputError
from semantic_mapping.nodes.outputs.markers import hypothesis_markers
from semantic_mapping.nodes.routed import RoutedNode
from semantic_mapping.nodes.transport import corrections, links
from semantic_mapping.nodes.transport.wire import LastPose
from semantic_mapping.pipeline.routes import Item
from semantic_mapping.pipeline.stages.places import PlacesStage


class RelocalizationNode(RoutedNode[PlacesStage]):
    def __init__(self, name: str) -> None:
        super().__init__(name, PlacesStage)
        self._has_had_map = False
        self.begin({}, {})
        self.output(MarkerArray, "hypotheses", self._markers)
        hint = self.guarded(self._on_hint)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", hint, 10)
        self.connect()

    def listen(self, link: links.Link) -> None:
        if link is links.CORRECTIONS:  # this node saves nothing, so it resumes none
            corrections.follow(self, self.on_item)
        elif link is not links.OBSERVATIONS or self._has_had_map:  # loop closure needs none
            super().listen(link)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        super().begin(saved, resumed)
        self._waiting: list[Submap] = []
        self._hint: Array | None = None
        if saved and not self._has_had_map:
            self._has_had_map = True
            self.receive(links.LAST_POSE, self._on_last_pose)
            self.listen(links.OBSERVATIONS)
        self.changed()

    def problem(self) -> str | None:
        if self.stage.is_searching:
            return f"No map -> odom, and nothing is added to the map: {self.stage.localizer.status}"
        return super().problem()

    def figures(self) -> dict[str, Any]:
        return {"searching": self.stage.is_searching}

    def on_item(self, item: Any) -> None:
        if isinstance(item, Submap):
            self._waiting.append(item)
            self.arrived += 1
            return
        is_search = self.stage.is_searching and isinstance(item, Observation)
        with self.timed() if is_search else nullcontext():
            if (events := list(self.stage.take(item))) or is_search:
                self.send(events)

    def work(self) -> None:
        """Of several waiting submaps, only the newest is matched."""
        submaps, self._waiting = self._waiting, []
        for submap in submaps[:-1]:
            self.stage.keep(submap)
        for submap in submaps[-1:]:
            with self.timed():
                self.send(self.stage.take(submap))

    def send(self, items: Iterable[Item]) -> None:
        # One packet, since the link keeps only the last, and a loss may end at once.
        events = list(items)
        super().send(events)
        has_pose = not all(isinstance(event, PoseConstraint) for event in events)
        if has_pose or self.stage.is_searching:
            self._hint = None if has_pose else self._hint
            self.changed(self.stage.localizer.stamp_ns)

    def _on_last_pose(self, last_pose: LastPose) -> None:
        """Keep it latched here, where it outlives the landmark node."""
        if not self.stage.localizer.is_lost:
            self.outbox.senders[links.LOCALISATION].send(self.run.id, last_pose)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self.settings.frames.map
        if frame not in ("", wanted):
            raise InputError(f"Ignored a pose hint in '{frame}'. Give it in '{wanted}'.")
        p, q = message.pose.pose.position, message.pose.pose.orientation
        values = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w, *message.pose.covariance])
        if not np.isfinite(values).all() or not values[3:7].any():
            raise InputError("Ignored a pose hint that is not finite or has a zero quaternion.")
        self._hint = make_pose(values[:3], values[3:7])
        self.send(self.stage.localizer.hint(self._hint, values[7:].reshape(6, 6)))

    def _markers(self) -> MarkerArray:
        """The hypotheses, among the saved landmarks, so that a person can place a hint."""
        header = self.header(self.settings.frames.map)
        if not self.stage.is_searching:
            return hypothesis_markers(header, np.zeros(0), np.zeros((0, 4, 4)), None, None)
        localizer = self.stage.localizer
        saved = localizer.saved.landmarks
        return hypothesis_markers(header, *localizer.hypotheses(), saved, self._hint)
