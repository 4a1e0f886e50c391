"""The detectors' recent views, and so which landmarks they should have detected."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.coverage import Coverage, Coverages, mount_of
from semantic_mapping.core.datatypes import Observation
from semantic_mapping.core.geometry import Array, angle_of, invert, transform_points

_MAX_VIEWS = 24  # for each detector
_SPACING = 0.1  # the distance between stored views, as a fraction of the detector's range
_SPACING_RAD = 0.3
_MARGIN = 0.05  # how far inside a view an object must lie, as a fraction of the detector's range
_FRAMES_PER_TRIAL = 4  # this many consecutive frames count as one independent trial


@dataclass
class _View:
    """One observation, which represents its detector's later frames from about the same pose."""

    coverage: Coverage
    observation: Observation
    base_T_local: Array
    detector_T_local: Array
    last_frame: int
    frames: int = 1


class RecentViews:
    def __init__(self, coverages: Coverages) -> None:
        self._coverages = coverages
        self._views: list[_View] = []

    def add(
        self, frame: int, local_T_base: Array, observation: Observation, points_base: Array
    ) -> None:
        """`points_base` are the usable detections, from which the detector's view is learnt."""
        coverage = self._coverages.of(observation)
        coverage.add(points_base)
        local_T_detector = local_T_base @ mount_of(observation)
        if last := next((view for view in self._views[::-1] if view.coverage is coverage), None):
            moved = last.detector_T_local @ local_T_detector
            near = math.hypot(*moved[:3, 3]) < _SPACING * coverage.max_range_m
            if near and angle_of(moved) < _SPACING_RAD:
                last.last_frame, last.frames = frame, last.frames + 1
                return
        view = _View(coverage, observation, invert(local_T_base), invert(local_T_detector), frame)
        self._views = [*self._views, view][-_MAX_VIEWS * len(self._coverages.all) :]

    def forget_before(self, frame: int) -> None:
        self._views = [view for view in self._views if view.last_frame >= frame]

    def reach_m(self, position_local: Array) -> float:
        """The distance from that position beyond which nothing was in view."""
        return max(
            view.coverage.max_range_m
            + math.hypot(*transform_points(view.detector_T_local, position_local))
            for view in self._views
        )

    def detection_probability(self, points_local: Array, sizes_m: Array) -> Array:
        """The probability that an object at each point would have been detected."""
        log_missed = np.zeros(len(points_local))
        for view in self._views:
            coverage, points_base = view.coverage, transform_points(view.base_T_local, points_local)
            margin_m = _MARGIN * coverage.max_range_m
            due = coverage.visible(points_base, view.observation, sizes_m, margin_m)
            chances = coverage.miss_probabilities[coverage.range_bins(points_base[due])]
            log_missed[due] += view.frames / _FRAMES_PER_TRIAL * np.log(chances)
        return -np.expm1(log_missed)
