"""Data association of segments to tracks: by geometry, and by the network's ids if stable."""

from collections import deque

import numpy as np

from semantic_mapping.core.assignment import best_pairs
from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.distances import distances
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.track import InstanceTrack

# Costs are squared Mahalanobis distances.
_GATE = 14.0
_SAME_ID_BONUS = 40.0
_OTHER_ID_COST = 5.0
_ID_IN_USE_COST = 6.0
_LEARNING_RATE = 0.15
_CLOSE = 3.0
_IGNORE_IDS_FRAMES = 50
_FIRST_GAP_NS = 250_000_000


class Associator:
    """Learns from the stream whether one sensor's network tracks its ids or numbers them anew."""

    def __init__(self, sensor: str, stamp_ns: int) -> None:
        self._sensor = sensor
        self._stamps_ns: deque[int] = deque(
            [stamp_ns - _FIRST_GAP_NS], 3
        )  # of the last three frames
        self._labels: set[int] = set()
        self._agreement = 0.8  # how often a match by geometry alone kept its id
        self._ignore_ids_frames = 0  # frames to go until the last renumbering is forgotten

    @property
    def ids_are_tracked(self) -> bool:
        return self._agreement > 0.6 and not self._ignore_ids_frames

    def match(
        self, stamp_ns: int, tracks: list[InstanceTrack], segments: list[Segment], labels: set[int]
    ) -> dict[int, InstanceTrack]:
        """The track of each segment that has one, by index. `labels` are all ids in the frame."""
        self._stamps_ns.append(stamp_ns)
        known, self._labels = self._labels, labels
        if not tracks or not segments:
            return {}
        distance, lenient, log_spread, _ = distances(stamp_ns, tracks, segments)
        # Without a known speed, a track that has been lost for a while would fit anything.
        distance[[t.moving is None and t.seen_ns < self._stamps_ns[0] for t in tracks]] = np.inf
        pairs = _assign(distance, log_spread)
        if all(segment.label <= 0 for segment in segments):  # the network gave no ids
            self._ignore_ids_frames = max(self._ignore_ids_frames - 1, 0)
            return {j: tracks[i] for i, j in pairs}

        last = np.array([track.labels.get(self._sensor, (0, 0)) for track in tracks])
        before, recent = last[:, :1], last[:, 1:] >= self._stamps_ns[-2]
        now = np.array([segment.label for segment in segments])
        named, same = (before > 0) & (now > 0), (before == now) & (now > 0)
        for pair in pairs:
            if named[pair]:
                self._agreement += _LEARNING_RATE * (same[pair] - self._agreement)
        renumbered = _is_renumbered(pairs, distance, lenient, same & recent)
        self._ignore_ids_frames = (
            _IGNORE_IDS_FRAMES if renumbered else max(self._ignore_ids_frames - 1, 0)
        )
        if self.ids_are_tracked and named.any():
            # An id that has jumped across the scene was given to another object.
            # In a true id switch the old id ends and the new one begins. Other pairs cost more.
            lasts = [label in self._labels for label in before[:, 0].tolist()]
            old = [segment.label in known for segment in segments]
            distance += _ID_IN_USE_COST * (named & np.logical_or.outer(lasts, old))
            distance[named & [segment.at_limit for segment in segments]] = np.inf
            distance = np.where(same, lenient - _SAME_ID_BONUS, distance + _OTHER_ID_COST * named)
            pairs = _assign(distance, log_spread)
        return {j: tracks[i] for i, j in pairs}


def _is_renumbered(
    pairs: list[tuple[int, int]], distance: Array, lenient: Array, same: Array
) -> bool:
    """Whether an id has jumped to or from an object that geometry alone matches closely.

    A network that numbers its masks by score or size keeps most ids from frame to frame, so
    the agreement rate does not reveal it. A tracker's mistake brings a new id, not a neighbour's.
    """
    jumps = same & (lenient > _GATE)
    rows, columns = (set(each.tolist()) for each in jumps.nonzero())
    return any((i in rows or j in columns) and distance[i, j] < _CLOSE for i, j in pairs)


def _assign(distance: Array, log_spread: Array) -> list[tuple[int, int]]:
    """The best pairs within the gate. Of two tracks that fit, the less uncertain wins."""
    near = (distance <= _GATE).nonzero()
    gains = 2 * _GATE - distance[near] - np.minimum(log_spread[near], _GATE)
    return best_pairs(zip(near[0].tolist(), near[1].tolist(), gains.tolist(), strict=True))
