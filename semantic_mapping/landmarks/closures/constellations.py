"""The correspondence search of `rigid_alignment`."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array

_ANCHORS = 3  # recent landmarks tried as the centre: several, since any one may be a new object
_MOST_CANDIDATES = 128
_AT_ONCE = 64  # anchor pairings per batch, which bounds the memory


def constellations(
    recent_map: Array, known_map: Array, allowed: Array, tolerance_m: float
) -> Array:
    """For each pairing of an anchor with a known landmark, match all the recent landmarks.

    Each row has an index into `known_map` for each point of `recent_map`, or -1.
    """
    recent, known = recent_map[:, :2] @ (1, 1j), known_map[:, :2] @ (1, 1j)
    radii_m = np.abs(recent - recent[:, None]).astype(np.float32)
    distances_m = np.abs(known - known[:, None]).astype(np.float32)
    np.fill_diagonal(radii_m, -np.inf)
    np.fill_diagonal(distances_m, np.inf)
    (anchors, partners), (all_b, all_k) = np.nonzero(allowed[:_ANCHORS]), np.nonzero(allowed)
    matches = np.full((len(anchors), len(recent)), -1)
    for first in range(0, len(anchors), _AT_ONCE):
        a, j = anchors[first : first + _AT_ONCE], partners[first : first + _AT_ONCE]
        # The candidates: neighbours b of a and k of j, at equal distances.
        gaps_m = distances_m[j].take(all_k, axis=1) - radii_m[a].take(all_b, axis=1)
        rows, columns = np.divmod(np.flatnonzero(np.abs(gaps_m) <= tolerance_m), len(all_k))
        b, k = all_b[columns], all_k[columns]
        spokes = recent[b] - recent[a[rows]]
        turns = np.angle((known[k] - known[j[rows]]) * spokes.conj())
        if len(rows):
            votes = _vote(rows, b, turns, tolerance_m / np.abs(spokes).clip(1e-9))
            for key in (b, k):  # each landmark is used once
                firsts = np.unique(rows[votes] * len(known) + key[votes], return_index=True)[1]
                votes = votes[np.sort(firsts)]
            matches[first + rows[votes], b[votes]] = k[votes]
    matches[np.arange(len(anchors)), anchors] = partners
    return matches


def _vote(rows: Array, b: Array, turns: Array, tolerances_rad: Array) -> Array:
    """For each row, the candidates that agree with the rotation that most neighbours b vote for."""
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    used = np.flatnonzero(ranks < _MOST_CANDIDATES)
    places, shape = (rows[used], ranks[used]), (rows[-1] + 1, ranks[used].max() + 1)
    angles, limits = np.full((2, *shape), np.nan, np.float32)
    angles[places], limits[places] = turns[used], tolerances_rad[used]
    neighbours = np.zeros((*shape, b.max() + 1), np.float32)
    neighbours[(*places, b[used])] = 1
    gaps = math.pi - np.abs(np.abs(angles[:, :, None] - angles[:, None]) - math.pi)
    agrees = gaps < limits[:, None]
    best = (agrees.astype(np.float32) @ neighbours > 0).sum(axis=2).argmax(axis=1)
    return used[agrees[np.arange(len(best)), best][places]]
