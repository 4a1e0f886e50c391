"""Which particles a frame could have measured, and whether its rays speak against them."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import ahead, prefetch
from semantic_mapping.occupancy.records import TICK_MS, Scalar
from semantic_mapping.occupancy.sensor.sampling_kernels import (
    is_before_rays,
    is_behind_rays,
    is_over_ground,
)
from semantic_mapping.occupancy.sensor.sensor_kernels import Sensor, depth_noise, voxel_of
from semantic_mapping.occupancy.sensor.sources import Source

ORDINARY, SPECULATIVE, OF_OTHER_SENSOR = range(3)
_RECENT_TICKS = 1000 // TICK_MS + 1
_HALF_VOXEL = np.float32(0.5)

VISIBLE = np.dtype(
    [
        ("row", "u4"),  # of the particle
        ("key", "u4"),  # see short_key
        ("label", "i4"),
        ("weight", "f4"),
        ("support", "f4"),  # its summed closeness to all measurements
        ("sparse_support", "f4"),  # the same, for sparse measurements with its id
        ("found", "f4"),  # eq. 6's sum over z
        ("found_noise", "f4"),  # the same, each term times its measurement's noise
        ("best_term", "f4"),  # the largest of these terms, for a speculative particle
        ("best", "u4"),  # and its measurement
        ("new_label", "i4"),  # these three go back to the particle
        ("colour", "u4"),
        ("top", "u1"),
        ("mismatches", "u1"),
        ("static", "?"),
        ("speculative", "?"),
        ("contradicted", "?"),
        ("confirmed", "?"),  # by a measurement whose id agrees
    ],
    align=True,
)


@bare_kernel
def list_visible(
    sensor: Sensor,
    source: Source,
    ranges_m: Array,
    particles: Array,
    static: Array,
    noisiest: np.float32,
    first: int,
    projected: Array,
    in_view: Array,
    surfaces: Array,
    visible: Array,
    kinds: Array,
    points: Array,
    count: int,
) -> int:
    """Append the unoccluded particles in view, given `RangeScan.look_at` from row `first` on.

    `noisiest` is an upper bound on the particles' depth noise.
    """
    near = 0
    for k in range(len(in_view)):  # leave out most of the hidden ones without reading them
        i, surface = np.uint64(in_view[k]), surfaces[k]
        in_view[np.uint64(near)], surfaces[np.uint64(near)] = i, surface
        range_ = projected[2, i]
        margin = _occlusion_margin(max(noisiest, depth_noise(sensor, range_)), np.float32(0))
        near += (surface > 0) & (range_ - surface <= margin)

    for k in range(near):
        prefetch(particles, first + ahead(in_view, k, 8))
        i, n = np.uint64(in_view[k]), np.uint64(count)
        p, v, range_ = particles[np.uint64(first) + i], visible[n], projected[2, i]
        margin = _occlusion_margin(p.noise, depth_noise(sensor, range_))
        if range_ - surfaces[k] > margin or not p.weight:
            continue
        own = p.sensor == source.number
        if not (own or _may_miss(sensor, source, p, range_, surfaces[k])):
            continue
        pixel = np.int64(projected[0, i]), np.int64(projected[1, i])
        v.contradicted = _contradicted(sensor, ranges_m, p, pixel, range_, surfaces[k])
        v.row, v.key, v.label, v.weight = first + in_view[k], short_key(p), p.label, p.weight
        v.mismatches, v.speculative = p.mismatches, p.speculative
        v.new_label, v.colour, v.top = p.label, p.colour, p.top
        v.static, v.confirmed = static[np.uint32(p.label)], False
        v.support = v.sparse_support = v.found = v.found_noise = v.best_term = 0
        kinds[n] = (SPECULATIVE if p.speculative else ORDINARY) if own else OF_OTHER_SENSOR
        points[0, n], points[1, n], points[2, n] = p.x, p.y, p.z
        count += 1
    return count


@inner_kernel
def short_key(point: np.record) -> int:
    """A 30-bit key of a point's voxel, which is unique within a gate."""
    x, y, z = voxel_of(point)
    return (x & 1023) << 20 | (y & 1023) << 10 | z & 1023


@inner_kernel
def _occlusion_margin(own_noise: Scalar, noise: Scalar) -> Scalar:
    """How far behind the measured surface a particle may still be a noisy sample of it.

    A particle born at long range, with more noise, is also updated by closer views. Otherwise
    whatever noise put behind a surface would stay there for ever.
    """
    return _HALF_VOXEL + np.float32(3) * max(noise, own_noise + own_noise - noise)


@inner_kernel
def _contradicted(
    sensor: Sensor,
    ranges_m: Array,
    p: np.record,
    pixel: tuple[Scalar, Scalar],
    range_: float,
    surface: float,
) -> bool:
    """Whether the sensor sees through a particle, or measures its surface in front of it."""
    noise, behind = depth_noise(sensor, range_), range_ - surface
    margin = _HALF_VOXEL + noise
    if (behind > margin + noise) & (behind < _occlusion_margin(p.noise, noise) - _HALF_VOXEL):
        return is_behind_rays(sensor, ranges_m, pixel, range_)
    return -behind > margin and (
        is_before_rays(sensor, ranges_m, pixel, range_ + margin)
        or (not sensor.pinhole and is_over_ground(sensor, ranges_m, pixel, range_, p.z))
    )


@inner_kernel
def _may_miss(sensor: Sensor, source: Source, p: np.record, range_: float, surface: float) -> bool:
    """Whether a sensor may count another sensor's particle as missed.

    Glass, or a cable between its beams, can be invisible to it. So it must have seen a surface
    there before, or be a camera, whose rays leave no gaps, once the other has lost the particle.
    """
    bit = 1 << (source.number & 7)
    if abs(range_ - surface) < _HALF_VOXEL + depth_noise(sensor, range_):
        p.seen_by |= bit
        return False
    return (p.seen_by & bit != 0) | (sensor.pinhole & is_due(p, source))


@inner_kernel
def is_due(p: np.record, source: Source) -> bool:
    """Whether the particle's own sensor has a new frame, or has not detected it lately."""
    return (p.sensor == source.number) | ((source.tick - p.tick) & 255 > _RECENT_TICKS)
