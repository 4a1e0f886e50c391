"""What one frame shows of each instance: a sample of its points, without background pixels."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.boxes import Cutout
from semantic_mapping.tracking.probe_kernels import BORDER
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.shape import shape_kernels
from semantic_mapping.tracking.shape.shape_kernels import BANDS, PROBES, Bounds
from semantic_mapping.tracking.vector_kernels import Vector

_MIN_POINTS = 4
_FILLED = 0.6


@dataclass
class Segment:
    label: int  # the network's instance id; negative where it gave none
    class_id: int
    cutout: Cutout | None  # the box that it was cut from
    window: Roi
    span_m: tuple[float, float]  # the depths that belong to the object
    middle: tuple[int, float]  # the flat index and the depth of a pixel amid the sample
    points: Array  # in odom
    centroid: Vector
    ray: Vector  # the unit vector from the sensor to the centroid
    view_frame: Array  # axes and origin of the line of sight; see shape_kernels
    seen: Array  # rows of ahead, u and v
    bounds: Bounds
    range_m: float
    size_m: tuple[float, float]  # width and height as seen
    noise_m: float  # of one depth
    rim: Array  # the indices of the points along the outline; -1 for a band without one
    outline: list[float]  # the greatest u, -u and v; NaN where the object may go on unseen
    truncated: bool  # at a side, by the image's border, an occluder or the range limit
    partial: bool  # that, or at the top or bottom, or where its box has no depth
    box_m: float  # the longer side of its box; 0 without one
    at_limit: bool  # so near the range limit that the noisy depths are cut off, and biased low


def cut_segment(scan: LabelledScan, label: int, window: Roi, box: Cutout | None) -> Segment | None:
    """None if too little of the mask has depth."""
    pixels = scan.sample(label, window)
    if (count := len(pixels)) < _MIN_POINTS:
        return None
    depths_m, points = scan.depth_m.take(pixels), scan.points(pixels)
    view_frame, seen, centroid, bounds = _look_at(points, scan.origin)
    ordered_m = np.sort(depths_m)
    depth_m, farthest_m = ordered_m.item(count // 2), ordered_m.item(-1)
    noise_m = scan.noise_m(depth_m)
    span_m = _object_span(ordered_m, bounds[2] * depth_m, bounds[3] * depth_m, noise_m)
    if ordered_m.item(0) < span_m[0] or farthest_m > span_m[1]:
        points = points[(depths_m >= span_m[0]) & (depths_m <= span_m[1])]
        view_frame, seen, centroid, bounds = _look_at(points, scan.origin)

    reaches, rim = np.empty((3, BANDS)), np.empty((3, BANDS), np.int64)
    probes = np.empty((3 * PROBES, 3))
    shape_kernels.find_rim(seen, bounds, reaches, rim)
    shape_kernels.place_probes(points, view_frame, seen, scan.probe_rad, reaches, rim, probes)
    hidden, cut = (
        [sum(flags[side * PROBES : (side + 1) * PROBES]) > 1 for side in range(3)]
        for flags in scan.hidden(probes, label, 0.2 + 4 * noise_m)
    )
    hidden[2] |= scan.camera is None  # a LiDAR's rings are too far apart to find a top
    u, v, width, height = bounds
    outline = [
        math.nan if h else x for h, x in zip(hidden, (u + width, -u, v + height), strict=True)
    ]
    range_m, limit_m = math.dist(centroid, scan.origin), scan.sensor.max_range_m
    truncated = cut[0] or cut[1] or farthest_m > 0.997 * limit_m
    middle = min(count // 2 + math.isqrt(count) // 2, count - 1)  # half a row on from a row's end
    top, bottom, left, right = box.box if box else (0, 0, 0, 0)
    return Segment(
        label=label,
        class_id=_commonest(scan.classes.take(pixels)),
        cutout=box,
        window=window,
        span_m=span_m,
        middle=(pixels.item(middle), depths_m.item(middle)),
        points=points,
        centroid=centroid,
        ray=tuple(view_frame[0].tolist()),
        view_frame=view_frame,
        seen=seen,
        bounds=bounds,
        range_m=range_m,
        size_m=(width * range_m, height * range_m),
        noise_m=noise_m,
        rim=rim.ravel(),
        outline=outline,
        truncated=truncated,
        partial=truncated or _is_cropped(scan, window, box.box if box else window),
        box_m=max(bottom - top, right - left) * scan.pixel_rad * depth_m,
        at_limit=ordered_m.item(int(0.9 * count)) + noise_m > limit_m,
    )


def _look_at(points: Array, origin: Vector) -> tuple[Array, Array, Vector, Bounds]:
    view_frame, seen = np.empty((4, 3)), np.empty((len(points), 3))
    return view_frame, seen, *shape_kernels.look_at(points, origin, view_frame, seen)


def _commonest(ids: Array) -> int:
    first = ids.item(0)
    is_majority = 2 * np.count_nonzero(ids == first) > len(ids)
    return first if is_majority else int(np.bincount(ids).argmax())


def _is_cropped(scan: LabelledScan, window: Roi, box: Roi) -> bool:
    """Whether the box reaches the image's border, or far beyond the mask's window."""
    (height, width), (top, bottom, left, right) = scan.depth_m.shape, box
    if scan.camera is None:
        return False
    filled = min((window[1] - window[0]) / (bottom - top), (window[3] - window[2]) / (right - left))
    return filled < _FILLED or min(top, left, height - bottom, width - right) <= BORDER * width


def _object_span(
    ordered_m: Array, width_m: float, height_m: float, noise_m: float
) -> tuple[float, float]:
    """An object is about as deep as it is wide, so depths beyond a larger gap are background.

    The middle of the sample always belongs to it, even across a gap.
    """
    gap_m = max(0.9 * width_m, 0.5 * height_m) + 3 * noise_m
    reach_m = 3 * max(width_m, 0.35 * height_m) + 4 * noise_m
    count, near_m, far_m = len(ordered_m), ordered_m.item(0), ordered_m.item(-1)
    if far_m - near_m >= min(gap_m, reach_m):
        median_m = ordered_m.item(count // 2)
        low, high = ordered_m.searchsorted((median_m - reach_m, median_m + reach_m)).tolist()
        gaps = (ordered_m[1:] - ordered_m[:-1] > gap_m).nonzero()[0].tolist()
        low = max([low, *(k + 1 for k in gaps if k + 1 < 0.2 * count)])
        high = min([max(high - 1, count // 2), *(k for k in gaps if k > 0.8 * count)])
        near_m, far_m = ordered_m.item(low), ordered_m.item(high)
    return near_m - gap_m / 2, far_m + gap_m / 2  # pixels between the samples lie a little outside
