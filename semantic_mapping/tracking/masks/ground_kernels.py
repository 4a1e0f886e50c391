"""Walking from the ground into a class that has bled onto it."""

import math

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.tracking.vector_kernels import Vector, dot


@bare_kernel
def trim_rims(
    depth: Array,
    up: Vector,
    pixel_rad: float,
    noise: tuple[float, float],
    starts: Array,
    step: int,
    reach_px: int,
    classes: Array,
) -> None:
    """From each start, unlabel the next pixels that are level with it, if their class goes on to
    one that is not. Starts, `step` and `classes` are flat.

    A pixel of depth d has the height d up . (column, row, 1). Level is within half a pixel,
    and the share of the depth noise that shows in the height.
    """
    width = depth.shape[1]
    for i in range(len(starts)):
        own, level_m = classes[starts[i] + step], 0.0
        for k in range(reach_px + 2):
            at = starts[i] + k * step
            if (at < 0) | (at >= len(classes)) or (k > 0) & (classes[at] != own):
                break
            row, column = at // width, at % width
            depth_m = depth[row, column] + 0.0
            if not 0 < depth_m < math.inf:
                break
            slope = dot(up, (column + 0.0, row + 0.0, 1.0))
            if k == 0:
                noise_m = noise[0] + noise[1] * depth_m * depth_m
                level_m = depth_m * (slope + pixel_rad / 2) + 2 * noise_m * abs(slope)
            elif depth_m * slope > level_m:
                for j in range(1, k):
                    classes[starts[i] + j * step] = UNLABELLED
                break
