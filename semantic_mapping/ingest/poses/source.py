"""Where the robot's poses come from: an odometry topic, TF or scan matching."""

import logging
import math
from bisect import bisect_right
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Refinement
from semantic_mapping.core.geometry import Array, angle_of, invert
from semantic_mapping.core.transforms import (
    HISTORY_NS,
    History,
    Sample,
    TransformBuffer,
    TransformError,
    frame_name,
    pose_of,
    sample_from_pose,
    sample_of,
    stamp_of,
)
from semantic_mapping.ingest.poses.imu import ImuLog
from semantic_mapping.ingest.poses.publishers import Interleaving, LinkClaims
from semantic_mapping.ingest.poses.resets import Reading, ResetFilter
from semantic_mapping.ingest.poses.up import Gravity, level_T_raw
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.timing.clock import SteadyClock
from semantic_mapping.ingest.topics import Role, is_named_by_user
from semantic_mapping.settings import Settings

_log = logging.getLogger(__name__)

_ODOMETRY_TIMEOUT_NS = 10**9  # TF takes over after the odometry topic is silent for this long
_DISAGREEMENTS = 5


def _covariance(holder: Any) -> Array | None:
    """None where the message has none, or holds zeros or ROS's -1 for unknown."""
    values = getattr(holder, "covariance", None)
    if values is None or not values[0] > 0:
        return None
    matrix = np.array(values, float).reshape(6, 6)
    return matrix if np.isfinite(matrix).all() else None


