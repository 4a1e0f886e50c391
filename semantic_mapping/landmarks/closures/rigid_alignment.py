"""Matches landmarks by rigid alignment, for drift beyond the filter's covariance.

It runs when `joint_compatibility` finds nothing, ignores the covariance, and searches the map near
the pose estimate. With no estimate at all, `places.objects.proposals` searches the whole map.

A landmark's place descriptor is the class and distance of each neighbour (BPDA-GMM, eq. 22).
Descriptors that agree are verified by aligning the two constellations rigidly.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array, fit_rigid, transform_points, yaw_of
from semantic_mapping.landmarks.closures.constellations import constellations
from semantic_mapping.landmarks.closures.joint_compatibility import MARGIN, Pair
from semantic_mapping.landmarks.landmark import Landmark

_RECENT, _LEAST_PAIRS = 8, 3
_VERIFIED = 8  # the best candidates, which are aligned and scored
_SLIP_PRIOR_COST = 3.0  # log odds against the odometry having slipped at all
_ACCEPT = 5.0
_UNMATCHED_COST = 0.7
_SLIP_RAD, _SLIP_SIGMAS = 0.1, 5.0  # scales of the heavy-tailed prior on the odometry's slip


def match_by_rigid_alignment(
    points_map: dict[Landmark, Array], movable: list[bool], reach_m: float
) -> list[Pair]:
    """Pair the newest landmarks with older ones, if one alignment clearly beats the others.

    Landmarks of the classes marked in `movable` are left out.
    """
    points_map = {each: xyz for each, xyz in points_map.items() if not movable[each.votes.argmax()]}
    known = list(points_map)
    recent = sorted((each for each in known if not each.frozen), key=lambda each: -each.id)[
        :_RECENT
    ]
    if len(recent) < _LEAST_PAIRS:
        return []
    recent_map, known_map = (
        np.array([points_map[each] for each in recent]),
        np.array([*points_map.values()]),
    )
    names = np.array([each.votes.argmax() for each in known])
    alike = np.array([each.votes.argmax() for each in recent])[:, None] == names
    older = np.array([each.born_ns for each in recent])[:, None] > [each.seen_ns for each in known]
    variance = 2 * float(np.median([each.floor_m2 for each in recent]))
    matches = constellations(recent_map, known_map, alike & older, 3 * math.sqrt(variance))
    matches = np.unique(matches[(matches >= 0).sum(axis=1) >= _LEAST_PAIRS], axis=0)
    if not len(matches):
        return []
    near = np.linalg.norm(recent_map[:, None] - known_map, axis=2) < reach_m / 2
    densities = np.maximum((alike & near).sum(axis=1), 1) / (math.pi * (reach_m / 2) ** 2)
    matches = matches[np.argsort(-(matches >= 0).sum(axis=1), kind="stable")[:_VERIFIED]]
    scores = np.array(
        [_log_odds(recent_map, known_map, match, variance, densities) for match in matches]
    )
    if scores.max() < _ACCEPT:
        return []
    best = matches[scores.argmax()]
    competing = matches[scores > scores.max() - MARGIN]
    if ((competing != best) & (competing >= 0) & (best >= 0)).any():
        return []
    pairs = [(recent[i], known[j]) for i, j in enumerate(best) if j >= 0]
    return [(young, old) for young, old in pairs if not (young.differs_from(old) or old in recent)]


def _log_odds(
    recent_map: Array, known_map: Array, match: Array, variance: float, densities: Array
) -> float:
    """The log odds of an alignment against chance; Laplace's method marginalises the transform."""
    matched = match >= 0
    source, target = recent_map[matched], known_map[match[matched]]
    known_T_recent = fit_rigid(source, target, planar=True)
    squares = np.square(transform_points(known_T_recent, source) - target).sum(axis=1)
    fit = (-squares / (2 * variance) - np.log(2 * math.pi * variance * densities[matched])).sum()
    shift_m2, slip_m2 = np.square((target - source).mean(axis=0)).sum(), _SLIP_SIGMAS**2 * variance
    shift_mass = variance / len(source) * math.sqrt(slip_m2) / (shift_m2 + slip_m2) ** 1.5
    turn_rad = math.sqrt(2 * math.pi * variance / (source[:, :2].var(axis=0).sum() * len(source)))
    turn_mass = min(
        turn_rad * _SLIP_RAD / math.pi / (yaw_of(known_T_recent) ** 2 + _SLIP_RAD**2), 1
    )
    return (
        fit
        + math.log(shift_mass * turn_mass)
        - _SLIP_PRIOR_COST
        - _UNMATCHED_COST * (~matched).sum()
    )
