"""Instances for a network that gives only classes: connected components, seen from above."""

import cv2
import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.scan import LabelledScan, run_ends

# Points this far apart are neighbours. Measurements thin out with range, so cells grow with it.
_CELL_M = 0.25
_CELL_GROWTH = 0.04
_MIN_POINTS = 8
_FRAGMENT = 0.25  # a blob with less surface than this share of the one it touches is part of it


def label_components(scan: LabelledScan, movable: Array) -> bool:
    """Give each blob of a class that `movable` marks a negative label; False if there is none."""
    flat, used = scan.classes.ravel(), 0
    if flat.min(initial=UNLABELLED) == UNLABELLED:
        return False
    shown = flat[run_ends(flat)]
    for class_id in sorted(set(shown[movable[shown]].tolist())):
        own = np.flatnonzero(flat == class_id)
        depths_m = scan.depth_m.ravel()[own]
        ranged = ((depths_m > 0) & (depths_m < np.inf)) | (scan.camera is None)
        if not ranged.any():
            continue
        top_view, cells = _top_view(scan, own[ranged])
        blobs = np.zeros(len(own), np.int32)
        blobs[ranged] = cv2.connectedComponents(top_view)[1][cells]
        if scan.camera:
            regions = _image_regions(own, scan.camera.width)
            blobs = _without_fragments(blobs, regions, np.where(ranged, depths_m, 0))
        else:
            blobs = _merge_lidar_fragments(blobs, top_view, cells, depths_m)
        large = (blobs > 0) & (np.bincount(blobs)[blobs] >= _MIN_POINTS)
        scan.labels.ravel()[own] = -(used + blobs) * large
        used += int(blobs.max())
    return used > 0


def _top_view(scan: LabelledScan, pixels: Array) -> tuple[Array, tuple[Array, Array]]:
    """An image of the points from above, and each one's place in it."""
    points = scan.points(pixels)
    x, y = ((points[:, axis] - scan.origin[axis]).astype(np.float32) for axis in range(2))
    range_m = np.sqrt(x * x + y * y) + 1e-6
    squeeze = np.log1p(range_m * (_CELL_GROWTH / _CELL_M)) / (_CELL_GROWTH * range_m)
    x, y = x * squeeze, y * squeeze
    i, j = (x - x.min()).astype(np.int32), (y - y.min()).astype(np.int32)
    top_view = np.zeros((i.max() + 1, j.max() + 1), np.uint8)
    top_view[i, j] = 1
    return top_view, (i, j)


def _merge_lidar_fragments(
    blobs: Array, top_view: Array, cells: tuple[Array, Array], ranges_m: Array
) -> Array:
    """A LiDAR's rings fall apart on a roof or a side; the pieces join the nearest whole blob."""
    regions = cv2.connectedComponents(cv2.dilate(top_view, np.ones((5, 5))))[1][cells]
    whole = _without_fragments(blobs, regions, ranges_m) == blobs
    owners = np.zeros(top_view.shape, np.int32)
    owners[cells[0][whole], cells[1][whole]] = blobs[whole]
    _, nearest = cv2.distanceTransformWithLabels(
        (owners == 0).view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return owners[owners > 0][nearest[cells] - 1]  # OpenCV numbers the zeros in row order, from 1


def _image_regions(pixels: Array, width: int) -> Array:
    pixels = pixels - pixels[0] // width * width
    image = np.zeros((pixels[-1] // width + 1, width), np.uint8)
    image.ravel()[pixels] = 1
    return cv2.connectedComponents(image)[1].ravel()[pixels]


def _without_fragments(blobs: Array, region: Array, depths_m: Array) -> Array:
    """Mask bleed and pixels without depth join the main blob of their region."""
    count, kinds = int(region.max()) + 1, int(blobs.max()) + 1
    areas = np.bincount(region * kinds + blobs, depths_m**2, count * kinds).reshape(count, kinds)
    whole = areas > _FRAGMENT * areas.max(1, keepdims=True)
    return np.where(whole, np.arange(kinds), areas.argmax(1)[:, None])[region, blobs]
