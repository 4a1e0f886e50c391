"""Resampling the voxels whose particles have changed, and estimating their state."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import ahead, prefetch
from semantic_mapping.occupancy.particle_kernels import MIN_WEIGHT, bucket_of
from semantic_mapping.occupancy.records import (
    EMPTY,
    FRINGE,
    NONE,
    SAME_TOP,
    SPECULATIVE,
    STATIC,
    TOP_STEPS,
    TRANSIENT,
    UNKNOWN,
    UPRIGHT,
)

VOXEL_CAPACITY = 8
_UNLABELLED_VOTE = 1e-3
# Resampling merges the particles whose strata agree in these bits, until few enough are left:
# by octant, label and sensor; by label and sensor; and only by whether they are speculative.
_STRATUM_BITS = -1, ~0b1110, 1


@bare_kernel
def resample(
    rows: Array,
    voxels: Array,
    states: Array,
    particles: Array,
    tags: Array,
    tag_counts: Array,
    static: Array,
    occupied_weight: float,
    draws: Array,
    own: Array,
    strata: Array,
    dead: Array,
) -> int:
    """Go through these rows of the voxels, and list the particles that die. Returns how many.

    `own` and `strata` are scratch space for the particles of one voxel.
    """
    deaths = 0
    for n, k in enumerate(rows):
        _prefetch_lists(rows, n, voxels, particles, tags)
        voxel, count = voxels[np.uint64(k)], 0
        row = voxel.first
        while row != NONE:
            p = particles[np.uint32(row)]
            alive = p.weight >= MIN_WEIGHT
            own[np.uint64(count)] = dead[np.uint64(deaths)] = row
            count, deaths, row = count + alive, deaths + (not alive), p.next
        for bits in _STRATUM_BITS:
            if count <= VOXEL_CAPACITY:
                break
            kept = _draw_one_per_stratum(particles, own, count, bits, strata, draws, dead, deaths)
            count, deaths = kept, deaths + count - kept
        voxel.first = NONE
        for i in range(count - 1, -1, -1):
            member = own[np.uint64(i)]
            p = particles[member]
            p.next, voxel.first = voxel.first, member
            tag = 2 * p.label + (p.probation_ms > 0)
            if tag != tags[member]:
                tag_counts[tags[member]] -= 1
                tag_counts[tag] += 1
                tags[member] = tag
        states[k] = _estimate(particles, own, count, voxel, static, occupied_weight)
    return deaths


@inner_kernel
def _prefetch_lists(rows: Array, n: int, voxels: Array, particles: Array, tags: Array) -> None:
    """Each link is a cache miss, so follow the lists of the next voxels, the nearer the farther."""
    prefetch(voxels, ahead(rows, n, 12))
    for links in range(4):
        row = voxels[np.uint64(ahead(rows, n, 8 - 2 * links))].first
        for _ in range(links):
            row = particles[np.uint64(max(row, 0))].next
        prefetch(particles, row)
        prefetch(tags, row)


@inner_kernel
def _draw_one_per_stratum(
    particles: Array,
    own: Array,
    count: int,
    bits: int,
    strata: Array,
    draws: Array,
    dead: Array,
    deaths: int,
) -> int:
    """Stratified resampling: one particle, drawn by weight, takes its whole stratum's weight."""
    kept = 0
    for i in range(count):
        row, k = own[i], 0
        p = particles[row]
        octant = 4 * _half(p.x) + 2 * _half(p.y) + _half(p.z)
        strata[kept] = (((p.label * 256 + p.sensor) * 8 + octant) * 2 + p.speculative) & bits
        while strata[k] != strata[kept]:
            k += 1
        if k == kept:
            own[k], kept = row, kept + 1
            continue
        total = particles[own[k]].weight + p.weight
        if draws[row & len(draws) - 1] * total < p.weight:
            own[k], row = row, own[k]
        particles[own[k]].weight, dead[deaths + i - kept] = total, row
    return kept


@inner_kernel
def _half(coordinate: float) -> np.int64:
    return np.int64(np.floor(coordinate + coordinate)) & 1


@inner_kernel
def _estimate(
    particles: Array, own: Array, count: int, voxel: np.record, static: Array, least: float
) -> int:
    """Occupancy first (eq. 22), id second (eq. 21). Returns the voxel's state."""
    if not count:
        return EMPTY
    label, guess, colour, mixed = particles[own[0]].label, NONE, 0, False
    total, settled, heaviest, top, scanned = 0.0, 0.0, 0, -TOP_STEPS, -TOP_STEPS
    for i in range(count):
        p = particles[own[i]]
        mixed |= p.label != label
        if p.speculative:
            guess = p.label
            continue
        total += p.weight
        settled += 0.0 if p.probation_ms else p.weight
        if p.top == UPRIGHT:
            scanned = max(scanned, int((p.z - voxel.z) * TOP_STEPS))
        else:
            top = max(top, p.top)
        vote = np.int64(p.weight * 65536.0) * (p.colour != 0)  # integers compare without a branch
        colour, heaviest = p.colour if vote > heaviest else colour, max(vote, heaviest)
    # Where a 2D scanner hit what another sensor has seen, such as a ramp, that one knows better.
    voxel.top, voxel.colour = UPRIGHT if scanned > top + SAME_TOP else max(top, 0), colour
    if total < least:
        voxel.label = guess
        return EMPTY if guess == NONE else SPECULATIVE
    voxel.label = _heaviest_label(particles, own, count) if mixed else label
    return STATIC if static[voxel.label] & (settled > 0.25 * total) else TRANSIENT


@inner_kernel
def _heaviest_label(particles: Array, own: Array, count: int) -> int:
    best, most, tried = 0, -1.0, 0
    for i in range(count):
        if tried >> i & 1:
            continue
        label, votes = particles[own[i]].label, 0.0
        for k in range(i, count):
            p = particles[own[k]]
            tried |= (p.label == label) << k
            votes += p.weight * ((p.label == label) & ~p.speculative)
        votes *= _UNLABELLED_VOTE if label <= FRINGE else 1.0
        votes *= _UNLABELLED_VOTE if label == FRINGE else 1.0
        if votes > most:
            best, most = label, votes
    return best


@bare_kernel
def bury(dead: Array, points: Array, tags: Array, tag_counts: Array) -> None:
    for row in dead:
        tag_counts[tags[row]] -= 1
        points[0, row], tags[row] = np.nan, UNKNOWN


@bare_kernel
def drop_unused(rows: Array, voxels: Array, table: Array, unused: Array) -> int:
    """Take those of these voxels that have no particles out of the table, and list them."""
    count = 0
    for k in rows:
        voxel = voxels[k]
        if voxel.first == NONE:
            bucket = bucket_of(np.int64(voxel.x), np.int64(voxel.y), np.int64(voxel.z), len(table))
            before = table[bucket]
            if before == k:
                table[bucket] = voxel.next
            else:
                while voxels[before].next != k:
                    before = voxels[before].next
                voxels[before].next = voxel.next
            unused[count], count = k, count + 1
    return count
