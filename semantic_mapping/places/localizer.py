"""Localises in a saved map: global search, pose tracking, and a new search when lost.

With or without a saved map, it also closes this run's own loops by shape.
"""

import logging
from collections import Counter
from collections.abc import Mapping

import numpy as np

from semantic_mapping.core.datatypes import (
    Corrections,
    Localisation,
    Observation,
    Odometry,
    PoseConstraint,
    State,
)
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.shapes import Lost, Submap
from semantic_mapping.errors import InputError
from semantic_mapping.places.global_search import GlobalSearch
from semantic_mapping.places.saved_map import SavedMap
from semantic_mapping.places.shape import surface
from semantic_mapping.places.shape.loops import LoopCloser
from semantic_mapping.places.shape.map_tracking import MapTracker
from semantic_mapping.places.shape.recognition import is_same
from semantic_mapping.places.shape.shape_search import Found
from semantic_mapping.settings import Settings

Event = Localisation | Lost | PoseConstraint

_BY_HINT = "the pose hint, which the surfaces confirm"

_log = logging.getLogger(__name__)


class Localizer:
    """The caller must pass all returned events to the landmark stage, in order."""

    def __init__(self, settings: Settings, saved: Mapping[str, State] | None = None) -> None:
        self._settings, self.saved = settings, SavedMap(settings, saved or {})
        self.is_searching = saved is not None
        # While localised, a search runs only as long as the pose is in doubt.
        self._search = GlobalSearch(settings, self.saved) if self.is_searching else None
        objects = self._search.objects if self._search else None
        self.dropped = objects.dropped if objects else Counter[str]()
        self._loops, self._tracker = LoopCloser(settings), MapTracker(self.saved)
        self._corrections: Corrections | None = None
        self._map_T_odom = np.eye(4)
        self._now: Odometry | None = None
        self.is_lost, self._relocated_ns = False, -1
        self._early_hint: tuple[Array, Array] | None = None

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        surface.warm_up()

    def update(self, item: Odometry | Observation | Submap, match: bool = True) -> list[Event]:
        """With `match` false a submap is stored but not matched, so a slow node can catch up."""
        self._note_pose(item)
        if isinstance(item, Observation) and self.is_searching and self._search:
            claim = self._search.observe(item)
            return [self._lock(claim, "objects")] if claim else []
        if not isinstance(item, Submap) or not self._settings.relocalization.by_shape:
            return []
        has_moved = self._loops.add(item, self._corrections)
        self._tracker.add(item)
        if self._search:
            self._search.add(item)
        events = self._match() if match and self.saved.has_shape else []
        if events or self.is_lost or not (match and has_moved):
            return events
        loop = self._loops.close(self._corrections)
        return [loop] if loop else []

    def correct(self, corrections: Corrections) -> list[Event]:
        """Take the graph's poses. They also tell a restarted node that the robot is localised."""
        is_stale = self.is_lost or corrections.stamps_ns[-1] < self._relocated_ns
        if is_stale or corrections.lost_ns is not None:
            return []
        self._corrections, self._map_T_odom = corrections, corrections.map_T_odom[-1]
        if not self.is_searching or self._now is None:
            return []
        return [self._lock(self.now_in_map(), "the landmark node's pose")]

    def now_in_map(self) -> Localisation:
        """The newest pose, once localised; with no covariance."""
        assert self._now
        stamp_ns, odom_T_base = self._now.stamp_ns, self._now.odom_T_base
        return Localisation(stamp_ns, self._map_T_odom @ odom_T_base, odom_T_base, np.zeros((6, 6)))

    def hint(self, map_T_base: Array, covariance: Array) -> list[Event]:
        """Hint the robot's current pose, with a 6x6 covariance. It is accepted if surfaces fit."""
        if not self.is_searching and not (self.saved.has_shape and self._tracker.submaps):
            raise InputError("Ignored a pose hint: there is no search. Load a map to begin one.")
        x_m, y_m = map_T_base[:2, 3]
        _log.info("Took a pose hint at x = %.2f m, y = %.2f m, to check it.", x_m, y_m)
        if self._now is None:
            self._early_hint = map_T_base, covariance
            return []
        search = self._search
        if search is None:
            search = GlobalSearch(self._settings, self.saved)
            for submap in self._tracker.submaps:
                search.add(submap)
        search.hint(map_T_base, covariance, self._now.odom_T_base)
        if found := search.near_hint():
            return self._accept(found, _BY_HINT)
        if not self.is_searching:
            raise InputError("Ignored a pose hint: what the robot sees does not confirm it.")
        return []

    def hypotheses(self) -> tuple[Array, Array]:
        """Weights and map_T_base of the places where the robot may be, during a search."""
        if self.is_searching and self._search and self._now:
            return self._search.hypotheses(self._now.odom_T_base)
        return np.zeros(0), np.zeros((0, 4, 4))

    @property
    def stamp_ns(self) -> int:
        return self._now.stamp_ns if self._now else 0

    @property
    def status(self) -> str:
        if not (self.is_searching and self._search):
            return "localised"
        return f"{'lost' if self.is_lost else 'not localised'}: {self._search.status}"

    def _note_pose(self, item: Odometry | Observation | Submap) -> None:
        is_newest = self._now is None or item.stamp_ns >= self._now.stamp_ns
        if is_newest and np.isfinite(item.odom_T_base).all():
            self._now = Odometry(item.stamp_ns, item.odom_T_base)
            if self._early_hint and self._search:
                self._search.hint(*self._early_hint, item.odom_T_base)
            self._early_hint = None

    def _match(self) -> list[Event]:
        if not self.is_searching:
            fix = self._tracker.fix(self._map_T_odom)
            if fix:  # in case the graph's corrections lag
                self._map_T_odom = fix.reference_T_base @ invert(fix.odom_T_base)
            if self._tracker.doubted_ns is None:
                self._search = None
                return [fix] if fix else []
        if self._search is None:  # start with the next submap, as this one may span the jump
            self._search = GlobalSearch(self._settings, self.saved, self._map_T_odom)
            return []
        if found := self._search.near_hint():
            return self._accept(found, _BY_HINT)
        if found := self._search.anywhere():
            return self._accept(found, "shape")
        if self._tracker.keeps_failing and not self._search.favours(self._map_T_odom):
            return [self._lose(self._tracker.doubted_ns)]
        return []

    def _accept(self, found: Found, means: str) -> list[Event]:
        """The events for a pose that was found; none if it agrees with the current pose."""
        localisation, fix = found
        if self.is_searching:
            return [self._lock(localisation, means), fix]
        size_m = self._tracker.submaps[-1].size_m
        if is_same(fix.reference_T_base, self._map_T_odom @ fix.odom_T_base, size_m):
            _log.info("The robot's pose stands, by %s.", means)
            self._search = None
            self._tracker.clear_doubt()
            return []
        return [self._lose(self._tracker.doubted_ns), self._lock(localisation, means), fix]

    def _lock(self, found: Localisation, means: str) -> Localisation:
        self._map_T_odom = found.map_T_base @ invert(found.odom_T_base)
        if self.is_lost:  # odometry no longer links the earlier submaps to this one
            self._relocated_ns, self._loops = found.stamp_ns, LoopCloser(self._settings)
        self.is_searching, self.is_lost, self._search = False, False, None
        x_m, y_m = self.now_in_map().map_T_base[:2, 3]
        _log.info("Localised at x = %.2f m, y = %.2f m, by %s.", x_m, y_m, means)
        return found

    def _lose(self, since_ns: int | None) -> Lost:
        assert self._now
        _log.warning(
            "Lost: the robot is not where the odometry puts it in the map. The map is not "
            "extended until it is found again. Drive on, or give an initial pose."
        )
        since_ns = self._tracker.submaps[0].first_ns if since_ns is None else since_ns
        self.is_searching = self.is_lost = True
        self._tracker = MapTracker(self.saved)
        return Lost(self._now.stamp_ns, since_ns)
