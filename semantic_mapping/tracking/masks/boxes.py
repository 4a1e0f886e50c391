"""Masks for a detector that gives only boxes, cut out of the depth image."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.classes.table import ClassTable
from semantic_mapping.core.datatypes import Box2D
from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.masks import box_kernels
from semantic_mapping.tracking.masks.background import Background
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.scan_kernels import Roi

_GRID_SIDE = 40
_SURROUND = 0.15  # of the box's size: a surface that extends into this margin is background
_SAME_OBJECT = 0.6  # the overlap of two masks above which they show one object


@dataclass
class Cutout:
    """A box that has given a mask."""

    box: Roi
    pixels: int
    class_id: int
    scores: dict[str, float]
    track_id: int
    worth: float = 1.0  # its best score, relative to this detector's usual one


def label_boxes(
    scan: LabelledScan, background: Background, boxes: list[Box2D], classes: ClassTable
) -> tuple[dict[int, Cutout], int]:
    """Add a mask for each box to the scan's labels. Returns the boxes by label, and the number
    of boxes that had no depth.

    Of several boxes on one object, the best is kept (non-maximum suppression, on the masks).
    """
    usable = [(box, roi) for box in boxes if box.scores and (roi := _in_image(scan, box))]
    kept: list[tuple[Cutout, Array]] = []  # with the pixels of its box that it still has
    without_depth = len(boxes) - len(usable)
    for box, roi in sorted(usable, key=lambda pair: -max(pair[0].scores.values())):
        class_id = classes.id_of(max(box.scores, key=box.scores.__getitem__))
        mask = _mask_in_box(scan, background, roi, bool(classes.movable[class_id]))
        if mask is None:
            depth_m = scan.depth_m[roi[0] : roi[1], roi[2] : roi[3]]
            without_depth += not ((depth_m > 0) & (depth_m < math.inf)).any()
            continue
        new = Cutout(roi, int(np.count_nonzero(mask)), class_id, dict(box.scores), box.track_id)
        if _settle_overlaps(new, mask, kept):
            kept.append((new, mask))

    found: dict[int, Cutout] = {}
    for index, (cutout, mask) in enumerate(kept, 1):
        area = np.s_[cutout.box[0] : cutout.box[1], cutout.box[2] : cutout.box[3]]
        own = mask & (scan.labels[area] == 0)
        if np.count_nonzero(own) < 0.3 * cutout.pixels:
            continue  # better boxes or masks explain it
        tracked = 0 < cutout.track_id < 2**31 and cutout.track_id not in found
        label = cutout.track_id if tracked else -index
        found[label] = cutout
        np.copyto(scan.labels[area], label, where=own)
        np.copyto(scan.classes[area], np.uint16(cutout.class_id), where=own)
    return found, without_depth


def _settle_overlaps(new: Cutout, mask: Array, kept: list[tuple[Cutout, Array]]) -> bool:
    """Leave each shared pixel to one mask. False if the new one shows an object that is kept."""
    losses = []
    for old, old_mask in kept:
        top, bottom = max(old.box[0], new.box[0]), min(old.box[1], new.box[1])
        left, right = max(old.box[2], new.box[2]), min(old.box[3], new.box[3])
        if top >= bottom or left >= right:
            continue
        theirs, ours = (
            pixels[top - box[0] : bottom - box[0], left - box[2] : right - box[2]]
            for pixels, box in ((old_mask, old.box), (mask, new.box))
        )
        shared = theirs & ours
        if count := int(np.count_nonzero(shared)):
            if _is_same(old, new, count):
                old.scores = new.scores | old.scores
                return False
            # The smaller wins: a cup keeps its pixels from the table that it stands on.
            losses.append((theirs if old.pixels > new.pixels else ours, shared))
    for loser, shared in losses:
        loser ^= shared
    return True


def _is_same(old: Cutout, new: Cutout, shared: int) -> bool:
    """Whether two masks show one object. A small mask of another class is a thing on top of it."""
    if old.class_id == new.class_id:
        return shared > _SAME_OBJECT * min(old.pixels, new.pixels)
    return shared > _SAME_OBJECT * max(old.pixels, new.pixels)


def _in_image(scan: LabelledScan, box: Box2D) -> Roi | None:
    """The box's part of the image, if it has one."""
    height, width = scan.depth_m.shape
    if not all(map(math.isfinite, (box.left, box.top, box.right, box.bottom))):
        return None
    left, right = (min(max(round(x), 0), width) for x in (box.left, box.right))
    top, bottom = (min(max(round(y), 0), height) for y in (box.top, box.bottom))
    if right - left < 2 or bottom - top < 2:
        return None
    return top, bottom, left, right


def _mask_in_box(
    scan: LabelledScan, background: Background, box: Roi, movable: bool
) -> Array | None:
    """Of the connected surfaces off the background, the one that fills the middle of the box and
    ends at its sides. None if there is none."""
    (height, width), (top, bottom, left, right) = scan.depth_m.shape, box
    down, across = (math.ceil(_SURROUND * side) for side in (bottom - top, right - left))
    window = (
        max(top - down, 0),
        min(bottom + down, height),
        max(left - across, 0),
        min(right + across, width),
    )
    step = max(1, round(math.sqrt((bottom - top) * (right - left)) / _GRID_SIDE))
    pixels = background.in_box(box, window, movable)
    rows, columns = (-(-side // step) + 1 for side in pixels.shape)
    depths_m, weights, means_m = np.zeros((3, rows * columns))
    grid = window, step, columns
    depth_m = box_kernels.sample(scan.depth_m, box, *grid, pixels, depths_m, weights)
    step_m = 4 * step * scan.pixel_rad * depth_m + 3 * scan.noise_m(depth_m)
    radius = scan.pixel_rad * max(bottom - top, right - left) / 2
    queue = np.empty(rows * columns, np.int64)
    if not box_kernels.keep_object(depths_m, weights, columns, step_m, radius, means_m, queue):
        return None
    bounds_m = np.empty((2, columns * step), np.float32)
    box_kernels.fill(scan.depth_m, *grid, depths_m, step_m / 2, bounds_m, pixels)
    return pixels[top - window[0] : bottom - window[0], left - window[2] : right - window[2]]
