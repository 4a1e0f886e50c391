"""Corners on an object, followed from one frame to the next by Lucas-Kanade optical flow."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.motion import feature_kernels
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.vector_kernels import Vector

NO_PAIRS = np.zeros((0, 18))

_MAX_PATCH_PX = 128  # larger objects are halved until they fit, which bounds the cost
_MARGIN_PX = 6
_MAX_CORNERS = 24
_MIN_CORNERS = 3
_WINDOW_PX = 9
_FLOW_NOISE_PX = 0.4
_RIM = np.zeros((7, 7), np.uint8)  # a corner within 3 px of the outline would follow the background
_RIM[::6, ::6] = _RIM[3, 3] = 1
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)


@dataclass
class Patch:
    """A small grey picture of an object. Depth pixel = patch pixel * scale + offset."""

    grey: Array
    scale: Array
    offset: Array
    origin: Vector  # of the sensor
    corners: Array = field(default_factory=lambda: np.zeros((0, 2)))  # in the patch
    # Each corner's point in odom, its depth, and that depth's variance.
    lifted: Array = field(default_factory=lambda: np.zeros((0, 5)))


def cut_patch(scan: LabelledScan, colour: Array | None, segment: Segment) -> Patch | None:
    if colour is None or scan.camera is None:
        return None
    top, bottom, left, right = segment.window
    height, width = colour.shape[:2]
    zoom_x, zoom_y = width / scan.camera.width, height / scan.camera.height
    longer_px = max((right - left) * zoom_x, (bottom - top) * zoom_y)
    halvings = max(0, math.ceil(math.log2(longer_px / _MAX_PATCH_PX)))
    margin = _MARGIN_PX << halvings
    x0, x1 = int(max(left * zoom_x - margin, 0)), int(right * zoom_x + margin)
    y0, y1 = int(max(top * zoom_y - margin, 0)), int(bottom * zoom_y + margin)
    grey = cv2.cvtColor(colour[y0:y1, x0:x1], cv2.COLOR_RGB2GRAY)
    for _ in range(halvings):
        grey = cv2.pyrDown(grey)
    if min(grey.shape) <= _WINDOW_PX:
        return None
    scale = np.array([2**halvings / zoom_x, 2**halvings / zoom_y])
    offset = np.array([(x0 + 0.5) / zoom_x - 0.5, (y0 + 0.5) / zoom_y - 0.5])
    return Patch(grey, scale, offset, scan.origin)


def find_corners(patch: Patch, scan: LabelledScan, segment: Segment) -> None:
    """Make the patch one that later frames can be compared with."""
    grey, scale, offset = patch.grey, patch.scale, patch.offset
    rows, columns = ((np.arange(grey.shape[1 - k]) * scale[k] + offset[k] + 0.5) for k in (1, 0))
    labels = scan.labels.take(rows.astype(int), 0, mode="clip")
    own = labels.take(columns.astype(int), 1, mode="clip") == segment.label
    inside = cv2.erode(own.view(np.uint8), _RIM, borderValue=0)
    found = cv2.goodFeaturesToTrack(grey, _MAX_CORNERS, 0.03, max(grey.shape) / 20 + 1, mask=inside)
    corners = np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(float)
    lifted = _lift(scan, segment, corners * scale + offset)
    valid = lifted[:, 3] > 0
    patch.corners, patch.lifted = corners[valid], lifted[valid]


def follow(
    before: Patch,
    now: Patch,
    scan: LabelledScan,
    segment: Segment,
    expected_odom: Array,
    levels: int,
) -> Array:
    """Pairs of points for `registration_kernels`, given where the corners are expected now."""
    if len(before.corners) < _MIN_CORNERS:
        return NO_PAIRS
    pixels, depths_m = scan.project(expected_odom)
    guesses = (pixels - now.offset) / now.scale
    # Optical flow knows no zoom, so the earlier patch is first brought to the expected size.
    zoom = before.scale / now.scale * min(before.lifted[:, 3].sum() / depths_m.sum(), 4)
    zoomed = before.corners * zoom
    shift = (guesses - zoomed).sum(0) / len(guesses)
    warp = np.array([[zoom[0], 0, shift[0]], [0, zoom[1], shift[1]]])
    warped = cv2.warpAffine(before.grey, warp, now.grey.shape[::-1], None, 1, cv2.BORDER_REPLICATE)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        warped,
        now.grey,
        (zoomed + shift).astype(np.float32),
        guesses.astype(np.float32),
        winSize=(_WINDOW_PX, _WINDOW_PX),
        maxLevel=levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    lifted = _lift(scan, segment, found.reshape(-1, 2) * now.scale + now.offset)
    lifted *= status.reshape(-1, 1) > 0
    flow_rad, pairs = (
        _FLOW_NOISE_PX * now.scale.item(0) * scan.pixel_rad,
        np.empty((len(lifted), 18)),
    )
    origins = before.origin, now.origin
    count = feature_kernels.pair_up(before.lifted, lifted, origins, flow_rad, pairs)
    return pairs[:count] if count >= _MIN_CORNERS else NO_PAIRS


def _lift(scan: LabelledScan, segment: Segment, pixels: Array) -> Array:
    noise, lifted = (scan.sensor.noise_m, scan.sensor.noise_per_m2), np.zeros((len(pixels), 5))
    view = scan.depth_m, scan.pinhole, scan.odom_T_sensor, scan.labels
    feature_kernels.lift(*view, segment.label, segment.span_m, noise, pixels, lifted)
    return lifted
