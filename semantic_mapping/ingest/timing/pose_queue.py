"""Holding sensor messages, without blocking, until their pose is known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.transforms import HISTORY_NS, frame_name
from semantic_mapping.errors import InputError
from semantic_mapping.ingest.decoding.detections import frame_of
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.poses.mounting import Mounting
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.timing.synchroniser import MAX_QUEUED_IMAGES, Queue, Stamped
from semantic_mapping.ingest.topics import DENSE_ROLES, Role
from semantic_mapping.settings import Settings

_MAX_QUEUED_SMALL = 5000


@dataclass
class PosedMessage(Stamped):
    frame: str
    steady_T_base: Array
    base_T_frame: Array


class PoseQueue(Queue):
    """One input's messages, released in order once the robot's and sensor's poses are known."""

    def __init__(
        self,
        role: Role,
        settings: Settings,
        poses: Poses,
        mounting: Mounting,
        problems: InputProblems,
    ) -> None:
        super().__init__()
        self.role = role
        self.early_error = ""  # reported only if nothing at all could be mapped
        self._poses, self._mounting, self._problems = poses, mounting, problems
        self._is_large = role in DENSE_ROLES
        self._is_own_odometry = self._is_large and poses.by_scan_matching
        self._max_wait_ns = settings.ingest.max_wait_s * 1e9
        self._released_ns: int | None = None

    def add(self, item: Stamped) -> None:
        super().add(item)
        if len(self.items) > (MAX_QUEUED_IMAGES if self._is_large else _MAX_QUEUED_SMALL):
            self._problems.refuse(self.role, "queue_full", self.blocking_error() or "")
            del self.items[0]

    def ready(self, final: bool) -> Iterator[PosedMessage]:
        """Yield the oldest message, repeatedly, until `release` or `refuse` removes it."""
        while self.items:
            item = self.items[0]
            has_pose = self._is_own_odometry or self._poses.covers(item.stamp_ns + item.lasts_ns)
            if not (final or has_pose or self._gave_up_on_pose(item)):
                return
            try:
                self._check_order(item)
                placed = self._place(item)
            except InputError as error:
                if not (final or isinstance(error, Refusal) or self.is_overdue(item)):
                    return
                frame = frame_name(item.message.header.frame_id)
                if isinstance(error, Refusal) or not self._mounting.attach_base(self.role, frame):
                    self.refuse(error, final)
            else:
                yield placed

    def release(self) -> None:
        self._released_ns = self.items.pop(0).stamp_ns

    def refuse(self, error: InputError, final: bool = False) -> None:
        """Drop the oldest message; silently at a recording's ends, where topics never align."""
        stamps, stamp_ns = self._poses.history.stamps_ns, self.items.pop(0).stamp_ns
        has_begun = self._released_ns is not None
        if stamps and not has_begun and 0 < stamps[0] - stamp_ns < 10**9:
            self._problems.refuse(self.role, "before_first_pose")
            self.early_error = str(error)
        elif stamps and has_begun and final and 0 < stamp_ns - stamps[-1] < 10**9:
            self._problems.refuse(self.role, "after_last_pose")
        else:
            self._problems.refuse(self.role, getattr(error, "reason", "no_transform"), str(error))

    def is_overdue(self, item: Stamped) -> bool:
        stamps = self._poses.history.stamps_ns
        since_pose_ns = stamps[-1] - item.stamp_ns if stamps and not self._is_large else 0
        return max(self.waited_ns(item), since_pose_ns) > self._max_wait_ns

    def blocking_error(self) -> str | None:
        """Why the oldest message has no pose yet, if it has none."""
        try:
            if self.items:
                self._place(self.items[0])
        except InputError as error:
            return str(error)
        return None

    def _gave_up_on_pose(self, item: Stamped) -> bool:
        """Whether the wait is over. Small messages wait as long as poses are kept."""
        return self.waited_ns(item) > (self._max_wait_ns if self._is_large else HISTORY_NS)

    def _check_order(self, item: Stamped) -> None:
        if self._released_ns is not None and item.stamp_ns < self._released_ns + self._is_large:
            raise Refusal(
                "out_of_order",
                f"A {self.role} message is no newer than the one before, and is ignored. Check "
                "that the topic has one publisher, which sets header.stamp.",
            )

    def _place(self, item: Stamped) -> PosedMessage:
        message, stamp_ns = item.message, item.stamp_ns
        is_detections = self.role is Role.DETECTIONS
        frame = frame_of(message) if is_detections else frame_name(message.header.frame_id)
        steady_T_base = np.eye(4) if self._is_own_odometry else self._poses.steady_T_base(stamp_ns)
        base_T_frame = self._mounting.base_T(self.role, frame, stamp_ns)
        return PosedMessage(stamp_ns, message, frame, steady_T_base, base_T_frame)
