"""The global voxel map: the particle map's static voxels, in submaps placed in `map`."""

import copy
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Corrections, State, Voxels
from semantic_mapping.core.evidence import add_to
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.pages import Paged, PagedState, in_memory
from semantic_mapping.core.problems import Problems
from semantic_mapping.core.tiles import (
    BASE_NS,
    NO_CORRECTIONS,
    changed_since_ns,
    corrections_state,
    is_checkpoint,
    saved_corrections,
)
from semantic_mapping.core.voxels import cells_of, evidence_of, select
from semantic_mapping.settings import Settings
from semantic_mapping.static_map import store
from semantic_mapping.static_map.anchors import Anchors
from semantic_mapping.static_map.checkpoint import baked, named_voxels
from semantic_mapping.static_map.passage import Passage
from semantic_mapping.static_map.revisit import Revisit, settle
from semantic_mapping.static_map.saved import (
    free_blocks,
    resized,
    saved_ground,
    saved_route,
    saved_voxels,
    voxel_blocks,
)
from semantic_mapping.static_map.scene import LocalMap, Scene
from semantic_mapping.static_map.store import KEPT, FirstSeen, VoxelTiles

_SUBMAP_NS = 2 * 10**9  # a submap spans this long at most,
_SUBMAP_TRAVEL = 1 / 4  # and this share of the window's width
_REALIGNED_M = 0.5  # what a smaller error has erased was measured anew beside it


