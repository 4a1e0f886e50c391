"""One monotonic clock from stamps that jump, are outliers, or restart on one sensor alone.

Each stream has an offset: steady stamp = raw stamp + offset. A discontinuous stamp is held until
later ones show whether it was an outlier, a gap in the recording, or a clock jump. The pose stream
is the reference ("leader"), and its newest stamp is the "present" that the others are compared
with.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from statistics import median_low

from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.topics import Role

_NEAR_NS = 10**9  # stamps this close belong to one timeline
_LONGEST_GAP_NS = 7 * 86_400 * 10**9  # a longer leap forward is a clock being set
_CONFIRMING_STAMPS = 3
_MAX_HELD = 100

Deliver = Callable[[int], None]
"""Passes a message on, given its steady stamp."""


@dataclass
class _Held:
    raw_ns: int
    present_ns: int | None
    deliver: Deliver


@dataclass
class _Stream:
    role: Role
    offset_ns: int
    last_ns: int | None = None
    steps_ns: deque[int] = field(default_factory=lambda: deque(maxlen=5))
    lags_ns: deque[int] = field(default_factory=lambda: deque(maxlen=15))  # behind the present
    held: list[_Held] = field(default_factory=list)


class SteadyClock:
    def __init__(self, problems: InputProblems) -> None:
        self.offset_ns = 0  # the leader's offset
        self.present_ns: int | None = None
        self._problems = problems
        self._streams: dict[Hashable, _Stream] = {}
        self._leader: _Stream | None = None
        self._offsets: deque[int] = deque([0], maxlen=4)
        self._undecided: dict[Hashable, _Stream] = {}

    def adopt(self, offset_ns: int) -> None:
        """Go on with the offset that an earlier process had reached."""
        shift_ns = offset_ns - self.offset_ns
        self.offset_ns, self._offsets = offset_ns, deque([offset_ns], maxlen=4)
        if self.present_ns is not None:
            self.present_ns += shift_ns
        for stream in self._streams.values():
            stream.offset_ns += shift_ns
            stream.last_ns = None if stream.last_ns is None else stream.last_ns + shift_ns

    def admit(self, key: Hashable, role: Role, raw_ns: int, deliver: Deliver, leads: bool) -> None:
        """Deliver a message now, later, or never if its stamp is an outlier."""
        stream = self._streams.get(key) or self._streams.setdefault(
            key, _Stream(role, self.offset_ns)
        )
        if leads:
            self._leader = stream
        if stream.held and not self._joins_held(stream, raw_ns):
            self._discard(stream)
        stream.held.append(_Held(raw_ns, self.present_ns, deliver))
        self._undecided[key] = stream
        self._settle(stream, final=False)
        for other_key, other in list(self._undecided.items()):
            if leads and other is not stream:
                self._settle(other, final=False)
            if not other.held:
                del self._undecided[other_key]

    def finish(self) -> None:
        """At the end of input, settle the held stamps, treating a possible gap as a gap."""
        for stream in sorted(self._undecided.values(), key=lambda s: s is not self._leader):
            self._settle(stream, final=True)
            self._discard(stream)

    def _joins_held(self, stream: _Stream, raw_ns: int) -> bool:
        """Whether a stamp continues the held ones, rather than those before them."""
        step_ns = raw_ns - stream.held[-1].raw_ns
        if stream.last_ns is None:
            return -_NEAR_NS < step_ns < 60 * _NEAR_NS
        from_last_ns = raw_ns + stream.offset_ns - stream.last_ns
        if stream.held[0].raw_ns + stream.offset_ns > stream.last_ns:
            return step_ns >= 0 or -step_ns < min(_NEAR_NS, from_last_ns / 10)
        return step_ns > -_NEAR_NS and abs(step_ns) < abs(from_last_ns)

    def _settle(self, stream: _Stream, final: bool) -> None:
        while stream.held:
            offset_ns = self._fitting_offset(stream, stream.held[0].raw_ns)
            if offset_ns is None and self._is_confirmed(stream, final):
                offset_ns = self._decide(stream)
            if offset_ns is None:
                return
            self._deliver(stream, offset_ns)

    def _fitting_offset(self, stream: _Stream, raw_ns: int) -> int | None:
        """The offset under which a stamp continues its stream, if there is one."""
        offset_ns, last_ns, present_ns = stream.offset_ns, stream.last_ns, self.present_ns
        if stream is self._leader:
            if last_ns is None:
                others = (s.last_ns for s in self._streams.values() if s.last_ns is not None)
                is_backed = any(abs(raw_ns + offset_ns - t) < _NEAR_NS for t in others)
                return offset_ns if is_backed else None
        elif present_ns is not None:
            if last_ns is None:
                known = (self.offset_ns, *self._offsets)
                return min(known, key=lambda other_ns: abs(raw_ns + other_ns - present_ns))
            if offset_ns != self.offset_ns:
                offset_ns = self._nearest_offset(stream, raw_ns, present_ns)
            if abs(raw_ns + offset_ns - present_ns) < _NEAR_NS:
                return offset_ns
            if self._leader and self._leader.held and raw_ns + offset_ns < present_ns:
                return None  # the leader may be about to confirm a clock jump that explains it
            if last_ns <= raw_ns + offset_ns <= present_ns and stream.offset_ns == offset_ns:
                return offset_ns
        if last_ns is None:
            return offset_ns
        step_ns = raw_ns + offset_ns - last_ns
        # A pose stamped even slightly ahead would make the correct ones after it look out of order.
        least_ns = _NEAR_NS // 20 if stream is self._leader and stream.steps_ns else _NEAR_NS
        usual_ns = max(least_ns, 3 * min(max(stream.steps_ns, default=0), _NEAR_NS))
        return offset_ns if -_NEAR_NS < step_ns <= usual_ns else None

    def _nearest_offset(self, stream: _Stream, raw_ns: int, present_ns: int) -> int:
        """The stream's own offset if that fits clearly better, else the leader's."""
        own, shared = (abs(raw_ns + x - present_ns) for x in (stream.offset_ns, self.offset_ns))
        lag_ns = median_low(stream.lags_ns) if stream.lags_ns else 0
        if abs(raw_ns + self.offset_ns + lag_ns - present_ns) < min(own, _NEAR_NS):
            return self.offset_ns
        return stream.offset_ns if own < shared else self.offset_ns

    def _is_confirmed(self, stream: _Stream, final: bool) -> bool:
        held, leader = stream.held, self._leader
        step_ns = held[0].raw_ns + stream.offset_ns - (stream.last_ns or 0)
        if final:
            return stream.last_ns is None or len(held) > 1 or 0 < step_ns < 60 * _NEAR_NS
        if stream is leader:
            is_minor = stream.last_ns is None or 0 < step_ns < _NEAR_NS
            return len(held) >= (2 if is_minor else _CONFIRMING_STAMPS)
        if len(held) >= _MAX_HELD:
            return True
        # Give the leader time to show that it has jumped too, or to work off a backlog.
        timeout_ns = 3 * _NEAR_NS if step_ns > 0 else _NEAR_NS // 2
        waited = held[-1].raw_ns - held[0].raw_ns >= timeout_ns or not leader
        return len(held) >= _CONFIRMING_STAMPS and waited and not (leader and leader.held)

    def _decide(self, stream: _Stream) -> int:
        """The offset for held stamps that agree with each other but not with those before."""
        if stream.last_ns is None:
            return stream.offset_ns
        first = stream.held[0]
        step_ns = first.raw_ns + stream.offset_ns - stream.last_ns
        wanted_ns = self._offset_from_present(stream)
        if wanted_ns is None:
            if 0 < step_ns < _LONGEST_GAP_NS:
                return stream.offset_ns
            period_ns = median_low(stream.steps_ns or [stream.held[-1].raw_ns - first.raw_ns])
            wanted_ns = stream.last_ns + min(max(period_ns, 1), _NEAR_NS) - first.raw_ns
        # Streams that share a clock must share its offset exactly, or their stamps stop pairing.
        known_ns = min(self._offsets, key=lambda offset_ns: abs(offset_ns - wanted_ns))
        if abs(known_ns - wanted_ns) < _NEAR_NS and first.raw_ns + known_ns > stream.last_ns:
            return known_ns
        self._offsets.append(wanted_ns)
        self._problems.warn(
            "time_jump",
            f"The stamps of {stream.role} jumped by {step_ns / 1e9:+.1f} s (a looped bag, or a "
            "clock that was set). The map is kept, and goes on as if no time had passed.",
        )
        return wanted_ns

    def _offset_from_present(self, stream: _Stream) -> int | None:
        """The offset that restores a stream's usual lag, if it jumped and the poses did not."""
        presents = [held.present_ns for held in stream.held]
        if stream is self._leader or not stream.lags_ns or presents[0] in (None, presents[-1]):
            return None
        lag_ns = median_low(stream.lags_ns)
        if abs(lag_ns) > 30 * _NEAR_NS:
            return None
        offset_ns = median_low((x.present_ns or 0) - lag_ns - x.raw_ns for x in stream.held)
        # A few seconds ahead is more likely the end of a gap, with poses that lag.
        return None if 0 <= stream.offset_ns - offset_ns < 5 * _NEAR_NS else offset_ns

    def _deliver(self, stream: _Stream, offset_ns: int) -> None:
        held = stream.held.pop(0)
        steady_ns = held.raw_ns + offset_ns
        if stream.last_ns is not None and steady_ns > stream.last_ns:
            stream.steps_ns.append(steady_ns - stream.last_ns)
        stream.offset_ns = offset_ns
        if stream is self._leader:
            stream.last_ns = max(steady_ns, stream.last_ns or steady_ns)
            self.offset_ns, self.present_ns = offset_ns, stream.last_ns
        else:
            stream.last_ns = steady_ns
            if held.present_ns is not None:
                stream.lags_ns.append(held.present_ns - steady_ns)
        with self._problems.guard(stream.role):
            held.deliver(steady_ns)

    def _discard(self, stream: _Stream) -> None:
        for held in stream.held:
            self._problems.refuse(
                stream.role,
                "stray_stamp",
                f"A {stream.role} message stamped {held.raw_ns / 1e9:.3f} s is far from those "
                "around it, and is ignored. Check that the topic has one publisher, on one clock.",
            )
        stream.held.clear()
