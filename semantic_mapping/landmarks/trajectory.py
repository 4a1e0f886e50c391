"""The robot's pose at each odometry message: smoothed, and as it was known at the time."""

from array import array

import numpy as np
from scipy.spatial.transform import Rotation

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import Array


class OnlinePath:
    """map_T_base at each stamp, as it was first known."""

    def __init__(self) -> None:
        self._stamps_ns, self._values = array("q"), array("d")

    def add(self, stamp_ns: int, map_T_base: Array) -> None:
        self._stamps_ns.append(stamp_ns)
        self._values.frombytes(map_T_base.tobytes())

    def poses(self) -> tuple[Array, Array]:
        return np.array(self._stamps_ns, np.int64), np.array(self._values).reshape(-1, 4, 4)


def smoothed(corrections: Corrections, stamps_ns: Array, odom_T_base: Array) -> Array:
    """map_T_base at each stamp, with the corrections blended from one keyframe to the next."""
    keys_ns = corrections.stamps_ns
    place = np.interp(stamps_ns - keys_ns[0], keys_ns - keys_ns[0], np.arange(len(keys_ns)))
    first = place.astype(int)
    share, second = (place - first)[:, None], np.minimum(first + 1, len(keys_ns) - 1)
    before, after = (corrections.map_T_odom[rows] @ odom_T_base for rows in (first, second))
    turns = Rotation.from_matrix(after[:, :3, :3] @ before[:, :3, :3].transpose(0, 2, 1))
    before[:, :3, :3] = (
        Rotation.from_rotvec(turns.as_rotvec() * share).as_matrix() @ before[:, :3, :3]
    )
    before[:, :3, 3] += share * (after[:, :3, 3] - before[:, :3, 3])
    return before
