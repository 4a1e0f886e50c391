"""The robot's path around the instants that calibration looks at, for many lookups at once."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.transforms import History, Sample

MOST_OFFSET_S = 1.0

_MARGIN_NS = 2 * 10**9
_END_S = 0.2  # over which the speed at an end is taken
_SPACING_NS = 5 * 10**6
# (v @ _CROSS).reshape(3, 3) is the matrix of the cross product with v.
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


class Path:
    """Times are seconds after `start_ns`."""

    def __init__(self, start_ns: int) -> None:
        self.start_ns = start_ns
        self._wanted_ns = self._newest_ns = -(2**62)
        self._new: list[Sample] = []
        self._columns = np.zeros((8, 0))  # time, position and quaternion

    def time_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self.start_ns) / 1e9

    def keep(self, history: History, stamp_ns: int) -> None:
        """Keep the poses around this stamp: those that are there, and those that `update` gets."""
        self._wanted_ns = max(self._wanted_ns, stamp_ns)
        self.update(history)

    def update(self, history: History) -> None:
        if self._newest_ns > self._wanted_ns + _MARGIN_NS:
            return
        for stamp_ns, sample in history.since(max(self._newest_ns, self._wanted_ns - _MARGIN_NS)):
            if stamp_ns >= self._newest_ns + _SPACING_NS:
                self._newest_ns = stamp_ns
                self._new.append((self.time_s(stamp_ns), *sample))

    def motions(self, from_s: Array, to_s: Array) -> tuple[Array, Array]:
        """The rotation vectors and translations of from_T_to, for times of any one shape."""
        (from_m, before), (to_m, after) = self._at(from_s), self._at(to_s)
        (u, a), (v, b) = (before[..., :3], before[..., 3:]), (after[..., :3], after[..., 3:])
        vector, scalar = a * v - b * u - _cross(u, v), (before * after).sum(-1, keepdims=True)
        sine = np.linalg.norm(vector, axis=-1, keepdims=True) + 1e-12
        turns = vector / sine * 2 * np.arctan2(sine, np.abs(scalar)) * np.where(scalar < 0, -1, 1)
        shifts = to_m - from_m
        twice = 2 * _cross(shifts, u)
        return turns, shifts + a * twice + _cross(twice, u)

    def gap_s(self, times_s: Array) -> float:
        """The usual time between the two poses around each of these times."""
        self._at(times_s)
        known_s = self._columns[0]
        after = np.searchsorted(known_s, times_s).clip(1, len(known_s) - 1)
        return float(np.median(known_s[after] - known_s[after - 1]))

    def tilts_rad(self, times_s: Array) -> Array:
        """Between the base's z axis and the odometry's."""
        return 2 * np.arcsin(np.linalg.norm(self._at(times_s)[1][..., :2], axis=-1).clip(0, 1))

    def _at(self, times_s: Array) -> tuple[Array, Array]:
        """Positions and quaternions, interpolated linearly.

        Beyond its ends the path goes on. If it stood still, an offset could explain any outlier.
        """
        if self._new:
            self._columns, self._new = np.hstack([self._columns, np.transpose(self._new)]), []
            quaternions = self._columns[4:]
            is_flipped = (quaternions[:, 1:] * quaternions[:, :-1]).sum(0) < 0
            quaternions[:, 1:] *= np.cumprod(np.where(is_flipped, -1, 1))
        first, last = self._columns[:, [0, -1]].T
        inner = np.searchsorted(self._columns[0], [first[0] + _END_S, last[0] - _END_S]) - [0, 1]
        second, before = self._columns[:, np.clip(inner, 0, self._columns.shape[1] - 1)].T
        reach = MOST_OFFSET_S / _END_S
        ends = first + reach * (first - second), last + reach * (last - before)
        known_s, *columns = np.column_stack([ends[0], self._columns, ends[1]])
        values = np.stack([np.interp(times_s, known_s, column) for column in columns], -1)
        quaternions = values[..., 3:]
        return values[..., :3], quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)


def cross_matrices(vectors: Array) -> Array:
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def rotations_of(turns: Array) -> Array:
    """Rodrigues' formula, for any number of rotation vectors."""
    angles = np.linalg.norm(turns, axis=-1, keepdims=True) + 1e-12
    cross, angles = cross_matrices(turns / angles), angles[..., None]
    return np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * cross @ cross


def _cross(a: Array, b: Array) -> Array:
    """np.cross takes four times as long on so few vectors."""
    return (cross_matrices(a) @ b[..., None])[..., 0]
