"""Global pose proposals, from matching pairs of objects to pairs of landmarks.

A uniform prior is not Gaussian, but the posterior is negligible except where objects line up with
landmarks. Two objects and two landmarks the same distance apart give such a pose, and the other
objects rank it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.known_map import KnownMap

_MAX_PAIRS = 12
_BUDGET = 15_000  # poses tried in a search that is not exhaustive
_SCORING_OBJECTS = 4  # further objects, whose matches score a pair's poses
_REFINED = 300
_MAX_PROPOSALS = 32
_MIN_PROPOSALS = 4
_PRIOR_TRIALS = 500.0
_MAX_TRIAL_WEIGHT = 100.0
_MAX_LOG_WEIGHT_GAP = 12.0  # proposals further below the best in log weight are dropped
_GOOD_BASELINE = 10.0  # a pair this many standard deviations apart gives the heading well

LogPrior = Callable[[Array, bool], Array]  # (poses, whether an approximation will do) -> log prior


@dataclass
class Constellation:
    """The objects to be found in the map, in the robot's frame, the best located first."""

    positions: Array  # nx2
    covariance: Array  # 2n x 2n
    class_ratios: Array  # nxC: how much likelier each class makes an object's labels
    # N, in m^2: multiplied by a landmark's Gaussian density, gives a match's odds.
    match_odds: Array
    # The log weight of an unknown place, relative to a pose that matches nothing.
    log_unknown: float


@dataclass
class PoseProposals:
    poses: Array
    exhaustive: bool  # every pair of objects was tried
    regularity: float  # a wrong pose's rate of chance matches, relative to a Poisson scatter


class PoseProposer:
    def __init__(self, known: KnownMap, seed: int) -> None:
        self._known = known
        self._random = np.random.default_rng(seed)

    def find(
        self, constellation: Constellation, log_prior: LogPrior, extra: Array, exhaustive: bool
    ) -> PoseProposals:
        """The best pose proposals. The `extra` poses are ranked along with them."""
        search = _PairMatcher(self._known, constellation, log_prior)
        pairs = search.pairs()
        found, tried = [], 0
        for index in self._random.permutation(len(pairs)):
            if tried >= _BUDGET and not exhaustive:
                break
            poses = search.poses_of(*pairs[index])
            found.append(search.rank(poses, *pairs[index]))
            tried += len(poses)
        poses = np.vstack([np.zeros((0, 3)), *(poses for poses, _ in found)])
        scores = np.concatenate([[], *(scores for _, scores in found)])
        poses = np.vstack([extra, poses[np.argsort(-scores, kind="stable")[:_REFINED]]])
        return PoseProposals(search.refine(poses), len(found) == len(pairs), search.regularity())


