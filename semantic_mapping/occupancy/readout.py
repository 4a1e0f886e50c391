"""From the table of voxels to what the map hands out."""

from collections import deque

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.evidence import joined
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.problems import Problems
from semantic_mapping.core.voxels import evidence_of, tops_of
from semantic_mapping.occupancy import voxel_kernels
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.records import VOXEL
from semantic_mapping.occupancy.window import MapWindow
from semantic_mapping.settings.occupancy import OccupancySettings


class Readout:
    def __init__(
        self, settings: OccupancySettings, window: MapWindow, labels: Labels, problems: Problems
    ) -> None:
        self._room = settings.max_particles
        self._window, self._labels, self._problems = window, labels, problems
        self._departed: deque[Voxels] = deque()
        self._waiting = 0

    def read(self, voxels: Array, rows: Array) -> Voxels:
        window, labels, count = self._window, self._labels, len(rows)
        centres, colours = np.empty((count, 3)), np.empty((count, 3), np.uint8)
        ids = np.empty(count, np.uint16), np.empty(count, np.int32)
        tops_m, origin = np.empty(count, np.float32), tuple((window.origin + 0.5).tolist())
        voxel_kernels.read(
            voxels, rows, origin, window.voxel_m,
            (labels.class_ids, labels.instance_ids), (centres, *ids, colours, tops_m),
        )  # fmt: skip
        return Voxels(centres, *ids, colours, labels.class_names, window.voxel_m, tops_m)

    def depart(self, static: Voxels) -> None:
        """Keep these for `take_departed`. If nobody takes them, the oldest are lost."""
        if len(static.centres):
            self._departed.append(static)
            self._waiting += len(static.centres)
        while self._waiting > self._room and len(self._departed) > 1:
            lost = len(self._departed.popleft().centres)
            self._waiting -= lost
            self._problems.drop("departed_voxels_not_taken", count=lost)

    def take_departed(self) -> Voxels:
        parts = [self.read(np.zeros(0, VOXEL), np.zeros(0, np.int64)), *self._departed]
        self._departed.clear()
        self._waiting = 0
        return Voxels(
            np.concatenate([part.centres for part in parts]),
            np.concatenate([part.class_ids for part in parts]),
            np.concatenate([part.instance_ids for part in parts]),
            np.concatenate([part.colours for part in parts]),
            self._labels.class_names,
            self._window.voxel_m,
            np.concatenate([tops_of(part) for part in parts]),
            joined([evidence_of(part) for part in parts]),
        )
