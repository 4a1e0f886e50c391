"""Where on the ground a finding holds."""

from bisect import bisect_left, bisect_right

import numpy as np

from semantic_mapping.core.datatypes import Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.traction.estimator import Finding

_SLIDE_RADIUS_M = 0.6  # slippery ground is taken to reach beyond the wheels
_GRIP_RADIUS_M = 0.3  # and grip is claimed only under the robot
_SPACING_M = 0.1
_PERIOD_NS, _KEPT = 50_000_000, 1200  # a minute
_ALIKE = 0.1  # slides that differ by less are on one kind of ground
_LONGEST_GAP_M = 50.0


class Trail:
    """The robot's latest positions."""

    def __init__(self) -> None:
        self._stamps_ns: list[int] = []
        self._positions_odom: list[Array] = []
        self._last: Finding | None = None
        self._slippery_m = 0.0  # the length of the series of like slides that `_last` ends
        self._stamp_ns = 0

    def add(self, stamp_ns: int, position_odom: Array) -> None:
        if not self._stamps_ns or stamp_ns - self._stamps_ns[-1] >= _PERIOD_NS:
            self._stamps_ns.append(stamp_ns)
            self._positions_odom.append(position_odom)
            if len(self._stamps_ns) > 2 * _KEPT:
                del self._stamps_ns[:_KEPT], self._positions_odom[:_KEPT]

    def place(self, finding: Finding) -> Traction | None:
        """None if the robot's pose at that time is not known."""
        stamps_ns, start_ns = self._stamps_ns, finding.start_ns
        if not stamps_ns or not stamps_ns[0] - 10**9 < start_ns < stamps_ns[-1] + 10**9:
            return None
        path, length_m = self._path(start_ns, finding.end_ns)
        between = self._since_like_slide(finding)
        self._slippery_m += length_m
        self._stamp_ns = max(self._stamp_ns, start_ns)
        radius_m = _SLIDE_RADIUS_M if finding.slid else _GRIP_RADIUS_M
        return Traction(self._stamp_ns, path, finding.friction, finding.slid, radius_m, between)

    def _since_like_slide(self, finding: Finding) -> Array | None:
        """The path since the last slide, if it is likely to be the same ground.

        The further a patch has reached, the further it is expected to go on. So a gap between two
        like slides is closed if it is shorter than the series of slides before it.
        """
        last, self._last = self._last, finding
        if last and last.slid and finding.slid and abs(last.friction - finding.friction) < _ALIKE:
            path, gap_m = self._path(min(last.end_ns, finding.start_ns), finding.start_ns)
            if gap_m <= min(self._slippery_m, _LONGEST_GAP_M):
                self._slippery_m += gap_m
                return path
        self._slippery_m = 0.0
        return None

    def _path(self, start_ns: int, end_ns: int) -> tuple[Array, float]:
        """Evenly spaced points, and the path's length."""
        first = max(bisect_right(self._stamps_ns, start_ns) - 1, 0)
        points = np.array(self._positions_odom[first : bisect_left(self._stamps_ns, end_ns) + 1])
        along_m = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        wanted_m = np.linspace(0, along_m[-1], min(int(along_m[-1] / _SPACING_M), 1000) + 2)
        return np.column_stack([np.interp(wanted_m, along_m, x) for x in points.T]), along_m[-1]
