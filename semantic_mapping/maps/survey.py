"""Whether a saved map had seen a place to be empty, or had merely not looked there."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Observation, State
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import find_keys, point_keys, tops_of
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.objects import MapObject
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_route, voxel_blocks

_MISS_PROBABILITY = 0.5  # for each view; neighbouring views share their errors
_MOST_VIEWS = 40  # the nearest ones are tested for occlusion
_OVER_SUPPORT_M = 0.05  # a surface this little above an object's bottom is what it stands on
_FILLED_SHARE = 0.2  # of a footprint's columns


class Survey:
    """The views along a saved map's route, with its voxels as their occluders."""

    def __init__(self, sections: Mapping[str, State], settings: Settings) -> None:
        self._static = sections.get("static_map")
        self._size_m = float(self._static["voxel_size_m"]) if self._static else 1.0
        self._coverages, self._route = Coverages(settings.detector), np.zeros((0, 3))
        if state := sections.get("landmarks"):
            self._route = saved_landmarks(state).route_map
            self._coverages.load(state)

    @property
    def has_voxels(self) -> bool:
        return len(self._surfaces[0]) > 0

    def emptiness(self, thing: MapObject) -> float:
        """The probability that the object would be in the map, had it been there; 0 if it is."""
        filled, supported = self._footprint_shares(thing)
        if filled > _FILLED_SHARE:
            return 0.0
        if not (len(self._route) and self._coverages.all):  # the first release saved no views
            return supported
        # Its upper part, since a ray to the centre of a flat object grazes the floor.
        target = np.add(thing.position, (0, 0, thing.size[2] / 4))
        clear = sum(self._is_clear(origin, target) for origin in self._viewpoints(thing))
        return 1 - _MISS_PROBABILITY**clear

    def _viewpoints(self, thing: MapObject) -> Array:
        """The detectors' positions from which the object's centre was in the field of view."""
        headings = np.exp(1j * self._route[:, 2])
        ahead = (complex(*thing.position[:2]) - self._route[:, :2] @ [1, 1j]) / headings
        base_z_m = self._base_z_m(thing)
        up_m = np.full(len(ahead), thing.position[2] - base_z_m)
        points_base, origins = np.column_stack([ahead.real, ahead.imag, up_m]), []
        for coverage in self._coverages.all:
            mount = coverage.base_T_detector
            seen = coverage.visible(points_base, Observation(0, np.eye(4), [], None, mount))
            xy = self._route[seen, :2] @ [1, 1j] + headings[seen] * complex(*mount[:2, 3])
            origins.append(np.c_[xy.real, xy.imag, np.full(len(xy), base_z_m + mount[2, 3])])
        found = np.concatenate(origins)
        return found[np.argsort(np.linalg.norm(found - thing.position, axis=1))[:_MOST_VIEWS]]

    def _base_z_m(self, thing: MapObject) -> float:
        route = self._route_3d
        if not len(route):
            return 0.0
        return float(route[np.linalg.norm(route - thing.position, axis=1).argmin(), 2])

    def _is_clear(self, origin: Array, target: Array) -> bool:
        steps = int(2 * np.linalg.norm(target - origin) / self._size_m) + 2
        points = np.linspace(origin, target, steps)
        return not (self._tops_m(points) >= points[:, 2]).any()

    def _footprint_shares(self, thing: MapObject) -> tuple[float, float]:
        """The shares of its columns with a surface inside its box, and with one just under it."""
        size_m, half = self._size_m, np.divide(thing.size, 2)
        steps = size_m * np.arange(-(count := int(np.hypot(*half[:2]) / size_m)), count + 1)
        xy = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) + thing.position[:2]
        xy = xy[thing.distances_m(xy) <= -min(size_m / 2, *half[:2]) + 1e-9]
        bottom_m, top_m = thing.position[2] - half[2], thing.position[2] + half[2]
        heights_m = np.arange(bottom_m - size_m, top_m + size_m, size_m)
        points = np.c_[xy.repeat(len(heights_m), 0), np.tile(heights_m, len(xy))]
        tops_m = self._tops_m(points).reshape(len(xy), -1)
        is_inside = tops_m > bottom_m + _OVER_SUPPORT_M
        filled = (is_inside & (tops_m < top_m + _OVER_SUPPORT_M)).any(1)
        supported = (np.isfinite(tops_m) & ~is_inside).any(1)
        return float(filled.mean()), float((supported & ~filled).mean())

    def _tops_m(self, points: Array) -> Array:
        """The height of the surface in each point's voxel; -inf where there is no voxel."""
        keys, tops_m = self._surfaces
        found, rows = find_keys(keys, point_keys(points, self._size_m))
        return np.where(found, tops_m[rows], -np.inf) if len(keys) else np.full(len(rows), -np.inf)

    @cached_property
    def _route_3d(self) -> Array:
        return saved_route(self._static or {})

    @cached_property
    def _surfaces(self) -> tuple[Array, Array]:
        keys, tops_m = [np.zeros(0, np.int64)], [np.zeros(0, np.float32)]
        for block in voxel_blocks(self._static) if self._static else ():
            keys.append(point_keys(block.centres, self._size_m))
            over_m = np.nan_to_num(tops_of(block)).clip(max=self._size_m / 2)
            tops_m.append((block.centres[:, 2] + over_m).astype(np.float32))
        order = np.argsort(joined := np.concatenate(keys))
        return joined[order], np.concatenate(tops_m)[order]
