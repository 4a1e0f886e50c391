"""A driver that repeats its last image or sweep with new stamps, while the robot drives on."""

from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.sensors.streams import Stream

_SAMPLES = 2000
_STILL = 0.005  # m or rad
_FEWEST_VALUES = 8  # a blank message has fewer, and is rightly the same each time
_ROUTINE_NS = 5 * 10**8  # some drivers send each frame twice
_CLEAR_M = 1.0


class Repeats:
    """A real sensor has noise, so two of its messages are never equal.

    A simulated one may have none, and then repeats itself along a plain wall or while the wheels
    spin. So repeats are dropped only from a sensor that has changed before, and that did not repeat
    itself while the robot last stood still.
    """

    def __init__(self, stream: Stream, problems: InputProblems) -> None:
        self._stream, self._problems = stream, problems
        self._values: Array = np.zeros(0)
        self._since_ns, self._steady_T_first = 0, np.eye(4)
        self._still_repeats = 0
        self._has_changed = self._is_exact = False

    def is_frozen(self, message: Any, stamp_ns: int, steady_T_base: Array) -> bool:
        values, before = _values(message), self._values
        moved = float(np.abs(steady_T_base - self._steady_T_first).max())
        step = len(values) // _SAMPLES | 1
        if not (np.array_equal(values[::step], before[::step]) and np.array_equal(values, before)):
            if len(before):
                self._has_changed = self._has_changed or not _is_blank(before)
                self._is_exact = self._still_repeats > 2 or (self._is_exact and moved > 0)
            self._values, self._still_repeats = values, 0
            self._since_ns, self._steady_T_first = stamp_ns, steady_T_base
            return False
        if moved < _STILL:
            self._still_repeats += 1
            return False
        if not self._has_changed or _is_blank(values):
            return False
        role, topic, frame = self._stream
        lasted_ns = stamp_ns - self._since_ns
        cause = (
            f"The sensor '{frame}' on {topic or role} has repeated one message with new stamps for "
            f"{lasted_ns / 1e9:.1f} s, while the robot moved."
        )
        if not self._is_exact:
            self._still_repeats = 0
            advice = f"{cause} Its driver is frozen, and the repeats are left out. Restart it."
            self._problems.refuse(role, "frozen", advice if lasted_ns > _ROUTINE_NS else "")
            return True
        if moved > _CLEAR_M:
            advice = "Its driver may be frozen; in a simulation, the wheels may spin."
            self._problems.warn("maybe_frozen", f"{cause} {advice}")
        return False


def _is_blank(values: Array) -> bool:
    return len(np.unique(values[:: len(values) // _SAMPLES | 1])) < _FEWEST_VALUES


def _values(message: Any) -> Array:
    """The measurements' bits. Clouds that come as point objects give none."""
    if hasattr(message, "ranges"):
        return np.asarray(message.ranges, np.float32).view(np.uint32)
    return np.frombuffer(getattr(message, "data", b""), np.uint8)
