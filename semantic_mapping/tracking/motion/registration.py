"""An object's rigid motion between two sightings, from its surfaces and its outline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.moment_kernels import MOMENTS
from semantic_mapping.tracking.motion import registration_kernels
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.shape import shape_kernels
from semantic_mapping.tracking.vector_kernels import Vector, add

_MAX_SURFELS, _POINTS_PER_SURFEL = 64, 10
_OUTLINE_NOISE = 0.015  # of a mask's size
_SHARED_ERRORS = 1.5  # residuals are not independent: this many count as one
_MIN_WIDTH_FOR_YAW = 10.0  # in sigmas of depth; a narrower object seems to turn with the view
_WITHOUT_YAW = np.outer([1, 1, 1, 0.003], [1, 1, 1, 0.003])
_KEYFRAME_CHANGE = 0.06  # relative change of viewpoint or size that needs a new keyframe
_WEAK_PRIOR = np.diag(1 / np.square([10.0, 10.0, 0.2, 0.3]))  # information; bounds any step
_UNCERTAIN_M = 0.25  # above this sigma of the prediction, the centroid's shift is tried too


@dataclass
class Sighting:
    """All that registration keeps of one sighting."""

    segment: Segment
    surfels: Array


class Fit(NamedTuple):
    motion: Array  # x, y, z and yaw about the pivot
    covariance: Array  # from the data alone, without the prediction
    keyframe_holds: bool  # the view has changed little, so the keyframe is kept


def make_sighting(segment: Segment) -> Sighting:
    return Sighting(segment, _surfels(segment))


def motion_matrix(motion: Array, pivot: Array) -> Array:
    """The transform in odom that turns by motion[3] about pivot[:3] and shifts by motion[:3]."""
    (x, y, z, yaw_rad), (a, b, *_) = motion.tolist(), pivot.tolist()
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    x, y = x + a - cos * a + sin * b, y + b - sin * a - cos * b
    return np.array([cos, -sin, 0, x, sin, cos, 0, y, 0, 0, 1, z, 0, 0, 0, 1]).reshape(4, 4)


def inverse(matrix: Array) -> Array:
    """For a 4x4 matrix, NumPy's takes five times as long."""
    return cv2.invert(matrix)[1]


def register(
    before: Sighting,
    now: Sighting,
    scan: LabelledScan,
    pivot: Array,
    expected: Array,
    covariance: Array,
) -> Fit:
    """The motion about the pivot, with the prediction `expected` as a prior.

    In unobservable directions, as along a bare wall, the result is the prediction.
    """
    if now.segment.size_m[0] < _MIN_WIDTH_FOR_YAW * now.segment.noise_m:
        expected, covariance = expected * (1, 1, 1, 0), covariance * _WITHOUT_YAW
    sigma_m = math.sqrt(covariance[0, 0] + covariance[1, 1])
    uncertain = sigma_m > _UNCERTAIN_M
    starts = [expected]
    if uncertain:
        shift = add(now.segment.centroid, -1.0, before.segment.centroid)
        starts.append(np.array([*shift, expected[3]]))
    if (
        uncertain
        and np.abs(expected).max() < _UNCERTAIN_M
        and _still_there(before.segment, now.segment, scan)
    ):
        # The object is where it was. Its centroid moved only because more of it came into view.
        starts, sigma_m = [expected], 0.05 + 2 * now.segment.noise_m

    prior, surfels = (expected, inverse(covariance)), (before.surfels, now.surfels)
    outline = _outline(before.segment, now.segment, scan)
    slack_m, fits = min(max(sigma_m, 0.03), 0.4), []
    for start in starts:
        fit = start.copy(), np.empty((4, 4)), np.empty((4, 5))
        cost = registration_kernels.refine(*fit, _vector(pivot), slack_m, prior, surfels, outline)
        fits.append((cost, *fit))
    _, motion, information, _ = min(fits, key=lambda fit: fit[0])
    covariance = inverse(information / _SHARED_ERRORS + _WEAK_PRIOR)
    return Fit(motion, covariance, _keyframe_holds(before.segment, now.segment, motion.tolist()))


def _vector(array: Array) -> Vector:
    return array.item(0), array.item(1), array.item(2)


def _surfels(segment: Segment) -> Array:
    """Small planes over the object. Noisier depth gets larger cells."""
    width, height = segment.bounds[2] + 1e-6, segment.bounds[3] + 1e-6
    cells = min(_MAX_SURFELS, max(1.0, len(segment.seen) / _POINTS_PER_SURFEL))
    blur = 1.5 * segment.noise_m / max(segment.range_m, 1e-6)
    cell = max(math.sqrt(width * height / cells), max(width, height) / cells, blur)
    columns, rows = max(1, round(width / cell)), max(1, round(height / cell))
    view, surfels = (segment.view_frame, segment.seen), np.zeros((rows * columns, MOMENTS))
    count = shape_kernels.fit_surfels(
        *view, segment.bounds, columns, segment.noise_m, cell, surfels
    )
    return surfels[:count]


def _still_there(before: Segment, now: Segment, scan: LabelledScan) -> bool:
    points = before.points[:: len(before.points) // 64 + 1]
    return scan.still_there(points, now.label, 0.1 + 3 * now.noise_m)


def _keyframe_holds(a: Segment, b: Segment, motion: list[float]) -> bool:
    change_m = math.dist((b.view_frame[3] - a.view_frame[3]).tolist(), motion[:3])
    return change_m < _KEYFRAME_CHANGE * b.range_m * (
        1 - abs(motion[3]) / _KEYFRAME_CHANGE
    ) and math.dist(a.size_m, b.size_m) < _KEYFRAME_CHANGE * max(b.size_m)


def _outline(before: Segment, now: Segment, scan: LabelledScan) -> tuple[Array, Array, Array]:
    """The earlier outline, the current view frame, and the sides unoccluded in both views."""
    pixel_m = scan.pixel_rad * now.range_m
    sides = [
        (side, now.outline[side], 0.7 * pixel_m + _OUTLINE_NOISE * now.size_m[side // 2])
        for side in range(3)
        if not math.isnan(before.outline[side] + now.outline[side])
    ]
    rim = before.points.take(before.rim[before.rim >= 0], axis=0)
    return rim, now.view_frame, np.array(sides).reshape(-1, 3)
