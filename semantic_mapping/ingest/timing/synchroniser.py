"""Pairing each depth image with the labels and colour of the same instant, with bounded waits.

Live, no frame waits for a slow network, whose labels are both late and rare. They are paired with
the next frame instead, and `LateLabels` moves them onto it.
"""

import logging
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from semantic_mapping.ingest.refusals import InputProblems, as_lag
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings.inputs import IngestSettings

_log = logging.getLogger(__name__)

LABEL_ROLES = (Role.CLASSES, Role.INSTANCES, Role.DETECTIONS)
MAX_QUEUED_IMAGES = 200
LATEST_LABELS_NS = 10 * 10**9
_SLOW_NS = 25 * 10**7
_FIRST_WAIT_NS = 5 * 10**8
_BETWEEN_NS = 10**9
_MARGIN_NS = 15 * 10**7


@dataclass
class Stamped:
    stamp_ns: int
    message: Any
    lasts_ns: int = field(default=0, kw_only=True)  # of a LiDAR's sweep, after its stamp


class Queue:
    """Messages in stamp order, and their recent periods."""

    def __init__(self) -> None:
        self.items: list[Stamped] = []
        self.newest_ns: int | None = None  # of the last to arrive, so no outlier sticks
        self.span_ns = 0  # how long it has been running
        self._steps_ns: deque[int] = deque(maxlen=5)

    def add(self, item: Stamped) -> None:
        if self.newest_ns is not None and item.stamp_ns > self.newest_ns:
            self._steps_ns.append(item.stamp_ns - self.newest_ns)
            self.span_ns += self._steps_ns[-1]
        self.newest_ns = item.stamp_ns
        insort(self.items, item, key=lambda other: other.stamp_ns)

    @property
    def period_ns(self) -> int | None:
        return sorted(self._steps_ns)[len(self._steps_ns) // 2] if self._steps_ns else None

    def may_have(self, stamp_ns: float) -> bool:
        """Whether the next message could be stamped this early, at the shortest recent period."""
        if self.newest_ns is None or len(self._steps_ns) < 2:
            return True
        return stamp_ns >= self.newest_ns + min(self._steps_ns)

    def waited_ns(self, item: Stamped) -> int:
        return (self.newest_ns or 0) - item.stamp_ns

    def index_of(self, stamp_ns: int) -> int:
        return bisect_left(self.items, stamp_ns, key=lambda item: item.stamp_ns)


@dataclass
class _SyncedInput:
    queue: Queue = field(default_factory=Queue)
    delays_ns: deque[int] = field(default_factory=lambda: deque(maxlen=10))  # behind the depth
    heard_ns: int | None = None  # the depth's stamp at its last message, or was first waited for
    paired_ns: int | None = None

    @property
    def is_slow(self) -> bool:
        """Waiting for it would delay many frames for long, to label few of them."""
        if not self.delays_ns:
            return False
        delay_ns = sorted(self.delays_ns)[len(self.delays_ns) // 2]
        return (
            _SLOW_NS < delay_ns < LATEST_LABELS_NS and (self.queue.period_ns or delay_ns) > _SLOW_NS
        )


class Synchroniser:
    def __init__(
        self, depth: Queue, settings: IngestSettings, live: bool, problems: InputProblems
    ) -> None:
        self.depth = depth
        self._settings, self._live, self._problems = settings, live, problems
        self._max_wait_ns = round(settings.max_wait_s * 1e9)
        self._max_skew_ns = round(settings.max_skew_s * 1e9)
        self._companions: dict[Role, _SyncedInput] = {}
        self._complete_ns: int | None = None
        # By default, a live frame does not wait at all for the labels of a slow network.
        self._may_skip_wait = live and settings.value_or("max_wait_s", 0.0) == 0
        self._late_ns = 0  # of the last late labels that were used

    @property
    def may_be_late(self) -> bool:
        return self._may_skip_wait and any(role in self._companions for role in LABEL_ROLES)

    def expect(self, role: Role) -> None:
        if role not in self._companions:
            self._companions[role] = _SyncedInput()

    def forget(self, role: Role) -> None:
        self._companions.pop(role, None)

    def forget_silent(self) -> None:
        """Stop waiting for the inputs of which no message has come."""
        heard = self._companions.items()
        self._companions = {role: x for role, x in heard if x.queue.newest_ns is not None}

    def add(self, role: Role, item: Stamped) -> None:
        self.expect(role)
        companion = self._companions[role]
        companion.queue.add(item)
        if self.depth.newest_ns is not None:
            companion.heard_ns = self.depth.newest_ns
            companion.delays_ns.append(self.depth.newest_ns - item.stamp_ns)
        # Depth that lags still finds its labels, but they cannot pile up while it is absent.
        items = companion.queue.items
        oldest_ns = min([item.stamp_ns, *(depth.stamp_ns for depth in self.depth.items[:1])])
        del items[: companion.queue.index_of(oldest_ns - self._max_wait_ns - 10**9)]
        del items[:-MAX_QUEUED_IMAGES]

    def pair(self, depth: Stamped, final: bool) -> dict[Role, Any] | None:
        """The messages that belong with this depth image; None while one is worth waiting for."""
        found: dict[Role, Any] = {}
        for role, companion in self._needed(found):
            if companion.heard_ns is None:
                companion.heard_ns = depth.stamp_ns
            if self._is_slow(role):
                continue
            nearest, settled = self._nearest(companion.queue, depth.stamp_ns)
            if not (settled or final or self.depth.waited_ns(depth) >= self._timeout_ns(role)):
                return None
            if nearest:
                found[role] = nearest.message
        return found

    def add_late(self, depth: Stamped, found: dict[Role, Any]) -> int | None:
        """Add a slow network's newest labels to a pairing, once, and return their stamp."""
        queues = {
            role: companion.queue
            for role, companion in self._companions.items()
            if self._is_slow(role) and depth.stamp_ns - (companion.heard_ns or 0) < LATEST_LABELS_NS
        }
        # A class image may have come without its instance image yet.
        stamp_ns = min((queue.newest_ns or 0 for queue in queues.values()), default=0)
        if found.keys() & LABEL_ROLES or not self._late_ns < stamp_ns <= depth.stamp_ns:
            return None
        if not self._late_ns:
            _log.info(
                "Labels come %.1f s late, so depth does not wait for them, and objects that move "
                "meanwhile get no class. Set ingest.max_wait_s to wait instead.",
                (depth.stamp_ns - stamp_ns) / 1e9,
            )
        self._late_ns = stamp_ns
        for role, queue in queues.items():
            if nearest := self._nearest(queue, stamp_ns)[0]:
                found[role] = nearest.message
        return stamp_ns

    def is_between(self, depth: Stamped, found: dict[Role, Any]) -> bool:
        """Note a pairing, and say whether it lacks labels that a frame just before it had."""
        complete = True
        for role, companion in self._needed(found):
            kept_ns = LATEST_LABELS_NS if self._is_slow(role) else self._max_skew_ns
            del companion.queue.items[: companion.queue.index_of(depth.stamp_ns - kept_ns)]
            if role in found:
                companion.paired_ns = depth.stamp_ns
                continue
            self._explain_miss(role, companion, depth.stamp_ns)
            complete = complete and role not in LABEL_ROLES
        if complete:
            self._complete_ns = depth.stamp_ns
        elif self._complete_ns is not None:
            return depth.stamp_ns - self._complete_ns <= _BETWEEN_NS
        return False

    def _is_slow(self, role: Role) -> bool:
        return self._may_skip_wait and role in LABEL_ROLES and self._companions[role].is_slow

    def _needed(self, found: dict[Role, Any]) -> Iterator[tuple[Role, _SyncedInput]]:
        """An instance image says all that 2D detections would."""
        for role in (*LABEL_ROLES, Role.COLOUR):
            is_spare = role is Role.DETECTIONS and Role.INSTANCES in found
            if role in self._companions and not is_spare:
                yield role, self._companions[role]

    def _nearest(self, queue: Queue, stamp_ns: int) -> tuple[Stamped | None, bool]:
        """The nearest message within the tolerance, and whether no better one can still come."""
        tolerance_ns: float = self._max_skew_ns
        if self.depth.period_ns:
            tolerance_ns = min(tolerance_ns, self.depth.period_ns * 0.51)
        index = queue.index_of(stamp_ns)
        around = queue.items[max(index - 1, 0) : index + 1]
        nearest = min(around, key=lambda item: abs(item.stamp_ns - stamp_ns), default=None)
        passed = queue.newest_ns is not None and queue.newest_ns >= stamp_ns
        if nearest is None or abs(nearest.stamp_ns - stamp_ns) > tolerance_ns:
            return None, passed or (self._live and not queue.may_have(stamp_ns + tolerance_ns))
        return nearest, passed or stamp_ns - nearest.stamp_ns <= (queue.period_ns or 0) / 2

    def _timeout_ns(self, role: Role) -> float:
        """Live, only as long as this input has lately been late, and not at all once it is dead."""
        companion = self._companions[role]
        quiet_ns = (self.depth.newest_ns or 0) - (companion.heard_ns or 0)
        if not self._live:
            return self._max_wait_ns
        if quiet_ns > self._max_wait_ns * (5 if companion.delays_ns else 1):
            return 0
        if role is Role.COLOUR:
            return min(self._max_wait_ns, _MARGIN_NS)
        if not companion.delays_ns:
            return min(self._max_wait_ns, _FIRST_WAIT_NS)
        delays_ns = [delay for delay in companion.delays_ns if delay <= self._max_wait_ns]
        return min(self._max_wait_ns, 1.5 * max([0, *delays_ns]) + _MARGIN_NS)

    def _explain_miss(self, role: Role, companion: _SyncedInput, stamp_ns: int) -> None:
        if companion.paired_ns is None:
            companion.paired_ns = stamp_ns
        if stamp_ns - companion.paired_ns < (LATEST_LABELS_NS if self._is_slow(role) else 2e9):
            return
        delay_s = companion.delays_ns[-1] / 1e9 if companion.delays_ns else 0.0
        if companion.queue.newest_ns is None or stamp_ns - (companion.heard_ns or 0) > 10**9:
            cause = f"none arrive. Check topics.{role}"
        elif abs(delay_s) > self._settings.max_wait_s:
            cause = (
                f"their stamps are {as_lag(delay_s)} the depth's. Copy the source image's "
                "header into them, and raise ingest.max_wait_s if they are just slow"
            )
        else:
            cause = (
                f"no stamp is within ingest.max_skew_s ({self._settings.max_skew_s} s) of the "
                "depth's in time. Copy the source image's header into them"
            )
        self._problems.warn(f"unpaired_{role}", f"Depth is mapped without {role}: {cause}.")
