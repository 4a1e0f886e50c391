"""The S2MC-PHD map (Chen, Wang, Dong and Alonso-Mora): one frame's steps, in order."""

from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Frame, State, TrackedObject, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.keyframes import Keyframes
from semantic_mapping.core.problems import Problems
from semantic_mapping.core.voxels import among, point_keys, unlabelled
from semantic_mapping.occupancy.body_trail import BodyTrail
from semantic_mapping.occupancy.free_space import FreeSpace
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.lasting.voxels import LastingVoxels
from semantic_mapping.occupancy.particles import Particles
from semantic_mapping.occupancy.readout import Readout
from semantic_mapping.occupancy.records import LASTING, PROBATION_MS, SPECULATIVE, STATIC, TRANSIENT
from semantic_mapping.occupancy.sensor.measurements import measure
from semantic_mapping.occupancy.sensor.scan import fault_of, make_scan
from semantic_mapping.occupancy.sensor.sources import Sources
from semantic_mapping.occupancy.templates.memory import Memory
from semantic_mapping.occupancy.transients import mark_transients
from semantic_mapping.occupancy.update import find_visible, newborns, update_weights
from semantic_mapping.occupancy.warm_up import exercise
from semantic_mapping.occupancy.window import MapWindow
from semantic_mapping.occupancy.workers import Workers
from semantic_mapping.settings.schema import Settings


