"""What the landmark stage may take, and when: nothing is mapped from a pose that is not known."""

from collections import deque

from semantic_mapping.core.datatypes import Observation, Odometry, PoseConstraint, Revision
from semantic_mapping.core.shapes import Lost

GraphItem = Odometry | Revision | Observation | PoseConstraint

_LEAST_LOSS_NS = 3 * 10**9


class SlamInput:
    """Before the first localisation it holds all input back; while lost, all but the odometry."""

    def __init__(self, awaits_localisation: bool, most_held: int | None = None) -> None:
        self.awaits_localisation = awaits_localisation
        self.lost: Lost | None = None
        self._last_lost: Lost | None = None
        self.overflow = 0
        self._held: deque[GraphItem] = deque(maxlen=most_held)
        self._early: deque[PoseConstraint] = deque(maxlen=most_held)
        self._odometry_ns = self._constraint_ns = -1

    def __len__(self) -> int:
        return len(self._held)

    @property
    def is_localised(self) -> bool:
        return not (self.awaits_localisation or self.lost)

    @property
    def lost_ns(self) -> int | None:
        """For `Corrections`. A loss that ends at once still lasts until the dense maps know."""
        last = self._last_lost
        if last and (self.lost or self._odometry_ns < last.stamp_ns + _LEAST_LOSS_NS):
            return last.since_ns
        return None

    def push(self, item: GraphItem) -> list[GraphItem]:
        """The items that may go on now. A constraint waits for the odometry up to its stamp."""
        if isinstance(item, PoseConstraint):
            if item.stamp_ns > self._constraint_ns:  # a restarted node repeats itself
                self._constraint_ns = item.stamp_ns
                self._early.append(item)
            ready: list[GraphItem] = []
        else:
            ready = [item]
        if isinstance(item, Odometry):
            self._odometry_ns = item.stamp_ns
        while self._early and self._early[0].stamp_ns <= self._odometry_ns:
            ready.append(self._early.popleft())
        return [each for each in ready if not self._holds(each)]

    def lose(self, lost: Lost) -> None:
        self.lost = self._last_lost = self.lost or lost
        self._constraint_ns = -1
        self._early.clear()

    def release(self, localised_ns: int = 0) -> list[GraphItem]:
        """The robot is localised. If it was lost, what it saw before that stamp has no place."""
        held = [each for each in self._held if not self.lost or each.stamp_ns >= localised_ns]
        self.awaits_localisation, self.lost = False, None
        self._held.clear()
        return held

    def _holds(self, item: GraphItem) -> bool:
        if self.is_localised or (
            isinstance(item, Odometry | Revision) and not self.awaits_localisation
        ):
            return False
        self.overflow += len(self._held) == self._held.maxlen
        self._held.append(item)
        return True
