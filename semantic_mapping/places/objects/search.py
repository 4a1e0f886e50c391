"""One search of the saved map for the local map: the prior, the belief's update, the places."""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.belief import HybridBelief, Visibility
from semantic_mapping.places.objects.factors import Measurement
from semantic_mapping.places.objects.hypotheses import NONE, Hypotheses
from semantic_mapping.places.objects.known_map import KnownMap, local_density
from semantic_mapping.places.objects.local_map import LocalMap
from semantic_mapping.places.objects.places import GATE, Places, group
from semantic_mapping.places.objects.prior import PosePrior
from semantic_mapping.places.objects.proposals import Constellation, PoseProposals, PoseProposer
from semantic_mapping.places.objects.recent_views import RecentViews
from semantic_mapping.places.objects.semantics import semantic_ratios
from semantic_mapping.places.objects.viewpoint import ViewpointModel
from semantic_mapping.settings import Settings

MAX_OBJECTS = 14
_PROPOSAL_COVARIANCE = np.diag([1.0, 1.0, 0.15]) ** 2  # broad, yet linearisable
# The fraction of a detection's variance that is bias, which averaging does not remove.
_BIAS_SHARE = 0.1
_HINT_ODDS = 10.0  # the prior odds that a hint is right
_PRECISE_HINT = (2.0 * 2.0 * 0.5) ** 2  # the largest covariance determinant of a precise hint
_UNUSED_TRACK_GATE_M = 1.0
_REGULAR_PLACE_ODDS = 0.3  # the prior odds that an unknown place is as regular as the map
_EXTRA_REGULARITY = 1e-3, 5.0  # the odds that it is even more regular, and by what factor
_HEIGHT_NOISE_M = 0.3
_SAME_FLOOR_M = 1.5
_SLOPE = 0.02  # the tilt by which the odometry and the map may disagree


