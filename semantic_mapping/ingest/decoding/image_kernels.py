"""The compiled loops of image decoding."""

from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel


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
