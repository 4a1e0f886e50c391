"""Chooses the keyframes that survive thinning (anchors), and assigns the others to them."""

import math
from collections.abc import Hashable, Sequence
from functools import cache, partial

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.graph.edges import Link

# A keyframe also counts the landmarks and closures of this many neighbours on each side.
_AROUND = 3
_LEAST_SHARED = 2  # shared landmarks needed to fix a relative pose


def choose_anchors(
    positions_map: Array,
    seen: Sequence[set[int]],
    links: Sequence[Link],
    radius_m: float,
    recent: int,
) -> Array:
    """Each keyframe's anchor: an earlier keyframe within the radius, or else the keyframe itself.

    Proximity is not enough, since the two may be the ends of a loop that is still open. Either a
    link joins the keyframe to the anchor's group, or the two share constraints: landmark nodes in
    `seen`, a closure by shape, or fixes in the saved map. The last `recent` keyframes all stay.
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