class Search:
    """Weights are odds against "an unknown place", where objects are as dense as in the map."""

    def __init__(self, settings: Settings, known: KnownMap, model: ViewpointModel | None) -> None:
        self._settings, self._known, self._model = settings, known, model
        self._proposer = PoseProposer(known, settings.seed)
        self._poses = PosePrior(known, settings.detector.max_range_m)
        self._present = 1 - settings.relocalization.changed_fraction
        # The Poisson likelihood of an unknown place has a term for empty space: e^present for each
        # object, if the density were known exactly. The density is uncertain, so the exponent is
        # halved.
        self._empty_space_factor = math.exp(self._present / 2)
        _ = known.pairs, known.density_per_m2  # built now, not at the first observation

    def run(
        self,
        local_map: LocalMap,
        views: RecentViews,
        height_m: float,
        hint: Hypotheses | None,
        earlier: Places,
        exhaustive: bool = False,
    ) -> tuple[Places, bool]:
        """The places that fit, and whether the search for them was exhaustive."""
        chosen = self._choose(local_map)
        if not len(chosen):
            return Places.none(), True
        measurements, covariance, constellation = self._measure(local_map, chosen)
        # Each stretch driven risks a chance match. A decaying prior keeps the total risk finite.
        log_in_map = -2 * math.log1p(max(0, local_map.confirmations / MAX_OBJECTS - 1) * 4)
        prior, proposals = self._prior(constellation, log_in_map, hint, earlier, exhaustive)
        if not len(prior):
            return Places.none(), proposals.exhaustive
        options = self._settings.relocalization
        belief = HybridBelief(self._known, prior, options.max_hypotheses, options.prune_ratio)
        belief.update(
            measurements, covariance, self._visibility(local_map, chosen, views, height_m)
        )
        route_gain = math.exp(self._poses.log_gain(belief.hypotheses.means[:1, :3])[0])
        log_unknown = _log_unknown(
            belief.hypotheses, proposals.regularity, self._empty_space_factor, route_gain, hint
        )
        return group(belief.hypotheses, log_unknown), proposals.exhaustive

    def _choose(self, local_map: LocalMap) -> Array:
        """The confirmed objects of classes that the map has, the best located first."""
        names = self._known.class_names
        usable = np.flatnonzero([t.confirmed and t.class_name in names for t in local_map.tracks])
        variances = np.trace(local_map.blocks()[usable], axis1=1, axis2=2)
        return usable[np.argsort(variances, kind="stable")[:MAX_OBJECTS]]

    def _measure(
        self, local_map: LocalMap, chosen: Array
    ) -> tuple[list[Measurement], Array, Constellation]:
        """The objects as measurements whose likelihoods are relative to an unknown place."""
        tracks, positions = (
            [local_map.tracks[index] for index in chosen],
            local_map.positions[chosen],
        )
        covariance = local_map.joint_covariance(chosen)
        covariance += _BIAS_SHARE * block_diag(*(track.noise for track in tracks))
        densities = np.maximum(local_density(positions), self._known.density_per_m2)
        wrong_class = self._settings.detector.wrong_class_probability
        ratios = [semantic_ratios(track, self._known, wrong_class, self._model) for track in tracks]
        empty_space_factor = self._empty_space_factor
        unturn = planar.rotation(-local_map.pose[2])
        measurements = [
            Measurement(
                position,
                ratio * self._present / density * empty_space_factor,
                unturn @ track.views[0][0] if track.views else None,
                unknown_likelihood=(1 - self._present) * empty_space_factor,
                height_m=track.height_m,
                height_variance=(_HEIGHT_NOISE_M + _SLOPE * math.hypot(*position)) ** 2,
            )
            for track, position, ratio, density in zip(
                tracks, positions, ratios, densities, strict=True
            )
        ]
        class_ratios = np.array([ratio.mean(1) for ratio in ratios])
        odds = self._present / (1 - self._present) / densities
        log_unknown = -len(tracks) * math.log((1 - self._present) * empty_space_factor)
        constellation = Constellation(positions, covariance, class_ratios, odds, log_unknown)
        return measurements, covariance, constellation

    def _prior(
        self,
        constellation: Constellation,
        log_in_map: float,
        hint: Hypotheses | None,
        earlier: Places,
        exhaustive: bool,
    ) -> tuple[Hypotheses, PoseProposals]:
        """Gaussians that add up to the prior density, around each proposal and at the hint."""

        def log_density(poses: Array, rough: bool = False) -> Array:
            anywhere = np.full(len(poses), log_in_map + self._poses.log_uniform)
            anywhere += 0.0 if rough else self._poses.log_gain(poses)
            if hint is None:
                return anywhere
            errors = planar.difference(poses, hint.means)
            hinted = math.log(_HINT_ODDS) + planar.log_gaussian(errors, hint.covariances[0])
            return np.logaddexp(anywhere, hinted)

        proposals = self._proposer.find(constellation, log_density, earlier.poses, exhaustive)
        poses = proposals.poses
        log_weights = log_density(poses) - planar.log_gaussian(np.zeros(3), _PROPOSAL_COVARIANCE)
        covariances = np.tile(_PROPOSAL_COVARIANCE, (len(poses), 1, 1))
        if hint is not None:
            # A narrow hint's density varies across a proposal, so the hint is a separate component.
            log_weights = np.r_[np.minimum(log_weights, 0), math.log(_HINT_ODDS)]
            poses, covariances = np.r_[poses, hint.means], np.r_[covariances, hint.covariances]
        return Hypotheses.from_poses(log_weights, poses, covariances), proposals

    def _visibility(
        self, local_map: LocalMap, chosen: Array, views: RecentViews, height_m: float
    ) -> Visibility:
        """An undetected landmark in view is a miss, unless an unused track lies near it.

        A landmark far above or below all objects seen is no miss either: it may be on another
        storey.
        """
        heights_m = [local_map.tracks[index].height_m for index in chosen]
        lowest_m, highest_m = min(heights_m) - _SAME_FLOOR_M, max(heights_m) + _SAME_FLOOR_M
        others = cKDTree(np.delete(local_map.positions, chosen, 0))

        def probability(points: Array, landmarks: Array) -> Array:
            points_local = np.column_stack(
                [planar.place(local_map.pose, points[:, :2]), points[:, 2]]
            )
            chance = views.detection_probability(points_local, self._known.sizes_m[landmarks])
            explained = (
                others.query(points[:, :2], distance_upper_bound=_UNUSED_TRACK_GATE_M)[0] < np.inf
            )
            explained |= (points[:, 2] < lowest_m) | (points[:, 2] > highest_m)
            return np.where(explained, 0.0, self._present * chance)

        return Visibility(probability, views.reach_m(np.r_[local_map.pose[:2], height_m]))


def _log_unknown(
    hypotheses: Hypotheses,
    regularity: float,
    empty_space_factor: float,
    route_gain: float,
    hint: Hypotheses | None,
) -> float:
    """The log weight of an unknown place, whose objects are scattered or in rows and grids.

    In rows and grids, each of the best hypothesis's matches after the first two is likelier to
    occur by chance. A precise hint that agrees with the best hypothesis rules out that case.
    """
    if hint is not None and np.linalg.det(hint.covariances[0]) < _PRECISE_HINT:
        error = planar.difference(hypotheses.means[:1, :3], hint.means)
        if planar.mahalanobis2(error, hint.covariances + hypotheses.covariances[0, :3, :3]) < GATE:
            return 0.0
    matches = int((hypotheses.associations[0] != NONE).sum())
    odds, order = _EXTRA_REGULARITY
    # To the extent that objects lie in rows, a regular place explains the empty space as well as
    # the map does, and its lanes follow the rows as the mapped route does.
    in_rows = max(0.0, 1 - 1 / regularity)
    explained = empty_space_factor ** hypotheses.associations.shape[1] * max(route_gain, 1.0)
    regular = _REGULAR_PLACE_ODDS * regularity ** max(matches - 2, 0) * explained**in_rows
    return math.log1p(regular + odds * order**matches)
