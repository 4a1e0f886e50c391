"""What the pictures and the 3D view share: one colour for each class, and the ceiling."""

from collections.abc import Sequence

import numpy as np

from semantic_mapping.classes.palette import class_colour
from semantic_mapping.core.ceiling import overhead
from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import select
from semantic_mapping.maps.drawing import change_drawings, region_drawings
from semantic_mapping.offline.results import Results

NO_CLASS = "no class"


class Scene:
    def __init__(self, results: Results) -> None:
        self.results, voxels = results, results.voxels
        heights_m = results.map_T_base[:, 2, 3]
        hidden = overhead(voxels, float(np.median(heights_m)) if len(heights_m) else -np.inf)
        self.voxels, self.ceiling = select(voxels, ~hidden), select(voxels, hidden)
        self.landmark_classes = np.array(results.landmarks.best_classes(), str)
        floor_m = float(results.map.robot_position()[2])
        self.regions = list(region_drawings(results.map.regions, floor_m))
        self.outlines = [*self.regions, *change_drawings(results.changes or ())]
        others = sorted(set(self.landmark_classes.tolist()) - set(voxels.class_names))
        self._names = (*voxels.class_names, *others)

    def colour(self, name: str) -> Array:
        return np.array(class_colour("" if name == NO_CLASS else name, self._names), np.uint8)

    def colours(self, voxels: Voxels) -> Array:
        """Colours by class. Unlabelled voxels get the camera's colour, faded."""
        faded = 100 + 0.3 * voxels.colours + 0.25 * voxels.colours.mean(1, keepdims=True)
        colours = np.where(voxels.colours.any(1, keepdims=True), faded, 200).astype(np.uint8)
        for name, rows in by_class(voxels.class_ids, voxels.class_names).items():
            if name != NO_CLASS:
                colours[rows] = self.colour(name)
        return colours


def by_class(class_ids: Array, names: Sequence[str]) -> dict[str, Array]:
    """The indices of each class's entries in `class_ids`, the commonest class first."""
    ids: dict[str, list[int]] = {}
    blank = class_colour("")  # names such as "unknown" have its colour too
    for i in np.unique(class_ids).tolist():
        name = names[i] if i < len(names) else ""
        ids.setdefault(NO_CLASS if class_colour(name) == blank else name, []).append(i)
    rows = {name: np.flatnonzero(np.isin(class_ids, own)) for name, own in ids.items()}
    return dict(sorted(rows.items(), key=lambda item: -len(item[1])))
