"""The memory module: store well-observed objects as templates, and complete new ones.

A frame stores at most one and matches at most one, which bounds its time.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.particles import Particles
from semantic_mapping.occupancy.records import PARTICLE, TRANSIENT
from semantic_mapping.occupancy.sensor.scan import RangeScan
from semantic_mapping.occupancy.templates.library import (
    MAX_POINTS,
    Library,
    completeness,
    make_template,
    thin,
)
from semantic_mapping.occupancy.templates.matching import match
from semantic_mapping.occupancy.window import positions
from semantic_mapping.settings.occupancy import OccupancySettings

MIN_COMPLETENESS = 0.6
_MIN_VOXELS, _MAX_VOXELS = 20, 40_000
_MIN_MEASUREMENTS = 60  # about 15 voxels of surface
_SPECULATIVE_WEIGHT = 0.1
_REMEMBER_EVERY_NS = 1_000_000_000
_GROWTH = 1.1  # an object is checked again once it has grown by this factor
_RETRY_NS = 300_000_000  # doubles with each failed match


class Memory:
    def __init__(self, settings: OccupancySettings, rng: np.random.Generator) -> None:
        self.library = Library(settings.templates_per_class)
        self._settings, self._rng = settings, rng

    def births(self, labels: Labels, scan: RangeScan, measurements: Array) -> Array:
        """Speculative particles on the unseen side of one new object."""
        counts = np.bincount(measurements["label"], minlength=len(labels))
        for label in np.flatnonzero(
            (counts >= _MIN_MEASUREMENTS) & (labels.instance_ids != 0)
        ).tolist():
            instance = labels.instances[label]
            templates = self.library[labels.class_name(instance.object.class_id)]
            due = labels.stamp_ns >= instance.match_ns and instance.object.moving is not None
            if not (templates and due):
                continue
            seen = positions(measurements.compress(measurements["label"] == label))
            unseen = match(templates, scan, seen.astype(float), self._rng)
            if unseen is None:
                instance.match_ns = labels.stamp_ns + (_RETRY_NS << instance.failed_matches)
                instance.failed_matches += 1
                break
            instance.match_ns = np.inf
            born = np.zeros(len(unseen), PARTICLE)
            positions(born)[:] = unseen
            born["weight"], born["label"], born["speculative"] = _SPECULATIVE_WEIGHT, label, True
            return born
        return np.zeros(0, PARTICLE)

    def remember(self, labels: Labels, particles: Particles) -> None:
        """Check the object that has waited longest, and store it if it is complete."""
        fresh = [(i.checked_ns, label) for label, i in labels.instances.items() if i.is_fresh]
        if not fresh or not self._settings.templates_per_class:
            return
        checked_ns, label = min(fresh)
        if labels.stamp_ns - checked_ns < _REMEMBER_EVERY_NS:
            return
        instance = labels.instances[label]
        instance.checked_ns = labels.stamp_ns
        name, count = labels.class_name(instance.object.class_id), particles.count_of(label)
        if not name or count < max(_MIN_VOXELS, _GROWTH * instance.checked_particles):
            return
        instance.checked_particles = count
        voxels, own = particles.voxels, particles.rows_of(np.arange(len(labels)) == label)
        rows = particles.voxels_of(own)
        rows = rows[(voxels.states[rows] >= TRANSIENT) & (voxels.records["label"][rows] == label)]
        grown = len(rows) > _GROWTH * instance.template_voxels
        if not (grown and _MIN_VOXELS <= len(rows) <= _MAX_VOXELS):
            return
        complete = completeness(positions(voxels.records.take(rows)))
        if complete >= MIN_COMPLETENESS:
            template = make_template(
                name, *self._shape(particles.records.take(own), rows), complete
            )
            self.library.add(template, replacing=instance.template)
            instance.template, instance.template_voxels = template, len(rows)

    def _shape(self, own: Array, voxel_rows: Array) -> tuple[Array, Array]:
        own = own.compress(np.isin(own["voxel"], voxel_rows) & ~own["speculative"])
        points, weights, edge = positions(own).astype(float), own["weight"], 0.7
        while edge < 1 or len(points) > MAX_POINTS:
            points, weights = thin(points, weights, edge)
            edge *= 1.5
        return points * self._settings.voxel_size_m, weights
