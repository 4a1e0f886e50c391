"""Evidence in voxels, kept in rigid submaps that move with loop closures."""

import math
from collections.abc import Iterable

import numpy as np

from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.pages import Page
from semantic_mapping.core.tiles import BASE_NS, SPAN, Tile
from semantic_mapping.core.voxels import groups
from semantic_mapping.friction.voxels import voxel_rows
from semantic_mapping.friction.voxels.submaps import Submaps
from semantic_mapping.friction.voxels.voxel_rows import as_rows, indices_of, voxel_keys
from semantic_mapping.friction.voxels.voxel_search import WIDEST, as_tile, rows_under_many

_LENGTH_VOXELS = 20  # a new submap starts when the input has moved this far,
_DURATION_S = 30.0  # or after this long
_UNMERGED_SUBMAPS = 16  # the newest submaps stay apart, since a loop closure may yet shift them
_RIM_VOXELS = 3  # a submap takes in ground this far beyond it, or each lap would leave slivers
_BASE_TILE_VOXELS = 128
_FARTHEST_VOXELS = 2**31 - WIDEST


class EvidenceGrid(Submaps):
    """Takes updates into its newest submap, and merges the older ones."""

    # Of the newest submap: its first update's place, stamp and voxel, and its rows' keys.
    _first_centre: list[float] | None = None
    _anchor_ns: int
    _origin: Array
    _keys: Array

    def add(self, stamp_ns: int, now_s: float, points_odom: Array, values: Array) -> int:
        """One update for each voxel that holds a point. Returns how many points were too far."""
        centre = (points_odom[0] if len(points_odom) == 1 else _centre(points_odom)).tolist()
        if max(map(abs, centre)) >= _FARTHEST_VOXELS * self.voxel_m:
            return len(points_odom)
        if is_new := self._needs_submap(stamp_ns, centre):
            self._merge_oldest_unmerged(now_s, values.shape[1])
            self._first_centre, self._anchor_ns = centre, stamp_ns
            self._origin = indices_of(np.array([centre]), self.voxel_m)[0]
        count, reach_m = len(points_odom), (WIDEST // 2 - 2) * self.voxel_m
        offsets_m = np.abs(
            np.subtract(points_odom.T, self._origin[:, None] * self.voxel_m, order="C")
        )
        if offsets_m.max() >= reach_m:
            near = offsets_m.max(0) < reach_m
            points_odom, values = points_odom[near], values[near]
            if not near.any():
                self._first_centre = None
                return count
        news = as_rows(self._anchor_ns, now_s, points_odom, values, self.voxel_m)
        keys = voxel_keys(news["cell"], self._origin)
        if len(keys) > 1 and not (keys[1:] > keys[:-1]).all():
            keys, chosen = np.unique(keys, return_index=True)
            news = news.take(chosen)
        if is_new:
            self._keys = keys
            self.extend([as_tile(news)])
        else:
            self._update_newest(news, keys, now_s)
        return count - len(points_odom)

    def set_base(self, blocks: Iterable[tuple[Array, Array]], time_s: float) -> int:
        """Use a saved grid's centres and values as the base. Returns how many were too far."""
        own = self.remove(np.arange(len(self.tiles)))
        self.base_time_s, too_far = time_s, 0
        for centres, values in blocks:
            near = np.flatnonzero((np.abs(centres) < _FARTHEST_VOXELS * self.voxel_m).all(1))
            too_far += len(centres) - len(near)
            near = near[voxel_rows.by_voxel(centres[near], self.voxel_m)[0]]
            rows = as_rows(BASE_NS, 0.0, centres[near], values[near], self.voxel_m)
            squares = groups(rows["cell"][:, :2] // _BASE_TILE_VOXELS)
            self.extend([as_tile(rows.take(indices)) for _, indices in squares])
        self.extend([tile for tile in own if not _is_base(tile)])
        self._first_centre = None
        return too_far

    def limit_base_age(self, now_s: float) -> None:
        """Cap the loaded map's age at one time constant, in case it was saved on another clock."""
        if self.fade_per_s:
            self.base_time_s = max(self.base_time_s, now_s - 1 / self.fade_per_s)

    def _needs_submap(self, stamp_ns: int, centre_odom: list[float]) -> bool:
        if self._first_centre is None:
            return True
        age_s = abs(stamp_ns - self._anchor_ns) / 1e9
        # Input that hops between two wheels or cameras must not start a submap each time.
        length_voxels = _LENGTH_VOXELS if age_s >= 1 else 50 * _LENGTH_VOXELS
        moved = math.dist(centre_odom, self._first_centre) > length_voxels * self.voxel_m
        return moved or age_s > _DURATION_S

    def _update_newest(self, news: Array, new_keys: Array, now_s: float) -> None:
        """Add the updates. A voxel's old evidence first fades by its age, and by 1 / memory."""
        rows, keys = self.rows(-1, voxel_rows.width_of(news.dtype)), self._keys
        places = keys.searchsorted(new_keys)
        is_known = keys.take(places, mode="clip") == new_keys
        known = is_known.nonzero()[0]
        if len(known):
            old, updated = rows.take(places[known]), news.take(known)
            kept = self.fading(old, now_s) * (1 - 1 / self.memory)
            updated["values"] += old["values"] * kept.astype(np.float32)[:, None]
            rows.put(places[known], updated)
        if len(known) == len(news):
            self.replace(-1, self.tiles[-1]._replace(page=Page(rows)))
            return
        keys = np.concatenate([keys, new_keys[~is_known]])
        order = keys.argsort(kind="stable")
        rows = voxel_rows.concatenated([rows, news.compress(~is_known)], rows["values"].shape[1])
        self._keys = keys[order]
        self.replace(-1, as_tile(rows.take(order)))

    def _merge_oldest_unmerged(self, now_s: float, width: int) -> None:
        """Hand a submap's evidence to this run's older ones, wherever their bounds reach.

        It keeps only the ground beyond them. So the number of submaps and of rows follows the
        ground covered and not the laps, and no evidence is resampled twice.
        """
        newer = len(self.tiles) - _UNMERGED_SUBMAPS
        if newer < 0 or _is_base(self.tiles[newer]):
            return
        rim_m = np.array([[-1], [1]]) * _RIM_VOXELS * self.voxel_m
        older = self.overlapping(*self.boxes[newer, :, :2] + rim_m)
        older = older[(older < newer) & (self.facts[older, 1] != BASE_NS)].tolist()
        rows = self.rows(newer, width)
        left = np.ones(len(rows), bool)
        for index in older:
            left[self._update_from(index, newer, rows, now_s)] = False
        rows = rows.compress(left)
        for index in older:
            rows = self._take_over(index, rows, now_s) if len(rows) else rows
        if not len(rows):
            self.remove(np.array([newer]))
        elif len(rows) < len(left):
            self.replace(newer, as_tile(rows))

    def _update_from(self, index: int, newer: int, news: Array, now_s: float) -> Array:
        """Lay a newer submap's rows over a submap's own. Returns which of the newer were used."""
        rows = self.rows(index, voxel_rows.width_of(news.dtype))
        centres = self.centres_map(rows)
        order, reaches_m = centres[:, 0].argsort(), np.full(len(rows), self.reach_m)
        batches = list(rows_under_many(self, newer, news, centres[order].T.copy(), reaches_m, 0))
        for points, found in reversed(batches):
            points = order[points]
            values = self.faded(news.take(found), now_s), self.faded(rows.take(points), now_s)
            rows["values"][points] = voxel_rows.over(*values, self.memory)
            rows["time_s"][points] = now_s
        used = np.concatenate([order[:0], *(found for _, found in batches)])
        if len(used):
            self.replace(index, self.tiles[index]._replace(page=Page(rows)))
        return used

    def _take_over(self, index: int, rows: Array, now_s: float) -> Array:
        """Put the rows that lie within a submap's bounds into it. Returns the others."""
        anchor_ns, low, high = int(self.facts[index, 1]), *self.facts[index, 2:].reshape(2, 3)
        points = transform_points(invert(self.corrections.at(anchor_ns)), self.centres_map(rows))
        cells, spare = (
            indices_of(points, self.voxel_m),
            (_RIM_VOXELS, _RIM_VOXELS, self.reach_m / self.voxel_m),
        )
        inside = ((cells >= low - spare) & (cells <= high + spare)).all(1)
        if inside.any():
            own = self.rows(index, voxel_rows.width_of(rows.dtype))
            centres, values = voxel_rows.sum_by_voxel(
                np.concatenate([voxel_rows.centres_of(own, self.voxel_m), points[inside]]),
                np.concatenate([self.faded(own, now_s), self.faded(rows.compress(inside), now_s)]),
                self.voxel_m,
                self.memory,
            )
            self.replace(index, as_tile(as_rows(anchor_ns, now_s, centres, values, self.voxel_m)))
        return rows.compress(~inside)


def _is_base(tile: Tile) -> bool:
    return bool(SPAN.unpack(tile.spans)[0] == BASE_NS)


def _centre(points: Array) -> Array:
    """The median of a sample: quick, and not moved by a stray point."""
    sample = np.sort(points[:: len(points) // 256 + 1], axis=0)
    return sample[len(sample) // 2]
