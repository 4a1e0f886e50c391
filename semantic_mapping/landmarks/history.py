"""map_T_odom at every keyframe of the run, including those that thinning has removed."""

from collections.abc import Sequence

import numpy as np

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.odometry import Waypoint

FROZEN = -1
_MOST_ROWS, _DROPPED_SHARE = 20_000, 0.25
# A correction is updated when it moves points by this fraction of the detector's range.
_TOLERANCE = 1 / 2000
_ROW = np.dtype(
    [
        ("stamp_ns", "i8"),
        ("keyframe", "i8"),  # the graph keyframe that this row moves with, or FROZEN
        ("anchor_T_odom", "f8", (4, 4)),  # into that keyframe's `odom`; into `map` if FROZEN
        ("odom_T_base", "f8", (4, 4)),
        ("map_T_odom", "f8", (4, 4)),
        ("is_changed", "?"),
    ],
    align=True,
)


class History:
    """With `is_bounded`, the number of rows is capped, and small changes are applied lazily."""

    def __init__(self, is_bounded: bool) -> None:
        self._is_bounded = is_bounded
        self._room: Array = np.zeros(64, _ROW)
        self._rows: Array = self._room[:0]
        # A placeholder may have been published before the first keyframe.
        self._has_lost_rows = True
        # For each graph keyframe: the correction last applied to its rows, and its position.
        self._followed, self._positions_odom = np.zeros((0, 4, 4)), np.zeros((0, 4))

    def __len__(self) -> int:
        return len(self._rows)

    def follow(self, keyframes: Sequence[Waypoint], map_T_odom: Array, reach_m: float) -> None:
        """Add rows for the graph's new keyframes, and update the rows whose correction moved."""
        known = len(self._followed)
        moved = np.ones(len(keyframes) + 1, bool)  # the extra entry is indexed by FROZEN
        moved[-1] = False
        shifts_m = _shifts_m(self._followed, map_T_odom[:known], self._positions_odom, reach_m)
        moved[:known] = shifts_m > _TOLERANCE * reach_m * self._is_bounded
        moved[-2] = True
        self._append(keyframes[known:], known)
        self._followed = np.concatenate([self._followed, map_T_odom[known:]])
        self._followed[moved[:-1]] = map_T_odom[moved[:-1]]
        rows, which = self._rows, np.flatnonzero(moved[self._rows["keyframe"]])
        anchors = map_T_odom[rows["keyframe"][which]]
        rows["map_T_odom"][which] = anchors @ rows["anchor_T_odom"][which]
        rows["is_changed"][which] = True
        if self._is_bounded and len(rows) > _MOST_ROWS:
            self._drop_least_telling(reach_m)

    def merge(self, anchors: Array, kept: Array, map_T_odom: Array) -> None:
        """From now on, each keyframe's rows follow its anchor, an index into `kept`."""
        anchor_T_odom = np.linalg.inv(map_T_odom[kept])[anchors] @ map_T_odom
        rows, which = self._rows, np.flatnonzero(self._rows["keyframe"] != FROZEN)
        keyframes = rows["keyframe"][which]
        rows["anchor_T_odom"][which] = anchor_T_odom[keyframes] @ rows["anchor_T_odom"][which]
        rows["keyframe"][which] = anchors[keyframes]
        self._followed, self._positions_odom = self._followed[kept], self._positions_odom[kept]

    def freeze(self, next_ns: int) -> None:
        """Freeze every row, with stamps before `next_ns`, so no pose is blended across a jump."""
        rows = self._rows
        rows["keyframe"], rows["anchor_T_odom"] = FROZEN, rows["map_T_odom"]
        rows["stamp_ns"] = np.minimum(rows["stamp_ns"], next_ns - 1)
        self._keep(np.r_[True, np.diff(rows["stamp_ns"]) > 0])
        self._followed, self._positions_odom = self._followed[:0], self._positions_odom[:0]

    def anchor_at(self, stamp_ns: int) -> tuple[int, Array]:
        """The graph keyframe that a stamp moves with, or FROZEN, and anchor_T_odom."""
        after = int(np.searchsorted(self._rows["stamp_ns"], stamp_ns, "right"))
        row = self._rows[max(after - 1, 0)]
        return int(row["keyframe"]), row["anchor_T_odom"].copy()

    def corrections(self) -> Corrections:
        return Corrections(self._rows["stamp_ns"].copy(), self._rows["map_T_odom"].copy())

    def changes(self) -> Corrections | None:
        """The rows that are new or have moved since the last call; None if some were removed."""
        rows = self._rows.compress(self._rows["is_changed"])
        has_lost_rows = self._has_lost_rows
        self._rows["is_changed"], self._has_lost_rows = False, False
        return None if has_lost_rows else Corrections(rows["stamp_ns"], rows["map_T_odom"])

    def poses(self) -> tuple[Array, Array]:
        """Stamps and map_T_base."""
        rows = self._rows
        return rows["stamp_ns"].copy(), rows["map_T_odom"] @ rows["odom_T_base"]

    def _append(self, keyframes: Sequence[Waypoint], first: int) -> None:
        start, end = len(self._rows), len(self._rows) + len(keyframes)
        if end > len(self._room):
            self._room = np.zeros(2 * end, _ROW)
            self._room[:start] = self._rows
        self._rows, new = self._room[:end], self._room[start:end]
        new["stamp_ns"] = [each.stamp_ns for each in keyframes]
        new["odom_T_base"] = np.reshape([each.odom_T_base for each in keyframes], (-1, 4, 4))
        new["keyframe"], new["anchor_T_odom"] = first + np.arange(len(new)), np.eye(4)
        self._positions_odom = np.concatenate([self._positions_odom, new["odom_T_base"][:, :, 3]])

    def _drop_least_telling(self, reach_m: float) -> None:
        """Among older odd-numbered rows, drop those that differ least from their predecessor."""
        rows = self._rows
        odd = np.arange(1, int((1 - _DROPPED_SHARE) * len(rows)), 2)
        poses, positions = rows["map_T_odom"], rows["odom_T_base"][odd, :, 3]
        shifts_m = _shifts_m(poses[odd - 1], poses[odd], positions, reach_m)
        keep = np.ones(len(rows), bool)
        keep[odd[np.argsort(shifts_m)[: int(_DROPPED_SHARE * len(rows))]]] = False
        self._keep(keep)

    def _keep(self, keep: Array) -> None:
        kept, self._has_lost_rows = self._rows[keep], True
        self._rows = self._room[: len(kept)]
        self._rows[:] = kept


def _shifts_m(old_T_odom: Array, new_T_odom: Array, positions_odom: Array, reach_m: float) -> Array:
    """The most that a point within reach of each position moves between two corrections."""
    change = (new_T_odom - old_T_odom)[:, :3]
    turns_rad = np.linalg.norm(change[:, :, :3], axis=(1, 2)) / np.sqrt(2)
    return np.linalg.norm(change @ positions_odom[..., None], axis=(1, 2)) + reach_m * turns_rad
