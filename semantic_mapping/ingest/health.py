"""Each input's health, for diagnostics, and which input is the cause when there is no output."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.ingest.refusals import InputProblems, as_lag
from semantic_mapping.ingest.timing.pose_queue import PoseQueue
from semantic_mapping.ingest.topics import DENSE_ROLES, SENSOR_ROLES, Role

_RATE_WINDOW_NS = 5 * 10**9
_SILENCE_S = 2.5
_FAR_FROM_CLOCK_S = 5.0
_UNTIMED = (Role.TF_STATIC, Role.LABEL_INFO, Role.CAMERA_INFO)
_NEED_DEPTH = (Role.CLASSES, Role.INSTANCES, Role.COLOUR, Role.CAMERA_INFO, Role.DETECTIONS)


@dataclass(frozen=True)
class InputHealth:
    role: Role
    count: int
    rate_hz: float  # over the last five seconds
    age_s: float | None  # since the last message arrived; None if none has
    stamp_offset_s: float | None  # how far its stamp was behind the node's clock
    drops: int


class _Arrivals:
    """When one input's messages came, by the node's clock."""

    def __init__(self) -> None:
        self.count = 0
        self.offset_ns: int | None = None
        self._times_ns: deque[int] = deque(maxlen=200)

    def note(self, now_ns: int | None, stamp_ns: int | None) -> None:
        self.count += 1
        if now_ns is not None:
            if self._times_ns and now_ns < self._times_ns[-1]:
                self._times_ns.clear()
            self._times_ns.append(now_ns)
            self.offset_ns = None if stamp_ns is None else now_ns - stamp_ns

    def health(self, role: Role, now_ns: int, drops: int) -> InputHealth:
        recent = [time_ns for time_ns in self._times_ns if now_ns - time_ns <= _RATE_WINDOW_NS]
        rate_hz = 0.0
        if len(recent) > 1 and recent[-1] > recent[0]:
            # Once the next message is overdue, the wait for it counts too.
            span_ns = max(recent[-1] - recent[0], (now_ns - recent[0]) * (1 - 1 / len(recent)))
            rate_hz = (len(recent) - 1) * 1e9 / span_ns
        age_s = max(now_ns - self._times_ns[-1], 0) / 1e9 if self._times_ns else None
        offset_s = None if self.offset_ns is None else self.offset_ns / 1e9
        return InputHealth(role, self.count, rate_hz, age_s, offset_s, drops)


class Monitor:
    def __init__(
        self,
        roles: Collection[Role],
        queues: Callable[[], list[PoseQueue]],
        problems: InputProblems,
    ) -> None:
        self._roles, self._queues, self._problems = roles, queues, problems
        self._arrivals = {role: _Arrivals() for role in Role}
        self._now_ns: int | None = None
        self._fine_ns: dict[Role, int] = {}  # when each input last gave output, or first arrived

    def note(self, role: Role, message: Any, now_ns: int | None) -> None:
        arrivals, stamp_ns = self._arrivals[role], None
        if now_ns is not None:
            self._now_ns = now_ns
            self._fine_ns[role] = min(self._fine_ns.get(role, now_ns), now_ns)
            stamped = next(iter(getattr(message, "transforms", [message])), None)
            if role not in _UNTIMED and hasattr(stamped, "header"):
                stamp_ns = stamp_of(stamped.header)  # type: ignore[union-attr]
        was_far = abs(arrivals.offset_ns or 0) > _FAR_FROM_CLOCK_S * 1e9
        arrivals.note(now_ns, stamp_ns)
        offset_s = (arrivals.offset_ns or 0) / 1e9
        if was_far and abs(offset_s) > _FAR_FROM_CLOCK_S and role in SENSOR_ROLES:
            self._problems.warn(
                "stamps_far_from_clock",
                f"The stamps of {role} are {as_lag(offset_s)} the node's clock. Mapping goes "
                "by the stamps. For a bag, set use_sim_time and play it with --clock; on a robot, "
                "synchronise the clocks or look for a backlog.",
            )

    def restart(self) -> None:
        """Give every input time to bring output again."""
        self._fine_ns = dict.fromkeys(self._fine_ns, self._now_ns or 0)

    def note_output(self, role: Role) -> None:
        if self._now_ns is not None:
            self._fine_ns[role] = self._now_ns

    def health(self, now_ns: int) -> list[InputHealth]:
        drops = self._problems.dropped_by_role
        roles = (role for role in Role if role in self._roles)
        return [self._arrivals[role].health(role, now_ns, drops[role]) for role in roles]

    def culprit(self, now_ns: int) -> str | None:
        ages_s = {x.role: x.age_s for x in self.health(now_ns) if x.age_s is not None}
        arriving = [role for role, age_s in ages_s.items() if age_s < _SILENCE_S]
        queues = self._fed_queues()
        sensors = [role for role in SENSOR_ROLES if role in arriving and role in queues]
        for role in sensors or [x for x in DENSE_ROLES if x in arriving]:
            if now_ns - self._fine_ns[role] > _SILENCE_S * 1e9:
                blocked = queues[role].blocking_error() if role in queues else None
                cause = blocked or self._problems.last_drop.get(role)
                if cause:
                    return f"Nothing comes of {role}. {cause}"
        settled = [x for x in arriving if now_ns - self._fine_ns[x] > _SILENCE_S * 1e9]
        if sensors or not settled:
            return None
        return self._explain_no_sensor(arriving, ages_s.get(Role.DEPTH))

    def explain_no_output(self) -> None:
        """At the end of a recording that gave no output, record the cause as a problem."""
        for queue in self._queues():
            if queue.early_error:
                self._problems.messages.setdefault("no_pose", queue.early_error)
        arrived = [role for role in Role if self._arrivals[role].count]
        no_sensor = not self._fed_queues().keys() & SENSOR_ROLES
        if no_sensor and Role.DEPTH not in arrived and set(arrived) & set(_NEED_DEPTH):
            self._problems.messages["no_depth"] = self._explain_no_sensor(arrived, None)

    def _fed_queues(self) -> dict[Role, PoseQueue]:
        return {queue.role: queue for queue in self._queues() if queue.newest_ns is not None}

    def _explain_no_sensor(self, arriving: list[Role], depth_age_s: float | None) -> str:
        others = f"Messages arrive on {', '.join(arriving)}"
        if depth_age_s is not None:
            return f"{others}, but depth stopped {depth_age_s:.0f} s ago. Check the camera."
        if Role.DEPTH in self._roles or set(arriving) & set(_NEED_DEPTH):
            return f"{others}, but no depth, which labels and 2D boxes need. Check topics.depth."
        return f"{others}, but no depth, cloud or detections. Check those under topics."
