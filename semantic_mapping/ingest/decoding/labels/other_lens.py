"""Images of the colour lens, laid onto depth that is not registered to it."""

from dataclasses import replace

import cv2
import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Camera
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.image_kernels import find_in_other_view
from semantic_mapping.ingest.decoding.labels.views import ImageLabels

_BOX_GRID_PX = 160  # boxes are fitted on at most this many columns
_SLOPE_PX = 8  # the base line over which a plane's slope is measured
_ON_PLANE = 0.03  # of the depth


class OtherLens:
    """For each pixel of one depth image, the pixel of another camera that shows its surface."""

    def __init__(self, depth_m: Array, own: Camera, other: Camera, other_T_own: Array) -> None:
        self._pixels = np.empty((*depth_m.shape, 2), np.int16)  # column and row; -1 for none
        nearest_m = np.full((other.height, other.width), np.inf, np.float32)
        lenses = np.array([(x.fx, x.fy, x.cx, x.cy) for x in (own, other)], float)
        find_in_other_view(depth_m, lenses, other_T_own.copy(), nearest_m, self._pixels)
        self._other, self._depth_m = other, depth_m
        self.is_seen = self._pixels[..., 0] >= 0

    def image(self, image: Array, outside: int = 0) -> Array:
        size = self._other.width, self._other.height
        if image.shape[1::-1] != size:
            image = cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
        return cv2.remap(image, self._pixels, None, cv2.INTER_NEAREST, borderValue=outside)

    def labels(self, labels: ImageLabels, are_things: Array) -> ImageLabels:
        """`are_things` says, by class id, which classes have instances."""
        boxes = labels.boxes and [box for box in map(self._box, labels.boxes) if box]
        classes = self.image(labels.class_ids, UNLABELLED)
        if labels.boxes is None and labels.labelled:
            self._extend_planes(classes, are_things)
        return ImageLabels(classes, self.image(labels.instance_ids), boxes, labels.labelled)

    def _extend_planes(self, classes: Array, are_things: Array) -> None:
        """A floor or a wall keeps its class, in place, where it runs out of a narrower view.

        On a plane, inverse depth is linear along each row and each column of the image.
        """
        with np.errstate(divide="ignore"):
            inverse_depth = 1 / self._depth_m
        for turns in 0, 2, 1, 3:  # each side in turn is the left one
            ids, seen = np.rot90(classes, turns), np.rot90(self.is_seen, turns)
            inverse = np.rot90(inverse_depth, turns)
            shares = seen[::4].mean(0)
            edge = int(np.argmax(shares >= 0.9 * shares.max()))
            inner = edge + _SLOPE_PX
            if not edge or inner >= len(shares):
                continue
            own = ids[:, edge, None]
            is_structure = (own == ids[:, inner, None]) & ~are_things.take(own, mode="clip")
            with np.errstate(invalid="ignore"):
                slope = (inverse[:, edge, None] - inverse[:, inner, None]) / _SLOPE_PX
                expected = inverse[:, edge, None] + slope * np.arange(edge, 0, -1, dtype="f4")
                is_on_plane = np.abs(inverse[:, :edge] - expected) < _ON_PLANE * expected
            is_open = (ids[:, :edge] == UNLABELLED) & ~seen[:, :edge]
            np.copyto(ids[:, :edge], own, where=is_structure & is_on_plane & is_open)

    def _box(self, box: Box2D) -> Box2D | None:
        step = -(-self._pixels.shape[1] // _BOX_GRID_PX)
        u, v = np.moveaxis(self._pixels[::step, ::step] + 0.5, 2, 0)
        is_inside = (u >= max(box.left, 0)) & (u <= box.right) & (v >= box.top) & (v <= box.bottom)
        rows, columns = np.flatnonzero(is_inside.any(1)), np.flatnonzero(is_inside.any(0))
        if not len(rows):
            return None
        left, top, right, bottom = (
            float(step * x) for x in (columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)
        )
        return replace(box, left=left, top=top, right=right, bottom=bottom)
