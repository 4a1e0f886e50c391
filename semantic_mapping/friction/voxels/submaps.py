"""Reading the evidence in a list of rigid submaps, each of which is one tile."""

import math
from collections.abc import Iterator

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.pages import Paged
from semantic_mapping.core.tiles import BASE_NS, Tiles
from semantic_mapping.friction.voxels import voxel_rows
from semantic_mapping.friction.voxels.voxel_search import (
    as_tile,
    rows_under,
    rows_under_many,
    rows_under_one,
    tiles_near,
)

SQUARE_VOXELS = 128  # the whole map is gone through in squares of this side

_CHUNK = 4096  # points at once, which bounds a query's memory
_POINTS_A_TILE, _ROWS_A_POINT = 100, 16
_FADED_COUNT = 0.01

Square = tuple[int, int]


class Submaps(Tiles):
    """A row of values for each voxel: column 0 counts the updates, which fade with newer ones.

    The loaded map comes first, in `map`. The others are in `odom`, oldest first, and each is
    anchored at the stamp of its first update. A place may lie in several.
    """

    def __init__(
        self, voxel_m: float, reach_m: float, memory: float, fade_per_s: float, memory_bytes: int
    ) -> None:
        super().__init__(voxel_m, memory_bytes)
        self.reach_m, self.memory, self.fade_per_s = reach_m, memory, fade_per_s
        self.base_time_s = 0.0  # stands for the `time_s` of all the loaded map's rows

    def gather(
        self, points_map: Array, now_s: float, width: int, ring: int, reach_m: Array | None = None
    ) -> Array:
        """The values at each point, or else the mean within `ring` (0 or 1) voxels; or zeros.

        Newer submaps lie `over` older ones, as if all their updates had gone into one voxel.
        """
        sums = np.zeros((len(points_map), width), np.float32)
        if len(points_map) == 1:
            reach = self.reach_m if reach_m is None else float(reach_m[0])
            self._gather_one(points_map[0].tolist(), reach, now_s, ring, sums[0])
            return sums.astype(float)
        reach_m = np.full(len(points_map), self.reach_m) if reach_m is None else reach_m
        left = points_map[:, 0].argsort(kind="stable")
        for radius in range(ring + 1):
            points = points_map.take(left, 0)
            if not len(left) or not len(near := tiles_near(self, points)):
                break
            add = self._dense if self._is_dense(len(left), near) else self._scattered
            counts = np.zeros(len(points_map), np.float32)
            for which, values in add(points, reach_m.take(left), radius, width, near, now_s):
                which = left.take(which)
                newer = sums.take(which, 0)
                voxel_rows.put(
                    sums,
                    which,
                    newer + values if radius else voxel_rows.over(newer, values, self.memory),
                )
                counts[which] += 1
            if radius:
                found = counts.nonzero()[0]
                sums[found] /= counts[found, None]
            left = left[counts.take(left) == 0]
        return sums.astype(float)

    def _is_dense(self, points: int, near: Array) -> bool:
        """Whether it pays to go through the tiles one by one, and to read each whole."""
        counts = (self.tiles[index].page.count for index in near)
        return points > _POINTS_A_TILE * len(near) and points * _ROWS_A_POINT > sum(counts)

    def _dense(
        self, points_map: Array, reach_m: Array, ring: int, width: int, near: Array, now_s: float
    ) -> Iterator[tuple[Array, Array]]:
        """Batches of points and the values under them, newest first, with no point twice in one."""
        points_map = points_map.T.copy()
        for index in near[::-1].tolist():
            rows = self.rows(index, width)
            values = self.faded(rows, now_s)
            for points, found in rows_under_many(self, index, rows, points_map, reach_m, ring):
                yield points, values.take(found, 0)

    def _scattered(
        self, points_map: Array, reach_m: Array, ring: int, width: int, near: Array, now_s: float
    ) -> Iterator[tuple[Array, Array]]:
        """As `_dense`, for points that are spread thinly over many tiles."""
        for start in range(0, len(points_map), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            rows, points, found = rows_under(
                self, points_map[chunk], reach_m[chunk], ring, width, near
            )
            order = points.astype(np.uint16).argsort(kind="stable")[::-1]
            points, values = points.take(order), self.faded(rows.take(found.take(order)), now_s)
            batch = np.flatnonzero(np.diff(points, prepend=-1))
            goes_on = np.append(points[1:] == points[:-1], False)
            while len(batch):
                yield start + points.take(batch), values.take(batch, 0)
                batch = batch[goes_on.take(batch)] + 1

    def _gather_one(
        self, point_map: list[float], reach_m: float, now_s: float, ring: int, sums: Array
    ) -> None:
        """As `gather`, row by row."""
        for radius in range(ring + 1):
            weight, count = 1.0, 0
            for row in rows_under_one(self, point_map, reach_m, radius):
                time_s = self.base_time_s if row[0] == BASE_NS else row[1]
                share = weight * math.exp(self.fade_per_s * min(time_s - now_s, 0))
                sums[: len(row) - 6] += [share * value for value in row[6:]]
                weight = 1.0 if radius else max(weight - share * row[6] / self.memory, 0.0)
                count += 1
            if count:
                sums /= count if radius else 1
                return

    def fading(self, rows: Array, now_s: float) -> Array:
        """The share of each row's values that is left by now."""
        times_s = np.where(rows["stamp_ns"] == BASE_NS, self.base_time_s, rows["time_s"])
        return np.exp(self.fade_per_s * np.minimum(times_s - now_s, 0))

    def faded(self, rows: Array, now_s: float) -> Array:
        return rows["values"] * self.fading(rows, now_s).astype(np.float32)[:, None]

    def rows(self, index: int, width: int) -> Array:
        """A copy of a submap's rows."""
        page = self.tiles[index].page
        return voxel_rows.joined([page.read(0, page.count)], page.dtype, width)

    def centres_map(self, rows: Array) -> Array:
        """The centres in `map` of rows from one submap."""
        centres = voxel_rows.centres_of(rows, self.voxel_m)
        return transform_points(self.poses(rows["stamp_ns"][:1])[0], centres)

    def to_map(self, stamp_ns: int, points_odom: Array) -> Array:
        return transform_points(self.corrections.at(stamp_ns), points_odom)

    def own_squares(self) -> set[Square]:
        return self.squares(SQUARE_VOXELS, self.centres_map)

    def in_square(self, square: Square, now_s: float, width: int) -> tuple[Array, Array]:
        """The centres and values of the rows there, oldest first."""
        low = np.array(square) * SQUARE_VOXELS
        box = (low - 1) * self.voxel_m, (low + SQUARE_VOXELS + 1) * self.voxel_m
        centres, values = [np.zeros((0, 3))], [np.zeros((0, width), np.float32)]
        for index in self.overlapping(*box).tolist():
            rows = self.rows(index, width)
            placed = self.centres_map(rows)
            x, y = np.floor(placed[:, :2] / self.voxel_m).T - low[:, None]
            inside = (x >= 0) & (x < SQUARE_VOXELS) & (y >= 0) & (y < SQUARE_VOXELS)
            centres.append(placed.compress(inside, 0))
            values.append(self.faded(rows.compress(inside), now_s))
        return np.concatenate(centres), np.concatenate(values)

    def flattened(self, now_s: float, width: int) -> Iterator[tuple[Array, Array]]:
        """Centres and values on one grid in `map`, square by square, without what has faded."""
        for square in sorted(self.own_squares()) or [(0, 0)]:
            rows = self.in_square(square, now_s, width)
            centres, values = voxel_rows.sum_by_voxel(*rows, self.voxel_m, self.memory)
            kept = values[:, 0] >= _FADED_COUNT
            yield centres[kept], values[kept]

    def restore(self, paged: Paged, base_time_s: float) -> None:
        """Take a checkpoint's pages as they are, so that the next one need not save them again."""
        self.base_time_s = base_time_s
        self.extend([as_tile(page.rows())._replace(page=page) for page in paged.pages])
