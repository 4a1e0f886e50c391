"""Observations and submaps in; the pose in the saved map, and loop closures by shape, out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from semantic_mapping.core.datatypes import (
    Corrections,
    Observation,
    Odometry,
    PoseConstraint,
    State,
)
from semantic_mapping.core.geometry import Array, make_pose
from semantic_mapping.core.shapes import Submap
from semantic_mapping.errors import InputError
from semantic_mapping.nodes.outputs.markers import hypothesis_markers
from semantic_mapping.nodes.stage import StageNode
from semantic_mapping.nodes.transport import corrections, links
from semantic_mapping.nodes.transport.wire import LastPose
from semantic_mapping.settings import Settings

if TYPE_CHECKING:
    from semantic_mapping.places.localizer import Event, Localizer


class RelocalizationNode(StageNode):
    SECTIONS = ("landmarks", "static_map")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._listening = False
        self.begin({}, {})
        self._localisation = links.Sender(self, links.LOCALISATION)
        self._constraints = links.Sender(self, links.CONSTRAINTS)
        self.output(MarkerArray, "hypotheses", self._markers)
        hint = self.guarded(self._on_hint)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", hint, 10)
        self.receive(links.SUBMAPS, self._on_submap)
        corrections.follow(self, self._on_corrections)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        self._made: Localizer | None = _make_localizer(self.settings, saved) if saved else None
        self._waiting: list[Submap] = []
        self._hint: Array | None = None
        if saved and not self._listening:  # loop closure alone needs none of these
            self._listening = True
            self.receive(links.LAST_POSE, self._on_last_pose)
            self.receive(links.OBSERVATIONS, self._on_input)
        self.changed()

    @property
    def _localizer(self) -> "Localizer":
        if self._made is None:
            self._made = _make_localizer(self.settings, None)
            if self.corrections:
                self._made.correct(self.corrections)
        return self._made

    @property
    def _is_searching(self) -> bool:
        return self._made is not None and self._made.is_searching

    def problem(self) -> str | None:
        if self._is_searching:
            return f"No map -> odom, and nothing is added to the map: {self._localizer.status}"
        return super().problem()

    def figures(self) -> dict[str, Any]:
        return {"searching": self._is_searching}

    def stage_dropped(self) -> Mapping[str, int]:
        return self._made.dropped if self._made else {}

    def work(self) -> None:
        """Of several waiting submaps, only the newest is matched."""
        submaps, self._waiting = self._waiting, []
        for submap in submaps:
            with self.timed():
                self._send(self._localizer.update(submap, match=submap is submaps[-1]))

    def _on_submap(self, submap: Submap) -> None:
        self._waiting.append(submap)
        self.arrived += 1

    def _on_input(self, item: Odometry | Observation) -> None:
        if self._is_searching and isinstance(item, Observation):
            with self.timed():
                self._send(self._localizer.update(item))
        elif self._made:
            self._made.update(item)

    def _on_corrections(self, whole: Corrections) -> None:
        if self._made and (events := self._made.correct(whole)):
            self._send(events)

    def _on_last_pose(self, last_pose: LastPose) -> None:
        """Keep it latched here, where it outlives the landmark node."""
        if not self._localizer.is_lost:
            self._localisation.send(self.run.id, last_pose)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self.settings.frames.map
        if frame not in ("", wanted):
            raise InputError(f"Ignored a pose hint in '{frame}'. Give it in '{wanted}'.")
        p, q = message.pose.pose.position, message.pose.pose.orientation
        values = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w, *message.pose.covariance])
        if not np.isfinite(values).all() or not values[3:7].any():
            raise InputError("Ignored a pose hint that is not finite or has a zero quaternion.")
        self._hint = make_pose(values[:3], values[3:7])
        self._send(self._localizer.hint(self._hint, values[7:].reshape(6, 6)))

    def _send(self, events: list["Event"]) -> None:
        # One packet, since the link keeps only the last, and a loss may end at once.
        poses = [event for event in events if not isinstance(event, PoseConstraint)]
        self._localisation.send(self.run.id, *poses)
        self._constraints.send(self.run.id, *(x for x in events if isinstance(x, PoseConstraint)))
        if poses or self._localizer.is_searching:
            self._hint = None if poses else self._hint
            self.changed(self._localizer.stamp_ns)

    def _markers(self) -> MarkerArray:
        """The hypotheses, among the saved landmarks, so that a person can place a hint."""
        header, localizer = self.header(self.settings.frames.map), self._made
        if localizer is None or not localizer.is_searching:
            return hypothesis_markers(header, np.zeros(0), np.zeros((0, 4, 4)), None, None)
        saved = localizer.saved.landmarks
        return hypothesis_markers(header, *localizer.hypotheses(), saved, self._hint)


def _make_localizer(settings: Settings, saved: Mapping[str, State] | None) -> "Localizer":
    """Its imports wait for a saved map or a first submap."""
    from semantic_mapping.places.localizer import Localizer

    return Localizer(settings, saved)