class PoseSource:
    """Chooses the pose source: the odometry topic if there is one, else TF.

    TF takes over permanently if the topic falls silent or disagrees with TF, since every consumer
    composes map -> odom with TF's pose.
    """

    def __init__(
        self,
        settings: Settings,
        roles: Collection[Role],
        clock: SteadyClock,
        problems: InputProblems,
    ) -> None:
        self.transforms = TransformBuffer(settings)
        self.resets = ResetFilter(settings.ingest.reset_jump_m, problems)
        self.odom_frame = frame_name(settings.frames.odom)
        self.base_frame = frame_name(settings.frames.base)
        self.history, self.gravity = History(), Gravity()
        self.imu, self._uses_imu = ImuLog(), bool(settings.topics.imu)
        self.refinement: Refinement | None = None  # the correction from scan matching
        self.drift: Array | None = None
        self.own_links: dict[str, Array] = {}  # base_T_child, for links that we added to TF
        self.released: list[Reading] = []
        self._settings, self._roles, self._clock, self._problems = settings, roles, clock, problems
        self._map_frame = frame_name(settings.frames.map)
        choice = settings.ingest.pose_source
        self.by_scan_matching = choice == "scan"
        self.source: Role | None = None if choice in ("auto", "scan") else Role(choice)
        self._map_T_raw = History()  # as broadcast, by us or another node
        self._may_switch = choice == "auto"
        self._newest_ns: int | None = None
        self._first_tf_ns: int | None = None
        self._to_compare: Reading | None = None
        self._disagreements = 0
        self._unplaced: list[tuple[int, Any]] = []
        self._claims = LinkClaims(problems)
        self._tf_paths = Interleaving(f"TF {self.odom_frame} -> {self.base_frame}", problems)
        self._topic_paths = Interleaving("poses on the odometry topic", problems)

    def push_tf(self, message: Any, static: bool) -> None:
        role = Role.TF_STATIC if static else Role.TF
        for item in message.transforms:
            parent, child = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            if (parent, child) == (self._map_frame, self.odom_frame):
                with suppress(TransformError):  # kept apart, for clouds that come in `map`
                    sample = sample_of(item.transform.translation, item.transform.rotation)
                    self._map_T_raw.add(stamp_of(item.header) + self._clock.offset_ns, sample)
                continue
            if self.by_scan_matching and (parent == self.odom_frame or child in self.own_links):
                continue  # our own broadcast, or an odometry that was switched off
            try:
                sample = sample_of(item.transform.translation, item.transform.rotation)
                self.transforms.link(parent, child)
            except TransformError as error:
                self._problems.refuse(role, "bad_tf", f"TF {parent} -> {child}: {error}")
                continue
            self._claims.note(parent, child, sample, static)
            if static:
                self.transforms.add(parent, child, None, sample)
                continue
            # Each link has its own timeline; only the first moving link below odom leads the clock.
            is_first = child == self._first_moving_link()
            if is_first and self._tf_paths.is_rival(stamp_of(item.header), sample):
                self._problems.refuse(role, "second_publisher")
                continue
            leads = is_first and self._tf_is_source()
            deliver = partial(self._take_tf, parent, child, sample)
            self._clock.admit(child, role, stamp_of(item.header), deliver, leads)

    def push_odometry(self, message: Any) -> None:
        if self.by_scan_matching:
            return
        inner = getattr(message.pose, "pose", message.pose)
        sample = sample_of(inner.position, inner.orientation)
        if self._topic_paths.is_rival(stamp_of(message.header), sample):
            self._problems.refuse(Role.ODOMETRY, "second_publisher")
            return
        deliver = partial(self._take_odometry, message)
        leads = self.source is not Role.TF
        self._clock.admit((Role.ODOMETRY,), Role.ODOMETRY, stamp_of(message.header), deliver, leads)

    def use_imu(self, is_used: bool) -> None:
        self._uses_imu = is_used
        if not is_used:
            self.imu, self.gravity = ImuLog(), Gravity()

    def push_imu(self, message: Any) -> None:
        if not self._uses_imu:
            return
        self.gravity.push(message)
        self.imu.push(stamp_of(message.header) + self._clock.offset_ns, message)

    def push_matched(self, stamp_ns: int, steady_T_base: Array) -> None:
        """Take a pose from scan matching, where that is the odometry."""
        if self._newest_ns is None or stamp_ns > self._newest_ns:
            self._newest_ns = stamp_ns
            self.history.add(stamp_ns, sample_from_pose(steady_T_base))

    def forget_matches(self) -> None:
        self.refinement, self.drift = None, None
        if self.by_scan_matching:
            self.history = History()

    def adopt(self, steady_T_raw: Array) -> None:
        self.resets.adopt(steady_T_raw)
        self.history, self._newest_ns = History(), None
        self.released.clear()

    def finish(self) -> None:
        self._place_odometry(final=True)

    def _moving_links(self) -> list[str] | None:
        return self.transforms.moving_links(self.odom_frame, self.base_frame)

    def _first_moving_link(self) -> str | None:
        links = self._moving_links()
        return links[0] if links else None

    def _tf_is_source(self) -> bool:
        return self.source is Role.TF or (self.source is None and Role.ODOMETRY not in self._roles)

    def _take_tf(self, parent: str, child: str, sample: Sample, stamp_ns: int) -> None:
        self.transforms.add(parent, child, stamp_ns, sample)
        if child not in (self._moving_links() or ()):
            return
        common_ns = self.transforms.latest_stamp(self.odom_frame, self.base_frame)
        if common_ns is None:
            return
        if self._may_switch and self.source is not Role.TF:
            self._consider_tf(common_ns)
        if self.source is Role.TF:
            self._release_tf(common_ns)

    def _release_tf(self, common_ns: int) -> None:
        """Release a pose at each new stamp of the first moving link that the chain covers."""
        stamps = self.transforms.stamps_of(self._first_moving_link() or "")
        start = 0 if self._newest_ns is None else bisect_right(stamps, self._newest_ns)
        for stamp_ns in stamps[start : bisect_right(stamps, common_ns)]:
            with suppress(TransformError):  # another link of the chain starts later
                pose = self.transforms.lookup(self.odom_frame, self.base_frame, stamp_ns)
                self._release(Role.TF, Reading(stamp_ns, pose))

    def _consider_tf(self, stamp_ns: int) -> None:
        if self._first_tf_ns is None:
            self._first_tf_ns = stamp_ns
        silent_ns = stamp_ns - (self._first_tf_ns if self._newest_ns is None else self._newest_ns)
        link = f"TF {self.odom_frame} -> {self.base_frame}"
        if self._tf_is_source():
            _log.info("Poses come from %s.", link)
        elif silent_ns > _ODOMETRY_TIMEOUT_NS:
            _log.warning("The odometry topic is silent, so poses now come from %s.", link)
            if self._disagreements:
                self.resets.rejoin()
        elif self._sources_disagree(stamp_ns):
            _log.warning(
                "The odometry topic and %s disagree, so poses now come from TF. Set "
                "ingest.pose_source to choose one from the start.",
                link,
            )
            self.resets.rejoin()
        else:
            return
        self.source = Role.TF

    def _sources_disagree(self, stamp_ns: int) -> bool:
        claim = self._to_compare
        if claim is None or claim.stamp_ns > stamp_ns:
            return False
        self._to_compare = None
        try:
            pose = self.transforms.lookup(self.odom_frame, self.base_frame, claim.stamp_ns)
        except TransformError:
            return False
        error = invert(pose) @ claim.pose
        differs = math.hypot(*error[:3, 3]) > 0.1 or angle_of(error) > 0.05
        self._disagreements = self._disagreements + 1 if differs else 0
        return self._disagreements >= _DISAGREEMENTS and not is_named_by_user(
            Role.ODOMETRY, self._settings
        )

    def _take_odometry(self, message: Any, stamp_ns: int) -> None:
        if self.source is not Role.TF:
            self._unplaced.append((stamp_ns, message))
            self._place_odometry(final=False)

    def _place_odometry(self, final: bool) -> None:
        """Convert queued messages; they wait here for the TF from their child frame to the base."""
        while self._unplaced:
            stamp_ns, message = self._unplaced[0]
            waited_ns = self._unplaced[-1][0] - stamp_ns
            last_chance = final or not 0 <= waited_ns < self._settings.ingest.max_wait_s * 0.75e9
            with self._problems.guard(Role.ODOMETRY):
                if not self._place(stamp_ns, message, last_chance or len(self._unplaced) > 2000):
                    return
            del self._unplaced[0]

    def _place(self, stamp_ns: int, message: Any, last_chance: bool) -> bool:
        child = frame_name(getattr(message, "child_frame_id", "")) or self.base_frame
        inner = getattr(message.pose, "pose", message.pose)
        pose = pose_of(sample_of(inner.position, inner.orientation))
        if child != self.base_frame:
            try:
                pose = pose @ self.transforms.lookup(child, self.base_frame, stamp_ns)
            except TransformError:
                is_known = self.base_frame in self.transforms
                may_come = is_known or not self.transforms.has_children(child)
                if may_come and not last_chance and {Role.TF, Role.TF_STATIC} & {*self._roles}:
                    return False
                if self.history.stamps_ns or is_known:
                    raise
                _log.info("TF has no '%s', so '%s' is the base frame.", self.base_frame, child)
                self.base_frame = child
        if self.source is None:
            self.source = Role.ODOMETRY
            _log.info("Poses come from the odometry topic.")
        self.odom_frame = frame_name(message.header.frame_id) or self.odom_frame
        twist = getattr(message, "twist", None)
        raw = Reading(stamp_ns, pose, _covariance(message.pose), _covariance(twist))
        if self._to_compare is None or stamp_ns - self._to_compare.stamp_ns > HISTORY_NS:
            self._to_compare = raw
        if self.source is Role.ODOMETRY:
            self._release(Role.ODOMETRY, raw)
        return True

    def _release(self, role: Role, raw: Reading) -> None:
        if self._newest_ns is not None and raw.stamp_ns <= self._newest_ns:
            self._problems.refuse(
                role,
                "out_of_order",
                f"A {role} message is no newer than the one before, and is ignored. Check that "
                "the topic has one publisher, which sets header.stamp.",
            )
            return
        if self._newest_ns is None:
            self.resets.level(level_T_raw(self._settings.frames.up, self.odom_frame))
        self._newest_ns = raw.stamp_ns
        for steady in self.resets.update(role, raw):
            self.history.add(steady.stamp_ns, sample_from_pose(steady.pose))
            self.released.append(steady)
