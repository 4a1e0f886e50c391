"""Tells parked objects from moving ones, when no upstream tracker has measured their motion."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from semantic_mapping.core.assignment import best_pairs
from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.odometry import Waypoint

_HISTORY_S = 10.0
# A mover counts as parked only after standing this long, which outlasts a red light.
_SETTLING_S = 60.0
_RECENT, _LEAST_ROWS = 8, 5  # detections used for the velocity; the fewest that can prove motion
_LOST_AFTER_S, _GUESS_S = 2.5, 0.25
_FASTEST_MPS = 15.0  # one standard deviation of an unknown speed
_ACCELERATION_MPS2 = 3.0
# The odometry's drift as a fraction of travel: a parked object may seem to move this much.
_ODOMETRY_SHARE = 0.05


@dataclass(eq=False)
class DetectionTrack:
    """An object's recent positions in `odom`, and a constant-velocity fit to them."""

    id: int
    name: str
    # Rows of time, x, y, weight, then the robot's x, y and heading variance.
    history: deque[tuple[float, ...]] = field(default_factory=lambda: deque(maxlen=100))
    moving: bool | None = None
    # Detection scores withheld while the motion is unknown.
    held: list[float] = field(default_factory=list)
    velocity: Array = field(default_factory=lambda: np.zeros(2))
    speed_variance: float = _FASTEST_MPS**2
    _moved_s: float = -math.inf

    def add(self, row: tuple[float, ...], moving_speed_mps: float) -> None:
        self.history.append(row)
        while row[0] - self.history[0][0] > _HISTORY_S:
            self.history.popleft()
        rows = np.array(self.history)
        self.velocity, self.speed_variance = _slope(rows[-_RECENT:])
        if _moves(rows[-_RECENT:], moving_speed_mps) or _moves(rows[:: 1 + len(rows) // 20], 0.0):
            self.moving, self._moved_s = True, row[0]
        elif row[0] - self._moved_s > _SETTLING_S and self.moving is not False:
            excess_mps, sigma_mps, _ = _excess_speed(rows)
            still = max(excess_mps, 0) + sigma_mps < moving_speed_mps and len(rows) > 2
            self.moving = False if still else self.moving


class Movers:
    """Follows detections of movable classes from frame to frame, at constant velocity."""

    def __init__(self, moving_speed_mps: float) -> None:
        self._moving_speed_mps = moving_speed_mps
        self._tracks: list[DetectionTrack] = []
        self._next_id = -1  # negative, to differ from the ids of any tracker upstream
        self._start_ns: int | None = None

    def follow(
        self,
        at: Waypoint,
        heading_variance: float,
        points: Array,
        variances: Array,
        names: list[str],
    ) -> list[DetectionTrack]:
        """The track of each detection, given the detections' positions in `odom` and variances."""
        self._start_ns = at.stamp_ns if self._start_ns is None else self._start_ns
        now_s = (at.stamp_ns - self._start_ns) / 1e9
        self._tracks = [t for t in self._tracks if now_s - t.history[-1][0] < _LOST_AFTER_S]
        matches = self._match(now_s, points[:, :2], variances, names) if self._tracks else {}
        robot = (*at.odom_T_base[:2, 3], heading_variance)
        for k, name in enumerate(names):
            if k not in matches:
                matches[k] = DetectionTrack(self._next_id, name)
                self._tracks.append(matches[k])
                self._next_id -= 1
            row = (now_s, *points[k, :2], 1 / variances[k], *robot)
            matches[k].add(row, self._moving_speed_mps)
        return [matches[k] for k in range(len(names))]

    def _match(
        self, now_s: float, xy: Array, variances: Array, names: list[str]
    ) -> dict[int, DetectionTrack]:
        last = np.array([track.history[-1] for track in self._tracks])
        elapsed_s = now_s - last[:, 0]
        # Over a gap, an uncertain velocity would carry a track from one parked object to the next.
        elapsed_s[(elapsed_s > _GUESS_S) & [not track.moving for track in self._tracks]] = 0.0
        predicted = last[:, 1:3] + [t.velocity for t in self._tracks] * elapsed_s[:, None]
        spread = 1 / last[:, 3] + [t.speed_variance for t in self._tracks] * elapsed_s**2
        spread = spread + (_ACCELERATION_MPS2 * elapsed_s**2 / 2) ** 2 + variances[:, None]
        distance = np.square(xy[:, None] - predicted).sum(axis=2) / spread
        allowed = (distance < 12) & (np.array(names)[:, None] == [t.name for t in self._tracks])
        # Leaving a detection unmatched costs as much as a match at the edge of the gate.
        cost = np.where(allowed, np.minimum(distance + 2 * np.log(spread) - 12, 0), 0)
        cost[spread - variances[:, None] - 1 / last[:, 3] > (_FASTEST_MPS * _GUESS_S) ** 2] = 0
        gains = ((k, j, -float(cost[k, j])) for k, j in np.argwhere(cost < 0).tolist())
        return {k: self._tracks[j] for k, j in best_pairs(gains)}


def _slope(rows: Array) -> tuple[Array, float]:
    """The weighted least-squares velocity, and its variance along each axis."""
    weights = rows[:, 3]
    times = rows[:, 0] - weights @ rows[:, 0] / weights.sum()
    variance = 1 / (weights @ times**2 + _FASTEST_MPS**-2)
    return (weights * times) @ (rows[:, 1:3] - rows[0, 1:3]) * variance, variance


def _excess_speed(rows: Array) -> tuple[float, float, float]:
    """The speed in excess of odometry drift, its standard deviation, and the drift in metres."""
    velocity, variance = _slope(rows)
    first, last = rows[0].tolist(), rows[-1].tolist()
    drift_m = _ODOMETRY_SHARE * math.dist(first[4:6], last[4:6])
    drift_m += 2 * math.dist(last[1:3], last[4:6]) * math.sqrt(max(last[6] - first[6], 0))
    speed_mps = math.hypot(*velocity) - drift_m / max(last[0] - first[0], 1e-9)
    return speed_mps, math.sqrt(variance), drift_m


def _moves(rows: Array, speed_mps: float) -> bool:
    """Whether the track is significantly faster than `speed_mps`, and not just by outliers."""
    if len(rows) < _LEAST_ROWS:
        return False
    excess_mps, sigma_mps, drift_m = _excess_speed(rows)
    if excess_mps < max(speed_mps, 3 * sigma_mps):
        return False
    deviations_m = np.linalg.norm(rows[:, 1:3] - np.median(rows[:, 1:3], axis=0), axis=1)
    return bool((deviations_m > drift_m / 2 + 2 / np.sqrt(rows[:, 3])).mean() > 0.45)
