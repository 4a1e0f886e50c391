"""A frame's hits and passes, and taking voxels over from the particle map."""

import math

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.evidence import CAMERA, COUNT_STEPS, LENGTH_STEP_M, LIDAR, SCANNER, WIDE
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.lasting.filter_kernels import (
    Look,
    believe_hit,
    count_blank,
    count_displaced,
    count_hit,
    count_pass,
)
from semantic_mapping.occupancy.lasting.ray_kernels import (
    closest_ray,
    extent,
    is_clear_around,
    is_on_surface,
    resolves,
)
from semantic_mapping.occupancy.particle_kernels import find_voxel
from semantic_mapping.occupancy.records import GONE, LASTING, NONE, NOT_HELD, STATIC, TRANSIENT
from semantic_mapping.occupancy.sensor.sampling_kernels import (
    Pixel,
    is_before_rays,
    is_over_ground,
    is_sparse,
)
from semantic_mapping.occupancy.sensor.sensor_kernels import (
    Box,
    Sensor,
    depth_noise,
    is_inside,
    range_at,
    voxel_of,
)

Table = tuple[Array, Array, Array, Array, Array]
"""A `VoxelTable`'s records, buckets, states, `held` and `changed`."""

UNSEEN, PASSED, DISPLACED, BLANK = range(4)
PARTICLES, DROPPED, STORE = range(3)
"""A voxel is occupied by particles, has lost them, or is stored and was never theirs."""
_POSE_VOXELS = 0.3  # rays this close to a point must pass too
_BLIND_M = 1.0  # nearer than this, no return may mean "too close"
_SAME_VIEW = 0.3  # of the range: how far the sensor may have moved since the last hit
_VAGUE_VOXELS = 2.0  # one measurement with more noise than this does not say which voxel it is in
_UNLABELLED_HITS = 2 * COUNT_STEPS  # before a voxel that was called a person lasts


@bare_kernel
def add_hits(
    sensor: Sensor,
    ranges_m: Array,
    look: Look,
    measurements: Array,
    projected: Array,
    labels: tuple[Array, Array],
    table: Table,
    rows: Array,
    evidence: Array,
    points: Array,
) -> None:
    """Count a hit in each voxel that has a measurement of something that stands still."""
    voxels, buckets, _, held, changed = table
    static, passing = labels
    for j in range(len(measurements)):
        m = measurements[j]
        x, y, z = voxel_of(m)
        k = find_voxel(voxels, buckets, x, y, z)
        if k == NONE or rows[k].frame == look.number:
            continue
        row, e = rows[k], evidence[k]
        row.frame = look.number
        if passing[m.label] and held[k] != LASTING:
            e.hits = 0
        if passing[m.label] or not static[m.label]:
            continue
        is_first = not e.sensors
        if is_first:
            e.width = e.height = e.noise = WIDE
        row.confirmed |= not is_first or look.kind == CAMERA or m.points >= 3
        if is_first or (look.number + k) & 3 == 0 or look.kind == SCANNER:
            pixel = int(projected[0, j]), int(projected[1, j])
            _measure_size(sensor, ranges_m, look, pixel, projected[2, j], row, e)
        if is_first and m.noise > _VAGUE_VOXELS:
            row.confirmed = False
        noise = min(math.ceil(m.noise / (sensor.voxels_per_m * LENGTH_STEP_M)), WIDE)
        if noise <= 2 * e.noise:
            points[0, k], points[1, k], points[2, k], e.noise = m.x, m.y, m.z, noise
        count_hit(e, look, min(2 * m.mass, 1))
        row.x, row.y, row.z = m.x - sensor.origin[0], m.y - sensor.origin[1], m.z - sensor.origin[2]
        row.stamp_ms, changed[k] = look.stamp_ms, True
        e.sensors |= look.kind


@inner_kernel
def _measure_size(
    sensor: Sensor,
    ranges_m: Array,
    look: Look,
    pixel: Pixel,
    range_: float,
    row: np.record,
    e: np.record,
) -> None:
    """The narrowest that the thing has looked, since coarse rays overstate a thin one."""
    pixel, surface = closest_ray(sensor, ranges_m, pixel, range_)
    if abs(surface - range_) < 1 + 3 * depth_noise(sensor, range_):
        row.confirmed = row.confirmed or is_on_surface(sensor, ranges_m, pixel, surface)
        e.width = min(e.width, extent(sensor, ranges_m, pixel, surface, 0))
        if look.kind != SCANNER:
            e.height = min(e.height, extent(sensor, ranges_m, pixel, surface, 1))


