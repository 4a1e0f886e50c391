"""Finding, moving and filing particles. Each voxel keeps a linked list of its own."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import hashed, tagged_key
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import ahead, prefetch
from semantic_mapping.occupancy.records import FRINGE, NONE, Scalar
from semantic_mapping.occupancy.sensor.sensor_kernels import Box, is_inside, voxel_of
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.visibility_kernels import is_due

STAYS, MOVES, DIES = 0, 1, 2
MIN_WEIGHT = 0.03
"""A particle with less weight is removed."""


@bare_kernel
def find_tagged(tags: Array, wanted: Array, found: Array) -> None:
    for i in range(len(found)):
        found[i] = wanted[tags[i]]


@bare_kernel
def find_outside(points: Array, box: Box, outside: Array) -> None:
    for i in range(len(outside)):
        x = points[0, i]
        outside[i] = (x == x) & ~is_inside(box, x, points[1, i], points[2, i])


@bare_kernel
def predict(
    particles: Array,
    points: Array,
    rows: Array,
    actions: Array,
    motions: Array,
    source: Source,
    step_ms: int,
    limit_ms: int,
) -> None:
    """Eq. 14: move each particle with its object. `actions` and `motions` are by label."""
    for i, row in enumerate(rows):
        prefetch(particles, ahead(rows, i, 8))
        p = particles[row]
        k = np.uint32(p.label)
        if actions[k] == MOVES:
            for axis in range(3):
                turned = motions[k, axis, 0] * p.x + motions[k, axis, 1] * p.y
                points[axis, row] = turned + motions[k, axis, 2] * p.z + motions[k, axis, 3]
            p.x, p.y, p.z = points[0, row], points[1, row], points[2, row]
        elif actions[k] == DIES or (k == FRINGE and is_due(p, source)):
            p.weight = 0
        if p.probation_ms:
            p.weight *= p.probation_ms <= limit_ms
            p.probation_ms += step_ms


@bare_kernel
def take_strays(
    particles: Array, points: Array, rows: Array, voxels: Array, changed: Array, strays: Array
) -> int:
    """Mark these particles' voxels as changed, and take out those that have left theirs."""
    count = 0
    for row in rows:
        p = particles[np.uint64(row)]
        points[0, row], points[1, row], points[2, row] = p.x, p.y, p.z
        changed[p.voxel] = True
        x, y, z = voxel_of(p)
        if not _is_at(voxels[p.voxel], x, y, z) and p.weight:
            strays[count], count = p, count + 1
            p.weight = 0
    return count


@bare_kernel
def insert(
    arrivals: Array,
    box: Box,
    particles: Array,
    points: Array,
    spare_particles: Array,
    voxels: Array,
    spare_voxels: Array,
    table: Array,
    changed: Array,
    buckets: Array,
) -> tuple[int, int]:
    """File particles under their voxels. Returns how many spare rows are left of each kind."""
    particles_left, voxels_left = len(spare_particles), len(spare_voxels)
    for i in range(len(arrivals)):
        x, y, z = voxel_of(arrivals[i])
        buckets[i] = bucket_of(x, y, z, len(table))
    for i in range(len(arrivals)):
        prefetch(table, ahead(buckets, i, 12))
        prefetch(voxels, table[ahead(buckets, i, 6)])
        p, bucket = arrivals[i], buckets[i]
        if p.weight < MIN_WEIGHT or not is_inside(box, p.x, p.y, p.z):
            continue
        x, y, z = voxel_of(p)
        k = _find_in_chain(voxels, table[bucket], x, y, z)
        if k == NONE:
            voxels_left -= 1
            k = spare_voxels[voxels_left]
            new = voxels[k]
            new.x, new.y, new.z, new.first, new.next = x, y, z, NONE, table[bucket]
            table[bucket] = k
        particles_left -= 1
        row = spare_particles[particles_left]
        p.voxel, p.next = k, voxels[k].first
        particles[row], voxels[k].first, changed[k] = p, row, True
        points[0, row], points[1, row], points[2, row] = p.x, p.y, p.z
    return particles_left, voxels_left


@bare_kernel
def rehash(voxels: Array, held: Array, table: Array) -> None:
    """Fill an empty table with the voxels that are in use."""
    for k in range(len(voxels)):
        voxel = voxels[k]
        if voxel.first != NONE or held[k]:
            bucket = bucket_of(np.int64(voxel.x), np.int64(voxel.y), np.int64(voxel.z), len(table))
            voxel.next, table[bucket] = table[bucket], k


@inner_kernel
def bucket_of(x: Scalar, y: Scalar, z: Scalar, size: int) -> np.uint64:
    """The 16 voxels of a small brick share a cache line of the table."""
    within = (x & 3) << 2 | (y & 1) << 1 | z & 1
    return hashed(tagged_key(x >> 2, y >> 1, z >> 1, 0), size) ^ np.uint64(within)


@inner_kernel
def find_voxel(voxels: Array, table: Array, x: int, y: int, z: int) -> int:
    """The voxel's row, or NONE."""
    return _find_in_chain(voxels, table[bucket_of(x, y, z, len(table))], x, y, z)


@inner_kernel
def _find_in_chain(voxels: Array, row: int, x: int, y: int, z: int) -> int:
    while row != NONE and not _is_at(voxels[row], x, y, z):
        row = voxels[row].next
    return row


@inner_kernel
def _is_at(voxel: np.record, x: int, y: int, z: int) -> bool:
    return (voxel.x == x) & (voxel.y == y) & (voxel.z == z)
