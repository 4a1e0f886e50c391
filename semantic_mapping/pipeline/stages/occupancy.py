"""Frames in; the particle map and the static map are kept up to date."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from semantic_mapping.core.datatypes import Corrections, Frame, State
from semantic_mapping.maps.annotations import Clearing
from semantic_mapping.navigation.sight import Sight
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.pipeline.routes import OCCUPANCY, Item
from semantic_mapping.pipeline.stage import Stage, Start, States
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.static_map import StaticMap


class OccupancyStage(Stage):
    name, sections = OCCUPANCY, ("occupancy", "static_map")

    def __init__(self, settings: Settings, start: Start) -> None:
        super().__init__(settings, start)
        self.particles, self.static_map = ParticleMap(settings), StaticMap(settings)
        self.sight = Sight()
        if templates := start.state("occupancy"):
            self.particles.load(templates)
        self.unjoined: State | None = start.state("static_map")
        """The saved voxels, until the first corrections tell where this run lies among them."""
        self._is_placed = not (start.in_saved_map or self.unjoined)

    def take(self, item: Item) -> Iterable[Item]:
        if isinstance(item, Frame):
            self.particles.update(item)
            self.stamp_ns = item.stamp_ns
            if self.particles.stamp_ns == item.stamp_ns:  # it was not refused
                self.sight.see(item)
            self.static_map.update(item.stamp_ns, self.particles, item.odom_T_sensor)
        elif isinstance(item, Corrections):
            self.static_map.correct(item)
            if self.unjoined:
                self.static_map.load(self.unjoined)
            self.unjoined, self._is_placed = None, True
        elif isinstance(item, Clearing):
            self.static_map.erase(self.particles, np.array([item.low, item.high]))
        return ()

    def leave_saved_map(self) -> Iterable[Item]:
        self.unjoined, self._is_placed = None, True
        return ()

    def states(self) -> States:
        if not self._is_placed:
            return {}
        # A checkpoint shares its tiles with the map, so another thread can bake it.
        make = self.static_map.checkpoint if self._start.live else self.static_map.state
        states = {"static_map": make(self.particles)}
        if self.stamp_ns or self._start.resumed:
            states["occupancy"] = self.particles.state()
        return states

    @property
    def dropped(self) -> Counter[str]:
        return self.particles.dropped + self.static_map.dropped

    def warm_up(self) -> None:
        self.particles.warm_up()
