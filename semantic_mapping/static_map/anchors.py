"""When and where the static map's submaps ended."""

import numpy as np

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import Array

_MOST = 256


class Anchors:
    """The newest anchor, and a sample of the older ones that is spread evenly over the run."""

    def __init__(self) -> None:
        self.stamps_ns: Array = np.zeros(0, np.int64)
        self.places_odom: Array = np.zeros((0, 3))

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def add(self, stamp_ns: int, place_odom: Array) -> None:
        self.stamps_ns = np.append(self.stamps_ns, stamp_ns)
        self.places_odom = np.vstack([self.places_odom, place_odom])
        if len(self) > _MOST:
            crowded = 1 + np.argmin(self.stamps_ns[2:] - self.stamps_ns[:-2])
            self.stamps_ns = np.delete(self.stamps_ns, crowded)
            self.places_odom = np.delete(self.places_odom, crowded, 0)

    def shift_m(self, old: Corrections, new: Corrections, reach_m: float) -> float:
        """About how far anything within reach of an anchor has moved."""
        if not len(self):
            return 0.0
        change = (new.at(self.stamps_ns) - old.at(self.stamps_ns))[:, :3]
        moved = np.einsum("nij,nj->ni", change[..., :3], self.places_odom) + change[..., 3]
        return float(np.linalg.norm(moved, axis=1).max() + np.abs(change[..., :3]).max() * reach_m)
