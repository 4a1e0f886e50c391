"""Cutting an object out of a depth image.

A grid takes every `step`-th pixel of a window. It is flat, with an empty last row and column, so
every cell has four neighbours.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.vector_kernels import span

_AROUND = -0.7  # the weight of a cell outside the box
_MIN_CELLS = 4
_MIN_FILL = 0.06  # of the box: less is a glimpse of what lies behind an object without depth


@bare_kernel
def sample(
    depth: Array,
    box: Roi,
    window: Roi,
    step: int,
    columns: int,
    background: Array,
    depths_m: Array,
    weights: Array,
) -> float:
    """The grid's depths, 0 on background, and weights. Returns the depth in the box's middle.

    Weights are 1 in the middle of the box, fall to 0 at its sides, and are negative around it.
    """
    top, bottom, left, right = window
    total_m = total = 0.0
    for i in range(len(weights) // columns - 1):
        y = (2 * (top + i * step) + 1 - box[0] - box[1]) / (box[1] - box[0])
        for j in range(columns - 1):
            x = (2 * (left + j * step) + 1 - box[2] - box[3]) / (box[3] - box[2])
            is_inside = (abs(x) < 1) & (abs(y) < 1)
            weight = (1 - x * x) * (1 - y * y) * is_inside
            weights[i * columns + j] = weight if is_inside else _AROUND
            # Registering depth to colour leaves thin lines of holes, which must not part a surface.
            for k in range(4):
                row = min(top + i * step + (k >> 1), bottom - 1)
                column = min(left + j * step + (k & 1), right - 1)
                depth_m = depth[row, column]
                if depth_m > 0:
                    if depth_m < math.inf and not background[row - top, column - left]:
                        depths_m[i * columns + j] = depth_m
                        total_m, total = total_m + weight * depth_m, total + weight
                    break
    return total_m / (total + 1e-300)


@bare_kernel
def keep_object(
    depths_m: Array,
    weights: Array,
    columns: int,
    step_m: float,
    radius: float,
    means_m: Array,
    queue: Array,
) -> bool:
    """Keep the depths of the best surface and of its loose parts; return whether they are enough.

    Neighbours are of one surface unless a step of over `step_m` parts them. A part lies within the
    box, and within `radius` times the depth of the best. `means_m` starts as zeros.
    """
    size = best_first = best_size = kept = area = 0
    best = best_m = 0.0
    for seed in range(len(depths_m)):
        if means_m[seed] or not depths_m[seed]:
            continue
        first = head = size
        queue[size], means_m[seed], size = seed, -1, size + 1
        inside, score, total_m = 0, 0.0, 0.0
        while head < size:
            depth_m, weight = depths_m[queue[head]], weights[queue[head]]
            inside, score, total_m = inside + (weight > 0), score + weight, total_m + depth_m
            for step in (-columns, columns, -1, 1):
                cell = queue[head] + step
                other_m = depths_m[cell]
                if (means_m[cell] == 0) & (other_m > 0) & (abs(other_m - depth_m) < step_m):
                    queue[size], means_m[cell], size = cell, -1, size + 1
            head += 1
        if inside < _MIN_CELLS:
            continue
        mean_m = total_m / (size - first)
        if score > best:
            best, best_m, best_first, best_size = score, mean_m, first, size
        for k in range(first, size * (inside >= 0.9 * (size - first))):
            means_m[queue[k]] = mean_m
    for k in range(best_first, best_size):
        means_m[queue[k]] = best_m
    for cell in range(len(depths_m)):
        is_inside, mean_m = weights[cell] > 0, means_m[cell]
        is_kept = is_inside & (mean_m > 0) & (abs(mean_m - best_m) < radius * best_m)
        depths_m[cell] *= is_kept
        kept, area = kept + is_kept, area + is_inside
    return kept > 0 and kept >= _MIN_FILL * area


@bare_kernel
def fill(
    depth: Array,
    window: Roi,
    step: int,
    columns: int,
    depths_m: Array,
    margin_m: float,
    bounds_m: Array,
    background: Array,
) -> None:
    """Turn `background` into the other pixels whose depth is near that of the cells around them.

    `bounds_m` is room for two rows of the window, rounded up to whole cells.
    """
    top, bottom, left, right = window
    for i in range(len(depths_m) // columns - 1):
        for j in range(columns - 1):
            near_m, far_m = math.inf, 0.0
            for k in range(4):
                depth_m = depths_m[(i + (k >> 1)) * columns + j + (k & 1)]
                near_m = depth_m if (depth_m > 0) & (depth_m < near_m) else near_m
                far_m = max(far_m, depth_m)
            for x in span(j * step, (j + 1) * step):
                bounds_m[0, x], bounds_m[1, x] = max(near_m - margin_m, 0.0), far_m + margin_m
        for y in span(i * step, min((i + 1) * step, bottom - top)):
            for x in span(0, right - left):
                d = depth[y + np.uint64(top), x + np.uint64(left)]
                background[y, x] = (bounds_m[0, x] < d) & (d < bounds_m[1, x]) & ~background[y, x]
