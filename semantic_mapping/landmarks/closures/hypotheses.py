"""The gate and the greedy hypothesis search of `joint_compatibility`."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks import gaussians
from semantic_mapping.landmarks.association.window import Window
from semantic_mapping.landmarks.method import GATE

_MOST_PAIRS = 12  # in one hypothesis; the rest follow at the next keyframe
_LEAST_GAIN = 1.5  # log odds that a pair must add to join a hypothesis
_UNMATCHED_COST = 0.7  # log odds against each landmark that a hypothesis leaves without a match


def near_pairs(window: Window, floors: Array, mature: Array) -> Array:
    """The pairs of mature landmarks that are individually compatible: inside the gate."""
    blocks, (x, y, _) = window.blocks(), window.offsets.T
    shared, own = blocks[..., 0, 0] + blocks[..., 1, 1], window.horizontal_variances() + floors
    near = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 <= GATE * (own[:, None] + own - 2 * shared)
    a, b = np.nonzero(near)
    pairs = np.column_stack([a, b])[(a > b) & mature[a] & mature[b]]
    if not len(pairs):
        return pairs
    return pairs[gaussians.evaluate(*_differences(window, floors, pairs))[0] < GATE]


def hypotheses(
    window: Window, floors: Array, pairs: Array, log_priors: Array
) -> tuple[Array, Array]:
    """From each pair as a seed, grow a jointly compatible set of pairs, greedily.

    Returns each set's log odds against "all are different objects", and its members. All sets grow
    in parallel. Each working row pairs a set with a candidate p, conditioned on the set's members.
    """
    count, (young, old) = len(pairs), pairs.T
    by_pair = window.blocks()[young] - window.blocks()[old]
    cross = by_pair[:, young] - by_pair[:, old]
    disjoint = (pairs[:, None, :, None] != pairs[:, None]).all(axis=(2, 3))
    scores, members = np.zeros(count), np.zeros((count, count), bool)
    possible = np.zeros_like(members)
    sets, p = np.divmod(np.arange(count**2), count)
    s, r = _differences(window, floors, pairs)
    gains = (gaussians.evaluate(s, r)[1] + log_priors)[p]
    s, r, roots, chosen = s[p], r[p], np.zeros((len(p), 3, 0)), np.flatnonzero(sets == p)
    for _ in range(_MOST_PAIRS):
        growing = sets[chosen]
        members[growing, p[chosen]], possible[growing] = True, False
        scores[growing] += gains[chosen]
        rows = np.flatnonzero(np.isin(sets, growing))
        own = np.searchsorted(growing, sets[rows])
        apart = disjoint[p[rows], p[chosen][own]]
        rows, own = rows[apart], own[apart]
        # One step of a block Cholesky factorisation.
        whiten, q = np.linalg.inv(np.linalg.cholesky(s[chosen]))[own], chosen[own]
        root = (cross[p[rows], p[q]] - roots[rows] @ roots[q].swapaxes(1, 2)) @ whiten.swapaxes(
            1, 2
        )
        r = r[rows] - (root @ (whiten @ r[q, :, None]))[..., 0]
        s = s[rows] - root @ root.swapaxes(1, 2)
        distances, gains = gaussians.evaluate(s, r)
        inside = distances < GATE
        rows, r, s = rows[inside], r[inside], s[inside]
        sets, p, roots = sets[rows], p[rows], np.concatenate([roots[rows], root[inside]], axis=2)
        possible[sets, p], gains = True, gains[inside] + log_priors[p]
        order = np.lexsort((-gains, sets))
        best = order[np.diff(sets[order], prepend=-1) > 0]
        if not len(chosen := best[gains[best] > _LEAST_GAIN]):
            break
    touches = (pairs[:, :, None] == np.unique(young)).any(axis=1)
    return scores - _UNMATCHED_COST * (~((possible | members) @ touches)).sum(axis=1), members


def _differences(window: Window, floors: Array, pairs: Array) -> tuple[Array, Array]:
    """The covariance and the mean of the offset between the landmarks of each pair."""
    blocks, (a, b) = window.blocks(), pairs.T
    covariances = blocks[a, a] - blocks[a, b] - blocks[b, a] + blocks[b, b]
    covariances += (floors[a] + floors[b])[:, None, None] * np.eye(3)
    return covariances, window.offsets[a] - window.offsets[b]
