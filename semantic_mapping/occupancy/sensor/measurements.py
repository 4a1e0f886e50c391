"""A frame's points as a few thousand weighted measurements: the Z of eq. 11."""

import numpy as np

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import empty_index
from semantic_mapping.occupancy.gating import Batches, PointIndex
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.records import MEASUREMENT, UPRIGHT
from semantic_mapping.occupancy.sensor import measurement_kernels as kernels
from semantic_mapping.occupancy.sensor.merging_kernels import CELL, LINE, merge_points
from semantic_mapping.occupancy.sensor.scan import RangeScan, as_input, project
from semantic_mapping.occupancy.sensor.sensor_kernels import Box
from semantic_mapping.occupancy.sensor.unmapped import unmapped
from semantic_mapping.occupancy.voxel_table import VoxelTable
from semantic_mapping.occupancy.workers import Workers

_LEAST_BLUR = 0.05
_CELL_VOXELS = 5.0  # see PointIndex


def measure(
    frame: Frame,
    scan: RangeScan,
    box: Box,
    labels: Labels,
    workers: Workers,
    mapped: VoxelTable | None = None,
) -> Array:
    """One MEASUREMENT for each cell and id within the box, but for the static surfaces `mapped`."""
    class_ids, instance_ids = as_input(frame.class_ids, "u2"), as_input(frame.instance_ids, "i4")
    cells, keys = _merge(scan, class_ids.ravel(), instance_ids.ravel(), box)
    count, sources = len(cells), cells["source"].astype(np.int64)
    ids = labels.of(class_ids.take(sources), instance_ids.take(sources))
    points, blurs = np.empty((3, count), np.float32), np.empty(count, np.float32)
    kernels.find_means(cells, keys, points)
    projected, in_view = project(scan.sensor, points, 0, count)

    measurements = np.empty(count, MEASUREMENT)
    kernels.describe(scan.sensor, cells, keys, points, projected, ids, measurements, blurs)
    if mapped:
        new = unmapped(measurements, mapped, labels.static)
        per_row: tuple[Array, ...] = measurements, sources, ids, blurs, in_view
        measurements, sources, ids, blurs, in_view = (each.take(new) for each in per_row)
        points, projected = points.take(new, 1), projected.take(new, 1)
    kernels.mark_sparse(scan.sensor, scan.ranges_m, projected, in_view, measurements)
    if frame.colour is not None:
        colours = as_input(frame.colour, "u1").reshape(-1, 3)
        kernels.paint(colours, _pixels(frame, projected) if frame.camera else sources, measurements)
    if scan.planar:
        measurements["top"] = UPRIGHT
    _thin_tails(measurements, points, ids, blurs, workers)
    return measurements


def _merge(scan: RangeScan, class_ids: Array, instance_ids: Array, box: Box) -> tuple[Array, Array]:
    """The sums of each cell, and its key."""
    line, packed = np.empty((3, LINE), np.float32), np.empty((3, LINE), np.int64)
    runs = np.zeros((LINE + 1, 4), np.int64)
    room = min(len(class_ids), 2**15 - 1 if scan.sensor.pinhole else 2**17 - 1)
    while True:
        cells, table = np.empty(room, CELL), empty_index(room + 1)  # the spare key shows overflow
        count = merge_points(
            scan.sensor, scan.ranges_m.ravel(), scan.points_sensor, class_ids, instance_ids,
            box, table, cells, line, packed, runs,
        )  # fmt: skip
        if count >= 0:
            return cells[:count], table[1][1 : 1 + count]
        room = min(len(class_ids), 4 * room)


def _pixels(frame: Frame, projected: Array) -> Array:
    """Flat indices into the colour image, which may be of any size."""
    assert frame.colour is not None and frame.camera is not None
    height, width = frame.colour.shape[:2]
    u, v = (
        np.fmin(np.fmax(pixel * (size / own), 0), size - 1).astype(np.int64)
        for pixel, size, own in (
            (projected[0], width, frame.camera.width),
            (projected[1], height, frame.camera.height),
        )
    )
    return v * width + u


def _thin_tails(
    measurements: Array, points: Array, labels: Array, blurs: Array, workers: Workers
) -> None:
    """A voxel of surface has a mass of 1, but one in the tails of the depth noise has less.

    Noise spreads one surface over several cells along the ray. Each counts in proportion to its
    points, relative to the cell with the most.
    """
    blurred, counts = np.flatnonzero(blurs > _LEAST_BLUR), measurements["points"].copy()
    if not len(blurred):
        return
    has_blurred = np.zeros(labels.max() + 1, bool)
    has_blurred[labels.take(blurred)] = True
    may_outweigh = has_blurred.take(labels) & (counts * blurs.max() > 1)
    gates = measurements.compress(may_outweigh)
    most_points = np.ones(len(measurements), np.int64)
    for some, (pairs,) in Batches(gates, [PointIndex(points, blurred, _CELL_VOXELS)], workers):
        kernels.raise_most_points(gates[some], pairs.bounds, pairs.rows, labels, most_points)
    measurements["mass"] *= counts / np.maximum(most_points * blurs, counts)
