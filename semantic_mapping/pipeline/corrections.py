"""Corrections travel as changes, since a long run has thousands of keyframes."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.datatypes import Corrections


@dataclass
class CorrectionUpdate:
    """The corrections that are new or have changed since the update before, or else all."""

    number: int
    rows: Corrections
    is_whole: bool

    def applied_to(self, old: Corrections | None) -> Corrections:
        """Rows before the first of a whole stay: a restarted landmark node does not know them."""
        new = self.rows
        old = old or new
        places = np.searchsorted(old.stamps_ns, new.stamps_ns)
        if self.is_whole:
            stamps_ns = np.concatenate([old.stamps_ns[: places[0]], new.stamps_ns])
            poses = np.concatenate([old.map_T_odom[: places[0]], new.map_T_odom])
            return Corrections(stamps_ns, poses, new.lost_ns)
        is_new = old.stamps_ns.take(places, mode="clip") != new.stamps_ns
        stamps_ns = np.insert(old.stamps_ns, places[is_new], new.stamps_ns[is_new])
        poses = np.insert(old.map_T_odom, places[is_new], 0, axis=0)
        poses[np.searchsorted(stamps_ns, new.stamps_ns)] = new.map_T_odom
        return Corrections(stamps_ns, poses, new.lost_ns)
