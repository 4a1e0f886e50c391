"""Loop closure by shape: the newest submaps are looked for among the earlier ones nearby."""

import numpy as np

from semantic_mapping.core.datatypes import Corrections, Odometry, PoseConstraint
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.shape.memory import SubmapMemory
from semantic_mapping.places.shape.recognition import (
    Recogniser,
    closes,
    drift_window,
    has_moved,
    most_drift_m,
    travel_m,
)
from semantic_mapping.places.shape.surface import Surface
from semantic_mapping.settings import Settings

_QUERY_SUBMAPS = 3
_NEIGHBOURS = 3  # on either side of the candidate, which make up the target
_REST_VOXELS = 40.0  # of travel after a closed loop, over which a drift of 5% stays under two


class LoopCloser:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.memory = settings, SubmapMemory(_QUERY_SUBMAPS)
        self._attempts, self._rest_m = 0, 0.0

    def add(self, submap: Submap, corrections: Corrections | None = None) -> bool:
        """Keep a submap, unless the robot has stood still."""
        step_m = 0.0
        if kept := self.memory.kept:
            if not has_moved(kept[-1].submap, submap):
                return False
            step_m = travel_m(kept[-1].submap, submap)
        self.memory.add(submap, step_m, corrections)
        self._rest_m -= step_m
        return True

    def close(self, corrections: Corrections | None) -> PoseConstraint | None:
        """A constraint between the submap last kept and an earlier one, if a place is found."""
        if self._rest_m > 0:
            return None
        memory, map_T_base = self.memory, self.memory.poses(corrections)
        submaps = [each.submap for each in memory.kept]
        middles_base = np.array([each.middle_base for each in memory.kept])
        middles = (map_T_base @ middles_base[..., None])[..., 0]
        if not len(rows := self._candidates(middles)):
            return None
        points = [transform_points(map_T_base[i], submaps[i].points_base) for i in rows]
        size_m = max(submaps[i].size_m for i in (*rows, -1))
        recogniser = Recogniser(self._settings, Surface(np.concatenate(points), size_m))
        window = drift_window(map_T_base[-1], float(memory.apart_m[-1, rows].min()))
        fit, is_trusted = recogniser.follow(submaps[-_QUERY_SUBMAPS:], window)
        if fit is None or not is_trusted:
            return None
        distances_m = np.linalg.norm(middles[rows] - fit.target_T_base @ middles_base[-1], axis=1)
        row = rows[distances_m.argmin()]
        if closes(fit, window, size_m):
            memory.tie(row)
            self._rest_m = _REST_VOXELS * size_m
        return PoseConstraint(
            submaps[-1].stamp_ns,
            submaps[-1].odom_T_base,
            invert(map_T_base[row]) @ fit.target_T_base,
            fit.information,
            Odometry(submaps[row].stamp_ns, submaps[row].odom_T_base),
        )

    def _candidates(self, middles: Array) -> Array:
        """The rows of consecutive submaps that may overlap the last one."""
        numbers, spreads_m = np.array([(each.number, each.spread_m) for each in self.memory.kept]).T
        distances_m = np.linalg.norm(middles - middles[-1], axis=1)
        reaches_m = (spreads_m + spreads_m[-1]) / 2
        is_near = distances_m < reaches_m + most_drift_m(self.memory.apart_m[-1])
        # Skip the latest run of overlapping submaps, which scan matching has already aligned.
        end = min(np.flatnonzero(~is_near).max(initial=0), max(len(is_near) - _QUERY_SUBMAPS, 0))
        near = np.flatnonzero(is_near[:end])
        if not len(near):
            return near
        # Each stretch in turn, since a long loop may have drifted past several.
        stretches = near[np.unique(numbers[near] // (2 * _NEIGHBOURS), return_index=True)[1]]
        self._attempts += 1
        ahead = numbers[near] - numbers[stretches[self._attempts % len(stretches)]]
        among = near[(ahead >= 0) & (ahead < 2 * _NEIGHBOURS)]
        middle = among[distances_m[among].argmin()]
        return np.flatnonzero(np.abs(numbers[:end] - numbers[middle]) <= _NEIGHBOURS)
