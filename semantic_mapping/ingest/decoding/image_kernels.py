"""The compiled loops of image decoding."""

from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel

_FAR_M = 1000.0
_BEHIND = 1.1  # a surface this many times as far as another on its ray is hidden


@bare_kernel
def scale_depth(depth: Array, scale: float, least: float, most: float, void: float) -> None:
    """Scale in place; then set inf above `most`, and 0 for NaN, `void` or below `least`."""
    factor, low, high = np.float32(scale), np.float32(least), np.float32(most)
    for i in range(len(depth)):
        scaled = depth[i] * factor
        is_data = (scaled >= low) & (depth[i] != np.float32(void))
        depth[i] = (np.float32(np.inf) if scaled > high else scaled) if is_data else np.float32(0)


@inner_kernel
def _read_number(words: Array, nibble: int) -> tuple[int, int]:
    """One RVL integer and the position after it; -1 if the stream ends or is garbage."""
    value = 0
    for shift in range(0, 33, 3):
        if nibble >= 8 * len(words):
            break
        word: Any = np.int64(words[nibble >> 3])
        bits = (word >> (28 - 4 * (nibble & 7))) & 15
        nibble += 1
        value |= (bits & 7) << shift
        if bits < 8:
            return value, nibble
    return -1, nibble


@bare_kernel
def decode_rvl(words: Array, pixels: Array) -> bool:
    """Decode RVL (Wilson, 2017) into zeroed pixels: runs of zeros and of zigzag-coded deltas."""
    nibble, filled, previous = 0, 0, 0
    while filled < len(pixels):
        zeros, nibble = _read_number(words, nibble)
        count, nibble = _read_number(words, nibble)
        if zeros < 0 or count < 0 or filled + zeros + count > len(pixels):
            return False
        filled += zeros
        for _ in range(count):
            coded, nibble = _read_number(words, nibble)
            if coded < 0:
                return False
            previous += (coded >> 1) ^ -(coded & 1)
            pixels[filled] = previous & 0xFFFF
            filled += 1
    return True


@bare_kernel
def find_in_other_view(
    depth_m: Array, lenses: Array, other_T_own: Array, nearest_m: Array, pixels: Array
) -> None:
    """Fill `pixels` with each pixel's column and row in another camera; -1 if it is not seen there.

    `lenses` are fx, fy, cx and cy of the own and the other camera. `nearest_m` is the other's
    z-buffer: the first pass fills it, and the second drops the pixels that lie behind it.
    """
    fx, fy, cx, cy = lenses[0, 0], lenses[0, 1], lenses[0, 2], lenses[0, 3]
    pose, height, width = other_T_own, nearest_m.shape[0], nearest_m.shape[1]
    for is_testing in range(2):
        for row in range(depth_m.shape[0]):
            for column in range(depth_m.shape[1]):
                pixels[row, column, 0] = pixels[row, column, 1] = -1
                z = depth_m[row, column]
                z = z if 0 < z < _FAR_M else _FAR_M  # without depth, only the direction is known
                x, y = (column - cx) / fx * z, (row - cy) / fy * z
                ahead = pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3]
                right = pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3]
                down = pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3]
                u = right / ahead * lenses[1, 0] + lenses[1, 2] + 0.5
                v = down / ahead * lenses[1, 1] + lenses[1, 3] + 0.5
                if not (ahead > 0 and 0 <= u < width and 0 <= v < height):
                    continue
                if not is_testing:
                    nearest_m[int(v), int(u)] = min(nearest_m[int(v), int(u)], ahead)
                elif z == _FAR_M or ahead < _BEHIND * nearest_m[int(v), int(u)]:
                    pixels[row, column, 0], pixels[row, column, 1] = int(u), int(v)
