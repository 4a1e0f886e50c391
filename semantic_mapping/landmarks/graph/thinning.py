"""Thins the graph so that it grows with the area, not with time: nearby keyframes are merged.

Thinning fixes no pose, so an open loop can still be closed.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from semantic_mapping.landmarks.graph.anchors import choose_anchors
from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.graph.edges import Edge, Equality, NodePrior
from semantic_mapping.landmarks.graph.merging import Merger
from semantic_mapping.landmarks.history import History
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.settings.landmarks import LandmarkSettings

_LEAST_GROWTH = 600  # new keyframes between thinnings, or half of those kept if that is more
_RECENT = 20  # this many newest keyframes are never merged
_RADIUS = 2.5  # the merge radius, in keyframe distances
# The radius grows by this factor until at most _ROOM_SHARE of `max_keyframes` remain.
_WIDENING = 1.4
_ROOM_SHARE = 0.75
_ENOUGH_NODES = 3  # landmark nodes that suffice to constrain a keyframe
_MOST_PENDING = 50

_log = logging.getLogger(__name__)


class Thinner:
    def __init__(self, back_end: BackEnd, history: History) -> None:
        self._back_end, self._history = back_end, history
        self._due_at, self._has_warned = _LEAST_GROWTH, False

    def is_due(self, limits: LandmarkSettings, on_probation: bool) -> bool:
        """Thinning makes closures final, so it waits for a tentative one while there is room."""
        count = len(self._back_end.keyframes)
        return count >= limits.max_keyframes or (count >= self._due_at and not on_probation)

    def thin(self, landmarks: Sequence[Landmark], limits: LandmarkSettings) -> None:
        """Thin the graph. `landmarks` are all the live ones. The history must be up to date."""
        back_end = self._back_end
        map_T_odom, links = back_end.read(landmarks), back_end.links()
        odom_T_base = np.array([keyframe.odom_T_base for keyframe in back_end.keyframes])
        edges, priors = self._without_duplicates(landmarks)
        seen: list[set[int]] = [set() for _ in odom_T_base]
        for edge in edges:
            seen[edge.keyframe].add(edge.node)

        positions_map = (map_T_odom @ odom_T_base)[:, :3, 3]
        radius_m = _RADIUS * limits.keyframe_distance_m
        recent = min(_RECENT, limits.max_keyframes // 4)
        while True:
            anchors = choose_anchors(positions_map, seen, links, radius_m, recent)
            if len(set(anchors.tolist())) <= _ROOM_SHARE * limits.max_keyframes:
                break
            radius_m *= _WIDENING
            self._warn(limits.max_keyframes)

        merger = Merger(map_T_odom, odom_T_base, anchors, back_end.planar)
        links = merger.links(links)
        edges = merger.edges(edges, np.array([back_end.graph.points[e.node] for e in edges]))
        for landmark in landmarks:
            landmark.pending_edges = merger.edges(landmark.pending_edges[-_MOST_PENDING:])
            landmark.keyframe = int(merger.numbers[landmark.keyframe])
        nodes = _needed_nodes({each.node for each in landmarks if each.node >= 0}, edges)
        numbers = {node: number for number, node in enumerate(nodes)}
        for landmark in landmarks:
            landmark.node = numbers.get(landmark.node, -1)
        edges = [edge for edge in edges if edge.node in numbers]
        priors = [p._replace(node=numbers[p.node]) for p in priors if p.node in numbers]
        for edge in edges:
            edge.node = numbers[edge.node]
            if edge.landmark.gone:  # or its links would keep a chain of later landmarks in memory
                edge.landmark.covisible.clear()
        self._history.merge(merger.numbers, merger.kept, map_T_odom)
        self._due_at = len(merger.kept) + max(_LEAST_GROWTH, len(merger.kept) // 2)
        back_end.reduce(merger.kept.tolist(), nodes, [*links, *edges, *priors], recent)

    def _without_duplicates(
        self, landmarks: Sequence[Landmark]
    ) -> tuple[list[Edge], list[NodePrior]]:
        """The graph's edges and priors, with nodes joined by equality factors made into one."""
        measurements = self._back_end.graph.measurements()
        equal: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        for each in measurements:
            if isinstance(each, Equality):
                equal[each.first].append((each.second, each.variance))
                equal[each.second].append((each.first, each.variance))
        # Node -> (surviving node, variance between the two).
        same: dict[int, tuple[int, float]] = {}
        for root in [each.node for each in landmarks] + list(equal):
            reached = [] if root in same else [(root, 0.0)]
            for node, variance in reached:
                same[node] = root, variance
                reached += [each for each in equal.get(node, ()) if each[0] not in same]
        edges, priors = [], []
        for each in measurements:
            if isinstance(each, Edge | NodePrior):
                node, variance = same.get(each.node, (each.node, 0.0))
                noise = each.noise + variance * np.eye(3) if variance else each.noise
                if isinstance(each, Edge):
                    edges.append(Edge(each.keyframe, each.offset, noise, each.landmark, node=node))
                else:
                    priors.append(NodePrior(node, each.position_map, noise))
        return edges, priors

    def _warn(self, max_keyframes: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The mapped area needs more than landmarks.max_keyframes (%d), so keyframes are "
                "merged over longer distances. Raise it for a more accurate map.",
                max_keyframes,
            )


def _needed_nodes(in_use: set[int], edges: Sequence[Edge]) -> list[int]:
    """The live landmarks' nodes, plus the newest others that weakly constrained keyframes need."""
    seen_from = defaultdict(list)
    for edge in edges:
        seen_from[edge.node].append(edge.keyframe)
    tying = {node for node, keyframes in seen_from.items() if len(keyframes) > 1}
    ties, needed = Counter(k for node in in_use & tying for k in seen_from[node]), set(in_use)
    for node in sorted(tying - in_use, reverse=True):
        if any(ties[k] < _ENOUGH_NODES for k in seen_from[node]):
            needed.add(node)
            ties.update(seen_from[node])
    return sorted(needed)
