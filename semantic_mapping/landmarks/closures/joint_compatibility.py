"""Matches duplicate landmarks by joint compatibility, within the filter's covariance.

This finds merges (BPDA-GMM, eq. 17) and the loop closures whose drift the odometry's noise
explains. A hypothesis is a set of pairs, scored by its joint Gaussian likelihood. For larger drift
see `rigid_alignment`; with no pose estimate at all, `places.objects.proposals`.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.association.votes import Confusion
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.closures.hypotheses import hypotheses, near_pairs
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import MATURE_COUNT, Method

Pair = tuple[Landmark, Landmark]  # the younger, then the older

MARGIN = 3.0  # log odds by which a pair must beat every hypothesis without it
_MOST_CANDIDATES = 300
_LEAST_CLASS_AGREEMENT = 0.02
_COINCIDE = 4.0  # the largest squared distance, as a multiple of the summed covariance floors


def match_jointly_compatible(
    window: Window, confusion: Confusion, reach_m: float, method: Method
) -> list[Pair]:
    """The pairs shared by every hypothesis within `MARGIN` of the best."""
    landmarks = window.landmarks
    if method.merge_distance_m:
        return _within(window, method.merge_distance_m)
    floors = np.array([landmark.floor_m2 for landmark in landmarks])
    counts = np.array([landmark.count for landmark in landmarks])
    pairs = _allowed(window, near_pairs(window, floors, counts >= MATURE_COUNT))
    if not len(pairs):
        return []
    beliefs = confusion.beliefs(np.array([landmark.votes for landmark in landmarks]))
    agreement = (
        np.ones((len(landmarks),) * 2) if method.classes == "ignored" else beliefs @ beliefs.T
    )
    pairs = pairs[agreement[pairs[:, 0], pairs[:, 1]] > _LEAST_CLASS_AGREEMENT]
    if not len(pairs):
        return []
    # The null hypothesis: a different landmark of the same class lies there by chance.
    young, old = pairs.T
    distances = np.linalg.norm(window.offsets[young, None] - window.offsets, axis=2)
    alike, rows = agreement[young] * (counts >= MATURE_COUNT), np.arange(len(pairs))
    alike[rows, young] = alike[rows, old] = 0.0
    log_priors = np.log(agreement[young, old] / densities(distances, alike, reach_m))
    best = np.argsort(distances[rows, old])[:_MOST_CANDIDATES]
    pairs, log_priors = pairs[best], log_priors[best]
    scores, members = hypotheses(window, floors, pairs, log_priors)
    if scores.max() < MARGIN:
        return []
    # With three copies of one object, any pairing is right, so such hypotheses do not compete.
    objects = np.sort(_objects(window, pairs)[pairs], axis=1)
    same = (objects[:, None] == objects).all(axis=2)
    likely = members[scores > scores.max() - MARGIN]
    agreed = members[scores.argmax()] & (likely @ same).all(axis=0)
    return [(landmarks[a], landmarks[b]) for a, b in pairs[agreed]]


def densities(distances_m: Array, alike: Array, reach_m: float) -> Array:
    """The density of same-class landmarks (per m^2) around each row, maximised over the radius.

    A pseudo-count of one keeps the density above zero.
    """
    order = np.argsort(distances_m, axis=1)
    counts = np.take_along_axis(alike, order, axis=1).cumsum(axis=1)
    counts[:, -1] += 1
    radii_m = np.maximum(np.take_along_axis(distances_m, order, axis=1), reach_m / 2)
    return (counts / (math.pi * radii_m**2)).max(axis=1)


def _coincide(window: Window, pairs: Array) -> Array:
    """Which pairs coincide within their covariance floors, without any drift correction."""
    floors = np.array([landmark.floor_m2 for landmark in window.landmarks])
    gaps = window.offsets[pairs[:, 0]] - window.offsets[pairs[:, 1]]
    return np.square(gaps).sum(axis=1) < _COINCIDE * floors[pairs].sum(axis=1)


def _objects(window: Window, pairs: Array) -> Array:
    """A label for each landmark; landmarks share one only if all of them coincide pairwise."""
    links = np.eye(len(window.landmarks), dtype=bool)
    young, old = pairs[_coincide(window, pairs)].T
    links[young, old] = links[old, young] = True
    labels = links.argmax(axis=1)
    broken = (links != (labels[:, None] == labels)).any(axis=1)
    return np.where(links @ broken, np.arange(len(labels)), labels)


def _allowed(window: Window, pairs: Array) -> Array:
    """The pairs that may merge, each ordered as (the landmark to absorb, the one to keep)."""
    if not len(pairs):
        return pairs
    allowed = []
    for (a, b), coincide in zip(pairs.tolist(), _coincide(window, pairs), strict=True):
        first, second = window.landmarks[a], window.landmarks[b]
        if (first.id or second.id) and not first.differs_from(second, coincide):
            younger = (not first.id, first.born_ns) > (not second.id, second.born_ns)
            allowed.append((a, b) if younger else (b, a))
    return np.array(allowed, np.int64).reshape(-1, 2)


def _within(window: Window, distance_m: float) -> list[Pair]:
    """The paper's rule: the same class, and closer than a fixed distance."""
    names = np.array([landmark.votes.argmax() for landmark in window.landmarks])
    distances = np.linalg.norm(window.offsets[:, None] - window.offsets, axis=2)
    near = np.argwhere(np.triu((distances < distance_m) & (names[:, None] == names), 1))
    pairs = []
    taken: set[int] = set()
    for a, b in _allowed(window, near):
        if not {a, b} & taken:
            pairs.append((window.landmarks[a], window.landmarks[b]))
            taken |= {a, b}
    return pairs
