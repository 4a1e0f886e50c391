"""The spatial index that decides which of the map's landmarks are in the window."""

import math

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import Mixture
from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import Waypoint
from semantic_mapping.landmarks.saved import covariances_of

_NEEDED = 20  # this many nearest landmarks must be in the window; more if the view is crowded
_LOADED, _MOST = 2.25, 2.75  # multiples of that number: loaded by a reload; kept at most
_SURROUNDING = 200  # this many nearest landmarks are candidates for place recognition
_IN_SIGHT_NS = 5 * 10**9
_RECALL_SHARE = 0.1  # the search radius for duplicates, as a fraction of a new landmark's range


class WindowSelector:
    def __init__(self, mixture: Mixture, back_end: BackEnd, predictive: bool) -> None:
        self._mixture, self._back_end, self._predictive = mixture, back_end, predictive
        self._focus_base = np.zeros(3)  # the running mean of the detections' positions
        self._peak_detections = 0.0
        self.wanted: dict[Landmark, None] = {}  # an ordered set
        self._index()

    def notice(self, batch: Batch) -> None:
        count = len(batch.points)
        self._peak_detections = max(count, 0.99 * self._peak_detections)
        if count:
            self._focus_base += 0.05 * (batch.points.sum(axis=0) / count - self._focus_base)

    def refresh(self, map_T_base: Array, stamp_ns: int) -> bool:
        """Marginalise out distant landmarks. True if a nearby landmark is missing: then reload."""
        window, needed = self._mixture.window, self._needed()
        held = [row for row, landmark in enumerate(window.landmarks) if landmark.id]
        focus = window.axes_R_base @ self._focus_base
        ranges = np.linalg.norm(window.offsets[held] - focus, axis=1)
        order = np.argsort(ranges)
        radius_m = ranges[order[needed - 1]] if len(held) >= needed else np.inf
        if not set(self._nearest(map_T_base, needed, radius_m)) <= set(window.landmarks):
            return True
        if len(held) > _MOST * needed:
            far = {window.landmarks[held[i]] for i in order[int(_LOADED * needed) :]}
            far -= set(self._in_sight(stamp_ns))
            if len(far) >= (_MOST - _LOADED) * needed:
                window.keep([row for row, each in enumerate(window.landmarks) if each not in far])
                self._back_end.read(self._mixture.confirmed.values())
                self._index()
        return False

    def want(self, new_landmarks: list[Landmark], map_T_base: Array) -> None:
        """Queue for the next reload the old landmarks that new ones may duplicate."""
        held = set(self._mixture.window.landmarks)
        for new_landmark in new_landmarks:
            radius_m = _RECALL_SHARE * math.dist(new_landmark.position_map, map_T_base[:3, 3])
            nearest = self._around(new_landmark.position_map, 1, radius_m)
            self.wanted.update(dict.fromkeys(each for each in nearest if each not in held))

    def surroundings(self, map_T_base: Array) -> dict[Landmark, Array]:
        """The candidates for place recognition, with their newest positions in `map`."""
        window = self._mixture.window
        around = self._around(map_T_base[:3, 3], _SURROUNDING, np.inf)
        held_map = transform_points(map_T_base, window.offsets @ window.axes_R_base)
        held = zip(window.landmarks, held_map, strict=True)
        return {each: each.position_map for each in around} | {k: v for k, v in held if k.id}

    def reload(self, at: Waypoint) -> None:
        """Fill the window with the nearest landmarks, and their joint covariance in the graph."""
        back_end = self._back_end
        back_end.update()
        back_end.read(self._mixture.confirmed.values())
        self._index()
        map_T_base = back_end.map_T_odom @ at.odom_T_base
        chosen = self._nearest(map_T_base, int(_LOADED * self._needed()), np.inf)
        chosen += [*self._in_sight(at.stamp_ns), *self.wanted]
        landmarks = [landmark for landmark in dict.fromkeys(chosen) if not landmark.gone]
        self.wanted = {}
        if absent := [landmark for landmark in landmarks if landmark.node < 0]:
            for landmark in absent:
                back_end.place(landmark)
            back_end.update()
        landmarks.sort(key=lambda landmark: landmark.node)
        joint = np.zeros((6 + 3 * len(landmarks),) * 2)
        if self._predictive:
            joint = back_end.graph.joint_covariance([landmark.node for landmark in landmarks])
        for row, own in zip(range(6, len(joint), 3), covariances_of(landmarks), strict=True):
            if not self._predictive:
                joint[row : row + 3, row : row + 3] = own
            elif back_end.graph.space.size == 2:
                joint[row + 2, row + 2] = own[2, 2]
        self._mixture.window.reload(landmarks, map_T_base, joint)

    def _around(self, point_map: Array, count: int, radius_m: float) -> list[Landmark]:
        """The landmarks nearest to a point, among those in the map at the last indexing."""
        _, rows = self._tree.query(point_map, [*range(1, count + 1)], distance_upper_bound=radius_m)
        found = (self._indexed[row] for row in rows.tolist() if row < len(self._indexed))
        return [landmark for landmark in found if not landmark.gone]

    def _in_sight(self, stamp_ns: int) -> list[Landmark]:
        """The landmarks seen recently, which stay in the window however far away they are."""
        confirmed = (each for each in self._mixture.window.landmarks if each.id)
        lately = [each for each in confirmed if stamp_ns - each.seen_ns < _IN_SIGHT_NS]
        return sorted(lately, key=lambda landmark: -landmark.seen_ns)[: self._needed()]

    def _nearest(self, map_T_base: Array, count: int, radius_m: float) -> list[Landmark]:
        return self._around(transform_points(map_T_base, self._focus_base), count, radius_m)

    def _needed(self) -> int:
        return max(_NEEDED, int(1.5 * self._peak_detections))

    def _index(self) -> None:
        self._indexed = list(self._mixture.confirmed.values())
        points = np.reshape([landmark.position_map for landmark in self._indexed], (-1, 3))
        self._tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
