"""Each measurement's position, noise, colour and mass."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.occupancy.records import TOP_STEPS
from semantic_mapping.occupancy.sensor.merging_kernels import UNIT
from semantic_mapping.occupancy.sensor.sampling_kernels import is_sparse
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise

CELL_SIGMA = 0.25
"""Standard deviation, in cell edges, that merging adds to a measurement."""
_LATERAL_SHARE, _MOST_LATERAL = 0.2, 0.3  # the cap keeps the pairs few in very fine voxels


@bare_kernel
def find_means(cells: Array, keys: Array, points: Array) -> None:
    for j in range(len(cells)):
        cell, key = cells[j], keys[j]
        halves, share = key >> 62, 1 / (cell.points * UNIT)
        points[0, j] = (key << 16 >> 48 + halves) + cell.x * share
        points[1, j] = (key << 32 >> 48 + halves) + cell.y * share
        points[2, j] = (key << 48 >> 48 + halves) + cell.z * share


@bare_kernel
def describe(
    sensor: Sensor,
    cells: Array,
    keys: Array,
    points: Array,
    projected: Array,
    labels: Array,
    measurements: Array,
    blurs: Array,
) -> None:
    """Give each measurement its covariance and top. A blur is noise over cell size, at most 1."""
    zero, one = np.float32(0), np.float32(1)
    for j in range(len(measurements)):
        m, cell, range_ = measurements[j], cells[j], max(projected[2, j], np.float32(1e-6))
        m.x, m.y, m.z, m.label = points[0, j], points[1, j], points[2, j], labels[j]
        x, y, z = m.x - sensor.origin[0], m.y - sensor.origin[1], m.z - sensor.origin[2]
        squared = max(x * x + y * y + z * z, np.float32(1e-12))
        inverse = one / np.sqrt(squared)
        m.ray_x, m.ray_y, m.ray_z = x * inverse, y * inverse, z * inverse

        halves = np.float32(keys[j] >> 62)
        noise, edge = depth_noise(sensor, range_), one - np.float32(0.5) * halves
        lateral = min(np.float32(_LATERAL_SHARE) * noise, np.float32(_MOST_LATERAL))
        variance = np.float32(CELL_SIGMA**2) * edge * edge + lateral * lateral
        m.across = one / variance
        m.along = one / (variance + noise * noise * squared / (range_ * range_))
        m.peak = m.across * np.sqrt(m.along) * np.float32((2 * np.pi) ** -1.5)
        m.noise, m.mass, m.points, m.colour, m.covered = noise, edge, cell.points, 0, False
        spread = (noise + noise) * (one + halves)
        blurs[j] = min(spread * spread, one)

        # The top of an even spread of heights with the points' mean and variance, less the noise.
        share, upright = one / (m.points * np.float32(UNIT)), noise * m.ray_z
        mean = np.float32(cell.z) * share
        variance = np.float32(cell.squares) * share - mean * mean - upright * upright
        top = mean + np.sqrt(np.float32(3) * max(variance, zero))
        m.top = np.float32(TOP_STEPS) * min(top, one)


@bare_kernel
def mark_sparse(
    sensor: Sensor, ranges_m: Array, projected: Array, in_view: Array, measurements: Array
) -> None:
    for j in range(len(measurements)):
        measurements[j].sparse = in_view[j] and is_sparse(
            sensor,
            ranges_m,
            (np.int64(projected[0, j]), np.int64(projected[1, j])),
            projected[2, j],
        )


@bare_kernel
def paint(colours: Array, sources: Array, measurements: Array) -> None:
    for j in range(len(measurements)):
        k = np.uint64(sources[j])
        measurements[j].colour = colours[k, 0] | colours[k, 1] << 8 | colours[k, 2] << 16


@bare_kernel
def raise_most_points(
    gates: Array, bounds: Array, rows: Array, labels: Array, most_points: Array
) -> None:
    """For each row, the most points of a measurement that has its label and it in its gate."""
    for j in range(len(gates)):
        label, points = gates[j].label, np.int64(gates[j].points)
        for n in range(bounds[j], bounds[j + 1]):
            k = rows[n]
            most_points[k] = max(most_points[k], points * (labels[k] == label))