class ParticleMap:
    """Occupancy, class and instance in a window that moves with the sensor, in `odom`."""

    def __init__(self, settings: Settings) -> None:
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._sensor, self._settings = settings.sensor, settings.occupancy
        self._window = MapWindow(self._settings)
        self.base_odom = np.zeros(3)  # where the robot was at the last frame
        self._sources, self._keyframes, self._body = Sources(), Keyframes(), BodyTrail()
        self._labels = Labels(settings)
        self._particles = Particles(self._settings, np.random.default_rng([settings.seed, 0]))
        self._voxels = self._particles.voxels
        self._lasting = LastingVoxels(settings.persistence, self._window, self._voxels)
        self._memory = Memory(self._settings, np.random.default_rng([settings.seed, 1]))
        self._free = FreeSpace(self._window)
        self._readout = Readout(self._settings, self._window, self._labels, self._problems)
        self._workers = Workers(self._settings.threads)

    def warm_up(self) -> None:
        """Compile every kernel, or load it from the cache."""
        exercise(ParticleMap)

    def update(self, frame: Frame) -> None:
        """Take a tracked frame. One that cannot be used is counted in `dropped`."""
        window, labels, particles = self._window, self._labels, self._particles
        if fault := fault_of(frame, labels.stamp_ns):
            self._problems.drop(fault, f"The particle map skips frames: {fault.replace('_', ' ')}.")
            return
        base = frame.odom_T_sensor if frame.odom_T_base is None else frame.odom_T_base
        self.base_odom = base[:3, 3].copy()
        self._follow(frame.odom_T_sensor[:3, 3])
        self._erase_body(frame)
        scan, source = make_scan(frame, window, self._sensor), self._sources.of(frame)
        box, workers = window.box, self._workers
        is_keyframe = self._keyframes.take(source.number, frame.stamp_ns)
        carve = workers.start(self._free.see, scan) if is_keyframe else None

        # Predict (eq. 14).
        step_ms = min(round((frame.stamp_ns - labels.stamp_ns) / 1e6), PROBATION_MS)
        motions, expired = labels.advance(frame)
        motions = {label: window.motion_in_grid(motion) for label, motion in motions.items()}
        predicted = particles.predict(labels.static, motions, expired, step_ms, source)

        # Update (eq. 6, 7 and 16-18).
        static, mapped = labels.static.copy(), None if is_keyframe else self._voxels
        visible = workers.start(find_visible, particles, static, scan, source, is_keyframe)
        measurements = measure(frame, scan, box, labels, workers, mapped)
        confirmed, birth_weights = update_weights(
            particles, visible(), labels.static, measurements, self._settings, source, workers
        )

        # Give birth (eq. 19 and 20), and from templates (eq. 24).
        born = newborns(measurements, birth_weights)
        if carve:
            carve()
        mark_transients(born, particles, labels, self._free)
        particles.refile(np.concatenate([confirmed, predicted]), box)
        particles.add(born, source, box)
        if is_keyframe:
            particles.add(self._memory.births(labels, scan, measurements), source, box)

        # Count the hits and passes of the lasting voxels.
        self._lasting.observe(scan, source, is_keyframe, measurements, labels, particles.records)

        # Resample each voxel that has changed, and estimate its occupancy and id (eq. 21 and 22).
        labels.release(in_use=particles.resample(labels.static))
        self._lasting.take_over(particles.resampled, labels)
        self._memory.remember(labels, particles)
        self._fit_memory()
        self._free.block(self._voxels.records, np.flatnonzero(self._voxels.states == STATIC))

    def voxels(self) -> Voxels:
        """The occupied voxels, in no particular order."""
        return self._read(self._voxels.states >= TRANSIENT)

    def static_voxels(self) -> Voxels:
        """The occupied voxels, without objects that move or may yet turn out to."""
        return self._read(self._voxels.states == STATIC)

    def transient_voxels(self) -> Voxels:
        """The rest of the occupied voxels."""
        return self._read(self._voxels.states == TRANSIENT)

    def speculative_voxels(self) -> Voxels:
        """Voxels that have not been seen, and that a template suggests are occupied."""
        return self._read(self._voxels.states == SPECULATIVE)

    def lasting_voxels(self) -> Voxels:
        """The voxels that were static once and have not been seen to go, with their evidence."""
        return self._lasting.read(self._lasting.rows(), self._labels.class_names)

    def passing_voxels(self) -> Voxels:
        """The occupied voxels that hold a mover, or something else that does not last."""
        states, is_lasting = self._voxels.states, self._voxels.held == LASTING
        return self._read((states == TRANSIENT) | ((states == STATIC) & ~is_lasting))

    def remembered_voxels(self) -> Voxels:
        """The lasting voxels that `voxels` lacks, since their particles have died."""
        rows = np.flatnonzero((self._voxels.held == LASTING) & (self._voxels.states < TRANSIENT))
        return self._lasting.read(rows, self._labels.class_names, with_evidence=False)

    def watcher(self, points_odom: Array, evidence: Array) -> Callable[[], None]:
        """A function to call after each frame, which adds it to the evidence of these points."""
        return self._lasting.watcher(points_odom, evidence)

    def take_departed(self) -> Voxels:
        """The lasting voxels that left the window since the last call."""
        return self._readout.take_departed()

    def objects(self) -> list[TrackedObject]:
        """The objects seen in the last frame, and the occluded ones as predicted."""
        return self._labels.objects()

    def is_free(self, points_odom: Array) -> Array:
        """Whether each point was seen to be free; False if occupied, unknown or outside."""
        points = self._window.to_grid(np.reshape(points_odom, (-1, 3)))
        free = self._free.contains(points)
        movers = self.transient_voxels().centres
        free[free] = ~among(point_keys(points[free]), point_keys(self._window.to_grid(movers)))
        return free

    def free_runs(self, under_m: float) -> Voxels:
        """The lowest voxel and the top of each upright run of free space, if under that height."""
        window = self._window
        lowest, lengths = self._free.runs(under_m / window.voxel_m - window.origin[2])
        return unlabelled(window.to_odom(lowest), (lengths - 0.5) * window.voxel_m, window.voxel_m)

    @property
    def stamp_ns(self) -> int:
        """The stamp of the last frame that was mapped."""
        return self._labels.stamp_ns

    @property
    def particle_count(self) -> int:
        return len(self._particles)

    def clear(self) -> None:
        """Forget the window's surfaces and free space, as when the robot has been carried off."""
        self._particles.remove(self._particles.rows_in_use())
        self._lasting.remove(np.flatnonzero(self._voxels.held))
        self._free = FreeSpace(self._window)
        self._free.follow(np.zeros(3, np.int64))

    def erase(self, is_inside: Callable[[Array], Array]) -> None:
        """Forget the voxels whose centres, in `odom`, the function accepts."""
        rows, held = self._particles.rows_in_use(), self._lasting.rows()
        centres = self._window.to_odom(np.floor(self._particles.points.T[rows]) + 0.5)
        self._particles.remove(rows[is_inside(centres)])
        self._lasting.remove(held[is_inside(self._lasting.points_odom(held))])

    def state(self) -> State:
        """The template library: all of the particle map that outlasts a run."""
        return self._memory.library.state()

    def load(self, state: State) -> None:
        self._memory.library.load(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ParticleMap":
        """A copy to read voxels and free space from. It has no particles, so it takes no frames."""
        reader = copy(self)
        del reader._particles, reader._memory
        for name in ("_window", "_labels", "_voxels", "_lasting", "_free", "_readout"):
            setattr(reader, name, deepcopy(getattr(self, name), memo))
        return reader

    def _read(self, chosen: Array) -> Voxels:
        return self._readout.read(self._voxels.records, np.flatnonzero(chosen))

    def _follow(self, position_odom: Array) -> None:
        before = self._window.box
        self._window.follow(position_odom)
        if self._window.box != before:
            self._crop()
        shift = self._window.rebase()
        if shift.any():
            self._particles.shift(shift)
            self._lasting.shift(shift)
        self._free.follow(shift)

    def _erase_body(self, frame: Frame) -> None:
        if (box_base := self._body.follow(frame)) is not None:
            rows = self._particles.rows_in_use()
            points, voxels = self._particles.points.T[rows], self._particles.records["voxel"][rows]
            swept = self._body.swept(box_base, self._window.to_odom(points))
            self._particles.remove(rows[np.isin(voxels, voxels[swept])])
            rows = self._lasting.rows()
            self._lasting.remove(rows[self._body.swept(box_base, self._lasting.points_odom(rows))])

    def _crop(self) -> None:
        if len(rows := self._lasting.outside()):
            self._readout.depart(self._lasting.read(rows, self._labels.class_names))
            self._lasting.remove(rows)
        if len(leaving := self._particles.outside(self._window.box)):
            self._particles.remove(leaving)

    def _fit_memory(self) -> None:
        """At the memory bound the window shrinks; it grows back once there is room."""
        limit, window = self._settings.max_particles, self._window
        if self.particle_count > limit:
            window.reach = self._particles.reach_of(window.centre, int(0.9 * limit))
            self._crop()
            self._problems.drop(
                "window_shrunk",
                f"The particle map is full and reaches only {window.reach * window.voxel_m:.1f} m. "
                "Raise occupancy.max_particles or occupancy.voxel_size_m.",
            )
        elif self.particle_count < 0.8 * limit:
            window.reach = min(window.reach + 1, int(window.half.max()))
