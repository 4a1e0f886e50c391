"""The stages joined by function calls, as the nodes join them by topics."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import (
    Contact,
    Frame,
    Localisation,
    Observation,
    Odometry,
    PoseConstraint,
    Refinement,
    State,
    Surfaces,
)
from semantic_mapping.core.shapes import Lost, Submap
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topics import Role
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.navigation.local_grid import LocalObstacles
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.offline import compiling
from semantic_mapping.offline.inspection import feedable_stages
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.pipeline.slam_input import Item, SlamInput
from semantic_mapping.places.localizer import Event, Localizer
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import with_values
from semantic_mapping.settings.sizes import saved_sizes
from semantic_mapping.static_map.static_map import StaticMap

_CORRECTION_PERIOD_NS = 2 * 10**9


class Pipeline:
    """Feed it messages in the order recorded, then call `finish`."""

    def __init__(
        self, settings: Settings, roles: Collection[Role], saved: dict[str, State] | None = None
    ) -> None:
        self._given, self.saved = settings, saved or {}
        self.dense = "occupancy" in feedable_stages(roles)
        self.ingest = Ingest(settings, roles)
        self.ingest.sizes.update(saved_sizes(self.saved))
        self._sizes = dict(self.ingest.sizes)
        self.settings = settings = with_values(settings, self._sizes)
        self.particles = ParticleMap(settings)
        self.static_map = StaticMap(settings)
        self.slam = ObjectSlam(settings)
        self.persistence = PersistenceFilter(settings)
        self.friction = FrictionMap(settings)
        if saved is not None and not {"landmarks", "static_map"} & saved.keys():
            raise MapFileError("The map has no landmarks or voxels to localise by. Map again.")
        self.localizer = Localizer(settings, saved)
        self.relocalizer = None if saved is None else self.localizer
        self.localisation: Localisation | None = None  # the first, stamped when it was made
        self.losses: list[Lost] = []
        self.constraints = 0  # by shape, that the graph took at once
        self.times = self.ingest.times
        self.frames = 0
        self.odom_T_steady = np.eye(4)  # what scan matching has added to the odometry
        self.retired_ids: set[int] = set()
        self.on_frame: Callable[[Frame], None] = lambda frame: None
        self.on_observation: Callable[[Observation], None] = lambda observation: None
        self._slam_input = SlamInput(awaits_localisation=saved is not None)
        self._corrected_ns = 0
        if self.dense and "occupancy" in self.saved:
            self.particles.load(self.saved["occupancy"])
        if "friction" in self.saved:  # settings that do not fit it fail now, not on localising
            FrictionMap(settings).load(self.saved["friction"])

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, before the first frame."""
        compiling.warm_up(self.warm_ups())

    def warm_ups(self) -> list[Callable[[], object]]:
        unused = () if self.dense else (self.particles, self.static_map, self.localizer)
        steps = [x.warm_up for x in self._stages() if hasattr(x, "warm_up") and x not in unused]
        return steps + [partial(LocalObstacles, self.settings)] * self.dense  # for the grids

    def push(self, role: Role, message: Any, topic: str = "") -> None:
        with self.times.of("ingest"):
            self.ingest.push(role, message, topic=topic)
            outputs = self.ingest.step()
        self._route(outputs)

    def finish(self) -> None:
        self._route(self.ingest.finish())
        if self._slam_input.awaits_localisation:
            self._feed(self._slam_input.release())
        self.slam.finish()
        self._correct()
        if not self.frames:
            self.times.end_frame()

    def states(self, rescue: bool = False) -> dict[str, State]:
        """The sections of the map file. Those that this recording could not feed are kept.

        To `rescue` a run that failed, a stage that cannot give its section is left out.
        """
        kept = dict(self.saved) if self.localisation else {}
        if self.localisation and not self.settings.relocalization.extend_map:
            return kept
        makers: dict[str, Callable[[], State]] = {
            "landmarks": self.slam.state,
            "persistence": self.persistence.state,
            "friction": self.friction.state,
            "static_map": partial(self.static_map.state, self.particles),
        }
        if self.dense:
            makers["occupancy"] = self.particles.state
        for name, make in makers.items():
            with suppress(Exception) if rescue else nullcontext():
                kept[name] = make()
        return kept

    def estimated(self) -> dict[str, Any]:
        """What was derived or learnt, by setting."""
        return self.ingest.estimated | self.slam.learnt()

    def dropped(self) -> Counter[str]:
        return sum((stage.dropped for stage in self._stages()), Counter())

    def _stages(self) -> list[Any]:
        dense = self.particles, self.static_map, self.friction
        return [self.ingest, *dense, self.slam, self.persistence, self.localizer]

    def _route(self, outputs: Iterable[Any]) -> None:
        if self.ingest.sizes != self._sizes:
            self._resize()
        frame_open = False
        for output in outputs:
            if isinstance(output, Frame if self.dense else Observation):
                if frame_open:
                    self.times.end_frame()
                self.frames, frame_open = self.frames + 1, True
            if isinstance(output, Frame):
                self._map_frame(output)
            elif isinstance(output, Odometry | Observation | Submap):
                self._locate(output)
            elif isinstance(output, Refinement):
                self.odom_T_steady = output.odom_T_steady
            elif isinstance(output, Surfaces):
                with self.times.of("friction"):
                    self.friction.see(output)
            elif isinstance(output, Contact):
                with self.times.of("friction"):
                    self.friction.touch(output)
        if frame_open:
            self.times.end_frame()

    def _resize(self) -> None:
        """Ingest has sized a map, which it does before that map's first input."""
        before, self._sizes = self.settings, dict(self.ingest.sizes)
        self.settings = settings = with_values(self._given, self._sizes)
        if settings.occupancy != before.occupancy:
            self.particles, self.static_map = ParticleMap(settings), StaticMap(settings)
            if "occupancy" in self.saved:
                self.particles.load(self.saved["occupancy"])
            if self.localisation and "static_map" in self.saved:
                self.static_map.load(self.saved["static_map"])
        if settings.friction != before.friction:
            self.friction = FrictionMap(settings)

    def _map_frame(self, frame: Frame) -> None:
        if frame.stamp_ns - self._corrected_ns > _CORRECTION_PERIOD_NS:
            self._corrected_ns = frame.stamp_ns
            self._correct()
        with self.times.of("occupancy"):
            self.particles.update(frame)
            self.local_voxels = self.particles.voxels()  # as the node does for each frame
            self.static_map.update(frame.stamp_ns, self.particles, frame.odom_T_sensor)
        self.on_frame(frame)

    def _locate(self, item: Odometry | Observation | Submap) -> None:
        if not isinstance(item, Submap):
            self._feed(self._slam_input.push(item))
        if self.dense or self.relocalizer:
            with self.times.of("relocalization"):
                events = self.localizer.update(item)
            for event in events:
                self._take(event)
            if events:
                self._correct()

    def _take(self, event: Event) -> None:
        if isinstance(event, PoseConstraint):
            self._feed(self._slam_input.push(event))
        elif isinstance(event, Lost):
            self._slam_input.lose(event)
            self.losses.append(event)
            self._correct()
        elif lost := self._slam_input.lost:
            self.slam.relocate(event, lost.since_ns)
            self._feed(self._slam_input.release(event.stamp_ns))
        else:
            self._join_saved_map(event)

    def _feed(self, items: Iterable[Item]) -> None:
        for item in items:
            if isinstance(item, Observation):
                self._observe(item)
                continue
            with self.times.of("landmarks"):
                if isinstance(item, Odometry):
                    self.slam.add_odometry(item)
                else:
                    self.constraints += self.slam.constrain(item)

    def _observe(self, observation: Observation) -> None:
        self.on_observation(observation)
        with self.times.of("landmarks"):
            sightings = self.slam.observe(observation)
        if sightings is None:
            return
        with self.times.of("persistence"):
            verdicts = self.persistence.update(sightings)
        with self.times.of("landmarks"):
            self.slam.retire(verdicts)
        self.retired_ids.update(verdicts.landmark_ids[verdicts.retired].tolist())

    def _join_saved_map(self, localisation: Localisation) -> None:
        self.localisation = self.localizer.now_in_map()
        self.slam.load(self.saved.get("landmarks") or self.slam.state(), localisation)
        if "persistence" in self.saved:
            self.persistence.load(self.saved["persistence"])
        self._feed(self._slam_input.release())
        self._correct()
        if "static_map" in self.saved:
            self.static_map.load(self.saved["static_map"])
        if "friction" in self.saved:
            self.friction.load(self.saved["friction"])

    def _correct(self) -> None:
        with self.times.of("landmarks"):
            corrections = self.slam.corrections()
        if corrections is None:
            return
        corrections.lost_ns = self._slam_input.lost_ns
        if self.localisation or not self.relocalizer:
            self.localizer.correct(corrections)
        self.friction.correct(corrections)
        if self.dense:
            with self.times.of("occupancy"):
                self.static_map.correct(corrections)
