"""Distances between predicted tracks and segments."""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, get, turn

# The columns of a segment's row. A track's starts with those of its last segment.
CENTROID, TRUNCATED, CLASS, LOG_SIZE = 0, 3, 4, 5
RAY_NOISE, CENTRE, HALF_SIZE, YAW, LENGTH, JITTER, FIXED = 6, 9, 12, 15, 16, 17, 18
UNSEEN, SHIFT, COVARIANCE, COLUMNS = 19, 20, 23, 32

_CENTROID_SIGMA = 0.2  # of an object's length, from one frame to the next
_TRUNCATED_SIGMA_M = 0.8
_OTHER_CLASS_COST = 6.0
_SIZE_SIGMA = 0.3  # of the log of the size, for a mask of another class
_PART_COST = 5.0  # so a track whose centroid fits closely comes first
_PART_SIGMA = 0.05  # of the length: how far another side of an object may stick out of its box


@inner_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@bare_kernel
def compare(tracks: Array, segments: Array, points: Array, found: Array) -> None:
    """For each track and segment: the distance, the lenient one, the log of the track's spread,
    and the mean squared gap between its box and the segment's few `points`."""
    count = len(points) // len(segments)
    for i in range(len(tracks)):
        length_m, jitter_m2, noise = tracks[i, LENGTH], tracks[i, JITTER], get(tracks, i, RAY_NOISE)
        sigma_m = _CENTROID_SIGMA * length_m * (1 + tracks[i, UNSEEN] / 2)
        floor_m2 = sigma_m * sigma_m + jitter_m2
        a = add(add((floor_m2, 0.0, 0.0), noise[0], noise), 1.0, get(tracks, i, COVARIANCE))
        b = add(add((0.0, floor_m2, 0.0), noise[1], noise), 1.0, get(tracks, i, COVARIANCE + 3))
        c = add(add((0.0, 0.0, floor_m2), noise[2], noise), 1.0, get(tracks, i, COVARIANCE + 6))
        a, b, c, determinant = _cross(b, c), _cross(c, a), _cross(a, b), dot(a, _cross(b, c))
        log_spread = math.log(determinant / (floor_m2 * floor_m2 * floor_m2))
        shift, half_m = get(tracks, i, SHIFT), get(tracks, i, HALF_SIZE)
        centroid = add(get(tracks, i, CENTROID), 1.0, shift)
        centre = add(get(tracks, i, CENTRE), 1.0, shift)
        cos, sin = math.cos(tracks[i, YAW]), math.sin(tracks[i, YAW])
        variance = _PART_SIGMA**2 * length_m * length_m + jitter_m2 + dot(noise, noise)
        for j in range(len(segments)):
            offset = add(get(segments, j, CENTROID), -1.0, centroid)
            distance = dot(offset, (dot(a, offset), dot(b, offset), dot(c, offset))) / determinant
            # A centroid follows the view, but any part of an object lies in its box.
            least_m2, mean_m2 = math.inf, 0.0
            for k in range(j * count, (j + 1) * count):
                x, y, z = turn(add(get(points, k, 0), -1.0, centre), cos, -sin)
                x, y, z = add((abs(x), abs(y), abs(z)), -1.0, half_m)
                gap = max(x, 0.0), max(y, 0.0), max(z, 0.0)
                least_m2, mean_m2 = min(least_m2, dot(gap, gap)), mean_m2 + dot(gap, gap) / count
            as_part = _PART_COST + mean_m2 / variance
            lenient = min(distance, as_part)
            if tracks[i, TRUNCATED] + segments[j, TRUNCATED]:
                lenient = min(lenient, dot(offset, offset) / _TRUNCATED_SIGMA_M**2)
            distance = max(distance, least_m2 / variance * tracks[i, FIXED])
            if tracks[i, CLASS] == segments[j, CLASS]:
                distance = min(distance, as_part)
            else:  # a cup also lies in its table's box, so this takes a mask of the same size
                resized = (tracks[i, LOG_SIZE] - segments[j, LOG_SIZE]) / _SIZE_SIGMA
                distance += _OTHER_CLASS_COST + resized * resized
            found[0, i, j], found[1, i, j] = distance, lenient
            found[2, i, j], found[3, i, j] = log_spread, mean_m2
