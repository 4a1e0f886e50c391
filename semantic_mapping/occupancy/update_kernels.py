"""The PHD update, over gated pairs (`gating.Pairs`). Equation numbers are those of Chen et al."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.occupancy.intrinsics import ahead, prefetch
from semantic_mapping.occupancy.records import UNKNOWN, Scalar
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.visibility_kernels import short_key

FORGETTING_SPEED = 1.0  # S of eq. 18
MAX_MISMATCHES = 5  # its threshold on delta k
SPECULATIVE_WIDENING = 2.0  # of Sigma's axes for a speculative particle
_SPECULATIVE_PEAK = np.float32(SPECULATIVE_WIDENING**-3)
_FORGETTING = np.array([*np.exp(-np.arange(MAX_MISMATCHES + 1) / FORGETTING_SPEED), 0], np.float32)
_TOP_DECAY = 0.3  # one view may show only the lower part of a voxel
_MIN_BIRTH = 0.12  # in a voxel that already has a particle with the same id

SHARED_VOXEL = np.dtype([("measurement", "u4"), ("visible", "u4")], align=True)


@bare_kernel
def add_support(
    measurements: Array, bounds: Array, rows: Array, closeness: Array, visible: Array
) -> None:
    """Sum up how close each particle is to measurements, and to sparse ones with its id."""
    for j in range(len(measurements)):
        label, sparse = measurements[j].label, measurements[j].sparse
        for n in range(bounds[j], bounds[j + 1]):
            prefetch(visible, ahead(rows, n, 12))
            v, close = visible[rows[n]], closeness[n]
            same_id = _same_id(v.label, v.static, label)
            v.support += close
            v.sparse_support += close * np.float32(same_id & sparse)
            v.confirmed |= same_id


@bare_kernel
def add_expected(
    measurements: Array,
    bounds: Array,
    rows: Array,
    closeness: Array,
    detection: np.float32,
    transition: np.float32,
    visible: Array,
    likelihoods: Array,
    expected: Array,
) -> None:
    """Eq. 7: C(z) = sum over particles of P_d w g(z | x). Each pair's P_d g is kept.

    By eq. 16 to 18, g is the Gaussian, times P_tr and the forgetting function if the ids differ.
    """
    for j in range(len(measurements)):
        label, peak, total = measurements[j].label, measurements[j].peak, np.float32(0)
        for n in range(bounds[j], bounds[j + 1]):
            prefetch(visible, ahead(rows, n, 12))
            v = visible[rows[n]]
            same_id = np.float32(_same_id(v.label, v.static, label))
            agreement = max(same_id, transition * _FORGETTING[v.mismatches])
            scale = peak * _SPECULATIVE_PEAK if v.speculative else peak
            likelihoods[n] = likelihood = (
                _detection(v, detection) * agreement * scale * closeness[n]
            )
            total += v.weight * likelihood
        expected[j] += total


@bare_kernel
def add_found(
    measurements: Array,
    first: int,
    bounds: Array,
    rows: Array,
    likelihoods: Array,
    gains: Array,
    static: Array,
    visible: Array,
    shared: Array,
) -> None:
    """Eq. 6's sum over z of P_d g(z | x) gain(z), where gain = mass / (kappa + C).

    `first` is the number of the first measurement, and `shared` is scratch space.
    """
    count = 0
    for j in range(len(measurements)):
        key, gain, noise = short_key(measurements[j]), gains[j], measurements[j].noise
        for n in range(bounds[j], bounds[j + 1]):
            v, term, pair = visible[rows[n]], likelihoods[n] * gain, shared[np.uint64(count)]
            v.found += term
            v.found_noise += term * noise
            if v.speculative and term > v.best_term:
                v.best_term, v.best = term, first + j
            pair.measurement, pair.visible = j, rows[n]
            count += v.key == key  # no branch to mispredict
    for n in range(count):
        _confirm_id(visible[shared[n].visible], measurements[shared[n].measurement], static)


@inner_kernel
def _confirm_id(v: np.record, m: np.record, static: Array) -> None:
    """From a measurement in its voxel whose id agrees, a particle takes colour, top and label."""
    if (v.new_label == UNKNOWN) & static[np.uint32(m.label)]:
        v.new_label = m.label
    if _same_id(v.new_label, v.static, m.label):
        m.covered, v.confirmed, v.colour = True, True, m.colour or v.colour
        top = np.float32(v.top)
        v.top = max(m.top, top + np.float32(_TOP_DECAY) * (m.top - top))


@bare_kernel
def reweigh(
    visible: Array,
    measurements: Array,
    most_detection: np.float32,
    source: Source,
    particles: Array,
    changed: Array,
    moved: Array,
) -> int:
    """Eq. 6: w *= 1 - P_d + found. Marks the voxels as changed, and counts the rows in `moved`.

    A particle that may lie between the rays that hit its surface can gain weight, but loses none.
    """
    count, zero, half, one = 0, np.float32(0), np.float32(0.5), np.float32(1)
    for k in range(len(visible)):
        prefetch(particles, ahead(visible, k, 12).row)
        v = visible[k]
        p, detection = particles[v.row], _detection(v, most_detection)
        changed[p.voxel] |= detection > zero
        skipped = (v.sparse_support > half * v.support) & ~v.contradicted
        p.weight *= max(one - detection + v.found, np.float32(skipped))
        p.label, p.colour, p.top = v.new_label, v.colour, v.top
        mismatches = min(p.mismatches + (v.support > zero), MAX_MISMATCHES + 1)
        p.mismatches = mismatches * (not v.confirmed)
        noise = v.found_noise / max(v.found, np.float32(1e-30))
        p.noise += half * min(v.found, one) * min(noise - p.noise, zero)
        detected = v.found > np.float32(0.3)
        # `predict` has added one period.
        p.probation_ms = max(p.probation_ms - 2 * source.period_ms * detected, 0)
        p.tick += (source.tick - p.tick) * detected
        if p.speculative and v.found > half:  # confirmed: move it onto the measurement
            best = measurements[v.best]
            p.speculative, p.noise, p.colour = False, noise, best.colour
            p.x, p.y, p.z, p.top = best.x, best.y, best.z, best.top
            moved[count], count = v.row, count + 1
    return count


@bare_kernel
def give_birth(measurements: Array, weights: Array, born: Array) -> int:
    """Eq. 19 and 20: a particle at each measurement, unless the survivors explain it fully."""
    count = 0
    for j in range(len(measurements)):
        m, p = measurements[j], born[np.uint64(count)]
        p.x, p.y, p.z, p.weight, p.label = m.x, m.y, m.z, weights[j], m.label
        p.noise, p.colour, p.top = m.noise, m.colour, m.top
        count += (weights[j] > _MIN_BIRTH) | ~m.covered
    return count


@inner_kernel
def _detection(v: np.record, most: Scalar) -> Scalar:
    """P_d falls away from the measurements, unless the rays contradict the particle."""
    return most * min(v.support + np.float32(v.contradicted), np.float32(1))


@inner_kernel
def _same_id(label: int, static: bool, measured: int) -> bool:
    """An unlabelled measurement agrees with any static particle."""
    return (label == measured) | ((measured == UNKNOWN) & static)
