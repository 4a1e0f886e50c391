"""Keeps a localised robot's pose in the saved map by shape, and notices when it is wrong."""

from semantic_mapping.core.datatypes import PoseConstraint
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.saved_map import SavedMap
from semantic_mapping.places.shape.recognition import closes, drift_window, travel_m

_QUERY_SUBMAPS = 3
_LOST_SUBMAPS = 4  # that refute the pose, with none between that fits


class MapTracker:
    def __init__(self, saved: SavedMap) -> None:
        self._saved = saved
        self.submaps: list[Submap] = []
        self.doubted_ns: int | None = None  # since when submaps have overlapped and not fitted
        self._travel_m = 0.0  # since the pose was last fixed in every direction
        self._doubts = 0

    @property
    def keeps_failing(self) -> bool:
        return self._doubts >= _LOST_SUBMAPS

    def add(self, submap: Submap) -> None:
        if self.submaps:
            self._travel_m += travel_m(self.submaps[-1], submap)
        self.submaps = [*self.submaps, submap][-_QUERY_SUBMAPS:]

    def clear_doubt(self) -> None:
        self.doubted_ns, self._doubts = None, 0

    def fix(self, map_T_odom: Array) -> PoseConstraint | None:
        """Register the last submap to the saved map, from the predicted pose."""
        last = self.submaps[-1]
        recogniser = self._saved.recogniser(last.size_m)
        window = drift_window(map_T_odom @ last.odom_T_base, self._travel_m)
        fit, is_trusted = recogniser.follow(self.submaps, window)
        if fit is not None and recogniser.doubts(fit):
            if self.doubted_ns is None:  # the jump may lie late in the submap before
                self.doubted_ns = self.submaps[-2:][0].first_ns
            self._doubts += recogniser.refutes(fit)
            return None
        if fit is None or fit.is_constrained:  # plain walls would fit a wrong corridor too
            self.clear_doubt()
        if fit is None or not is_trusted or self.doubted_ns is not None:
            return None
        if closes(fit, window, last.size_m):
            self._travel_m = 0.0
        return PoseConstraint(last.stamp_ns, last.odom_T_base, fit.target_T_base, fit.information)
