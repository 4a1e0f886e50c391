"""Voxels at several levels hold the moments of their points; planes are fitted to them on demand.

A plane is that of the 2x2x2 voxels around one vertex. A point is matched to the one that it is
most central in, so no surface is cut lengthwise.
"""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import Table, row_for, slot_of
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.odometry.key_kernels import FINEST_M, STEP_X, STEP_Y, STEP_Z, key_at
from semantic_mapping.odometry.sample_kernels import COUNT, LEVEL, NOISE

LEVELS = 4  # a sample takes part in its own level and the next coarser ones
# A voxel: weighted sums of a sample's nine moments about the map's anchor, of the viewing ray and
# of 1; the number of points; and when it was last added to.
RAY, WEIGHT, _POINTS, SEEN, VOXEL_COLUMNS = 9, 12, 13, 14, 15
# A plane: its normal, its distance from the anchor, the variance through it, and its state.
_OFFSET, _THICKNESS, _STATE, PLANE_COLUMNS = 3, 4, 5, 6
_NOT_FITTED, _EMPTY, _NO_PLANE, _PLANE = 0.0, 1.0, 2.0, 3.0
# A pair: the point's offset from the base, the plane's normal, their distance, the variance that
# the sensor explains, and the larger one that weighs the pair.
NORMAL, RESIDUAL, EXPECTED, VARIANCE, PAIR_COLUMNS = 3, 6, 7, 8, 9

_LEAST_POINTS = 6
_LEAST_WIDTH = 0.2  # standard deviation across a plane, in voxels: a LiDAR's ring is no plane
_MOST_THICKNESS = 0.3  # variance through a plane, as a share of that across it
_LEAST_INCIDENCE = 0.15  # a plane along the ray is made of mixed pixels, or of one bent ring
_NOISE_SHARE = 0.5  # the share of one point's noise that remains in a voxel's mean


@bare_kernel
def insert(
    table: Table, samples: Array, terms: Array, anchor: Array, extrusion: Array, now: float
) -> None:
    """Add each sample's `terms`, and `extrusion` for each square metre of a voxel's face."""
    slots, keys, voxels = table
    for i in range(len(samples)):
        x, y, z = terms[i, 0] + anchor[0], terms[i, 1] + anchor[1], terms[i, 2] + anchor[2]
        weight, finest = samples[i, COUNT] / samples[i, NOISE] ** 2, int(samples[i, LEVEL])
        for level in range(finest, finest + LEVELS):
            row = row_for(slots, keys, voxels, key_at(level, x, y, z))
            face_m2 = FINEST_M * FINEST_M * (1 << 2 * level)
            for column in range(_POINTS):
                voxels[row, column] += weight * (terms[i, column] + face_m2 * extrusion[column])
            voxels[row, _POINTS] += samples[i, COUNT]
            voxels[row, SEEN] = now


@inner_kernel
def fit_normal(
    xx: float, xy: float, xz: float, yy: float, yz: float, zz: float, least_width: float
) -> tuple[float, float, float, float]:
    """A covariance's least eigenvector and eigenvalue; zeros and NaN if it is not a plane's.

    Newton's method finds the eigenvalue from zero in four steps, if it is small enough for a plane.
    """
    trace, minors = xx + yy + zz, xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    for _ in range(4):
        value = determinant - least * (minors - least * (trace - least))
        least += value / (minors - least * (2 * trace - 3 * least))
    half = (trace - least) / 2  # the mean of the other two eigenvalues
    middle = half - math.sqrt(abs(half * half - minors + 2 * half * least))
    if not (middle > least_width**2 and least < _MOST_THICKNESS * middle):
        return 0.0, 0.0, 0.0, math.nan
    p, q, r = xx - least, yy - least, zz - least
    nx, ny, nz = q * r - yz * yz, xz * yz - xy * r, xy * yz - xz * q  # the adjugate is n n^T
    my, mz, lz = p * r - xz * xz, xy * xz - p * yz, p * q - xy * xy
    if my > nx and my > lz:
        nx, ny, nz = ny, my, mz
    elif lz > nx:
        nx, ny, nz = nz, mz, lz
    share = 1 / math.sqrt(nx * nx + ny * ny + nz * nz)
    return nx * share, ny * share, nz * share, least


