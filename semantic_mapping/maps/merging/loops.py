"""Closing a loop of maps: aligned one after another, their errors add up around it."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_matrix, csgraph

from semantic_mapping.core.geometry import Array, planar_pose, transform_points
from semantic_mapping.maps.merging.by_objects import MATCH_M, SMOOTHING_M, ObjectMatcher
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.maps.survey import Survey

_MOST_GAP_SHARE = 0.2  # of the site's extent; a pair that is further apart is a look-alike


def closed(maps: Sequence[SemanticMap], warps: Mapping[int, Warp]) -> dict[int, Warp] | None:
    """New warps for all maps but the first, fitted to the objects that any two maps share.

    None if no loop is open, or if the objects do not link all maps.
    """

    def before(i: int, points: Array) -> Array:
        return warps[i](points) if i else points

    links = {}
    surveys = [Survey(each.sections, each.settings) for each in maps]
    for i, j in itertools.combinations(range(len(maps)), 2):
        if warp := ObjectMatcher(maps[i].objects, maps[j].objects, surveys[i]).best():
            links[i, j] = warp.target, warp.source
    if len(links) < len(maps):  # a loop needs as many
        return None
    placed = {(i, j): (before(i, a), before(j, b)) for (i, j), (a, b) in links.items()}
    gaps_m = {key: np.linalg.norm(a - b, axis=1).mean() for key, (a, b) in placed.items()}
    extent_m = np.ptp(np.concatenate([a for a, _ in placed.values()]), axis=0).max()
    links = {key: x for key, x in links.items() if gaps_m[key] < _MOST_GAP_SHARE * extent_m}
    if not any(gaps_m[key] > MATCH_M / 2 for key in links):
        return None
    graph = coo_matrix((np.ones(len(links)), np.transpose(list(links))), (len(maps),) * 2)
    if csgraph.connected_components(graph, directed=False)[0] > 1:
        return None

    def pairs(steps: Array) -> list[tuple[Array, Array]]:
        """The shared objects, when each map is moved by its x, y, yaw and z."""
        moves = enumerate(steps.reshape(-1, 4), 1)
        poses = [np.eye(4), *(warps[i].target_T_source @ planar_pose(*step) for i, step in moves)]
        return [
            (transform_points(poses[i], a), transform_points(poses[j], b))
            for (i, j), (a, b) in links.items()
        ]

    def residuals(steps: Array) -> Array:
        return np.concatenate([a - b for a, b in pairs(steps)]).ravel()

    fitted = pairs(least_squares(residuals, np.zeros(4 * len(warps))).x)
    # Two maps bend halfway towards each other, but the first map stays as it is.
    controls: dict[int, list[Array]] = {i: [] for i in range(len(maps))}
    for ((i, j), own), (a, b) in zip(links.items(), fitted, strict=True):
        for k, points in zip((i, j), own, strict=True):
            controls[k].append(np.hstack([points, (a + b) / 2 if i else a]))
    rows = {i: np.concatenate(controls[i]) for i in warps}
    return {i: Warp(x[:, :3], x[:, 3:], SMOOTHING_M, planar=True) for i, x in rows.items()}
