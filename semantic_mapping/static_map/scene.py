"""What the static map takes from the particle map, and what it hands to the obstacle grids."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import unlabelled


class LocalMap(Protocol):
    """What is needed of the particle map."""

    base_odom: Array

    @property
    def stamp_ns(self) -> int: ...
    def voxels(self) -> Voxels: ...
    def lasting_voxels(self) -> Voxels: ...
    def remembered_voxels(self) -> Voxels: ...
    def watcher(self, points_odom: Array, evidence: Array) -> Callable[[], None]: ...
    def passing_voxels(self) -> Voxels: ...
    def take_departed(self) -> Voxels: ...
    def clear(self) -> None: ...
    def erase(self, is_inside: Callable[[Array], Array]) -> None: ...
    def is_free(self, points_odom: Array) -> Array: ...
    def free_runs(self, under_m: float) -> Voxels: ...


@dataclass
class Scene:
    voxels: Voxels
    free: Voxels  # the lowest voxel of each upright run of free space; its top is the run's
    route: Array  # Nx3: where the robot's base has been, and last where it is

    @classmethod
    def of(cls, voxels: Voxels) -> "Scene":
        nowhere = np.zeros((0, 3))
        return cls(voxels, unlabelled(nowhere, np.zeros(0), voxels.size_m), nowhere)
