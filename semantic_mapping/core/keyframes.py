"""A fast sensor sees the same static surfaces again and again, so only keyframes update them."""

from collections.abc import Hashable

PERIOD_NS = 80_000_000  # every frame at 10 Hz, and every third at 30 Hz


class Keyframes:
    def __init__(self) -> None:
        self._last_ns: dict[Hashable, int] = {}

    def take(self, sensor: Hashable, stamp_ns: int) -> bool:
        """Whether this frame is a keyframe. A repeated or earlier stamp always is."""
        if 0 < stamp_ns - self._last_ns.get(sensor, stamp_ns) < PERIOD_NS:
            return False
        self._last_ns[sensor] = stamp_ns
        return True
