"""Passes over a frame's pixels. Callers supply the arrays for the results."""

import math

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.frame_points import Geometry
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.vector_kernels import Vector, put, span, transform

Roi = tuple[int, int, int, int]
"""Top, bottom, left, right; the ends are excluded."""


@inner_kernel
def _point(geometry: Geometry, row: int, column: int) -> Vector:
    depth, pinhole, cloud, pose = geometry
    z = np.float64(depth[row, column])
    if len(cloud):
        x, y = np.float64(cloud[column, 0]), np.float64(cloud[column, 1])
        return transform(pose, (x, y, np.float64(cloud[column, 2])))
    x, y = (column - pinhole[2]) / pinhole[0], (row - pinhole[3]) / pinhole[1]
    return transform(pose, (x * z, y * z, z))


@bare_kernel
def points_at(geometry: Geometry, pixels: Array, points: Array) -> None:
    """The points in odom of pixels that are given by flat index."""
    width = geometry[0].shape[1]
    for i in range(len(pixels)):
        row = int((pixels[i] + 0.5) / width)  # quicker than an integer division
        put(points, i, 0, _point(geometry, row, pixels[i] - row * width))


@bare_kernel
def find_windows(labels: Array, run_ends: Array, width: int, found: Array) -> int:
    """Rows of (label, top, bottom, left, right), from the runs of a flat image.

    Returns their number. The last row of `found` takes all labels for which there is no room.
    """
    count, start, room = 0, 0, len(found) - 1
    for k in range(len(run_ends)):
        end = run_ends[k]
        label = labels[end]
        if label:
            top, bottom = start // width, end // width
            left, right = start - top * width, end + 1 - bottom * width
            if top < bottom:
                left, right = 0, width
            i = 0
            while i < min(count, room) and found[i, 0] != label:
                i += 1
            if i == count:
                found[i, 0], found[i, 1], found[i, 3], found[i, 4] = label, top, left, right
                count += 1
            found[i, 2] = bottom + 1
            found[i, 3], found[i, 4] = min(found[i, 3], left), max(found[i, 4], right)
        start = end + 1
    return count


@bare_kernel
def sample_grid(
    depth: Array, labels: Array, label: int, window: Roi, side: int, pixels: Array
) -> int:
    """The flat indices of the label's pixels with depth, on a grid that spans the window.

    Returns their number: 0 if most of the mask is out of range, as the rest is then noise or an
    occluder.
    """
    top, bottom, left, right = window
    rows, columns = min(side, bottom - top), min(side, right - left)
    stride = (right - left - 1) / max(columns - 1, 1) + 1e-9
    count = beyond = 0
    for i in range(rows):
        row = top + i * (bottom - top - 1) // max(rows - 1, 1)
        for j in range(columns):
            column = left + int(j * stride)
            own, depth_m = labels[row, column] == label, depth[row, column]
            pixels[count] = row * depth.shape[1] + column
            beyond += own & (depth_m == math.inf)
            count += own & (depth_m > 0) & (depth_m < math.inf)
    return count * (3 * count >= beyond)


@bare_kernel
def paint(
    depth: Array,
    labels: Array,
    label: int,
    window: Roi,
    span_m: tuple[float, float],
    instance_id: int,
    instances: Array,
    classes: Array,
) -> None:
    """Give a mask our id. Its pixels outside the span of depths are not the object's."""
    near_m, far_m, zero = np.float32(span_m[0]), np.float32(span_m[1]), np.float32(0)
    for row in span(window[0], window[1]):
        for column in span(window[2], window[3]):
            own, d = labels[row, column] == np.int32(label), depth[row, column]
            off = ((d > zero) & (d < near_m)) | ((d > far_m) & (d < np.float32(np.inf)))
            classes[row, column] |= np.uint16(UNLABELLED * (own & off))
            instances[row, column] |= np.int32(instance_id * (own & ~off))


@bare_kernel
def claim(
    geometry: Geometry,
    window: Roi,
    span_m: tuple[float, float],
    vague: Array,
    instance_id: int,
    class_id: int,
    instances: Array,
    classes: Array,
) -> int:
    """Label the pixels without an instance inside a box; return how many there were.

    The geometry's pose takes the box to the cube from -1 to 1, and `span_m` bounds its depths.
    Only pixels of its class or of none (`vague`) count.
    """
    depth, count = geometry[0], 0
    for row in range(window[0], window[1]):
        for column in range(window[2], window[3]):
            if not span_m[0] < depth[row, column] < span_m[1] or instances[row, column]:
                continue
            seen_as = classes[row, column]
            if vague[seen_as] or seen_as == class_id:
                x, y, z = _point(geometry, row, column)
                if (abs(x) <= 1) & (abs(y) <= 1) & (abs(z) <= 1):
                    instances[row, column], classes[row, column] = instance_id, class_id
                    count += 1
    return count
