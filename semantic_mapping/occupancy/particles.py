"""The particles. Each keeps its row while it lives, so a frame touches only those that it sees."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy import particle_kernels as kernels
from semantic_mapping.occupancy import resampling_kernels
from semantic_mapping.occupancy.records import EMPTY, FRINGE, PARTICLE, PROBATION_MS
from semantic_mapping.occupancy.sensor.sensor_kernels import Box
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.voxel_table import SpareRows, VoxelTable, extended
from semantic_mapping.occupancy.window import positions
from semantic_mapping.settings.occupancy import OccupancySettings

_LONGEST_WAIT_MS = 60_000  # within 16 bits


class Particles:
    """Searches through all of them read only `points` and the tags, which are compact copies."""

    def __init__(self, settings: OccupancySettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self.records = np.zeros(0, PARTICLE)
        self.points = np.zeros((3, 0), np.float32)  # x is NaN in a spare row
        self.voxels = VoxelTable()
        self.noisiest = 0.0  # the most depth noise that any was born with
        self.resampled = np.zeros(0, np.int64)  # the rows of the voxels, at the last `resample`
        self._tags = np.zeros(0, np.uint32)  # twice the label, plus one while on probation
        self._tag_counts = np.zeros(0, np.int64)  # by tag; not kept up for UNKNOWN
        self._spare = SpareRows()
        self._static = np.zeros(0, bool)  # by label, at the last prediction

    def __len__(self) -> int:
        return len(self.records) - self._spare.count

    def predict(
        self,
        static: Array,
        motions: dict[int, Array],
        expired: list[int],
        step_ms: int,
        source: Source,
    ) -> Array:
        """Eq. 14, and the timers. Returns the rows for `refile`; `static` is by label."""
        actions = np.full(len(static), kernels.STAYS, np.uint8)
        matrices = np.zeros((len(static), 3, 4))
        for label, motion in motions.items():
            actions[label], matrices[label] = kernels.MOVES, motion
        actions[expired] = kernels.DIES
        affected, known = actions != kernels.STAYS, len(self._static)
        affected[:known] |= static[:known] != self._static  # their voxels' states change
        affected[FRINGE], self._static = True, static.copy()
        rows = self.rows_of(affected, or_on_probation=True)
        limit_ms = PROBATION_MS + min(round(1e3 * self._settings.coast_s), _LONGEST_WAIT_MS)
        kernels.predict(
            self.records, self.points, rows, actions, matrices, source, step_ms, limit_ms
        )
        return rows

    def rows_in_use(self) -> Array:
        return np.flatnonzero(np.isfinite(self.points[0]))

    def count_of(self, label: int) -> int:
        return int(self._tag_counts[2 * label : 2 * label + 2].sum())

    def rows_of(self, labels: Array, or_on_probation: bool = False) -> Array:
        """The particles whose labels are flagged. UNKNOWN must not be."""
        wanted = np.repeat(labels, 2)
        wanted[1::2] |= or_on_probation
        exist = self._tag_counts @ wanted[: len(self._tag_counts)]
        found = np.empty(len(self._tags) if exist else 0, bool)
        kernels.find_tagged(self._tags, wanted, found)
        return np.flatnonzero(found)

    def refile(self, rows: Array, box: Box) -> None:
        """Take note that these particles may have moved. Those that have left the box die."""
        voxels, strays = self.voxels, np.empty(len(rows), PARTICLE)
        count = kernels.take_strays(
            self.records, self.points, rows, voxels.records, voxels.changed, strays
        )
        self._insert(strays[:count], box)

    def add(self, born: Array, source: Source, box: Box) -> None:
        born["sensor"], born["tick"] = source.number, source.tick
        self.noisiest = float(born["noise"].max(initial=self.noisiest))
        self._insert(born, box)

    def resample(self, static: Array) -> Array:
        """Resample the changed voxels and estimate their states. Returns the labels in use."""
        voxels, rows = self.voxels, self.voxels.take_changed()
        self.resampled = rows
        if added := 2 * len(static) - len(self._tag_counts):
            self._tag_counts = extended(self._tag_counts, added, 0)
        scratch = np.empty(len(self), np.uint32), np.empty(len(self), np.int64)
        dead = self._spare.room
        deaths = resampling_kernels.resample(
            rows, voxels.records, voxels.states, self.records, self._tags, self._tag_counts, static,
            self._settings.occupied_weight, self._rng.random(4096), *scratch, dead,
        )  # fmt: skip
        resampling_kernels.bury(dead[:deaths], self.points, self._tags, self._tag_counts)
        self._spare.count += deaths
        voxels.drop_unused(rows)
        return self._tag_counts[::2] + self._tag_counts[1::2] > 0

    def outside(self, box: Box) -> Array:
        outside = np.empty(len(self.records), bool)
        kernels.find_outside(self.points, box, outside)
        return np.flatnonzero(outside)

    def voxels_of(self, rows: Array) -> Array:
        """The rows of the voxels that hold these particles, each once."""
        holds = np.zeros(len(self.voxels.records), bool)
        holds[self.records["voxel"][rows]] = True
        return np.flatnonzero(holds)

    def remove(self, rows: Array) -> None:
        """Kill these particles, which must make up whole voxels. Resampling frees their rows."""
        self.records["weight"][rows], self.points[0, rows] = 0, np.nan
        voxel_rows = self.records["voxel"][rows]
        self.voxels.states[voxel_rows], self.voxels.changed[voxel_rows] = EMPTY, True

    def shift(self, shift: Array) -> None:
        positions(self.records)[:] += shift
        self.points += shift[:, None]
        self.voxels.shift(shift)

    def reach_of(self, centre: Array, count: int) -> int:
        """Half the side of the largest cube around `centre` with at most that many particles."""
        distances = np.abs(np.floor(self.points) - centre[:, None] + 0.5).max(axis=0)
        within = np.cumsum(np.bincount(distances[np.isfinite(distances)].astype(np.int64)))
        return max(1, int(np.searchsorted(within, count, side="right")))

    def _insert(self, arrivals: Array, box: Box) -> None:
        if not len(arrivals):
            return
        if added := self._spare.reserve(len(arrivals)):
            self.records = extended(self.records, added, 0)
            self._tags = extended(self._tags, added, 0)
            self.points = np.hstack([self.points, np.full((3, added), np.nan, np.float32)])
        voxels = self.voxels
        voxels.reserve(len(arrivals))
        self._spare.count, voxels.spare.count = kernels.insert(
            arrivals, box, self.records, self.points, self._spare.rows,
            voxels.records, voxels.spare.rows, voxels.buckets, voxels.changed,
            np.empty(len(arrivals), np.uint32),
        )  # fmt: skip
