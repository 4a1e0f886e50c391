"""The library of remembered shapes (section V-D of the paper)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array, planar_pose, transform_points
from semantic_mapping.core.hash_kernels import voxel_numbers
from semantic_mapping.core.jit import plain
from semantic_mapping.errors import MapFileError

MAX_POINTS = 4000
_SAME_SHAPE = 0.1  # sizes that differ by less than this share of the length
_MAX_SIZE_M = 1000.0
_COARSE_EDGE = 0.8  # cells


def _spread_rays(count: int) -> Array:
    """A Fibonacci sphere, without the rays that point at the underside, which nobody sees."""
    z, turn = np.linspace(-0.5, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )


_RAYS = _spread_rays(64).astype(np.float32)


@dataclass(eq=False)
class Template:
    class_name: str
    points_m: Array  # Nx3: z = 0 is the bottom, and x the longer side
    weights: Array  # at most 1
    completeness: float
    _coarse: dict[float, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @cached_property
    def size_m(self) -> Array:
        return np.ptp(self.points_m, axis=0)

    def coarse(self, cells_per_m: float) -> tuple[Array, Array]:
        """About one point (3xN) to a cell, and the weights. The last answer is kept."""
        if cells_per_m not in self._coarse:
            points, weights = thin(self.points_m * cells_per_m, self.weights, _COARSE_EDGE)
            self._coarse = {cells_per_m: (plain(points.T, np.float32), plain(weights, np.float32))}
        return self._coarse[cells_per_m]


def completeness(centres: Array) -> float:
    """The share of rays from the centre of mass of some voxels, in grid, that hit one of them."""
    offsets = centres.T.astype(np.float32, order="C")
    offsets -= offsets.mean(axis=1, keepdims=True)
    squared = np.einsum("ij,ij->j", offsets, offsets)
    # The centre of a lone face lies in that face, which would stop every ray.
    least_along = np.sqrt(np.where(squared >= 1, squared - 0.5, np.inf))
    return float((_RAYS @ offsets > least_along).any(axis=1).mean())


def make_template(class_name: str, points_m: Array, weights: Array, complete: float) -> Template:
    """Turn an object's particles so that its bounding box is smallest, and put it on the floor."""
    yaws = np.arange(0, 3.14, 0.05)
    c, s = np.cos(yaws), np.sin(yaws)
    axes = np.column_stack([c, -s]), np.column_stack([s, c])
    plan = points_m[:, :2].T.astype(np.float32)
    length, width = (np.ptp(axis.astype(np.float32) @ plan, axis=1) for axis in axes)
    yaw = yaws[np.argmin(length * width + 1e6 * (length < width))]
    points = transform_points(planar_pose(0, 0, yaw), points_m)
    points = points - [*(points.min(0) + points.max(0))[:2] / 2, points[:, 2].min()]
    return Template(class_name, points, np.minimum(weights, 1), complete)


def thin(points: Array, weights: Array, edge: float) -> tuple[Array, Array]:
    """The mean point of each cell, with the cell's whole weight."""
    cells = voxel_numbers(points, edge)
    sums = np.column_stack([np.bincount(cells, column) for column in points.T])
    return sums / np.bincount(cells)[:, None], np.bincount(cells, weights)


class Library:
    """Up to `capacity` distinct shapes for each class. The more complete ones stay."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._by_class: dict[str, list[Template]] = {}

    def __getitem__(self, class_name: str) -> list[Template]:
        return self._by_class.get(class_name, [])

    def add(self, new: Template, replacing: Template | None = None) -> None:
        stored = self._by_class.setdefault(new.class_name, [])
        if replacing in stored:
            stored.remove(replacing)
        tolerance_m = _SAME_SHAPE * new.size_m.max()
        alike = [
            i for i, t in enumerate(stored) if np.abs(t.size_m - new.size_m).max() < tolerance_m
        ]
        if not alike and len(stored) < self._capacity:
            stored.append(new)
        elif stored:
            worst = min(alike or range(len(stored)), key=lambda i: stored[i].completeness)
            if new.completeness > stored[worst].completeness:
                stored[worst] = new

    def state(self) -> State:
        all_ = [template for stored in self._by_class.values() for template in stored]
        rows = [np.column_stack([t.points_m, t.weights]) for t in all_]
        return {
            "template_classes": np.array([t.class_name for t in all_], str),
            "template_completeness": np.array([t.completeness for t in all_], float),
            "template_counts": np.array([len(t.weights) for t in all_], np.int64),
            "template_particles": np.concatenate([np.zeros((0, 4)), *rows]).astype(np.float32),
        }

    def load(self, state: State) -> None:
        for template in _parse(state) if state else []:
            self.add(template)


def _parse(state: State) -> list[Template]:
    try:
        names, complete = state["template_classes"], state["template_completeness"].astype(float)
        counts, rows = state["template_counts"], state["template_particles"].astype(float)
        sound = (
            names.ndim == 1
            and names.shape == complete.shape == counts.shape
            and counts.dtype.kind in "iu"
            and np.all((counts > 0) & (counts <= MAX_POINTS))
            and rows.shape == (counts.sum(), 4)
            and np.all(np.abs(rows) < _MAX_SIZE_M)
            and np.all(rows[:, 3] >= 0)
            and np.all(np.isfinite(complete))
        )
    except (KeyError, ValueError):
        sound = False
    if not sound:
        raise MapFileError("The map's object templates are damaged. Use another copy of the map.")
    parts = np.split(rows, np.cumsum(counts)[:-1])
    return [
        Template(str(name), part[:, :3], part[:, 3], float(share))
        for name, part, share in zip(names, parts, complete, strict=False)
    ]
