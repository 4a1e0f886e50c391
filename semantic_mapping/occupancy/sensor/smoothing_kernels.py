"""Averaging out the noise of a depth image, without bending planes or blurring silhouettes."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel

_TOLERANCE = 2.5  # standard deviations
_CHUNK = 1024  # pixels whose sums stay in the cache


def smooth(depth_m: Array, reach: int, noise_m: float, noise_per_m2: float) -> Array:
    """Average 1 / depth over `reach` neighbours on each side, along the rows and then the columns.

    On a plane 1 / depth is linear in the pixel, so two opposite neighbours average to the pixel
    between them at any slant. A pair that does not, within the noise, is left out.
    """
    near, far = (np.float32(2 * _TOLERANCE * noise) for noise in (noise_m, noise_per_m2))
    sums, counts = np.empty((2, _CHUNK), np.float32)
    with np.errstate(divide="ignore", over="ignore"):
        inverse = np.reciprocal(depth_m).ravel()
        across = np.empty_like(inverse)
        for source, step, out in (inverse, 1, across), (across, depth_m.shape[1], inverse):
            margin = step * reach
            out[:margin], out[-margin:] = source[:margin], source[-margin:]
            _average(source, step, reach, near, far, sums, counts, out)
        return np.reciprocal(inverse, out=inverse).reshape(depth_m.shape)


@bare_kernel
def _average(
    inverse: Array,
    step: int,
    reach: int,
    near: np.float32,
    far: np.float32,
    sums: Array,
    counts: Array,
    out: Array,
) -> None:
    zero, end = np.float32(0), len(inverse) - step * reach
    for start in range(step * reach, end, _CHUNK):
        length, centre, averaged = min(_CHUNK, end - start), inverse[start:], out[start:]
        for i in range(length):
            sums[i], counts[i] = 0, 1
        for offset in range(step, step * reach + 1, step):
            before, after = inverse[start - offset :], inverse[start + offset :]
            for i in range(length):
                c = centre[i]
                excess = before[i] + after[i] - c - c
                agrees = (abs(excess) < near * c * c + far) & (c > zero)
                sums[i] += excess if agrees else zero
                counts[i] += np.float32(2) if agrees else zero
        for i in range(length):
            averaged[i] = centre[i] + sums[i] / counts[i]
