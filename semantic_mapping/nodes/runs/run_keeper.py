"""Ingest's second job: to tell the nodes which run they are in.

Ingest always begins with a new run. A node that is in an earlier run ignores that and keeps
echoing its own, so ingest hears of it whenever DDS connects them, however late. Ingest then
rejoins that run or ends it, and lists the run given up in `Run.replaces`.
"""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Continuity, Odometry, Refinement
from semantic_mapping.core.geometry import invert
from semantic_mapping.errors import MapFileError
from semantic_mapping.msg import Packet
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.runs.autosaver import user_path
from semantic_mapping.nodes.runs.saved_maps import checksums
from semantic_mapping.nodes.transport import links, wire
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings.sizes import saved_sizes
from semantic_mapping.storage.map_file import read_packed
from semantic_mapping.storage.sections import TILED, opened

_KILLED_SHOWS_S = 25.0  # DDS lists a killed node for 20 s
_MOST_REPLACED = 16
_NEAR_M = 0.5
_TOP_SPEED_MPS = 60.0
_AUTOSAVE_IS_KEPT = "The last run's autosave is kept; load it to localise in it."


class RunKeeper:
    def __init__(self, node: BaseNode, map_path: str, ingest: FrontEnd) -> None:
        self._node, self._ingest = node, ingest
        frames = node.settings.frames
        self.run = wire.Run("", Continuity(), frames.odom, frames.base, launch_map_path=map_path)
        self._sender = links.Sender(node, links.RUN)
        self._map_sender = links.Sender(node, links.SAVED_MAP)
        self.begin(map_path)  # a bad file stops start-up
        self._initial, self._may_rejoin = self.run, not ingest.poses.by_scan_matching
        self._first_odometry: Odometry | None = None  # of this process
        self._left_off: Odometry | None = None  # where a rejoined run stood before the restart
        self._refined_ns = 0  # of the newest refinement that an echo gave
        self._alone_s: float | None = None  # when last there was no other ingest
        qos = links.reliable(100, latched=True)  # or one node's echo would displace another's
        node.create_subscription(Packet, links.RUN_ECHO.topic, node.guarded(self._on_echo), qos)

    def begin(self, map_path: str) -> None:
        """Start a new run, in that map or in an empty one."""
        self._switch(self._new_run(map_path, _sections(map_path)))

    def begin_again(self) -> None:
        """Start a new run from where this one began, since a sensor has been corrected."""
        self._node.warn("What was mapped before that correction is dropped, and a new run begins.")
        self.run = replace(self.run, sizes={})  # they too came from the faulty sensor
        self._switch(self._new_run(self.run.map_path, self.run.sections))

    def update(self, outputs: Sequence[Any]) -> wire.Run:
        """The run that these outputs of ingest belong to."""
        for item in outputs:
            if isinstance(item, Continuity):
                self._may_rejoin = False  # an earlier run's offsets no longer apply
                self._announce(replace(self.run, continuity=item))
            elif isinstance(item, Odometry) and self._first_odometry is None:
                self._first_odometry = self._unrefined(item)
                self._end_run_if_rebooted()
        poses, run, sizes = self._ingest.poses, self.run, dict(self._ingest.sizes)
        if (poses.odom_frame, poses.base_frame, sizes) != (
            run.odom_frame,
            run.base_frame,
            run.sizes,
        ):
            run = replace(run, odom_frame=poses.odom_frame, base_frame=poses.base_frame)
            self._announce(replace(run, sizes=sizes))
        return self.run

    def problem(self) -> str | None:
        """Call once a second."""
        now_s = time.monotonic()
        if self._alone_s is None or self._node.count_publishers(links.RUN.topic) < 2:
            self._alone_s = now_s
        if now_s > self._alone_s + _KILLED_SHOWS_S:
            return (
                f"Another ingest_node runs in namespace {self._node.get_namespace()}, and both "
                "feed one map. Stop it, or give each robot its own namespace."
            )
        return None

    def _new_run(self, map_path: str, sections: dict[str, bytes]) -> wire.Run:
        sized = {name: opened(name, sections[name], map_path) for name in TILED if name in sections}
        sizes = saved_sizes(sized) or self.run.sizes
        return replace(
            self.run, id=uuid.uuid4().hex, map_path=map_path, sections=sections, sizes=sizes
        )

    def _unrefined(self, odometry: Odometry) -> Odometry:
        odom_T_steady = self._ingest.poses.refined(np.eye(4))
        return Odometry(odometry.stamp_ns, invert(odom_T_steady) @ odometry.odom_T_base)

    def _announce(self, run: wire.Run) -> None:
        self.run = run
        self._sender.send(run.id, replace(run, sections={}))

    def _switch(self, run: wire.Run) -> None:
        self._may_rejoin, self._left_off = False, None
        self._ingest.sizes.clear()
        self._ingest.sizes.update(run.sizes)
        self._map_sender.send(run.id, run.sections)
        self._announce(_replacing(replace(run, checksums=checksums(run.sections)), self.run.id))

    def _on_echo(self, packet: Packet) -> None:
        (echoed,) = wire.decode(packet.data)
        if echoed.id in self.run.replaces or self.run.id in echoed.replaces:
            return  # that node is about to follow us, or follows a second ingest
        if echoed.id != self.run.id:
            self._meet(replace(echoed, last_odometry=None, refinement=None))
        # Only an echo from before the node heard this process tells where the run had stopped.
        was_earlier = self._initial.id != echoed.id and self._initial.id not in echoed.replaces
        if echoed.id == self.run.id and was_earlier:
            if echoed.refinement and echoed.refinement.stamp_ns > self._refined_ns:
                self._ingest.poses.refinement = echoed.refinement
                self._refined_ns = echoed.refinement.stamp_ns
            self._left_off = echoed.last_odometry or self._left_off
            self._end_run_if_rebooted()

    def _meet(self, earlier: wire.Run) -> None:
        wants_other_map = self._initial.map_path not in ("", earlier.launch_map_path)
        if wants_other_map or not self._may_rejoin:
            self._node.warn(f"Nodes of an earlier run now join this one. {_AUTOSAVE_IS_KEPT}")
            self._announce(_replacing(self.run, earlier.id))
            return
        try:
            earlier.sections = _sections(earlier.map_path)
        except MapFileError as error:
            self._node.warn(str(error))
        self._ingest.adopt(earlier.continuity)
        self._ingest.poses.refinement = Refinement(0, np.eye(4))  # until an echo has the run's
        if first := self._first_odometry:
            self._first_odometry = Odometry(
                first.stamp_ns + earlier.continuity.stamp_offset_ns,
                earlier.continuity.steady_T_raw @ first.odom_T_base,
            )
        self._node.get_logger().info("Rejoined the run that the other nodes are in.")
        self._switch(earlier)

    def _end_run_if_rebooted(self) -> None:
        before, after = self._left_off, self._first_odometry
        if before and after and not follows_on(before, after, self.run.continuity):
            self._node.warn(
                "The odometry or the clock began anew while ingest was down, so a new run begins. "
                + _AUTOSAVE_IS_KEPT
            )
            self._switch(self._new_run(self._initial.map_path, self._initial.sections))


def _replacing(run: wire.Run, run_id: str) -> wire.Run:
    return replace(run, replaces=(*run.replaces, run_id)[-_MOST_REPLACED:])


def _sections(map_path: str) -> dict[str, bytes]:
    sections = read_packed(user_path(map_path)).sections if map_path else {}
    if map_path and not sections.keys() & {"landmarks", "static_map"}:
        raise MapFileError(f"{map_path} has no landmarks or voxels to localise by. Give another.")
    return sections


def follows_on(before: Odometry, after: Odometry, continuity: Continuity) -> bool:
    """False if time went back, or the robot is back at its odometry's origin or out of reach."""
    gap_s = (after.stamp_ns - before.stamp_ns) / 1e9
    was, now, origin = (
        pose[:3, 3] for pose in (before.odom_T_base, after.odom_T_base, continuity.steady_T_raw)
    )
    moved_m = np.linalg.norm(now - was)
    was_reset = np.linalg.norm(now - origin) < _NEAR_M < moved_m
    return bool(gap_s >= 0 and not was_reset and moved_m < _NEAR_M + _TOP_SPEED_MPS * gap_s)
