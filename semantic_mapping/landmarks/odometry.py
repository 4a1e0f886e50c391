"""The odometry so far, its accumulated variance, and its calibration."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from semantic_mapping.core.datatypes import Localisation, Odometry, Revision
from semantic_mapping.core.geometry import Array, invert, planar_pose, yaw_of
from semantic_mapping.settings.landmarks import OdometrySettings

_UNKNOWN_VARIANCE = 1e3  # drivers mark what they do not measure with huge numbers
# A floor, as a fraction of the settings' variance: no message makes the odometry exact.
_LEAST_VARIANCE_SHARE = 0.01
_TILT_SHARE = 0.1  # roll and pitch variance over the heading's: gravity or the ground bounds them
_LEAST_VARIANCES = np.array([1e-8, 1e-10])
_WIDTH = 17  # values per row
_ROTATION_FIRST = [3, 4, 5, 0, 1, 2]
_LEAST_START_COVARIANCE = np.diag([0.01] * 3 + [0.05] * 3) ** 2
# The change of viewpoint over which the correlation of sighting errors falls to 1/e.
_SHARED_RAD = 0.5
_LEAST_MATCHED = 1e-6, 1e-7  # of a factor: a smaller variance is ill-conditioned
_UNMATCHED_NS = 10**9  # after this time without a match, the odometry's own noise counts


class Waypoint(NamedTuple):
    stamp_ns: int
    odom_T_base: Array
    totals: Array
    """Five sums since the start.

    The position and heading variances that messages reported; the distance driven with no reported
    position variance; the distance and the angle with no reported heading variance.
    """


class OdometryLog:
    """The odometry's poses, in compact rows."""

    def __init__(self, settings: OdometrySettings) -> None:
        self.settings = settings
        self._stamps_ns = array("q")
        self._rows = array("d")  # the pose's upper 3x4, then the totals
        self._last: Odometry | None = None
        self.planar = settings.planar
        self.matched = False  # whether scan matching gives the variances
        self._matched_ns = 0

    def __len__(self) -> int:
        return len(self._stamps_ns)

    @property
    def last_ns(self) -> int:
        return self._stamps_ns[-1]

    def add(self, odometry: Odometry) -> None:
        totals = self._rows[-5:].tolist() or [0.0] * 5
        if self._last is not None:
            totals = [a + b for a, b in zip(totals, self._step(self._last, odometry), strict=True)]
        self._last = odometry
        self._stamps_ns.append(odometry.stamp_ns)
        self._rows.extend(odometry.odom_T_base[:3].ravel().tolist() + totals)

    def revise(self, revision: Revision) -> None:
        """Spread a match's correction, and its variances, over the rows since the match before."""
        first, last = bisect_right(self._stamps_ns, revision.since_ns), self._last
        if last is None or first == len(self):
            return
        self._last = replace(last, drift=revision.drift)
        self._last.odom_T_base = revision.new_T_old @ last.odom_T_base
        elapsed_ns = np.array(self._stamps_ns[first:]) - revision.since_ns
        shares = np.minimum(elapsed_ns / max(revision.stamp_ns - revision.since_ns, 1), 1)[:, None]
        rows = np.reshape(self._rows[_WIDTH * first :], (-1, _WIDTH))
        poses, change = rows[:, :12].reshape(-1, 3, 4), revision.new_T_old[:3] - np.eye(3, 4)
        turn = Rotation.from_matrix(revision.new_T_old[:3, :3]).as_rotvec()
        poses[:, :, :3] = Rotation.from_rotvec(shares * turn).as_matrix() @ poses[:, :, :3]
        poses[:, :, 3] += shares * (poses[:, :, 3] @ change[:, :3].T + change[:, 3])
        rows[:, :12] = poses.reshape(-1, 12)
        if last.drift is not None and revision.drift is not None:
            self._matched_ns = revision.stamp_ns
            rows[:, 12:14] += shares * np.maximum(revision.drift - last.drift, 0)
            rows[:, 14:] = rows[0, 14:]
        self._rows[_WIDTH * first :] = array("d", rows.tobytes())

    def forget(self, count: int) -> None:
        """Drop the oldest rows."""
        del self._stamps_ns[:count], self._rows[: _WIDTH * count]

    def between(self, after_ns: int, before_ns: int) -> Iterator[Waypoint]:
        first = bisect_right(self._stamps_ns, after_ns)
        return map(self.row, range(first, bisect_right(self._stamps_ns, before_ns - 1)))

    def row(self, index: int) -> Waypoint:
        row = self._rows[_WIDTH * index : _WIDTH * index + _WIDTH].tolist()
        odom_T_base = np.array([*row[:12], 0, 0, 0, 1]).reshape(4, 4)
        return Waypoint(self._stamps_ns[index], odom_T_base, np.array(row[12:]))

    def locate(self, stamp_ns: int, odom_T_base: Array, before: Waypoint | None) -> Waypoint:
        """The waypoint for a pose from another stream; `before` is that stream's previous one."""
        index = bisect_right(self._stamps_ns, stamp_ns) - 1
        if index >= 0 and (before is None or self._stamps_ns[index] > before.stamp_ns):
            known = self.row(index)
        elif before is None:
            return Waypoint(stamp_ns, odom_T_base, np.zeros(5))
        else:
            known = before
        totals = known.totals
        if known.stamp_ns < stamp_ns and not self.matched:
            distance_m, angle_rad = separation(known.odom_T_base, odom_T_base)
            totals = totals + np.array([0, 0, distance_m, distance_m, angle_rad])
        return Waypoint(stamp_ns, odom_T_base, totals)

    def poses(self, first: int = 0) -> tuple[Array, Array]:
        """Stamps, and odom_T_base at each."""
        rows = np.reshape(self._rows[_WIDTH * first :], (-1, _WIDTH))
        odom_T_base = np.tile(np.eye(4), (len(rows), 1, 1))
        odom_T_base[:, :3] = rows[:, :12].reshape(-1, 3, 4)
        return np.array(self._stamps_ns[first:], np.int64), odom_T_base

    def drift(self, start: Waypoint, end: Waypoint) -> tuple[float, float]:
        """The position and heading variances that accumulate between two waypoints."""
        position, heading, *travel = (end.totals - start.totals).tolist()
        more = self._modelled(*travel)
        return abs(position + more[0]), abs(heading + more[1])

    def step_variances(
        self, start: Waypoint, end: Waypoint, least_m: float = 0.0, in_space: bool = False
    ) -> Array:
        """The variances of the motion between two waypoints: rotation, then position, in `odom`.

        They are at least those of `least_m` of travel. A planar robot's out-of-plane variances are
        zero, unless `in_space` is set.
        """
        least = _LEAST_MATCHED if least_m else (0.0, 0.0)
        if not self.matched:
            distance_m, angle_rad = separation(start.odom_T_base, end.odom_T_base)
            distance_m = max(_LEAST_VARIANCE_SHARE * distance_m, least_m)
            least = self._modelled(distance_m, distance_m, _LEAST_VARIANCE_SHARE * angle_rad)
        position, heading = np.maximum(self.drift(start, end), least) + _LEAST_VARIANCES
        if self.planar and not in_space:
            return np.array([0, 0, heading, position, position, 0])
        tilt = _TILT_SHARE * heading
        return np.array([tilt, tilt, heading, position, position, position])

    def _modelled(self, moved_m: float, steered_m: float, turned_rad: float) -> tuple[float, float]:
        return self.settings.drift(moved_m, 0.0)[0], self.settings.drift(steered_m, turned_rad)[1]

    def _step(self, a: Odometry, b: Odometry) -> list[float]:
        """What a message adds to the totals.

        The variances come from scan matching if available, else from the twist covariance, else
        from the growth of the pose covariance.
        """
        if a.drift is not None and b.drift is not None:
            position, heading = (b.drift - a.drift).tolist()
            self._matched_ns = b.stamp_ns if position or heading else self._matched_ns
            is_recent = b.stamp_ns - self._matched_ns < _UNMATCHED_NS
            if is_recent and 0 <= position < math.inf and 0 <= heading < math.inf:
                self.matched = True
                return [position, heading, 0.0, 0.0, 0.0]
        reported = np.zeros(6)
        if b.twist_covariance is not None:
            variances = b.twist_covariance.diagonal()
            elapsed_s = (b.stamp_ns - a.stamp_ns) / 1e9
            reported = np.where(variances < _UNKNOWN_VARIANCE, variances, 0) * elapsed_s**2
        if a.covariance is not None and b.covariance is not None:
            reported = np.where(reported > 0, reported, (b.covariance - a.covariance).diagonal())
        reported = np.where((reported > 0) & (reported < _UNKNOWN_VARIANCE), reported, 0)
        position, heading = float(reported[:2].max()), float(reported[5])
        distance_m, angle_rad = separation(a.odom_T_base, b.odom_T_base)
        steered = [0.0, 0.0] if heading else [distance_m, angle_rad]
        return [position, heading, 0.0 if position else distance_m, *steered]


