"""Which frames are worth a look: those that the robot has moved between."""

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.odometry.icp import lengths, motion_between

_LEAST_NS = 18 * 10**7
_LEAST_MOTION = 0.04  # rad or m
_TURNING_RADPS = 0.1
_STEADY_FRAMES = 15  # after which a turn at one rate shows nothing new
_MOST_TURN_RAD = 0.8
_MOST_VIEWS = 300


class Spacing:
    def __init__(self) -> None:
        self._frame = self._view = 0, np.full((4, 4), np.nan)  # stamp and pose
        self._was_turning = False
        self._rate_radps, self._steady_frames = np.zeros(3), 0
        self._views = 0

    @property
    def is_spent(self) -> bool:
        return self._views >= _MOST_VIEWS

    def is_due(self, stamp_ns: int, steady_T_rays: Array, only_turns: bool) -> bool:
        (frame_ns, steady_T_frame), (view_ns, steady_T_view) = self._frame, self._view
        if stamp_ns - frame_ns < _LEAST_NS:
            return False
        self._frame = stamp_ns, steady_T_rays
        if not view_ns:
            return True
        rate_radps = motion_between(steady_T_frame, steady_T_rays)[:3] * 1e9 / (stamp_ns - frame_ns)
        if np.abs(rate_radps - self._rate_radps).max() > _TURNING_RADPS:
            self._rate_radps, self._steady_frames = rate_radps, 0
        self._steady_frames += 1
        is_turning = np.abs(rate_radps).max() > _TURNING_RADPS
        is_new_turn = bool(is_turning and self._steady_frames < _STEADY_FRAMES)
        if only_turns and not (is_new_turn or self._was_turning):
            return False
        if max(lengths(motion_between(steady_T_view, steady_T_rays))) < _LEAST_MOTION:
            return False
        self._was_turning = is_new_turn
        return True

    def take(self, stamp_ns: int, steady_T_rays: Array, reach_m: float) -> Array | None:
        """The motion since the last view, unless it is too far for the two to overlap."""
        (view_ns, steady_T_view), self._view = self._view, (stamp_ns, steady_T_rays)
        self._views += 1
        if not view_ns:
            return None
        motion = motion_between(np.eye(4), invert(steady_T_view) @ steady_T_rays)
        turn_rad, shift_m = lengths(motion)
        return motion if turn_rad < _MOST_TURN_RAD and shift_m < reach_m else None
