"""From a query-based model's raw output to boxes or segments.

The processors' own post-processing differs by model and by task. It keeps only the best class, and
its panoptic form gives an instance model's background to the nearest object.
"""

from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from semantic_mapping.core.datatypes import Box2D
from semantic_mapping.core.geometry import Array

_LEAST_KEPT_SCORE = 0.01
_SAME_BOX_IOU = 0.5


def class_probabilities(logits: Any, class_count: int) -> Any:
    """Queries x classes. A model with a no-object logit uses a softmax, and the others sigmoids."""
    return logits.softmax(-1)[:, :-1] if logits.shape[-1] > class_count else logits.sigmoid()


def boxes_of(
    scores: Array, boxes: Array, names: Mapping[int, str], scale_px: Array, size_px: Array
) -> list[Box2D]:
    """`boxes` are centres and sizes, as shares of `scale_px`; they are cut to `size_px`."""
    corners = np.c_[boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2]
    corners = (corners * np.tile(scale_px, 2)).clip(0, np.tile(size_px, 2))
    found = []
    for row, (left, top, right, bottom) in zip(scores, corners.tolist(), strict=True):
        kept = np.flatnonzero(row >= min(_LEAST_KEPT_SCORE, row.max()))
        rising = sorted(kept.tolist(), key=row.__getitem__)  # of two synonyms, the best stays
        found.append(Box2D(left, top, right, bottom, {names[i]: float(row[i]) for i in rising}))
    return found


def without_repeats(boxes: list[Box2D]) -> list[Box2D]:
    """Non-maximum suppression, for a model that has a query for each patch of the image."""
    rectangles = [(x.left, x.top, x.right - x.left, x.bottom - x.top) for x in boxes]
    kept = cv2.dnn.NMSBoxes(rectangles, [max(x.scores.values()) for x in boxes], 0, _SAME_BOX_IOU)
    return [boxes[i] for i in np.ravel(kept).astype(int)]


def owners(scores: Array, masks: Array) -> Array:
    """For each pixel, the query of highest score * mask probability; -1 outside all masks."""
    if not len(scores):
        return np.full(masks.shape[1:], -1)
    claims = np.where(masks > 0.5, scores[:, None, None] * masks, 0)
    return np.where(claims.any(0), claims.argmax(0), -1)
