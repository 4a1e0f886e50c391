"""The E-step and the filter, against their equations."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points
from semantic_mapping.errors import SettingsError
from semantic_mapping.landmarks.association import likelihoods
from semantic_mapping.landmarks.association.votes import Confusion
from semantic_mapping.landmarks.association.weights import log_null_density
from semantic_mapping.landmarks.association.window import HEAD, Window
from semantic_mapping.landmarks.closures.hypotheses import hypotheses
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import Method
from semantic_mapping.settings import Settings, load_settings


def window_of(points, variance=0.01):
    window = Window(Settings().odometry, calibrate=False)
    landmarks = [Landmark(np.ones(1), 0, 0) for _ in points]
    window.add(
        landmarks, np.array(points, float), np.tile(variance * np.eye(3), (len(points), 1, 1))
    )
    return window


def test_weights_are_eq_8_even_where_the_terms_overflow():
    weights = likelihoods.normalise(np.log([[18.0, 1.0]]), 0.3, 0.8, 0.3)
    assert weights[0] == pytest.approx([0.9, 0.05])
    weights = likelihoods.normalise(np.array([[2000.0, 1995, -np.inf]]), 0.3, 0.8, 0.3)
    assert weights[0] == pytest.approx([1 / (1 + np.exp(-5)), 1 / (1 + np.exp(5)), 0])


def test_only_ambiguous_weights_are_tempered():
    odds = np.array([[6.0, 3.0], [3.0, 0.5]])
    weights = likelihoods.normalise(np.log(odds), 0.5, 0.8, 0.4)
    assert weights[0] == pytest.approx(np.array([36, 9]) / 46)
    assert weights[1] == pytest.approx(odds[1] / 4.5)  # no dominant one, but no runner-up either


def test_the_concentration_decays_with_the_map():
    detector, method = Settings().detector, Method(concentration_decay=0.01)
    change = log_null_density(detector, method, 100) - log_null_density(detector, method, 0)
    assert change == pytest.approx(-1)


@given(st.lists(st.floats(-3, 3), min_size=6, max_size=6))
def test_exclusion_is_close_to_the_sum_over_all_assignments(values):
    log_odds = np.reshape(values, (3, 2))
    exact = np.zeros((3, 3))
    for assignment in itertools.product(range(3), repeat=3):  # 2 is the null hypothesis
        if assignment.count(0) < 2 and assignment.count(1) < 2:
            exact[range(3), assignment] += np.exp(
                np.c_[log_odds, [0, 0, 0]][range(3), assignment].sum()
            )
    likelihoods.exclude(log_odds)
    weights = likelihoods.normalise(log_odds, 1.0, 0.0, 1.0)
    assert weights == pytest.approx(exact[:, :2] / exact[0].sum(), abs=0.15)
    assert (weights.sum(axis=0) < 1.001).all()


def test_votes_correct_a_wrong_first_label_through_the_confusion_matrix():
    confusion = Confusion(load_settings(overrides={"detector.confusions": "van>car=0.6"}).detector)
    assert [confusion.column(name) for name in ("car", "van", "Car", "cone")] == [0, 1, 0, 2]
    assert confusion.matrix.sum(axis=1) == pytest.approx(1)
    # Vans are mostly named car, so one that is named van a third of the time is a van.
    beliefs = confusion.beliefs(np.array([[8.0, 4, 0], [12, 0, 0], [1, 0, 4]]))
    assert beliefs.argmax(axis=1).tolist() == [1, 0, 2]


def test_a_malformed_confusion_is_refused():
    with pytest.raises(SettingsError, match="TRUE>NAMED"):
        load_settings(overrides={"detector.confusions": "van=car"})


def test_without_drift_the_update_is_eq_12_to_14():
    window, noise, point = (
        window_of([[4, 1, 0]], 0.09),
        np.diag([0.04, 0.01, 0.02]),
        [4.3, 0.9, 0.1],
    )
    window.observe(np.array([0]), np.array([point]), noise[None])
    gain = 0.09 * np.linalg.inv(0.09 * np.eye(3) + noise)
    rest = np.eye(3) - gain
    assert window.offsets[0] == pytest.approx([4, 1, 0] + gain @ np.subtract(point, [4, 1, 0]))
    assert window.covariance[HEAD:, HEAD:] == pytest.approx(
        0.09 * rest @ rest.T + gain @ noise @ gain.T
    )


def test_the_predictive_covariance_is_that_of_sampled_drives():
    random, points = np.random.default_rng(0), np.array([[5.0, 2, 1], [-3, 6, 0]])
    window, variances = window_of(points, 0.0), np.array([1e-5, 2e-5, 1e-4, 1e-3, 1e-3, 4e-4])
    odometry = [planar_pose(k, 0.1 * k * k, 0.2 * k) for k in range(5)]
    for a, b in itertools.pairwise(odometry):
        window.predict(a, b, variances)
    samples = []
    for _ in range(1500):
        true_T_odom = np.eye(4)
        for a, b in itertools.pairwise(odometry):
            error, halfway = random.normal(0, np.sqrt(variances)), make_pose((a + b)[:3, 3] / 2)
            true_T_odom = (
                true_T_odom @ halfway @ make_pose(error[3:], [*error[:3] / 2, 1]) @ invert(halfway)
            )
        samples.append(
            (transform_points(invert(true_T_odom), points) - odometry[-1][:3, 3]).ravel()
        )
    predicted = window.covariance[HEAD:, HEAD:]
    assert np.cov(samples, rowvar=False) == pytest.approx(predicted, abs=0.08 * predicted.max())


def test_a_closure_hypothesis_scores_the_joint_density_of_its_pairs():
    old = np.array([[5.0, 0, 0], [0, 6, 0], [-4, -3, 0]])
    window = window_of(old)
    window.predict(np.eye(4), np.eye(4), np.array([0, 0, 0.01, 1, 1, 0]))
    young = transform_points(planar_pose(0.8, -0.5, 0.04), old)
    window.add([Landmark(np.ones(1), 0, 0)] * 3, young, np.tile(0.01 * np.eye(3), (3, 1, 1)))
    pairs, floors = np.array([[3, 0], [4, 1], [5, 2]]), np.full(6, 0.005)
    scores, members = hypotheses(window, floors, pairs, np.full(3, 4.0))
    difference = np.hstack([-np.eye(9), np.eye(9)])[[0, 1, 3, 4, 6, 7]]
    spread = difference @ window.covariance[HEAD:, HEAD:] @ difference.T + 0.01 * np.eye(6)
    residual = (young - old)[:, :2].ravel()
    distance = residual @ np.linalg.solve(spread, residual)
    assert members.all()
    assert scores == pytest.approx(12 - (distance + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2)
