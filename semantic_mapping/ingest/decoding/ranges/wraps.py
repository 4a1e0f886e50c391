"""A time-of-flight camera measures a phase, so beyond some range it counts from 0 again."""

import cv2
import numpy as np

from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.ranges.radial import axial_share
from semantic_mapping.ingest.refusals import InputProblems

_CHECK_PERIOD = 10
_END = 0.04  # of the greatest range: this close to it, or to 0, a pixel is at the wrap
_NEAREST_M = 0.15  # no camera measures a real surface this near
_LEAST_SEAM = 0.1  # of the image's width
_STEP_M = 0.15  # between the pixels of one surface


class RangeWraps:
    """Where a surface crosses the limit, the greatest range lies beside the least."""

    def __init__(self, problems: InputProblems) -> None:
        self._problems, self._count, self._is_known = problems, 0, False

    def erase(self, depth_m: Array, camera: Camera) -> None:
        """Set the surfaces that go on from such a seam to "no data"."""
        self._count += 1
        if not (self._is_known or self._count % _CHECK_PERIOD == 1):
            return
        is_near = (depth_m > 0) & (depth_m < _NEAREST_M)
        if not is_near.any():
            return
        range_m = np.nan_to_num(depth_m / axial_share(camera), posinf=0).astype(np.float32)
        limit_m = float(range_m.max())
        farthest_m = cv2.dilate(range_m, np.ones((5, 5), np.uint8))
        seam = is_near & (range_m < _END * limit_m) & (farthest_m > (1 - _END) * limit_m)
        if np.count_nonzero(seam) < (1 if self._is_known else _LEAST_SEAM * camera.width):
            return
        self._is_known = True
        self._problems.warn(
            "range_wraps",
            f"The depth wraps around: beyond {limit_m:.1f} m it counts from 0 again. Surfaces that "
            "cross that range are left out beyond it, but others may be mapped too near. Turn on "
            "the driver's ambiguity filter, or choose a mode with a longer range.",
        )
        around = np.ones((3, 3), np.uint8)
        is_smooth = cv2.morphologyEx(range_m, cv2.MORPH_GRADIENT, around) < 2 * _STEP_M
        count, regions = cv2.connectedComponents((is_smooth & (range_m > 0)).view(np.uint8))
        is_wrapped = np.zeros(count, np.uint8)
        is_wrapped[regions[(cv2.dilate(seam.view(np.uint8), around) > 0) & is_near]] = 1
        is_wrapped[0] = 0
        depth_m[(cv2.dilate(is_wrapped[regions], around) > 0) | seam] = 0
