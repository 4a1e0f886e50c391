"""What a saved map offers to localise by: its landmarks and its static voxels."""

from collections.abc import Mapping

from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Landmarks, State, Voxels
from semantic_mapping.landmarks.saved import learnt_settings, saved_landmarks
from semantic_mapping.places.shape.recognition import Recogniser
from semantic_mapping.places.shape.surface import Surface
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import with_values
from semantic_mapping.static_map.saved import saved_voxels


class SavedMap:
    def __init__(self, settings: Settings, sections: Mapping[str, State]) -> None:
        self.settings = settings  # unset values come from what the mapping run learnt
        self.landmarks: Landmarks | None = None
        self.coverages = Coverages(settings.detector)
        self._voxels: Voxels | None = None
        self._recogniser: Recogniser | None = None
        if "landmarks" in sections:
            self.landmarks = saved_landmarks(sections["landmarks"]).without_small()
            self.settings = with_values(settings, learnt_settings(sections["landmarks"]))
            self.coverages.load(sections["landmarks"])
        uses_shape = settings.relocalization.by_shape and settings.registration.enabled
        if "static_map" in sections and uses_shape:
            self._voxels = saved_voxels(sections["static_map"])
        self.has_shape = self._voxels is not None and len(self._voxels.centres) > 0

    def recogniser(self, size_m: float) -> Recogniser:
        """Built once, no finer than the first submap's `size_m`. Requires `has_shape`."""
        if self._recogniser is None:
            assert self._voxels is not None
            surface = Surface(self._voxels.centres, max(size_m, self._voxels.size_m))
            self._recogniser, self._voxels = Recogniser(self.settings, surface), None
        return self._recogniser
