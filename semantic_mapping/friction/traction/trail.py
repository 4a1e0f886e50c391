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
_ALIKE = 0.12  # slides that differ by less are on one kind of ground
_MOST_GAPS = 10
_CELL_M, _PATCH_M = 0.5, 2.5
_REACH, _LONGEST_GAP_M = 3.0, 100.0  # metres of gap for each metre slid, and in all


class Trail:
    """The robot's latest positions."""

    def __init__(self) -> None:
        self._stamps_ns: list[int] = []
        self._positions_odom: list[Array] = []
        self._last: Finding | None = None
        self._slippery: set[tuple[float, ...]] = set()  # cells of the like slides up to `_last`
        self._gaps: list[tuple[Array, float]] = []  # between them, that are still open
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
        path, _ = self._path(start_ns, finding.end_ns)
        between = self._between_like_slides(finding)
        if len(self._slippery) * _CELL_M < _LONGEST_GAP_M:
            self._slippery.update(map(tuple, (path[:, :2] // _CELL_M).tolist()))
        self._stamp_ns = max(self._stamp_ns, start_ns)
        radius_m = _SLIDE_RADIUS_M if finding.slid else _GRIP_RADIUS_M
        return Traction(self._stamp_ns, path, finding.friction, finding.slid, radius_m, between)

    def _between_like_slides(self, finding: Finding) -> Array | None:
        """The paths between this and earlier slides that are likely to be the same ground.

        Every firm demand samples the ground. The more ground has given way alike since any demand
        met another, the longer a gap may be. One patch closes none, however often it is crossed.
        """
        last, self._last = self._last, finding
        if last and last.slid and finding.slid and abs(last.friction - finding.friction) < _ALIKE:
            gaps = [*self._gaps, self._path(min(last.end_ns, finding.start_ns), finding.start_ns)]
            reach_m = min(_REACH * (len(self._slippery) * _CELL_M - _PATCH_M), _LONGEST_GAP_M)
            self._gaps = [gap for gap in gaps[-_MOST_GAPS:] if gap[1] > reach_m]
            closed = [path for path, length_m in gaps if length_m <= reach_m]
            return np.concatenate(closed) if closed else None
        self._slippery, self._gaps = set(), []
        return None

    def _path(self, start_ns: int, end_ns: int) -> tuple[Array, float]:
        """Evenly spaced points, and the path's length."""
        first = max(bisect_right(self._stamps_ns, start_ns) - 1, 0)
        points = np.array(self._positions_odom[first : bisect_left(self._stamps_ns, end_ns) + 1])
        along_m = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        wanted_m = np.linspace(0, along_m[-1], min(int(along_m[-1] / _SPACING_M), 1000) + 2)
        return np.column_stack([np.interp(wanted_m, along_m, x) for x in points.T]), along_m[-1]
