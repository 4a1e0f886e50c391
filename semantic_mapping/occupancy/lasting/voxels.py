"""The lasting voxels of the window: what was measured stays until it is seen to be gone.

Particles follow the last few frames. A voxel that they have once found static keeps its row in
their table, whatever becomes of them, and only its evidence takes it out again.
"""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.evidence import (
    CAMERA,
    EVIDENCE,
    LIDAR,
    SCANNER,
    rest_of_gone_objects,
)
from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.lasting import kernels
from semantic_mapping.occupancy.lasting.blanks import NONE_SENT, Blanks
from semantic_mapping.occupancy.lasting.filter_kernels import Look
from semantic_mapping.occupancy.particle_kernels import find_outside
from semantic_mapping.occupancy.records import (
    GONE,
    LASTING,
    LASTING_ROW,
    NOT_HELD,
    PARTICLE,
    TOP_STEPS,
    UPRIGHT,
)
from semantic_mapping.occupancy.sensor.scan import RangeScan, project
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.voxel_table import VoxelTable, extended
from semantic_mapping.occupancy.window import MapWindow, positions
from semantic_mapping.settings.persistence import PersistenceSettings

_PASS_PERIOD_MS = 180  # passes cost more than hits, and frames this close are alike
_OBJECTS_PERIOD_MS = 500
_RECENT_MS = 4000  # the voxels that an object loses within this time count together
_NO_PARTICLES = np.zeros(0, PARTICLE)


@dataclass
class _Clock:
    """When a sensor's frames last counted."""

    hits_ms: int | None = None
    passes_ms: int | None = None


