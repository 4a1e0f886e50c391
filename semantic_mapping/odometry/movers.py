"""What scan matching leaves out: classes that may move, and whatever does."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Frame, TrackedObject
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.range_image import SphericalGrid
from semantic_mapping.odometry.samples import Mask, Samples

_MARGIN_M = 0.2
_AGE_S = 0.5
_GRID, _RANGE_STEP, _SHAPE = SphericalGrid(math.pi / 64), 0.04, (128, 64, 128)
_STRIDES = _SHAPE[1] * _SHAPE[2], _SHAPE[2], 1
_NEIGHBOURS: Array = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1).T @ _STRIDES
_OUTLINE: Array = np.mgrid[-2:3, -1:2, -1:2].reshape(3, -1).T @ _STRIDES


@dataclass
class _MovablePixels:
    """A lazy mask: it looks up only the few pixels that are sampled."""

    is_movable: Array  # by class id
    class_ids: Array
    in_box: Array

    def __getitem__(self, where: Any) -> Array:
        return self.is_movable.take(self.class_ids[where], mode="clip") | self.in_box[where]


def movable_pixels(frame: Frame, boxes: list[Box2D] | None, catalog: ClassCatalog) -> Mask | None:
    """A mask of the pixels or points, or None if nothing can be movable."""
    is_movable = _is_movable(frame.class_names, catalog)
    boxes = [
        box
        for box in boxes or ()
        if box.scores and catalog[max(box.scores, key=box.scores.__getitem__)].movable
    ]
    if not is_movable.any() and not boxes:
        return None
    in_box = np.zeros(frame.class_ids.shape, bool)
    for box in boxes if frame.camera else ():
        left, top, right, bottom = (
            round(min(max(0.0, edge), 1e6)) for edge in (box.left, box.top, box.right, box.bottom)
        )
        in_box[top:bottom, left:right] = True
    return _MovablePixels(is_movable, frame.class_ids, in_box)


@lru_cache(16)
def _is_movable(class_names: tuple[str, ...], catalog: ClassCatalog) -> Array:
    """Indexed by class id. The last entry is for all higher ids."""
    return np.array([catalog[name].movable for name in class_names[:UNLABELLED]] + [False])


def without_movers(
    samples: Samples, odom_T_base: Array, movers: Sequence[TrackedObject], elapsed_s: float
) -> Samples:
    """Leave out an upright cylinder around each mover, which was tracked `elapsed_s` ago."""
    if not movers:
        return samples
    points, kept = _columns(odom_T_base, samples), np.ones(len(samples), bool)
    for mover in movers:
        x, y, z = points - (mover.centre_odom + mover.velocity_odom * elapsed_s)[:, None]
        is_beside = x * x + y * y > (math.hypot(*mover.size_m[:2]) / 2 + _MARGIN_M) ** 2
        kept &= is_beside | (np.abs(z) > mover.size_m[2] / 2 + _MARGIN_M)
    return samples if kept.all() else samples.subset(kept)


def _columns(a_T_base: Array, samples: Samples) -> Array:
    """The points in frame a, 3xN, as NumPy is several times faster along long rows."""
    return a_T_base[:3, :3] @ samples.points.T + a_T_base[:3, 3:]


class EarlierScans:
    """Keeps unlabelled walkers out of the map: a static surface was there half a second ago."""

    def __init__(self) -> None:
        self._scans: deque[_Sighting] = deque(maxlen=2)

    def confirmed(self, samples: Samples, map_T_base: Array, time_s: float) -> Samples:
        """The samples that an earlier scan of this sensor also measured, or had no view of."""
        points = _columns(map_T_base, samples)
        if not self._scans or time_s - self._scans[-1].time_s >= _AGE_S:
            origin = transform_points(map_T_base, samples.origin)
            self._scans.append(_Sighting(time_s, origin, points))
        earlier = self._scans[0]
        is_seen, has_changed = earlier.look_up(points)
        is_too_recent = 0 < time_s - earlier.time_s < _AGE_S
        left_out = is_seen if is_too_recent else has_changed
        return samples.subset(~left_out) if left_out.any() else samples


class _Sighting:
    """The occupied cells of a grid of azimuth, elevation and the logarithm of range.

    A `RangeImage` would not do: it keeps one range for each direction, and a surface is confirmed
    by any of them.
    """

    def __init__(self, time_s: float, origin: Array, points: Array) -> None:
        self.time_s, self._origin = time_s, origin
        cells = self._cells(points)
        self._seen = np.zeros(_SHAPE[0] * _SHAPE[1], bool)
        self._seen[cells // _SHAPE[2]] = True
        self._occupied = _around(cells, _NEIGHBOURS)

    def look_up(self, points: Array) -> tuple[Array, Array]:
        """Whether each was in view, and whether it is at or beside a surface that was not there.

        New cells are dilated, since a walker's outline touches cells that were occupied before.
        """
        cells = self._cells(points)
        is_seen = self._seen[cells // _SHAPE[2]]
        new = cells[is_seen & ~self._occupied[cells]]
        return is_seen, _around(new, _OUTLINE)[cells]

    def _cells(self, points: Array) -> Array:
        rows, columns, ranges_m = _GRID.project(points - self._origin[:, None])
        steps = (np.log1p(ranges_m) / _RANGE_STEP).astype(int)
        return np.ravel_multi_index((columns, rows, steps), _SHAPE, mode="clip")


def _around(cells: Array, steps: Array) -> Array:
    grid = np.zeros(math.prod(_SHAPE), bool)
    grid.put(np.add.outer(cells, steps), True, mode="wrap")
    return grid
