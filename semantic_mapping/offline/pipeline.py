"""The stages joined by function calls, as the nodes join them by topics."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from semantic_mapping.calibration.findings import Findings
from semantic_mapping.core.datatypes import (
    Corrections,
    Frame,
    Localisation,
    Observation,
    Refinement,
    State,
    Verdicts,
)
from semantic_mapping.core.shapes import Lost
from semantic_mapping.errors import MapFileError
from semantic_mapping.ingest.topics import Role
from semantic_mapping.navigation.local_grid import LocalObstacles
from semantic_mapping.offline import compiling
from semantic_mapping.offline.inspection import feedable_stages
from semantic_mapping.pipeline.corrections import CorrectionUpdate
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.pipeline.routes import FRONT_END, OCCUPANCY, ROUTES, Item
from semantic_mapping.pipeline.stage import Stage, Start
from semantic_mapping.pipeline.stages.friction import FrictionStage
from semantic_mapping.pipeline.stages.landmarks import LandmarkStage
from semantic_mapping.pipeline.stages.occupancy import OccupancyStage
from semantic_mapping.pipeline.stages.persistence import PersistenceStage
from semantic_mapping.pipeline.stages.places import PlacesStage
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import with_values
from semantic_mapping.settings.sizes import saved_sizes

_FLUSH_PERIOD_NS = 2 * 10**9
_RECEIVERS = {kind: route.receivers for route in ROUTES for kind in route.kinds}


class Pipeline:
    """Feed it messages in the order recorded, then call `finish`."""

    def __init__(
        self,
        settings: Settings,
        roles: Collection[Role],
        saved: dict[str, State] | None = None,
        live: bool = False,
        findings: Findings | None = None,
    ) -> None:
        """With `live`, the stages keep to the limits on memory and time that a node sets."""
        if saved is not None and not {"landmarks", "static_map"} & saved.keys():
            raise MapFileError("The map has no landmarks or voxels to localise by. Map again.")
        self._given, self.saved = settings, saved or {}
        self._start = start = Start(saved is not None, self.saved, live=live)
        self.dense = OCCUPANCY in feedable_stages(roles)
        self.front_end = FrontEnd(settings, roles, live, findings)
        self.front_end.sizes.update(saved_sizes(self.saved))
        self._sizes = dict(self.front_end.sizes)
        self.settings = settings = with_values(settings, self._sizes)
        self.occupancy = OccupancyStage(settings, start)
        self.friction = FrictionStage(settings, start)
        self.persistence = PersistenceStage(settings, start)
        self.places = PlacesStage(settings, start)
        self.landmarks = LandmarkStage(settings, start)
        self.slam = self.landmarks.slam
        self.times = self.front_end.times
        self.frames = 0
        self.odom_T_steady = np.eye(4)  # what scan matching has added to the odometry
        self.localisation: Localisation | None = None  # the first, stamped when it was made
        self.losses: list[Lost] = []
        self.retired_ids: set[int] = set()
        self.on_frame: Callable[[Frame], None] = lambda frame: None
        self.on_observation: Callable[[Observation], None] = lambda observation: None
        self._corrections: Corrections | None = None
        self._flushed_ns = 0

    @property
    def stages(self) -> dict[str, Stage]:
        """By name. The landmarks come last, since all others must be ready for what they send."""
        stages = self.occupancy, self.friction, self.persistence, self.places, self.landmarks
        return {stage.name: stage for stage in stages}

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, before the first frame."""
        compiling.warm_up(self.warm_ups())

    def warm_ups(self) -> list[Callable[[], object]]:
        """Only range sensors need kernels."""
        steps: list[Callable[[], object]] = [stage.warm_up for stage in self.stages.values()]
        steps.append(partial(LocalObstacles, self.settings))  # for the grids
        return [self.front_end.warm_up, *(steps if self.dense else ())]

    def push(self, role: Role, message: Any, topic: str = "") -> None:
        with self.times.of(FRONT_END):
            self.front_end.push(role, message, topic=topic)
            outputs = self.front_end.step()
        self._take_sensed(outputs)

    def finish(self) -> None:
        self._take_sensed(self.front_end.finish())
        if self.landmarks.input.awaits_localisation:
            self._call_all(lambda stage: stage.leave_saved_map())
        self._call_all(lambda stage: stage.finish())
        if not self.frames:
            self.times.end_frame()

    def states(self, rescue: bool = False) -> dict[str, State]:
        """The sections of the map file. Those that this recording could not feed are kept.

        To `rescue` a run that failed, a stage that cannot give its sections is left out.
        """
        kept = dict(self.saved) if self.localisation else {}
        if self.localisation and not self.settings.relocalization.extend_map:
            return kept
        if self.landmarks.input.awaits_localisation:  # the run ended early
            with suppress(Exception):
                self._call_all(lambda stage: stage.leave_saved_map())
        for stage in self.stages.values():
            with suppress(Exception) if rescue else nullcontext():
                kept |= stage.states()
        return kept

    def estimated(self) -> dict[str, Any]:
        """What was derived or learnt, by setting."""
        return self.front_end.estimated | self.slam.learnt()

    def dropped(self) -> Counter[str]:
        return sum((stage.dropped for stage in self.stages.values()), self.front_end.dropped)

    def stage_times(self) -> dict[str, dict[str, float]]:
        """Of the stages that had input of their own, and not only corrections."""
        idle = {name for name, stage in self.stages.items() if not stage.stamp_ns}
        return {name: times for name, times in self.times.summary().items() if name not in idle}

    def _take_sensed(self, outputs: Iterable[Item]) -> None:
        if self.front_end.sizes != self._sizes:
            self._resize()
        frame_open = False
        for output in outputs:
            if isinstance(output, Frame if self.dense else Observation):
                if frame_open:
                    self.times.end_frame()
                self.frames, frame_open = self.frames + 1, True
            if isinstance(output, Frame) and output.stamp_ns - self._flushed_ns > _FLUSH_PERIOD_NS:
                self._flushed_ns = output.stamp_ns
                self._call_all(lambda stage: stage.flush())
            self._deliver(output)
            if isinstance(output, Frame):
                with self.times.of(OCCUPANCY):  # the node publishes them for each frame
                    self.local_voxels = self.occupancy.particles.voxels()
                self.on_frame(output)
        if frame_open:
            self.times.end_frame()

    def _deliver(self, item: Item) -> None:
        """Give an item to its receivers, and deliver what they return, depth first."""
        receivers = _RECEIVERS.get(type(item), ())
        self._note(item)
        if isinstance(item, CorrectionUpdate):
            item = self._corrections = item.applied_to(self._corrections)
        for name in () if isinstance(item, Refinement) else receivers:
            self._call(self.stages[name], lambda stage: stage.take(item))

    def _call(self, stage: Stage, method: Callable[[Stage], Iterable[Item]]) -> None:
        with self.times.of(stage.name):
            for output in method(stage):
                self._deliver(output)

    def _call_all(self, method: Callable[[Stage], Iterable[Item]]) -> None:
        for stage in self.stages.values():
            self._call(stage, method)

    def _note(self, item: Item) -> None:
        """Keep what the results need."""
        if isinstance(item, Observation):
            self.on_observation(item)
        elif isinstance(item, Refinement):
            self.odom_T_steady = item.odom_T_steady
        elif isinstance(item, Verdicts):
            self.retired_ids.update(item.landmark_ids[item.retired].tolist())
        elif isinstance(item, Lost):
            self.losses.append(item)
        elif isinstance(item, Localisation) and not self.localisation:
            self.localisation = self.places.localizer.now_in_map()

    def _resize(self) -> None:
        """The front end has sized a map, which it does before that map's first input."""
        before, self._sizes = self.settings, dict(self.front_end.sizes)
        self.settings = settings = with_values(self._given, self._sizes)
        renewed: list[Stage] = []
        if settings.occupancy != before.occupancy:
            self.occupancy = OccupancyStage(settings, self._start)
            renewed.append(self.occupancy)
        if settings.friction != before.friction:
            self.friction = FrictionStage(settings, self._start)
            renewed.append(self.friction)
        if self._corrections:
            for stage in renewed:
                stage.take(self._corrections)
