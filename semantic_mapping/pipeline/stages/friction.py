"""Surface classes, contacts, slides and grips in; the friction map is kept up to date."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterable
from concurrent.futures import Future

import numpy as np

from semantic_mapping.core.background import background_worker
from semantic_mapping.core.datatypes import Contact, Corrections, State, Surfaces, Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.pipeline.routes import FRICTION, Item
from semantic_mapping.pipeline.stage import Stage, Start, States
from semantic_mapping.settings import Settings

TURN_S = 0.01  # live, the longest that input is worked on while a query may be waiting
_MOST_HELD = 2000  # live, before localisation
_MOST_MARKS = 2000


class FrictionStage(Stage):
    """A saved map answers queries at once. Input waits until the robot is localised in it."""

    name, sections = FRICTION, ("friction",)

    def __init__(self, settings: Settings, start: Start) -> None:
        super().__init__(settings, start)
        self.map = FrictionMap(settings)
        self.last_input_odom: Array | None = None
        self._is_placed = not start.in_saved_map
        self._corrections: Corrections | None = None
        self._held: deque[Surfaces | Contact | Traction] = deque()
        self._overflow = 0
        self._marks: deque[tuple[int, Array]] = deque(maxlen=_MOST_MARKS)
        self._loading: Future[FrictionMap] | None = None
        state = start.state("friction")
        if state and start.live:  # meanwhile the empty map answers
            self._loading = background_worker().submit(_loaded, settings, state)
        elif state:
            self.map.load(state)

    @property
    def is_loading(self) -> bool:
        return self._loading is not None

    @property
    def is_mapping(self) -> bool:
        return self._is_placed and not self.is_loading

    @property
    def is_behind(self) -> bool:
        """Whether `flush` has work left."""
        return self.is_loading or (self._is_placed and bool(self._held))

    def marks(self) -> Array:
        """Rows of x, y, z in `map`, friction, and 1 for a slide or 0 for a grip, of this run."""
        rows = np.reshape([row for _, row in self._marks], (-1, 5))
        if self._corrections and self._marks:
            map_T_odom = self._corrections.at(np.array([stamp_ns for stamp_ns, _ in self._marks]))
            rows[:, :3] = (map_T_odom[:, :3, :3] @ rows[:, :3, None])[..., 0] + map_T_odom[:, :3, 3]
        return rows

    def take(self, item: Item) -> Iterable[Item]:
        if isinstance(item, Corrections):
            self._corrections, self._is_placed = item, True
            self.map.correct(item)
        elif isinstance(item, Surfaces | Contact | Traction):
            if self._start.live and not self._is_placed and len(self._held) == _MOST_HELD:
                self._overflow += 1
                self._held.popleft()
            self._held.append(item)
        self._work_off()
        return ()

    def flush(self) -> Iterable[Item]:
        """Take over a map that has been loaded, and go on with the input that waits."""
        if self._loading and self._loading.done():
            loading, self._loading = self._loading, None
            self.map = loading.result()
            if self._corrections:
                self.map.correct(self._corrections)
        self._work_off()
        return ()

    def leave_saved_map(self) -> Iterable[Item]:
        self.map, self._is_placed = FrictionMap(self._settings), True
        return self.flush()

    def states(self) -> States:
        if not self.is_mapping:
            return {}
        return {"friction": self.map.checkpoint() if self._start.live else self.map.state()}

    @property
    def dropped(self) -> Counter[str]:
        return self.map.dropped + Counter(before_localisation=self._overflow)

    def _work_off(self) -> None:
        end_s = time.monotonic() + (TURN_S if self._start.live else math.inf)
        while self._held and self.is_mapping and time.monotonic() < end_s:
            item = self._held.popleft()
            self.stamp_ns = max(self.stamp_ns, item.stamp_ns)
            if isinstance(item, Surfaces):
                self.map.see(item)
                self.last_input_odom = item.points_odom.mean(0)
            elif isinstance(item, Traction):
                if self.map.feel(item):
                    self.last_input_odom = middle = item.path_odom[len(item.path_odom) // 2]
                    self._marks.append((item.stamp_ns, np.r_[middle, item.friction, item.slid]))
            else:
                self.map.touch(item)
                self.last_input_odom = item.position_odom


def _loaded(settings: Settings, state: State) -> FrictionMap:
    friction_map = FrictionMap(settings)
    friction_map.load(state)
    return friction_map
