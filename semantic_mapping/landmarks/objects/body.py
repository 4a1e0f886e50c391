"""An object's own voxels, gathered over all views."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array, transform_points

IN_MAP = -1  # the stamp of a saved body, whose points are in `map`
MOST_VOXELS = 640
_MOST_LOOKS = 30.0  # a voxel's counts are capped, so that it follows a change
_MOST_VIEWPOINTS = 64
_SAMPLE = 64
_KEY = np.array([1.0, 2.0**17, 2.0**34])


@dataclass(frozen=True, eq=False)
class Body:
    """It lies in `odom` as of `stamp_ns`, and so moves with the correction for that stamp.

    It is never changed in place, so a retracted loop closure can restore an earlier one.
    """

    points: Array  # the mean of the measurements in each voxel
    hits: Array  # the views in which the voxel lay in the object's mask
    looks: Array  # those, and the views in which it lay outside the mask or was seen through
    weights: Array  # the inverse variance of the voxel's best measurement
    cell_m: float
    noise_m: float  # of the depth, in the best view
    stamp_ns: int
    viewpoints: Array  # Vx3: where the sensor was
    floor_m: float = math.nan
    is_boxed: bool = False  # its masks were cut out of 2D boxes

    @cached_property
    def is_own(self) -> Array:
        """The voxels that most views gave to this object."""
        shares = self.hits / self.looks
        return shares >= min(0.5, shares.max())

    @cached_property
    def own(self) -> Array:
        return self.points[self.is_own]

    @cached_property
    def sample(self) -> Array:
        return self.own[:: len(self.own) // _SAMPLE + 1]

    @cached_property
    def bounds(self) -> Array:
        return np.array([self.own.min(axis=0), self.own.max(axis=0)])

    @cached_property
    def middle(self) -> list[float]:
        """The mean of its voxels in plan, weighted by their hits."""
        return np.average(self.own[:, :2], axis=0, weights=self.hits[self.is_own]).tolist()

    @cached_property
    def thickness_m(self) -> float:
        """The standard deviation of its voxels from their best plane."""
        offsets = self.sample - self.sample.mean(axis=0)
        return math.sqrt(abs(np.linalg.eigvalsh(offsets.T @ offsets)[0]) / len(offsets))

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.own, balanced_tree=False, compact_nodes=False)

    def share_near(self, points: Array, radius_m: float) -> float:
        """The share of the points that lie within the radius of an own voxel."""
        gaps_m = self.tree.query(points, distance_upper_bound=radius_m)[0]
        return np.count_nonzero(gaps_m < radius_m) / len(points)

    def moved(self, new_T_old: Array) -> "Body":
        points = transform_points(new_T_old, self.points)
        return replace(
            self,
            points=points,
            viewpoints=transform_points(new_T_old, self.viewpoints),
            floor_m=self.floor_m + float(points[0, 2] - self.points[0, 2]),
        )

    def joined(self, other: "Body") -> "Body":
        """The voxels of both, which lie in one frame. Voxels grow until they are few enough."""
        points, hits, looks, weights, viewpoints = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("points", "hits", "looks", "weights", "viewpoints")
        )
        cell_m = (
            self.cell_m if len(self.points) > MOST_VOXELS / 2 else min(self.cell_m, other.cell_m)
        )
        while True:
            keys = np.floor((points - points[0]) / cell_m + 0.5).dot(_KEY)
            voxels, index = np.unique(keys, return_inverse=True)
            if len(voxels) <= MOST_VOXELS:
                break
            cell_m *= 1.2
        *sums, total = (np.bincount(index, hits * weights * axis) for axis in (*points.T, 1))
        # One view gives a voxel several points, so counts are not summed.
        most_looks, most_weights = np.zeros((2, len(voxels)))
        np.maximum.at(most_looks, index, np.minimum(looks, _MOST_LOOKS))
        np.maximum.at(most_weights, index, weights)
        return Body(
            np.column_stack(sums) / total[:, None],
            most_looks * np.bincount(index, hits) / np.bincount(index, looks),
            most_looks,
            most_weights,
            cell_m,
            min(self.noise_m, other.noise_m),
            max(self.stamp_ns, other.stamp_ns),
            viewpoints[::-2][::-1] if len(viewpoints) > _MOST_VIEWPOINTS else viewpoints,
            self.floor_m if math.isnan(other.floor_m) else other.floor_m,
            self.is_boxed or other.is_boxed,
        )
