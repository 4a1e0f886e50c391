"""Label images that were resized with interpolation, which puts false ids along each edge."""

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array

_LINES = 48  # the number of rows, and of columns, that are sampled
_MIN_CROSSINGS = 6


def blend_width_px(image: Array) -> int | None:
    """How wide the blended edges are; 0 if edges are sharp, and None if the image cannot tell.

    A thin object between two regions may have an id between theirs, but only interpolation causes
    that for most pairs of regions.
    """
    thin_px = max(3, max(image.shape) // 100)
    low, high, width_px, between = np.hstack([_crossings(x, thin_px) for x in (image, image.T)])
    is_blended = ~np.isnan(between)
    _, pair, counts = np.unique(low + 1j * high, return_inverse=True, return_counts=True)
    is_common = counts >= _MIN_CROSSINGS
    if not is_common.any():
        return None
    shares = np.bincount(pair, is_blended)[is_common] / counts[is_common]
    if np.mean(shares >= 0.2) < 0.6:
        return 0
    if len(np.unique(between[is_blended])) < 2:
        return None
    return int(np.percentile(width_px[is_blended], 75))


def sharpen(image: Array, width_px: int) -> Array:
    """Give each pixel near an edge the id of the nearest uniform square wider than the blend."""
    values = np.ascontiguousarray(image, image.dtype if image.dtype in ("u1", "u2") else float)
    square = np.ones(((width_px + 1) // 2 * 2 + 1,) * 2, np.uint8)
    is_edge = cv2.erode(values, square) != cv2.dilate(values, square)
    if is_edge.all():
        return image
    _, nearest = cv2.distanceTransformWithLabels(
        is_edge.view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return image[~is_edge][nearest - 1]  # OpenCV numbers the zeros in row order, from 1


def _crossings(image: Array, thin_px: int) -> Array:
    """The transitions between wide regions along sampled rows, where their ids are not adjacent.

    Returns, for each: the lower id, the higher id, the transition's width, and an id in the
    transition that lies between the two, or NaN.
    """
    lines = image[:: max(1, len(image) // _LINES)].copy()
    lines[1::2] = lines[1::2, ::-1].copy()  # back and forth, so that rows join without a step
    flat = lines.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    ids, lengths = flat[starts].astype(float), np.diff(starts, append=flat.size)
    wide = np.flatnonzero(lengths > thin_px)
    if len(wide) < 2:
        return np.zeros((4, 0))
    before, after = wide[:-1], wide[1:]
    low, high = np.minimum(ids[before], ids[after]), np.maximum(ids[before], ids[after])
    width_px = starts[after] - starts[before] - lengths[before]
    step, inner = np.repeat(np.arange(len(before)), after - before), ids[wide[0] : wide[-1]]
    is_between = (inner > low[step]) & (inner < high[step])
    between = np.full(len(before), np.nan)
    between[step[is_between]] = inner[is_between]
    has_room = (high - low >= 2) | (image.dtype.kind == "f") & (high > low)
    return np.array([low, high, width_px, between])[:, has_room]
