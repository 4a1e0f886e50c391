"""Repairs a camera's cloud whose points do not use the axes of its frame_id."""

import logging

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.refusals import InputProblems

_log = logging.getLogger(__name__)

BODY_R_OPTICAL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.float32)
_WIDEST_TAN = 3.0  # the tangent of half the widest field of view


def view_axis(points: Array) -> int | None:
    """0 or 2, if all the points lie in a camera's view along x or along z, but not along both."""
    axes = points[:: max(1, len(points) // 2000)].T.copy()
    widest = np.abs(axes).max(0)
    if np.count_nonzero(is_point := widest > 0) < 20:
        return None
    ahead = [axis for axis in (0, 2) if (axes[axis] * _WIDEST_TAN > widest)[is_point].all()]
    return ahead[0] if len(ahead) == 1 else None


class CloudAxes:
    """`setting` is sensor.cloud_axes."""

    def __init__(self, setting: str, problems: InputProblems) -> None:
        self._axes, self._problems = setting, problems

    def frame_R_points(self, axis: int | None, frame: str, base_T_frame: Array) -> Array | None:
        """The rotation from the points' axes to their frame's; None if they already agree."""
        if self._axes == "auto" and axis is not None:
            self._axes = self._find(axis, frame, base_T_frame)
        return {"body": BODY_R_OPTICAL.T, "optical": BODY_R_OPTICAL}.get(self._axes)

    def _find(self, axis: int, frame: str, base_T_frame: Array) -> str:
        if "optical" in frame.lower():
            if axis == 2:
                return "frame"
            _log.info("The cloud in '%s' has x ahead, and is turned into optical axes.", frame)
            return "body"
        # At any pitch, a body frame's y axis is level, and an optical frame's x axis. A body frame
        # that looks straight down resembles a level camera rolled on its side, so leave it.
        _, y_up, z_up = base_T_frame[2, :3]
        if axis == 0 or abs(y_up) > 0.3 or z_up < 0.1:
            return "frame"
        self._problems.warn(
            "cloud_axes",
            f"The cloud's points lie along the z axis of '{frame}', which points up, so they are "
            "taken to have optical axes in a body frame. Set sensor.cloud_axes to optical if that "
            "is so, or to frame if the sensor does look up.",
        )
        return "optical"
