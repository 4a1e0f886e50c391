"""Places: clusters of hypotheses that agree on the robot's pose (eq. 6)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.hypotheses import NONE, Hypotheses

_SAME_PLACE = np.diag([0.2, 0.2, 0.03]) ** 2
_SAME_FLOOR_M = 1.0
GATE = 11.3  # chi-square with three degrees of freedom, at 99%


@dataclass
class Places:
    """The likeliest first. One minus the weights' sum is the probability of an unknown place."""

    weights: Array
    poses: Array  # Nx3
    covariances: Array
    z_offsets_m: Array  # z in `map` minus z in `odom`
    matches: Array  # the number of objects that each place matches to landmarks

    @classmethod
    def none(cls) -> "Places":
        return cls(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros(0), np.zeros(0))


def group(hypotheses: Hypotheses, log_unknown: float) -> Places:
    """Cluster hypotheses by moment matching, and normalise them against an unknown place."""
    log_weights = hypotheses.log_weights
    z_offsets_m = hypotheses.z_offsets[:, 0]
    weights = softmax(np.r_[log_weights, log_unknown])[:-1]
    poses, covariances = hypotheses.means[:, :3], hypotheses.covariances[:, :3, :3]
    matches = (hypotheses.associations != NONE).sum(1)
    left, places = np.argsort(-log_weights, kind="stable"), []
    while len(left):
        leader = left[0]
        offsets = planar.difference(poses[left], poses[leader])
        same = planar.mahalanobis2(offsets, covariances[leader] + _SAME_PLACE) < GATE
        same &= abs(z_offsets_m[left] - z_offsets_m[leader]) < _SAME_FLOOR_M
        same[0] = True
        members, offsets, left = left[same], offsets[same], left[~same]
        shares = softmax(log_weights[members])
        mean = shares @ offsets
        spreads = covariances[members] + (offsets - mean)[..., None] * (offsets - mean)[:, None]
        covariance = np.tensordot(shares, spreads, 1)
        total = weights[members].sum()
        places.append(
            (total, poses[leader] + mean, covariance, z_offsets_m[leader], matches[leader])
        )
    places.sort(key=lambda place: -place[0])
    return Places(*map(np.array, zip(*places, strict=True)))