def separation(odom_T_a: Array, odom_T_b: Array) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    x, y, z = np.square(odom_T_b[:3] - odom_T_a[:3]).tolist()
    chord = math.sqrt((sum(x[:3]) + sum(y[:3]) + sum(z[:3])) / 8)
    return math.sqrt(x[3] + y[3] + z[3]), 2 * math.asin(min(chord, 1.0))


def start_prior(
    known: Localisation, odom_T_base: Array, noise: OdometrySettings
) -> tuple[Array, Array]:
    """map_T_odom, and the first pose's covariance, inflated by the travel since `known`."""
    distance_m, angle_rad = separation(known.odom_T_base, odom_T_base)
    covariance = known.covariance[np.ix_(_ROTATION_FIRST, _ROTATION_FIRST)]
    covariance = covariance + _LEAST_START_COVARIANCE
    position, heading = noise.drift(distance_m, angle_rad)
    covariance[2, 2] += heading
    covariance[3:, 3:] += (position + covariance[2, 2] * distance_m**2) * np.eye(3)
    return known.map_T_base @ invert(known.odom_T_base), covariance


def view_correlation(change_rad: float) -> float:
    """The correlation of two sightings' errors, given the change of viewpoint between them."""
    return math.exp(-change_rad / _SHARED_RAD)


def calibrated_step(odom_T_a: Array, odom_T_b: Array, calibration: Array) -> tuple[Array, Array]:
    """a_T_b without the systematic errors, and the turn and distance that they scale with.

    `calibration` holds the turn scale error, the heading bias in rad/m, and the distance scale
    error.
    """
    shift = odom_T_b[:3, 3] - odom_T_a[:3, 3]
    amounts = np.array([yaw_of(odom_T_b[:2, :3] @ odom_T_a[:2, :3].T), math.hypot(*shift)])
    if calibration.any():
        extra_rad = float(calibration[:2] @ amounts)
        shift = planar_pose(0, 0, extra_rad / 2)[:3, :3] @ shift * (1 + calibration[2])
        odom_T_b = planar_pose(0, 0, extra_rad) @ odom_T_b
        odom_T_b[:3, 3] = odom_T_a[:3, 3] + shift
    return invert(odom_T_a) @ odom_T_b, amounts
