"""The submaps that a run remembers: of each view, the first and the latest."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.shapes import Submap

_SAME_VOXELS, _SAME_COSINE = 10.0, 0.88  # between the poses of one view: 0.5 rad
_MOST_SUBMAPS = 2000


@dataclass
class Remembered:
    submap: Submap
    number: int  # in the run, counting forgotten submaps too
    middle_base: Array  # of its points, homogeneous
    spread_m: float  # of its points about that
    is_repeat: bool = False


class SubmapMemory:
    """Grows with the area covered, and not with time. The `recent` newest are always kept."""

    def __init__(self, recent: int) -> None:
        self.kept: list[Remembered] = []
        self.apart_m = np.zeros((0, 0), np.float32)
        """The travel between each pair of submaps, by the shortest path through closed loops."""
        self._recent = recent

    def add(self, submap: Submap, step_m: float, corrections: Corrections | None) -> None:
        """`step_m` is the travel since the last one."""
        points, count = submap.points_base[::8].astype(float), len(self.kept)
        number = self.kept[-1].number + 1 if count else 0
        middle, spread_m = np.append(points.mean(0), 1), float(np.linalg.norm(points.std(0)))
        self.kept.append(new := Remembered(submap, number, middle, spread_m))
        self.apart_m = np.pad(self.apart_m, (0, 1))
        if count:
            self.apart_m[-1, :-1] = self.apart_m[:-1, -1] = self.apart_m[-2, :-1] + step_m

        poses = self.poses(corrections)
        earlier, pose = poses[: -self._recent], poses[-1]
        distances_m = np.linalg.norm(earlier[:, :3, 3] - pose[:3, 3], axis=1)
        cosines = ((earlier[:, :3, :3] * pose[:3, :3]).sum((1, 2)) - 1) / 2
        is_same = (distances_m < _SAME_VOXELS * submap.size_m) & (cosines > _SAME_COSINE)
        same = np.flatnonzero(is_same).tolist()
        repeats = [row for row in same if self.kept[row].is_repeat]
        new.is_repeat = len(repeats) < len(same)
        if forgotten := repeats or [0] * (count >= _MOST_SUBMAPS):
            rows = np.delete(np.arange(count + 1), forgotten)
            self.kept = [self.kept[row] for row in rows]
            self.apart_m = self.apart_m.take(rows, 0).take(rows, 1)

    def tie(self, row: int) -> None:
        """A loop has closed between the last submap and that one."""
        through_m = self.apart_m[:, -1, None] + self.apart_m[row]
        self.apart_m = np.minimum(self.apart_m, np.minimum(through_m, through_m.T))

    def poses(self, corrections: Corrections | None) -> Array:
        """map_T_base of each."""
        odom_T_base = np.array([each.submap.odom_T_base for each in self.kept])
        if corrections is None:
            return odom_T_base
        return corrections.at(np.array([each.submap.stamp_ns for each in self.kept])) @ odom_T_base