class StaticMap:
    """Stores the voxels that leave the window, and updates them on a revisit."""

    def __init__(self, settings: Settings) -> None:
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self.revision = 0  # goes up when stored voxels have moved or been loaded
        self.submaps = 0  # how many have ended; the stored voxels change with each
        self.sensor_odom, self.base_odom = np.zeros((2, 3))
        self._voxel_m = settings.occupancy.voxel_size_m
        self._window_m = settings.occupancy.window_m
        self._store = VoxelTiles(self._voxel_m, self._window_m / 4)
        self._passage = Passage(self._voxel_m, self._store.tile_m)
        self._revised_with = self._store.corrections
        self._stamp_ns = 0
        self._departed: list[Array] = []
        self._base_names: tuple[str, ...] = ()
        self._resumed_names: tuple[str, ...] = ()  # class names, until the next frame brings them
        self._catalog, self._saved_ground = ClassCatalog(settings.classes), set[str]()
        self._anchors = Anchors()
        self._first_seen = FirstSeen()
        self._lost_ns: int | None = None
        self._revisit: Revisit | None = None

    @property
    def map_T_odom(self) -> Array:
        return self._store.corrections.map_T_odom[-1]

    @property
    def is_lost(self) -> bool:
        """While the robot is lost, its window has no pose in `map`; nothing is added or erased."""
        return self._lost_ns is not None

    def update(self, stamp_ns: int, particle_map: LocalMap, odom_T_sensor: Array) -> None:
        """Call after each of the particle map's updates."""
        self._follow_loss(particle_map)
        self._stamp_ns, self.sensor_odom = stamp_ns, odom_T_sensor[:3, 3].copy()
        self.base_odom = particle_map.base_odom
        if self.is_lost:
            particle_map.take_departed()
            return
        self._passage.drive(stamp_ns, self.base_odom)
        self._revisit = self._revisit or Revisit(self._store, self.window_map(), particle_map)
        self._revisit.look()
        if not self._anchors:
            self._anchors.add(stamp_ns, self.sensor_odom)
        last_ns, last_odom = self._anchors.stamps_ns[-1], self._anchors.places_odom[-1]
        travelled = math.dist(last_odom, self.sensor_odom) / self._window_m
        if stamp_ns - last_ns >= _SUBMAP_NS or travelled >= _SUBMAP_TRAVEL:
            self._collect(particle_map)
            local, keys = self._local(particle_map)
            self._settle(keys)
            self._first_seen.remember(local, keys)
            self.submaps += 1
            if self._passage.is_due(self._stamp_ns, self.sensor_odom):
                self._renew_free_space(particle_map)
            self._anchors.add(stamp_ns, self.sensor_odom)

    def correct(self, corrections: Corrections) -> None:
        """Move the submaps with the smoothed trajectory."""
        if not np.isfinite(corrections.map_T_odom).all():
            self._problems.drop("non_finite_correction")
            return
        since_ns = changed_since_ns(self._store.corrections, corrections)
        for tiles in self._stores().values():
            tiles.correct(corrections, since_ns)
        shift_m = self._anchors.shift_m(self._revised_with, corrections, self._window_m / 2)
        if shift_m > self._voxel_m:
            self._revised_with, self.revision, self._revisit = corrections, self.revision + 1, None
            if shift_m > _REALIGNED_M:
                self._store.show_all()  # this visit's statuses were decided with the old alignment

    def erase(self, particle_map: LocalMap, box_map: Array) -> None:
        """Forget the voxels in a box (low and high corner), until they are measured again."""

        def is_inside(points_map: Array) -> Array:
            return np.asarray(((points_map >= box_map[0]) & (points_map <= box_map[1])).all(1))

        if not self.is_lost:
            self._collect(particle_map)
            self._settle(self._local(particle_map)[1])
            particle_map.erase(lambda x: is_inside(transform_points(self.map_T_odom, x)))
        records = self._store.read(near := self._store.overlapping(*box_map[:, :2]))
        self._store.rewrite(near, records, ~is_inside(self._store.place(records)))
        self.revision, self._revisit = self.revision + 1, None

    def voxels(self, particle_map: LocalMap) -> Voxels:
        """The whole map, on the lattice of `map`."""
        return saved_voxels(baked(self.checkpoint(particle_map) | {"free_tiles": Paged()}))

    def squares(self) -> list[Array]:
        """Rectangles of `map` (low and high corner) that cover the map, for `scene`."""
        side = round(self._window_m / self._voxel_m)
        found = set().union(*(each.squares(side, each.place) for each in self._stores().values()))
        (x0, y0), (x1, y1) = cells_of(self.window_map(), self._voxel_m) // side
        found |= set(itertools.product(range(x0, x1 + 1), range(y0, y1 + 1)))
        return [np.add.outer((0, 1), square) * side * self._voxel_m for square in sorted(found)]

    def window_map(self) -> Array:
        """The low and the high corner of the rectangle in `map` around the particle map."""
        sensor_xy = transform_points(self.map_T_odom, self.sensor_odom)[:2]
        reach_m = np.abs(self.map_T_odom[:2, :2]).sum(1) * self._window_m / 2 + self._voxel_m
        return np.array([sensor_xy - reach_m, sensor_xy + reach_m])

    def scene(self, particle_map: LocalMap, box_map: Array | None = None) -> Scene:
        """All that is static in and around a rectangle of `map`, or everywhere; seams stay open."""
        self._collect(particle_map)
        voxels = particle_map.lasting_voxels()
        free = (
            store.join([])
            if self.is_lost
            else self._passage.fresh(self._submap_ns, particle_map)[0]
        )
        return self._scene(self._stamped(voxels)[0], free, voxels.class_names, box_map)

    def stored_scene(self, names: tuple[str, ...]) -> Scene:
        """What the particle map lacks in and around its window; `names` are this run's classes."""
        return self._scene(store.join([]), store.join([]), names, self.window_map())

    def state(self, particle_map: LocalMap) -> State:
        return in_memory(baked(self.checkpoint(particle_map)))

    def checkpoint(self, particle_map: LocalMap) -> PagedState:
        """The map as it is now. It costs what the window holds: other tiles are shared."""
        self._follow_loss(particle_map)
        voxels = particle_map.lasting_voxels()
        local, keys = self._stamped(voxels)
        if not self.is_lost:
            self._collect(particle_map)
            add_to(local["evidence"], *self._settle(keys))
            self._renew_free_space(particle_map)
        stores = copy.deepcopy(self._stores())
        stores["voxel_tiles"].add_apart(local)
        stores["free_tiles"].add_apart(self._passage.local)
        names = voxels.class_names or self._resumed_names
        ground = self._saved_ground | {name for name in names if self._catalog[name].ground}
        return {
            **{name: tiles.paged() for name, tiles in stores.items()},
            **corrections_state(self._store.corrections),
            "voxel_size_m": np.array(self._voxel_m),
            "class_names": np.array(names, dtype=str),
            "ground_classes": np.array(sorted(ground), dtype=str),
            "loaded_class_names": np.array(self._base_names, dtype=str),
            "loaded_route": Paged.of(self._passage.loaded_route, 4096),
            "here": self._here(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        """Put a saved map under this run's voxels, in place of any loaded before.

        A new map that is given a checkpoint goes on from there, with its submaps.
        """
        ground = set(saved_ground(state))
        if is_checkpoint(state) and float(state["voxel_size_m"]) == self._voxel_m:
            self._resume(state)
        else:
            self._set_base(baked(state) if is_checkpoint(state) else state)
        self._saved_ground = ground
        self.revision, self._revisit = self.revision + 1, None

    def _set_base(self, state: Mapping[str, Any]) -> None:
        voxels, free = copy.deepcopy((self._store, self._passage.free))  # in case of damage
        route = saved_route(state)
        for tiles, blocks in (voxels, voxel_blocks(state)), (free, free_blocks(state)):
            tiles.drop_base()
            for block in blocks:
                if block.size_m != self._voxel_m:
                    block = resized(block, self._voxel_m, upper_only=tiles is free)
                if tiles is voxels:
                    block.evidence = evidence_of(block)
                tiles.add(store.as_records(block, BASE_NS), block.centres)
        self._store, self._passage.free, self._passage.loaded_route = voxels, free, route
        self._base_names = tuple(map(str, state["class_names"]))

    def _resume(self, checkpoint: Mapping[str, Any]) -> None:
        if self._store.corrections is NO_CORRECTIONS:
            self.correct(saved_corrections(checkpoint))
        for name, tiles in self._stores().items():
            tiles.restore(checkpoint[name], with_evidence=tiles is self._store)
        self._store.drop_hidden()  # the window's voxels, which hid them, are stored now
        self._passage.loaded_route = np.asarray(checkpoint["loaded_route"])
        self._base_names = tuple(map(str, checkpoint["loaded_class_names"]))
        self._resumed_names = tuple(map(str, checkpoint["class_names"]))

    def _stores(self) -> dict[str, VoxelTiles]:
        passage = self._passage
        return {
            "voxel_tiles": self._store,
            "free_tiles": passage.free,
            "route_tiles": passage.route,
        }

    def _scene(self, local: Array, free: Array, names: tuple[str, ...], box: Array | None) -> Scene:
        records = store.join([local, self._store.near(box), *self._departed])
        voxels = named_voxels(
            self._store,
            records.compress(records["status"] == KEPT),
            names or self._resumed_names,
            self._base_names,
        )
        runs = self._passage.free.voxels(store.join([free, self._passage.free.near(box)]))
        return Scene(voxels, runs, np.vstack([self._passage.route_map(box), self._here()]))

    def _here(self) -> Array:
        """The route's last point, or none."""
        here = transform_points(self.map_T_odom, self.base_odom)
        return here[None] if self._anchors and not self.is_lost else np.zeros((0, 3))

    def _follow_loss(self, particle_map: LocalMap) -> None:
        """On getting lost or found, keep what was seen before the loss, and empty the window."""
        lost_ns = self._store.corrections.lost_ns
        since_ns = self._lost_ns if lost_ns is None else lost_ns
        if (lost_ns is not None) == self.is_lost or since_ns is None:
            return
        self._collect(particle_map)
        self._store.show_all()  # what was hidden was judged at a wrong pose
        self._store.add(store.join([self._local(particle_map)[0], *self._departed]))
        self._store.drop_since(since_ns)
        self._passage.drop_since(since_ns)
        particle_map.clear()
        self._lost_ns, self._departed, self._first_seen = lost_ns, [], FirstSeen()
        self._anchors.add(self._stamp_ns, self.sensor_odom)
        self.revision, self._revisit = self.revision + 1, None

    def _renew_free_space(self, particle_map: LocalMap) -> None:
        self._passage.renew(self._submap_ns, particle_map, self.window_map(), self.sensor_odom)

    def _collect(self, particle_map: LocalMap) -> None:
        departed = particle_map.take_departed()
        if len(departed.centres):
            self._departed.append(self._stamped(departed)[0])

    def _local(self, particle_map: LocalMap) -> tuple[Array, Array]:
        return self._stamped(particle_map.lasting_voxels())

    def _stamped(self, voxels: Voxels) -> tuple[Array, Array]:
        placed = select(voxels, np.arange(0)) if self.is_lost else voxels
        return self._first_seen.stamped(placed, self._submap_ns)

    @property
    def _submap_ns(self) -> int:
        last_ns = int(self._anchors.stamps_ns[-1]) if self._anchors else self._stamp_ns
        return (last_ns + self._stamp_ns) // 2

    def _settle(self, local_keys: Array) -> tuple[Array, Array]:
        """End the revisit, and store the departed voxels. Returns what `settle` does."""
        revisit, departed = self._revisit, store.join(self._departed)
        self._revisit, self._departed = None, []
        window_odom = self.sensor_odom[:2] + np.array([[-0.5], [0.5]]) * self._window_m
        return settle(self._store, revisit, self.window_map(), window_odom, local_keys, departed)
