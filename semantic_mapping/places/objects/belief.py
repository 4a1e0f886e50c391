"""The hybrid belief of Tchuiev, Feldman and Indelman: their Algorithm 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import factors, planar
from semantic_mapping.places.objects.factors import Measurement
from semantic_mapping.places.objects.hypotheses import NONE, Hypotheses
from semantic_mapping.places.objects.known_map import KnownMap

_CANDIDATES = 6  # landmarks tried for each measurement under each hypothesis
_CLASS_BRANCHES = 3
_GATE = 20.0  # on the squared distance over the variance: a farther landmark would be pruned anyway


@dataclass
class Visibility:
    """The object observation model, P(association | robot, objects).

    `probability` takes points in a measurement's coordinates (x, y and height) and the landmarks at
    those points, and returns each one's detection probability. It is zero beyond `range_m`.
    """

    probability: Callable[[Array, Array], Array]
    range_m: float


@dataclass
class _Matches:
    """The child hypotheses that associate a measurement with a landmark."""

    rows: Array  # each child's parent row
    landmarks: Array
    classes: Array
    log_likelihoods: Array
    z_offsets: Array
    corrections: list[factors.Correction]


class HybridBelief:
    """Weighted hypotheses over association and class, each with a Gaussian over all poses.

    Weights are left unnormalised, so they can be compared with hypotheses outside this belief.
    """

    def __init__(
        self, known: KnownMap, prior: Hypotheses, max_hypotheses: int, prune_ratio: float
    ) -> None:
        self.hypotheses = prior
        self._known = known
        self._cap = max_hypotheses
        self._log_ratio = math.log(prune_ratio)

    def predict(self, step: Array, noise: Array) -> None:
        """Eq. 11: the robot moves by (x, y, yaw) in its own frame."""
        planar.propagate(self.hypotheses.means, self.hypotheses.covariances, step, noise)

    def update(
        self, measurements: Sequence[Measurement], covariance: Array, visibility: Visibility
    ) -> None:
        """Eq. 9 and 16, for n measurements of distinct objects with a joint covariance (2n x 2n).

        The likelihood (10) is taken one measurement at a time, by the chain rule. Afterwards the
        hypotheses are in order of falling weight.
        """
        first = self.hypotheses.associations.shape[1]
        self.hypotheses.ancestors = np.arange(len(self.hypotheses))
        self.hypotheses.add_errors(covariance)
        for measurement in measurements:
            self._branch(measurement, first)
        self._weigh_misses(visibility, first)
        self._prune()

    def _branch(self, measurement: Measurement, first: int) -> None:
        """Branch each hypothesis over the measurement's landmark and class, plus "no landmark"."""
        parents = self.hypotheses
        parents.ensure_free_slot()
        matches = self._matches(measurement, *self._candidates(measurement, first))
        none = np.full(len(parents), math.log(measurement.unknown_likelihood + 1e-300))
        rows = np.r_[matches.rows, np.arange(len(parents))]
        log_weights = parents.log_weights[rows] + np.r_[matches.log_likelihoods, none]
        kept = self._survivors(log_weights, parents.ancestors[rows])

        self.hypotheses = children = parents.take(rows[kept])
        children.log_weights = log_weights[kept]
        matched = kept < len(matches.rows)
        match = kept[matched]
        children.z_offsets[matched] = matches.z_offsets[match]
        choices = np.full((2, len(kept)), NONE)
        choices[:, matched] = matches.landmarks[match], matches.classes[match]
        columns = children.associate(choices[0], choices[1], self._known)
        for correction in matches.corrections:
            correction.spread(match, matched).apply(children.means, children.covariances, columns)
        children.drop_first_error()

    def _matches(self, measurement: Measurement, rows: Array, landmarks: Array) -> _Matches:
        """Eq. 16 for each candidate and class, on the marginal of eq. 17."""
        parents, known = self.hypotheses, self._known
        origins, classes, log_likelihoods = self._classes(measurement, rows, landmarks)
        rows, landmarks = rows[origins], landmarks[origins]
        means, covariances = parents.marginals(rows, landmarks, known)
        corrections = [factors.geometric(means, covariances, measurement)]
        if measurement.semantic.shape[1] > 1:
            corrections[0].apply(means, covariances)
            oriented = np.isfinite(known.poses[landmarks, 2])
            corrections += [factors.viewpoint(means, covariances, measurement, classes, oriented)]
        log_fits, z_offsets = factors.height(
            parents.z_offsets[rows], known.heights_m[landmarks], measurement
        )
        log_likelihoods += log_fits + sum(correction.log_likelihood for correction in corrections)
        return _Matches(rows, landmarks, classes, log_likelihoods, z_offsets, corrections)

    def _candidates(self, measurement: Measurement, first: int) -> tuple[Array, Array]:
        """Pairs of a hypothesis and a nearby landmark that no other measurement has taken in it."""
        hypotheses, known = self.hypotheses, self._known
        points, jacobian = factors.locate(hypotheses.means, measurement)
        variances = ((jacobian @ hypotheses.covariances[:, :5, :5]) * jacobian).sum((1, 2))
        distances_m, nearest = known.tree.query(points, range(1, min(_CANDIDATES, len(known)) + 1))
        near = distances_m**2 < _GATE * (variances[:, None] + known.covariances[nearest, 0, 0])
        taken = (nearest[..., None] == hypotheses.associations[:, None, first:]).any(2)
        rows, ranks = np.nonzero(near & ~taken)
        return rows, nearest[rows, ranks]

    def _classes(
        self, measurement: Measurement, rows: Array, landmarks: Array
    ) -> tuple[Array, Array, Array]:
        """Each candidate's class branches: the candidate, the class, and the log of its factor."""
        slots, _ = self.hypotheses.slots_of(rows, landmarks)
        decided = self.hypotheses.classes[rows, slots][:, None]
        priors = self._known.class_probabilities[landmarks]
        priors = np.where(decided == NONE, priors, decided == np.arange(priors.shape[1]))
        support = priors * measurement.semantic.mean(1)
        if measurement.semantic.shape[1] == 1:
            # All classes would get the same Gaussian, so their weights are summed instead.
            return np.arange(len(rows)), np.full(len(rows), NONE), np.log(support.sum(1) + 1e-300)
        best = np.argsort(-support, axis=1)[:, :_CLASS_BRANCHES]
        origins, ranks = np.nonzero(np.take_along_axis(priors, best, 1))
        classes = best[origins, ranks]
        return origins, classes, np.log(priors[origins, classes])

    def _survivors(self, log_weights: Array, ancestors: Array) -> Array:
        """Prune within each ancestor's children only, since mid-update likelihoods are partial."""
        best = np.full(ancestors.max() + 1, -np.inf)
        np.maximum.at(best, ancestors, log_weights)
        behind = best[ancestors] - log_weights
        order = np.argsort(behind, kind="stable")[: self._cap]
        return order[behind[order] <= self._log_ratio]

    def _weigh_misses(self, visibility: Visibility, first: int) -> None:
        """A landmark that should have been measured, and was not, counts against a hypothesis."""
        hypotheses = self.hypotheses
        near = self._known.tree.query_ball_point(hypotheses.means[:, :2], visibility.range_m)
        rows = np.repeat(np.arange(len(near)), [len(found) for found in near])
        landmarks = np.concatenate(near).astype(int)
        missed = (hypotheses.associations[rows, first:] != landmarks[:, None]).all(1)
        rows, landmarks = rows[missed], landmarks[missed]
        points = planar.relative(hypotheses.means[rows, :3], self._known.poses[landmarks, None, :2])
        heights_m = self._known.heights_m[landmarks] - hypotheses.z_offsets[rows, 0]
        points = np.column_stack([points[:, 0], heights_m])
        log_missed = np.log1p(-visibility.probability(points, landmarks))
        hypotheses.log_weights += np.bincount(rows, log_missed, len(hypotheses))

    def _prune(self) -> None:
        """Prune by weight ratio over all hypotheses, and drop duplicate realisations."""
        hypotheses = self.hypotheses
        order = np.argsort(-hypotheses.log_weights, kind="stable")
        log_weights = hypotheses.log_weights[order]
        order = order[log_weights >= log_weights[0] - self._log_ratio]
        realisations = np.hstack([hypotheses.associations, hypotheses.classes])[order]
        if realisations.size:
            order = order[np.sort(np.unique(realisations, axis=0, return_index=True)[1])]
        self.hypotheses = hypotheses.take(order)