@bare_kernel
def add_passes(
    sensor: Sensor,
    images: tuple[Array, Array],
    look: Look,
    box: Box,
    points: Array,
    projected: Array,
    in_view: Array,
    evidence: Array,
    is_local: bool,
    table: Table,
    rows: Array,
    particles: Array,
) -> None:
    """Count what the rays say against the points: the table's own, or those of stored voxels.

    `images` has the ranges, and the pixels where no return means that the ray was sent.
    """
    voxels, buckets, states, held, changed = table
    for i in in_view:
        e, x, y, z, k = evidence[i], points[0, i], points[1, i], points[2, i], i
        if not is_local:
            if not is_inside(box, x, y, z):
                continue
            k = find_voxel(voxels, buckets, math.floor(x), math.floor(y), math.floor(z))
        is_hit = k != NONE and rows[k].frame == look.number
        if is_hit and not is_local:
            believe_hit(e, look, 1.0)
        # While the particles hold a voxel, they know best where its surface lies.
        holder = (PARTICLES if states[k] >= TRANSIENT else DROPPED) if is_local else STORE
        if holder == DROPPED and held[k] != LASTING:
            continue
        if not e.sensors & look.kind or (is_hit and holder != DROPPED):
            continue
        pixel, range_ = (int(projected[0, i]), int(projected[1, i])), projected[2, i]
        seen = _judge(sensor, images, look, pixel, range_, (x, y, z), e, holder, table)
        if seen == DISPLACED:
            count_displaced(e, look)
            e.log_odds_gone = max(e.log_odds_gone, 0) if is_local else e.log_odds_gone
        elif seen == PASSED and not is_hit:
            count_pass(e, look)
        elif seen == BLANK and is_local and not is_hit and _is_same_view(sensor, x, y, z, rows[k]):
            count_blank(e, look)
        else:
            continue
        if is_local and e.log_odds_gone >= 0:
            if held[k] == LASTING:
                is_object = rows[k].instance_id != 0 and seen != DISPLACED
                held[k], rows[k].stamp_ms = GONE if is_object else NOT_HELD, look.stamp_ms
            changed[k], n = True, voxels[k].first if states[k] == STATIC else NONE
            while n != NONE:
                particles[n].weight, n = 0, particles[n].next


@inner_kernel
def _judge(
    sensor: Sensor,
    images: tuple[Array, Array],
    look: Look,
    pixel: Pixel,
    range_: float,
    point: tuple[float, float, float],
    e: np.record,
    holder: int,
    table: Table,
) -> int:
    ranges_m, sent = images
    pixel, surface = closest_ray(sensor, ranges_m, pixel, range_)
    if not surface:
        is_blank = range_at(sent, pixel[0], pixel[1]) and range_ > _BLIND_M * sensor.voxels_per_m
        return BLANK if is_blank else UNSEEN
    noise, own_noise = depth_noise(sensor, range_), e.noise * LENGTH_STEP_M * sensor.voxels_per_m
    reach = 2 + 5 * own_noise if holder == DROPPED else 1 + 3 * own_noise
    if holder != PARTICLES and abs(surface - range_) < reach and noise < 0.25 + 2 * own_noise:
        k = _voxel_at_end(sensor, point, surface / range_, table)
        is_held = k != NONE and table[3][k] == LASTING
        # Between sparse rays, the closest one ends farther along the same surface.
        if is_held and (holder == DROPPED or not is_sparse(sensor, ranges_m, pixel, surface)):
            return DISPLACED
    beyond = range_ + 0.5 + 2 * noise
    if surface <= beyond or not resolves(sensor, ranges_m, pixel, range_, e.width, 0):
        return UNSEEN
    if look.kind != SCANNER and not resolves(sensor, ranges_m, pixel, range_, e.height, 1):
        return UNSEEN
    if is_before_rays(sensor, ranges_m, pixel, beyond):
        is_clear = is_clear_around(sensor, ranges_m, pixel, range_, _POSE_VOXELS, beyond)
    else:
        is_clear = look.kind == LIDAR and is_over_ground(sensor, ranges_m, pixel, range_, point[2])
    return PASSED if is_clear else UNSEEN


@inner_kernel
def _voxel_at_end(
    sensor: Sensor, point: tuple[float, float, float], scale: float, table: Table
) -> int:
    """The row of the voxel in which the ray through a point ends; NONE if that is the point's."""
    origin = sensor.origin
    x = math.floor(origin[0] + (point[0] - origin[0]) * scale)
    y = math.floor(origin[1] + (point[1] - origin[1]) * scale)
    z = math.floor(origin[2] + (point[2] - origin[2]) * scale)
    if x == math.floor(point[0]) and y == math.floor(point[1]) and z == math.floor(point[2]):
        return NONE
    return find_voxel(table[0], table[1], x, y, z)


@inner_kernel
def _is_same_view(sensor: Sensor, x: float, y: float, z: float, row: np.record) -> bool:
    """From another angle or from farther off, a surface that is still there may give no return."""
    x, y, z = x - sensor.origin[0], y - sensor.origin[1], z - sensor.origin[2]
    moved = (x - row.x) ** 2 + (y - row.y) ** 2 + (z - row.z) ** 2
    return bool(moved < _SAME_VIEW**2 * (x * x + y * y + z * z))


@bare_kernel
def take_over(
    changed: Array,
    labels: tuple[Array, Array, Array],
    table: Table,
    rows: Array,
    evidence: Array,
    points: Array,
) -> None:
    """A static voxel with enough evidence lasts from now on. Unused rows are reset."""
    voxels, _, states, held, _ = table
    class_ids, instance_ids, passing = labels
    for k in changed:
        voxel, row, e = voxels[k], rows[k], evidence[k]
        if voxel.first == NONE and held[k] == NOT_HELD:
            e.hits = e.passes = e.log_odds_gone = e.sensors = 0
            row.confirmed, points[0, k] = False, np.nan
        if not (states[k] == STATIC and row.confirmed and e.log_odds_gone < 0):
            continue
        if not passing[voxel.label]:
            row.class_id, row.instance_id = class_ids[voxel.label], instance_ids[voxel.label]
        elif held[k] == LASTING or e.hits < _UNLABELLED_HITS:
            continue
        else:  # a mask has bled onto the desk behind a person
            row.class_id, row.instance_id = UNLABELLED, 0
        row.colour, row.top, held[k] = voxel.colour, voxel.top, LASTING
