"""Choosing the images to label."""


class Throttle:
    """Passes each camera's images at `rate_hz` by their stamps; at 0, all of them."""

    def __init__(self, rate_hz: float) -> None:
        self._period_ns = round(1e9 / rate_hz) if rate_hz else 0
        self._due_ns: dict[str, int] = {}

    def passes(self, camera: str, stamp_ns: int) -> bool:
        late_ns = stamp_ns - self._due_ns.get(camera, stamp_ns)
        if -1.05 * self._period_ns <= late_ns < -0.05 * self._period_ns:  # stamps jitter
            return False
        # Keep the rate on average, but do not catch up after a gap or a jump back in time.
        on_time = abs(late_ns) < self._period_ns
        self._due_ns[camera] = stamp_ns - late_ns * on_time + self._period_ns
        return True
