"""Objects that pull on no pose, so they stay out of the filter and the graph.

They are small things such as cups, which people move about, and vehicles that are not yet known to
be parked. Their voxels alone associate them.
"""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.core.assignment import best_pairs
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import STALE_NS, Choice, Mixture
from semantic_mapping.landmarks.landmark import Landmark

_PRIOR_LOG_ODDS = 8.0  # about what the Gaussian and the count give a landmark of the same class
_REFRESH_NS = 10**9
_MOST_NEAR = 100
_STAY_NS, _STAY_SHARE = 10**9, 0.75


class LooseObjects:
    def __init__(self, mixture: Mixture, map_T_odom_at: Callable[[int], Array]) -> None:
        self._mixture, self._map_T_odom_at = mixture, map_T_odom_at
        self.all: list[Landmark] = []
        self.near: list[Landmark] = []
        self._refreshed_ns = -_REFRESH_NS

    def refresh(self, stamp_ns: int, robot_map: Array) -> None:
        """Forget stale tentative ones, and choose the nearest."""
        if stamp_ns - self._refreshed_ns >= _REFRESH_NS:
            self._refreshed_ns = stamp_ns
            self.all = [
                x for x in self.all if not x.gone and (x.id or stamp_ns - x.seen_ns < STALE_NS)
            ]
            self.near = self.all.copy()
            if len(self.all) > _MOST_NEAR:
                self.near.sort(key=lambda each: math.dist(self._place(each), robot_map))
        self.near = [each for each in self.near[:_MOST_NEAR] if not each.gone]
        self.widen_votes()

    def widen_votes(self) -> None:
        count = len(self._mixture.confusion.names)
        if self.all and len(self.all[0].votes) < count:
            for each in self.all:
                each.votes = np.pad(each.votes, (0, count - len(each.votes)))

    def update(self, batch: Batch, log_odds: Array, stamp_ns: int) -> list[Choice]:
        """Give each detection to one thing, or start a new one. `log_odds` is by `near`."""
        mixture, matches = self._mixture, {}
        self.widen_votes()
        if self.near:
            votes = np.array([each.votes for each in self.near])
            gains = log_odds + np.log(mixture.confusion.likelihoods(batch.scores, votes))
            gains += _PRIOR_LOG_ODDS
            pairs = best_pairs((k, j, gains[k, j]) for k, j in np.argwhere(gains > 0).tolist())
            matches = {k: self.near[j] for k, j in pairs}
        choices = []
        for k, scores in enumerate(batch.scores):
            if (thing := matches.get(k)) is None:
                thing = Landmark(0 * scores, stamp_ns, stamp_ns, is_loose=True)
                thing.first_track_id = int(batch.track_ids[k])
                self.all.append(thing)
                self.near.insert(0, thing)
            thing.count, thing.votes = thing.count + 1, thing.votes + scores
            thing.information = np.linalg.inv(batch.covariances[k].trace() / 3 * np.eye(3))
            choices.append(Choice(k, thing, 1.0))
        mixture.update_attributes(batch, choices, stamp_ns, 0.0)
        for k, thing, _, _ in choices:
            is_still = batch.detections[k].moving is False or _has_stayed(thing)
            if not thing.id and thing.count >= mixture.min_views and is_still:
                thing.id, mixture.next_id = mixture.next_id, mixture.next_id + 1
        return choices

    def remove_movers(self, track_ids: set[int]) -> None:
        for thing in self.near if track_ids else ():
            if thing.first_track_id in track_ids and not thing.gone:
                self.remove(thing)

    def remove(self, thing: Landmark) -> None:
        thing.forget()
        self._mixture.removed_ids += [thing.id] * bool(thing.id)

    def _place(self, thing: Landmark) -> Array:
        assert thing.body
        return transform_points(self._map_T_odom_at(thing.body.stamp_ns), thing.body.points[0])


def _has_stayed(thing: Landmark) -> bool:
    """Whether some part of it was in one place for most of its views."""
    body = thing.body
    if body is None or thing.seen_ns - thing.born_ns < _STAY_NS:
        return False
    return len(body.viewpoints) > 2 and body.hits.max() >= _STAY_SHARE * min(
        len(body.viewpoints), 10
    )