@inner_kernel
def _fit_plane(table: Table, key: int, size_m: float, b: Array, plane: Array) -> float:
    """Fit the voxels from `key` on, summed in `b`, and return the state. It faces the sensor."""
    slots, keys, voxels = table
    for column in range(SEEN):
        b[column] = 0.0
    for corner in range(8):
        step = (corner >> 2) * STEP_X + (corner >> 1 & 1) * STEP_Y + (corner & 1) * STEP_Z
        row = slots[slot_of(slots, keys, key + step)]
        if row:
            for column in range(SEEN):
                b[column] += voxels[row, column]
    if b[_POINTS] < _LEAST_POINTS:
        return _NO_PLANE if b[_POINTS] > 0 else _EMPTY
    share = 1 / b[WEIGHT]
    x, y, z = b[0] * share, b[1] * share, b[2] * share
    xx, xy, xz = b[3] * share - x * x, b[4] * share - x * y, b[5] * share - x * z
    yy, yz, zz = b[6] * share - y * y, b[7] * share - y * z, b[8] * share - z * z
    nx, ny, nz, least = fit_normal(xx, xy, xz, yy, yz, zz, _LEAST_WIDTH * size_m)
    if math.isnan(least):
        return _NO_PLANE
    sign = -1.0 if nx * b[RAY] + ny * b[RAY + 1] + nz * b[RAY + 2] > 0 else 1.0
    plane[0], plane[1], plane[2] = nx * sign, ny * sign, nz * sign
    plane[_OFFSET], plane[_THICKNESS] = (nx * x + ny * y + nz * z) * sign, abs(least)
    return _PLANE


@bare_kernel
def pair(
    table: Table,
    fitted: Table,
    samples: Array,
    offsets: Array,
    places: Array,
    slack_m: float,
    slack_rad: float,
    block: Array,
    pairs: Array,
) -> tuple[int, int]:
    """Pair each sample with its finest plane that is wide enough for the pose's slack.

    `places` are the base, the anchor, and the sensor's offset from the base; `offsets` are the
    samples' from the base; `block` is scratch space. Returns the number of pairs, and that of
    the samples near anything mapped.
    """
    slots, keys, planes = fitted
    found, near = 0, 0
    for i in range(len(samples)):
        lx, ly, lz = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        x, y, z = lx + places[0], ly + places[1], lz + places[2]
        rx, ry, rz = lx - places[6], ly - places[7], lz - places[8]
        least_facing = _LEAST_INCIDENCE * math.sqrt(rx * rx + ry * ry + rz * rz)
        reach_m = slack_m + slack_rad * math.sqrt(lx * lx + ly * ly + lz * lz)
        finest, noise, is_near = int(samples[i, LEVEL]), samples[i, NOISE] ** 2, False
        for level in range(finest, finest + LEVELS):
            size_m = FINEST_M * (1 << level)
            if size_m < reach_m and level < finest + LEVELS - 1:
                continue
            key = key_at(level, x - size_m / 2, y - size_m / 2, z - size_m / 2)
            plane = planes[row_for(slots, keys, planes, key)]
            if plane[_STATE] == _NOT_FITTED:
                plane[_STATE] = _fit_plane(table, key, size_m, block, plane)
            is_near |= plane[_STATE] != _EMPTY
            nx, ny, nz, thickness = plane[0], plane[1], plane[2], plane[_THICKNESS]
            # Without a viewpoint the ray is NaN, and every plane passes.
            if plane[_STATE] != _PLANE or -(nx * rx + ny * ry + nz * rz) < least_facing:
                continue
            height = nx * (x - places[3]) + ny * (y - places[4]) + nz * (z - places[5])
            sharing = 1 << (level - finest)  # samples that share a plane share its error
            p, own = pairs[found], _NOISE_SHARE * _NOISE_SHARE * noise
            p[0], p[1], p[2], p[3], p[4], p[5] = lx, ly, lz, nx, ny, nz
            p[RESIDUAL], p[VARIANCE] = height - plane[_OFFSET], own + thickness * sharing
            p[EXPECTED] = own + (thickness if thickness < noise else noise)
            found += 1
            break
        near += is_near
    return found, near
