"""The saved landmarks as a prior over object poses and classes (Tchuiev et al., eq. 3)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import Landmarks
from semantic_mapping.core.geometry import Array

_YAW_NOISE_RAD = 0.15
_CLASS_PROBABILITY_FLOOR = 0.02  # however often a landmark was seen, its class may be wrong
_PAIRED_NEIGHBOURS = 32
_SPARSEST_PER_M2 = 0.005


@dataclass
class KnownMap:
    poses: Array  # Nx3: x, y and yaw, which is NaN where unknown
    covariances: Array  # Nx3x3
    class_probabilities: Array  # NxC
    class_names: tuple[str, ...]
    heights_m: Array
    sizes_m: Array
    route: Array = field(default_factory=lambda: np.zeros((0, 3)))  # poses driven while mapping

    @classmethod
    def from_landmarks(cls, landmarks: Landmarks, noise_m: float) -> "KnownMap":
        """`noise_m` is a landmark's error relative to its neighbours, which is all that matters.

        The saved covariances are not used: they are mostly drift that neighbours share.
        """
        count = len(landmarks.ids)
        probabilities = np.asarray(landmarks.class_probabilities, float)
        probabilities = probabilities + _CLASS_PROBABILITY_FLOOR / max(1, probabilities.shape[1])
        return cls(
            np.column_stack([landmarks.positions_map[:, :2], landmarks.yaws_map_rad]),
            np.tile(np.diag([noise_m, noise_m, _YAW_NOISE_RAD]) ** 2, (count, 1, 1)),
            probabilities / probabilities.sum(1, keepdims=True),
            tuple(map(canonical, landmarks.class_names)),
            landmarks.positions_map[:, 2],
            landmarks.sizes_m,
            landmarks.route_map,
        )

    def __len__(self) -> int:
        return len(self.poses)

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.poses[:, :2])

    @cached_property
    def class_frequencies(self) -> Array:
        return self.class_probabilities.mean(0)

    @cached_property
    def density_per_m2(self) -> float:
        """How densely objects stand around a typical landmark."""
        return max(_SPARSEST_PER_M2, float(np.median(local_density(self.poses[:, :2]))))

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Ordered pairs of neighbours (Px2) and their distances, sorted by distance."""
        k = min(len(self), _PAIRED_NEIGHBOURS + 1)
        neighbours = self.tree.query(self.poses[:, :2], range(1, k + 1))[1].ravel()
        own = np.repeat(np.arange(len(self)), k)
        codes = np.unique([own * len(self) + neighbours, neighbours * len(self) + own])
        pairs = np.column_stack(np.divmod(codes, len(self)))
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        lengths_m = np.linalg.norm(np.diff(self.poses[pairs, :2], axis=1)[:, 0], axis=1)
        order = np.argsort(lengths_m, kind="stable")
        return pairs[order], lengths_m[order]

    def area_m2(self, range_m: float) -> float:
        """Roughly, the area from which some landmark is within `range_m`."""
        cell_m = range_m / 2
        around = np.mgrid[-1:2, -1:2].reshape(2, 9).T
        cells = (self.poses[:, None, :2] // cell_m + around).reshape(-1, 2)
        return len(np.unique(cells, axis=0)) * cell_m**2


def local_density(points: Array) -> Array:
    """The density of the other points around each, from its 2nd to 5th nearest; 0 if too few."""
    ranks = np.arange(2, 6)
    distances_m = cKDTree(points).query(points, ranks + 1)[0]
    return ((ranks - 1) / (np.pi * np.maximum(distances_m, 0.1) ** 2)).max(1)