class _PairMatcher:
    def __init__(self, known: KnownMap, constellation: Constellation, log_prior: LogPrior) -> None:
        self._known, self._constellation, self._log_prior = known, constellation, log_prior
        points, n = constellation.positions, len(constellation.positions)
        self._ratios = constellation.class_ratios @ known.class_probabilities.T
        self._chance_matches, self._trials = _PRIOR_TRIALS * known.density_per_m2, _PRIOR_TRIALS
        offsets = points[:, None] - points
        self._lengths_m = np.linalg.norm(offsets, axis=2)
        # The variance of each distance, to which an error in the robot's heading adds nothing.
        along = offsets / (self._lengths_m[..., None] + 1e-9)
        joint = constellation.covariance.reshape(n, 2, n, 2).swapaxes(1, 2)
        own = joint[np.arange(n), np.arange(n)]
        spread = own[:, None] + own - joint - joint.swapaxes(0, 1)
        self._variances = np.einsum("ija,ijab,ijb->ij", along, spread, along)
        self._variances += 2 * known.covariances[0, 0, 0]

    def pairs(self) -> list[tuple[int, int]]:
        """Pair each object with its nearest neighbours whose baseline gives a good heading."""
        baselines = np.minimum(self._lengths_m / self._variances**0.5, _GOOD_BASELINE)
        partners = np.lexsort((self._lengths_m, -baselines))[:, :-1]
        pairs = [
            (min(i, j), max(i, j)) for rank in partners.T for i, j in enumerate(rank) if i != j
        ]
        return list(dict.fromkeys(pairs))[:_MAX_PAIRS]

    def poses_of(self, i: int, j: int) -> Array:
        """Every pose that lays objects i and j on two landmarks of likely classes."""
        pairs, lengths_m = self._known.pairs
        slack_m = 3 * self._variances[i, j] ** 0.5 * np.array([-1, 1])
        pairs = pairs[slice(*np.searchsorted(lengths_m, self._lengths_m[i, j] + slack_m))]
        pairs = pairs[self._ratios[i, pairs[:, 0]] * self._ratios[j, pairs[:, 1]] > 0.5]
        targets = self._known.poses[pairs, :2]
        return _fit(self._constellation.positions[[i, j]], targets, np.ones((len(pairs), 2)))

    def rank(self, poses: Array, i: int, j: int) -> tuple[Array, Array]:
        """The best of a pair's poses with their scores, judged by the objects next to the pair."""
        away_m = (self._lengths_m[i] + self._lengths_m[j]) / 2
        others = np.array(
            [k for k in np.argsort(away_m) if k not in (i, j)][:_SCORING_OBJECTS], int
        )
        lever = away_m[others] / max(self._lengths_m[i, j], 1e-3)
        variances = self._variances[i, others] + self._variances[i, j] * lever**2
        _, odds, densities = self._match(poses, others, variances)
        self._count_chance_matches(odds, densities)
        scores = np.log1p(odds).sum(1) + self._log_prior(poses, True)
        best = np.argsort(-scores, kind="stable")[:_REFINED]
        return poses[best], scores[best]

    def refine(self, poses: Array) -> Array:
        """Fit each pose to all the objects that it matches, and keep the best distinct ones."""
        all_objects = np.arange(len(self._lengths_m))
        variances = np.median(self._variances, axis=1)
        for widening in (6, 2):
            nearest, odds, _ = self._match(poses, all_objects, widening * variances)
            weights = odds / (1 + odds) / variances + 1e-12
            fitted = _fit(self._constellation.positions, self._known.poses[nearest, :2], weights)
            poses = np.where((odds > 1).sum(1, keepdims=True) >= 2, fitted, poses)
        nearest, odds, _ = self._match(poses, all_objects, variances)
        scores = np.log1p(odds).sum(1) + self._log_prior(poses, False)
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] > scores.max(initial=-np.inf) - _MAX_LOG_WEIGHT_GAP]
        matches = np.where(odds > 1, nearest, -1)[order]
        order = order[np.sort(np.unique(matches, axis=0, return_index=True)[1])]
        # A score is a peak density, which overestimates the weight, so a pose that scores below an
        # unknown place cannot win.
        contenders = int((scores[order] > self._constellation.log_unknown).sum())
        return poses[order[: min(max(contenders, _MIN_PROPOSALS), _MAX_PROPOSALS)]]

    def regularity(self) -> float:
        """The rate of chance matches, relative to a Poisson scatter of landmarks.

        The exponent compensates for the ranking's wide Gaussians, which blur rows of objects.
        """
        return (self._chance_matches / self._trials / self._known.density_per_m2) ** 1.2

    def _count_chance_matches(self, odds: Array, densities: Array) -> None:
        """Estimate the rate of chance matches from a pair's poses; all but the best are wrong.

        In rows and grids chance matches are correlated, so a pose is weighted by its other matches.
        """
        if len(odds):
            fits = (1 + odds).prod(1, keepdims=True)
            weights = np.minimum(fits / (1 + odds), _MAX_TRIAL_WEIGHT)
            weights[fits.argmax()] = 0
            self._chance_matches += (weights * densities).sum()
            self._trials += weights.sum()

    def _match(self, poses: Array, objects: Array, variances: Array) -> tuple[Array, Array, Array]:
        """For each pose and object: the nearest landmark, the match's odds and Gaussian density."""
        points = planar.place(poses, self._constellation.positions[objects])
        limit_m = 3.5 * variances.max(initial=0) ** 0.5
        distances_m, nearest = self._known.tree.query(points, distance_upper_bound=limit_m)
        nearest = np.minimum(nearest, len(self._known) - 1)
        density = np.exp(-0.5 * distances_m**2 / variances) / (2 * np.pi * variances)
        odds = density * self._ratios[objects, nearest] * self._constellation.match_odds[objects]
        return nearest, odds, density


def _fit(points: Array, targets: Array, weights: Array) -> Array:
    """Weighted least-squares rigid fits of n points to each of many sets of n targets."""
    weights = weights / weights.sum(1, keepdims=True)
    source, target = points @ (1, 1j), targets[..., 0] + 1j * targets[..., 1]
    source_mean, target_mean = weights @ source, (weights * target).sum(1)
    moment = (weights * target * np.conj(source - source_mean[:, None])).sum(1)
    yaws = np.angle(moment)
    origins = target_mean - np.exp(1j * yaws) * source_mean
    return np.column_stack([origins.real, origins.imag, yaws])
