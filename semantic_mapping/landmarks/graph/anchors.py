"""Which keyframes stay when the graph is thinned, and which of them each of the others joins."""

import math
from collections.abc import Hashable, Sequence
from functools import cache, partial

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.graph.edges import Link

_AROUND = 3  # keyframes on either side, whose ties count as a keyframe's own
_LEAST_SHARED = 2  # landmarks, which fix a relative pose


def choose_anchors(
    positions_map: Array,
    seen: Sequence[set[int]],
    links: Sequence[Link],
    radius_m: float,
    recent: int,
) -> Array:
    """For each keyframe, an earlier one within the radius whose pose fixes its own; else itself.

    Being near is not enough, since the two may be the ends of a loop that is still open. A link
    must lead to it from that anchor's keyframes, or both must be tied to the same things: the
    nodes `seen`, the two ends of a closure by shape, or the saved map. The `recent` ones all stay.
    """
    ties: list[set[Hashable]] = [set(nodes) for nodes in seen]
    before: list[list[int]] = [[] for _ in seen]
    for number, link in enumerate(links):
        ends = [link.keyframe] if link.reference is None else [link.reference, link.keyframe]
        if link.reference is not None:
            before[max(ends)].append(min(ends))
        if link.is_robust or link.reference is None:
            name = "map" if link.reference is None else number
            for end in ends:
                ties[end].update((name, copy) for copy in range(_LEAST_SHARED))
    points = positions_map.tolist()

    def distance_m(a: int, b: int) -> float:
        return math.dist(points[a], points[b])

    @cache
    def ties_around(k: int) -> set[Hashable]:
        around = range(max(k - _AROUND, 0), min(k + _AROUND + 1, len(ties)))
        return set().union(*(ties[i] for i in around if distance_m(i, k) < 2 * radius_m))

    tree, anchors = cKDTree(positions_map), list(range(len(seen)))
    for k in range(1, len(seen) - recent):
        near = [anchors[i] for i in before[k] if distance_m(anchors[i], k) < radius_m]
        if not near:
            within = (a for a in tree.query_ball_point(points[k], radius_m) if anchors[a] == a < k)
            near = [a for a in within if len(ties_around(a) & ties_around(k)) >= _LEAST_SHARED]
        anchors[k] = min(near, key=partial(distance_m, k), default=k)
    return np.array(anchors)
