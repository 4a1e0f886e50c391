"""A global search of a saved map. Objects and shape both propose poses; shape verifies them."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semantic_mapping.core.datatypes import Localisation, Observation
from semantic_mapping.core.geometry import Array, invert, planar_pose, yaw_of
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.saved_map import SavedMap
from semantic_mapping.places.shape.shape_search import Found, ShapeSearch
from semantic_mapping.settings import Settings

if TYPE_CHECKING:
    from semantic_mapping.places.objects.relocalizer import Relocalizer

_FIRST_SUBMAP_NS = 3 * 10**9  # a pose from objects waits this long for a submap that can verify it
# Metres and radians: a click in RViz is less precise than its covariance says.
_LEAST_HINT_WINDOW = 1.5, 0.6
_OBJECT_GUESSES = 3


class GlobalSearch:
    """`last_T_odom` is a lost robot's last map_T_odom. It is tried too, as it may be right."""

    def __init__(
        self, settings: Settings, saved: SavedMap, last_T_odom: Array | None = None
    ) -> None:
        self._settings, self._saved = settings, saved
        self._guesses = [] if last_T_odom is None else [last_T_odom]
        self._shape: ShapeSearch | None = None
        self._hint: tuple[Array, float, float] | None = None  # map_T_odom, search radius, yaw range
        self._first_observed_ns = 0
        self._observed: Observation | None = None
        self._is_refuted = False

    @cached_property
    def objects(self) -> "Relocalizer | None":
        # Imported here: it takes 15 MB, which a run without a saved map does not need.
        from semantic_mapping.places.objects.relocalizer import MIN_MATCHES, Relocalizer

        landmarks = self._saved.landmarks
        if landmarks is None or (self._saved.has_shape and len(landmarks.ids) < MIN_MATCHES):
            return None
        return Relocalizer(self._saved.settings, landmarks, self._saved.coverages)

    def observe(self, observation: Observation) -> Localisation | None:
        """The pose that the objects give, if any, unless the surfaces contradict it."""
        if self._observed is None:
            self._first_observed_ns = observation.stamp_ns
        self._observed, self._is_refuted = observation, False
        if self.objects is None or (claim := self.objects.update(observation)) is None:
            return None
        if self._shape:
            self._is_refuted = self._shape.refutes(claim.map_T_base @ invert(claim.odom_T_base))
            return None if self._is_refuted else claim
        is_early = claim.stamp_ns < self._first_observed_ns + _FIRST_SUBMAP_NS
        return None if self._saved.has_shape and is_early else claim

    def add(self, submap: Submap) -> None:
        if self._saved.has_shape:
            recogniser = self._saved.recogniser(submap.size_m)
            confidence = self._settings.relocalization.confidence
            self._shape = self._shape or ShapeSearch(recogniser, confidence)
            self._shape.add(submap)

    def hint(self, map_T_base: Array, covariance: Array, odom_T_base: Array) -> None:
        """Hint that `odom_T_base` is at `map_T_base`, with a 6x6 covariance. The z is ignored."""
        if self.objects:
            self.objects.hint(map_T_base, covariance)
        spreads = 3 * np.sqrt(np.abs(covariance.diagonal()))
        radius_m, turn_rad = np.maximum((spreads[:2].max(), spreads[5]), _LEAST_HINT_WINDOW)
        self._hint = _flat(map_T_base) @ invert(_flat(odom_T_base)), radius_m, turn_rad

    def near_hint(self) -> Found | None:
        return self._shape.near(*self._hint) if self._shape and self._hint else None

    def anywhere(self) -> Found | None:
        guesses = list(self._guesses)
        if self._observed and self.objects:
            places = self.objects.hypotheses()[1][:_OBJECT_GUESSES]
            guesses += list(places @ invert(self._observed.odom_T_base))
        return self._shape.anywhere(guesses) if self._shape else None

    def favours(self, map_T_odom: Array) -> bool:
        return self._shape is not None and self._shape.favours(map_T_odom)

    def hypotheses(self, odom_T_base: Array) -> tuple[Array, Array]:
        """Weights and map_T_base of the places that the objects or the surfaces suggest."""
        weights, poses = np.zeros(0), np.zeros((0, 4, 4))
        if self.objects and not self._is_refuted:
            weights, poses, _ = self.objects.hypotheses()
        if self._shape:
            more_weights, map_T_odom = self._shape.hypotheses()
            weights, poses = np.r_[weights, more_weights], np.r_[poses, map_T_odom @ odom_T_base]
        return weights / max(weights.sum(), 1.0), poses

    @property
    def status(self) -> str:
        causes = [self._shape.status] if self._shape else []
        if self._is_refuted:
            causes.append("they contradict the place that the objects suggest")
        elif self.objects:
            causes.append(self.objects.status.partition(": ")[2])
        return "; ".join(causes) or "the saved map has too few landmarks, and no depth is seen yet"


def _flat(a_T_base: Array) -> Array:
    return planar_pose(a_T_base[0, 3], a_T_base[1, 3], yaw_of(a_T_base))