class LastingVoxels:
    """Each array has a row for each row of the voxel table."""

    def __init__(self, settings: PersistenceSettings, window: MapWindow, table: VoxelTable) -> None:
        self._settings, self._window, self._table = settings, window, table
        self._rows, self._evidence = np.zeros(0, LASTING_ROW), np.zeros(0, EVIDENCE)
        self._points = np.zeros((3, 0), np.float32)  # where each was measured; x is NaN if nowhere
        self._look = Look(0, 0, 0.0, 0.0, 0)
        self._clocks: dict[int, _Clock] = {}  # by sensor
        self._objects_ms = 0
        self._blanks, self._sent = Blanks(), NONE_SENT
        self._scan: RangeScan | None = None  # the last frame, if its passes count

    def observe(
        self,
        scan: RangeScan,
        source: Source,
        is_keyframe: bool,
        measurements: Array,
        labels: Labels,
        particles: Array,
    ) -> None:
        """Count a frame's hits and passes. The particles of a voxel that has gone die with it."""
        self._grow()
        now_ms, clock = labels.stamp_ns // 10**6, self._clocks.setdefault(source.number, _Clock())
        kind = CAMERA if scan.sensor.pinhole else SCANNER if scan.planar else LIDAR
        weight, false_alarm = (
            self._weight(now_ms, clock.hits_ms),
            self._settings.false_alarm_probability,
        )
        self._look = look = Look(self._look.number + 1, now_ms, weight, false_alarm, kind)
        self._scan = None
        if is_keyframe:
            clock.hits_ms = now_ms
        if is_keyframe and (clock.passes_ms is None or now_ms - clock.passes_ms >= _PASS_PERIOD_MS):
            self._look = look._replace(weight=self._weight(now_ms, clock.passes_ms))
            self._scan, self._sent, clock.passes_ms = scan, self._blanks.sent(scan, source), now_ms
        if not len(self._rows):
            return
        points = np.ascontiguousarray(positions(measurements).T)
        kernels.add_hits(
            scan.sensor, scan.ranges_m, look, measurements,
            project(scan.sensor, points, 0, len(measurements))[0], (labels.static, labels.passing),
            self._table.arrays, self._rows, self._evidence, self._points,
        )  # fmt: skip
        self._add_passes(self._points, self._evidence, particles)
        if look.stamp_ms - self._objects_ms >= _OBJECTS_PERIOD_MS:
            self._objects_ms = look.stamp_ms
            self._drop_gone_objects()

    def take_over(self, changed: Array, labels: Labels) -> None:
        """Call with the rows whose state the particles have just estimated."""
        self._grow()
        ids = labels.class_ids, labels.instance_ids, labels.passing
        kernels.take_over(
            changed, ids, self._table.arrays, self._rows, self._evidence, self._points
        )

    def watcher(self, points_odom: Array, evidence: Array) -> Callable[[], None]:
        """A function that adds the last frame to the evidence of stored voxels, in place."""
        window = self._window
        points = np.ascontiguousarray(window.to_grid(points_odom).T, np.float32)
        origin = window.origin.copy()

        def watch() -> None:
            if (origin != window.origin).any():
                points[:] += (origin - window.origin)[:, None]
                origin[:] = window.origin
            if len(self._rows) and len(evidence):
                self._add_passes(points, evidence, _NO_PARTICLES)

        return watch

    def read(self, rows: Array, class_names: tuple[str, ...], with_evidence: bool = True) -> Voxels:
        own, voxel_m = self._rows.take(rows), self._window.voxel_m
        centres = positions(self._table.records.take(rows)) + 0.5
        evidence = self._evidence.take(rows) if with_evidence else None
        if evidence is not None:
            evidence["offset_mm"] = np.rint(
                (self._points.take(rows, 1).T - centres) * voxel_m * 1e3
            )
        tops_m = np.where(own["top"] == UPRIGHT, np.inf, (own["top"] / TOP_STEPS - 0.5) * voxel_m)
        return Voxels(
            self._window.to_odom(centres),
            own["class_id"].copy(),
            own["instance_id"].copy(),
            own["colour"].copy().view(np.uint8).reshape(-1, 4)[:, :3].copy(),
            class_names,
            voxel_m,
            tops_m.astype(np.float32),
            evidence,
        )

    def rows(self) -> Array:
        return np.flatnonzero(self._table.held == LASTING)

    def points_odom(self, rows: Array) -> Array:
        return self._window.to_odom(self._points.T[rows])

    def outside(self) -> Array:
        """The lasting voxels that the window has left."""
        outside = np.empty(len(self._rows), bool)
        find_outside(self._points, self._window.box, outside)
        rows = np.flatnonzero(outside)
        return rows[self._table.held[rows] == LASTING]

    def remove(self, rows: Array) -> None:
        """Let go of these rows, which must be held."""
        self._table.held[rows], self._table.changed[rows] = NOT_HELD, True
        self._evidence["log_odds_gone"][rows] = 0

    def shift(self, shift: Array) -> None:
        self._points += shift[:, None]

    def __deepcopy__(self, memo: dict[int, Any]) -> "LastingVoxels":
        """A copy to read from."""
        reader = copy(self)
        reader._scan, reader._points = None, self._points.copy()
        reader._window, reader._table = deepcopy((self._window, self._table), memo)
        reader._rows, reader._evidence = (
            x.view(np.uint8).copy().view(x.dtype) for x in (self._rows, self._evidence)
        )
        return reader

    def _weight(self, now_ms: int, last_ms: int | None) -> float:
        """A frame stands for the time since the last one that counted, so skipped ones count."""
        correlation_ms = 1e3 * self._settings.correlation_s
        elapsed_ms = 100 if last_ms is None else max(now_ms - last_ms, 10)
        return min(elapsed_ms / correlation_ms, 1.0) if correlation_ms else 1.0

    def _add_passes(self, points: Array, evidence: Array, particles: Array) -> None:
        if scan := self._scan:
            projected, in_view = project(scan.sensor, points, 0, points.shape[1])
            kernels.add_passes(
                scan.sensor, (scan.ranges_m, self._sent), self._look, self._window.box, points,
                projected, np.flatnonzero(in_view), evidence, points is self._points,
                self._table.arrays, self._rows, particles,
            )  # fmt: skip

    def _drop_gone_objects(self) -> None:
        held, now_ms = self._table.held, self._look.stamp_ms
        if not len(gone := np.flatnonzero(held == GONE)):
            return
        self.remove(gone[now_ms - self._rows["stamp_ms"][gone] > _RECENT_MS])
        rows = np.flatnonzero((held != NOT_HELD) & (self._rows["instance_id"] != 0))
        own, is_gone = self._rows.take(rows), held[rows] == GONE
        is_measured = ~is_gone & (now_ms - own["stamp_ms"] <= _OBJECTS_PERIOD_MS)
        self.remove(rows[rest_of_gone_objects(own["instance_id"], is_gone, is_measured)])

    def _grow(self) -> None:
        if added := len(self._table.records) - len(self._rows):
            self._rows = extended(self._rows, added, 0)
            self._evidence = extended(self._evidence, added, 0)
            self._points = np.hstack([self._points, np.full((3, added), np.nan, np.float32)])
