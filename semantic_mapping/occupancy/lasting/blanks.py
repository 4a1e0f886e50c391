"""Where "no return" may mean that nothing is there."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.sensor.scan import RangeScan
from semantic_mapping.occupancy.sensor.sources import Source

NONE_SENT = np.zeros((0, 0), bool)
_LEAST_RETURNS = 0.05  # of an image; with fewer the lens may be covered


class Blanks:
    def __init__(self) -> None:
        self._working: dict[int, Array] = {}  # by sensor: the pixels that have ever had a return

    def sent(self, scan: RangeScan, source: Source) -> Array:
        """An image of where a ray went out, if it has no return. A LiDAR's cloud does not tell.

        Some pixels never give depth: a stereo camera's margin, or those on the robot's own body.
        """
        if scan.misses_m is not None:
            sent = scan.misses_m > 0
            for _ in range(2):  # the beams are farther apart than the pixels
                sent |= np.roll(sent, 1, 1) | np.roll(sent, -1, 1)
                sent |= np.roll(sent, 1, 0) | np.roll(sent, -1, 0)
            return np.asarray(sent)
        if not scan.sensor.pinhole:
            return NONE_SENT
        returns, working = scan.ranges_m > 0, self._working.get(source.number)
        if working is None or working.shape != returns.shape:
            working = self._working[source.number] = np.zeros_like(returns)
        working |= returns
        return working if np.count_nonzero(returns) > _LEAST_RETURNS * returns.size else NONE_SENT
