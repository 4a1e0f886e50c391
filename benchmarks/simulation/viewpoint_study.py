"""The simulation of Tchuiev et al., section V: six equal objects, two classes, a vague prior.

The noise figures are the paper's. The layout, the view, the tracks, the second class's model (the
first's with its entries swapped) and R = K [[1, -0.5], [0, 1]] are assumptions.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import entr, expit, softmax

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.belief import HybridBelief, Visibility
from semantic_mapping.places.objects.factors import Measurement
from semantic_mapping.places.objects.hypotheses import Hypotheses
from semantic_mapping.places.objects.known_map import KnownMap
from semantic_mapping.places.objects.viewpoint import ClassModel

METRICS = ("entropy", "det_covariance", "best_error_m", "mean_error_m")
STEPS = 10

_OBJECTS = np.array(
    [[3, 0, 0.0], [9, 0, 2.1], [15, 0, 4.2], [3, 6, 1.0], [9, 6, 3.1], [15, 6, 5.2]]
)
_OBJECT_COVARIANCE = np.diag([0.05, 0.05, 0.5e-3])
_START = np.array([5.0, 0.5, 0.0])
_START_COVARIANCE = np.diag([100, 100, 0.04])
_STEP_COVARIANCE = np.diag([0.75e-3, 0.75e-3, 0.25e-3])
_RANGE_BEARING_SIGMAS = np.sqrt([0.1, 0.05])
_R = 15 * np.array([[1, -0.5], [0, 1]])
_SCORE_COVARIANCE = np.linalg.inv(_R.T @ _R)
_RANGE_M, _HALF_VIEW_RAD = 6.0, np.pi / 3
_ANGLES_RAD = np.linspace(0, 2 * np.pi, 180, endpoint=False)


def run_track(seed: int, alpha: float | None) -> Array:
    """The METRICS after each step of one track. An `alpha` of None uses no classifier.

    A seed gives the same track and the same noise whatever the alpha.
    """
    random = np.random.default_rng(seed)
    pose, turn_rad = _START, random.uniform(-0.1, 0.25)
    belief = _prior(random)
    metrics = []
    for _ in range(STEPS):
        step = np.array([0.4, 0, turn_rad + random.normal(0, 0.05)])
        pose = planar.compose(pose, random.multivariate_normal(step, _STEP_COVARIANCE))
        belief.predict(step, _STEP_COVARIANCE)
        points = planar.relative(pose, _OBJECTS[:, :2])
        seen = [
            _measure(points[index], _OBJECTS[index, 2] - pose[2], alpha, random)
            for index in np.flatnonzero(_depth_in_view_m(points) > 0)
        ]
        covariance = block_diag(np.zeros((0, 0)), *(covariance for _, covariance in seen))
        belief.update([m for m, _ in seen], covariance, Visibility(_chance_seen, 2 * _RANGE_M))
        metrics.append(_metrics(belief.hypotheses, pose))
    return np.array(metrics)


def _prior(random: np.random.Generator) -> HybridBelief:
    count = len(_OBJECTS)
    known = KnownMap(
        _OBJECTS + random.multivariate_normal(np.zeros(3), _OBJECT_COVARIANCE, count),
        np.tile(_OBJECT_COVARIANCE, (count, 1, 1)),
        np.full((count, 2), 0.5),
        ("first", "second"),
        np.zeros(count),
        np.zeros((count, 3)),
    )
    start = random.multivariate_normal(_START, _START_COVARIANCE)
    prior = Hypotheses.from_poses(np.zeros(1), start[None], _START_COVARIANCE[None])
    return HybridBelief(known, prior, max_hypotheses=2000, prune_ratio=150)


def _mean_scores(alpha: float, angles_rad: Array) -> Array:
    """Eq. 18."""
    first = alpha * np.sin(angles_rad / 2) ** 2 + 1 - alpha
    return np.stack([first, 1 - first], -1)


def _measure(
    point: Array, yaw_rad: float, alpha: float | None, random: np.random.Generator
) -> tuple[Measurement, Array]:
    range_m, bearing_rad = random.normal(
        [np.hypot(*point), planar.direction(point)], _RANGE_BEARING_SIGMAS
    )
    axes = planar.rotation(bearing_rad)
    covariance = axes @ np.diag((_RANGE_BEARING_SIGMAS * (1, max(range_m, 0.5))) ** 2) @ axes.T
    noise = random.multivariate_normal(np.zeros(2), _SCORE_COVARIANCE)
    semantic = np.ones((2, 1))
    if alpha is not None:
        scores = _mean_scores(alpha, planar.direction(-point) - yaw_rad) + noise
        means, spreads = _mean_scores(alpha, _ANGLES_RAD), np.ones(len(_ANGLES_RAD))
        models = [ClassModel(m, _SCORE_COVARIANCE, spreads) for m in (means, means[:, ::-1])]
        semantic = np.exp([model.log_likelihood(scores, _ANGLES_RAD) for model in models])
    return Measurement(range_m * axes[:, 0], semantic), covariance


def _depth_in_view_m(points: Array) -> Array:
    range_m = np.linalg.norm(points, axis=1)
    return np.minimum(
        _RANGE_M - range_m, (_HALF_VIEW_RAD - abs(planar.direction(points))) * range_m
    )


def _chance_seen(points: Array, landmarks: Array) -> Array:
    """The view, with its edges blurred by the uncertainty of a predicted position."""
    return 0.99 * expit(_depth_in_view_m(points[:, :2]) / 0.4)


def _metrics(hypotheses: Hypotheses, pose: Array) -> list[float]:
    weights = softmax(hypotheses.log_weights)
    associations = np.unique(hypotheses.associations, axis=0, return_inverse=True)[1].ravel()
    errors_m = np.linalg.norm(hypotheses.means[:, :2] - pose[:2], axis=1)
    return [
        entr(np.bincount(associations, weights)).sum(),  # of eq. 8
        np.linalg.det(hypotheses.covariances[0, :2, :2]),
        errors_m[0],
        weights @ errors_m,
    ]
