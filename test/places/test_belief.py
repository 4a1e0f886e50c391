"""The belief against the paper's own recipe: eq. 9 and 16 by sampling."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

from benchmarks.simulation.viewpoint_study import run_track
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.belief import HybridBelief, Visibility
from semantic_mapping.places.objects.factors import Measurement
from semantic_mapping.places.objects.hypotheses import NONE, Hypotheses
from semantic_mapping.places.objects.known_map import KnownMap

OBJECTS = np.array([[4.0, 0.5, 0.3], [4.2, -0.4, 2.0], [7.0, 2.0, 1.0]])
OBJECT_COVARIANCE = np.diag([0.2, 0.2, 0.2]) ** 2
ROBOT_COVARIANCE = np.diag([0.3, 0.3, 0.05]) ** 2
NOISE = np.diag([0.25, 0.3]) ** 2
BLIND = Visibility(lambda points, landmarks: np.zeros(len(points)), 20.0)
ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)
FLAT = np.ones((2, 1))


def make_belief(objects=OBJECTS, cap=100, ratio=1e12):
    count = len(objects)
    known = KnownMap(
        objects,
        np.tile(OBJECT_COVARIANCE, (count, 1, 1)),
        np.tile([0.7, 0.3], (count, 1)),
        ("a", "b"),
        np.zeros(count),
        np.zeros((count, 3)),
    )
    prior = Hypotheses.from_poses(np.zeros(1), np.zeros((1, 3)), ROBOT_COVARIANCE[None])
    return HybridBelief(known, prior, cap, ratio)


def classifier(angles):
    return np.exp([2 * np.cos(angles - 2.0), np.cos(angles - 0.5)])


def draw(random, mean, covariance):
    return random.multivariate_normal(mean, covariance, 200_000)


def test_weights_and_poses_agree_with_sampling_eq_16():
    belief, z = make_belief(), np.array([4.0, 0.1])
    belief.update([Measurement(z, classifier(ANGLES), unknown_likelihood=0.01)], NOISE, BLIND)
    found, random = belief.hypotheses, np.random.default_rng(0)
    assert {(0, 0), (0, 1), (1, 0), (1, 1), (NONE, NONE)} == set(
        zip(found.associations[:, 0], found.classes[:, 0], strict=True)
    )
    for row, landmark in enumerate(found.associations[:, 0]):
        if landmark == NONE:
            assert np.exp(found.log_weights[row]) == pytest.approx(0.01)
            continue
        kind = found.classes[row, 0]
        robots = draw(random, np.zeros(3), ROBOT_COVARIANCE)
        objects = draw(random, OBJECTS[landmark], OBJECT_COVARIANCE)
        predicted = planar.relative(robots, objects[:, None, :2])[:, 0]
        viewpoints = planar.direction(robots[:, :2] - objects[:, :2]) - objects[:, 2]
        weights = multivariate_normal(z, NOISE).pdf(predicted) * classifier(viewpoints)[kind]
        expected = (0.7, 0.3)[kind] * weights.mean()
        assert np.exp(found.log_weights[row]) == pytest.approx(expected, rel=0.03)
        states = np.hstack([robots, objects])
        assert found.means[row] == pytest.approx(np.average(states, 0, weights), abs=0.01)
        assert found.covariances[row] == pytest.approx(np.cov(states.T, aweights=weights), abs=3e-3)


def test_correlated_measurements_get_their_joint_likelihood():
    belief, z = make_belief(), np.array([[4.1, 0.7], [7.2, 2.1]])
    joint = np.kron([[1, 0.8], [0.8, 1]], NOISE)
    belief.update([Measurement(point, FLAT) for point in z], joint, BLIND)
    random = np.random.default_rng(0)
    objects = np.stack([draw(random, OBJECTS[i], OBJECT_COVARIANCE)[:, :2] for i in (0, 2)], 1)
    predicted = planar.relative(draw(random, np.zeros(3), ROBOT_COVARIANCE), objects)
    expected = multivariate_normal(z.ravel(), joint).pdf(predicted.reshape(-1, 4)).mean()
    assert belief.hypotheses.associations[0].tolist() == [0, 2]
    assert np.exp(belief.hypotheses.log_weights[0]) == pytest.approx(expected, rel=0.03)


def test_an_object_seen_again_keeps_its_slot_and_narrows():
    belief, spreads = make_belief(), []
    for _ in range(4):
        belief.predict(np.zeros(3), 1e-6 * np.eye(3))
        belief.update([Measurement(OBJECTS[2, :2], FLAT)], NOISE, BLIND)
        spreads.append(belief.hypotheses.covariances[0, 3, 3])
    best = belief.hypotheses.take(np.array([0]))
    assert best.associations.tolist() == [[2, 2, 2, 2]]
    assert (best.objects != NONE).sum() == 1
    assert (np.diff(spreads) < 0).all()


def test_two_measurements_of_one_frame_never_share_a_landmark():
    belief = make_belief()
    twice = [Measurement(OBJECTS[0, :2], FLAT, unknown_likelihood=1e-3)] * 2
    belief.update(twice, np.kron(np.eye(2), NOISE), BLIND)
    assert all(a != b or a == NONE for a, b in belief.hypotheses.associations)


def test_a_landmark_that_should_have_been_seen_counts_against_a_hypothesis():
    weights = []
    for visibility in (BLIND, Visibility(lambda _, landmarks: 0.9 * (landmarks == 0), 20.0)):
        belief = make_belief()
        belief.update([Measurement(np.array([4.1, 0.0]), FLAT)], NOISE, visibility)
        found = belief.hypotheses
        weights.append(dict(zip(found.associations[:, 0], np.exp(found.log_weights), strict=True)))
    assert weights[1][0] == pytest.approx(weights[0][0])
    assert weights[1][1] == pytest.approx(0.1 * weights[0][1])


def test_an_object_without_orientation_gets_the_mean_over_viewpoints():
    unoriented = OBJECTS * (1, 1, np.nan)
    results = []
    for table in (classifier(ANGLES), classifier(ANGLES).mean(1, keepdims=True)):
        belief = make_belief(unoriented)
        belief.update([Measurement(OBJECTS[2, :2], table)], NOISE, BLIND)
        found = belief.hypotheses
        results.append([np.exp(found.log_weights).sum(), *found.means[0]])
    assert results[0] == pytest.approx(results[1])


@pytest.mark.parametrize(("cap", "ratio", "kept"), [(100, 1e12, 5), (2, 1e12, 2), (100, 1.01, 1)])
def test_pruning_by_cap_and_by_ratio_keeps_the_best(cap, ratio, kept):
    measurement = Measurement(np.array([4.0, 0.1]), classifier(ANGLES), unknown_likelihood=0.01)
    whole, pruned = make_belief(), make_belief(cap=cap, ratio=ratio)
    for belief in (whole, pruned):
        belief.update([measurement], NOISE, BLIND)
    expected = softmax(whole.hypotheses.log_weights[:kept])
    assert softmax(pruned.hypotheses.log_weights) == pytest.approx(expected)


def test_entropy_and_error_fall_as_the_viewpoint_matters_more():
    means = [np.mean([run_track(s, alpha) for s in range(8)], (0, 1)) for alpha in (None, 0.1, 0.5)]
    entropy, _, _, error_m = np.transpose(means)
    assert entropy[0] > entropy[1] > entropy[2]
    assert error_m[0] > error_m[1] > error_m[2]
