"""The recursion and the priors against the paper's direct formulas."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

from semantic_mapping.core.datatypes import Sightings
from semantic_mapping.persistence import priors, recursion
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.persistence.priors import make_prior
from semantic_mapping.settings import load_settings

SURVIVAL = {
    "exponential 40": lambda t: math.exp(-t / 40),
    "uniform 2min": lambda t: 1 - t / 120,
    "general 1 1000": lambda t: (exp1(t / 1000) - exp1(t)) / math.log(1000) if t else 1.0,
    "piecewise 20 10 inf 30 50": lambda t: math.exp(-min(t, 10) / 20 - max(t - 30, 0) / 50),
    "periodic 15 3 inf 10": lambda t: math.exp(-(t // 10 * 3 + min(t % 10, 3)) / 15),
}


def direct_belief(survival, times, detected, miss, false_alarm, at):
    """Equations (6) to (9)."""
    present = np.where(detected, 1 - miss, miss)
    gone = np.where(detected, false_alarm, 1 - false_alarm)
    likelihoods = [present[:i].prod() * gone[i:].prod() for i in range(len(times) + 1)]
    masses = -np.diff([1.0, *map(survival, times), 0.0])
    return likelihoods[-1] * survival(at) / (likelihoods @ masses)


@pytest.mark.parametrize("prior", SURVIVAL)
def test_the_filter_equals_the_direct_sums(prior):
    own = {"class_priors": [f"Traffic Cone = {prior}"], "correlation_s": 0}
    persistence = PersistenceFilter(load_settings(overrides={"persistence": own}))
    rng = np.random.default_rng(0)
    stamps_ns = np.sort(rng.integers(1, 100 * 10**9, 40))
    times, miss = stamps_ns / 1e9, rng.uniform(0.05, 0.6, 40)
    detected = rng.random(40) < np.where(times < 60, 0.7, 0.1)

    def sight(stamp_ns, seen, miss):
        arrays = np.array([7]), ("traffic_cone",), np.array([seen]), np.array([miss])
        return persistence.update(Sightings(stamp_ns, *arrays)).beliefs[0]

    assert sight(0, True, 0.3) == 1
    for n in range(1, 41):
        looks = SURVIVAL[prior], times[:n], detected[:n], miss[:n], 0.01
        found = sight(int(stamps_ns[n - 1]), detected[n - 1], miss[n - 1])
        assert found == pytest.approx(direct_belief(*looks, times[n - 1]), rel=1e-8)
        later = persistence.beliefs(110 * 10**9).beliefs[0]
        assert later == pytest.approx(direct_belief(*looks, 110), rel=1e-8)


@pytest.mark.slow
def test_a_million_observations_equal_the_direct_sums_in_logarithms():
    count, rng = 10**6, np.random.default_rng(0)
    times = np.arange(count + 1) * 0.1
    detected = rng.random(count) < 0.8
    detected[-6:] = False
    hazards = make_prior("general 1min 1y").hazard(times[:-1], times[1:], 0.0)
    evidence = recursion.evidence(detected, 0.2, 0.01)
    log_odds = recursion.PRESENT
    for hazard, look in zip(hazards.tolist(), evidence.tolist(), strict=True):
        log_odds = recursion.predict(log_odds, hazard) + look

    year_s = 365 * 86400
    survival = np.append(1, (exp1(times[1:] / year_s) - exp1(times[1:] / 60)) / np.log(year_s / 60))
    # Likelihoods (6) are taken relative to (8), which alone is about exp(-500000).
    ratios = np.log(np.where(detected, 0.01 / 0.8, 0.99 / 0.2))[::-1].cumsum()[::-1]
    gone = np.exp(ratios) @ -np.diff(survival)
    assert log_odds == pytest.approx(np.log(gone / survival[-1]), abs=1e-5)


def test_the_general_prior_is_the_integral_of_its_density():
    def density(t):  # (27)
        return (math.exp(-t / 1000) - math.exp(-t)) / (t * math.log(1000))

    ages = np.array([0.01, 1, 30, 2000])
    survival = np.exp(-make_prior("general 1 1000").hazard(0 * ages, ages, 0.0))
    assert survival == pytest.approx([1 - quad(density, 0, age)[0] for age in ages])


def test_the_general_prior_holds_where_its_survival_underflows():
    ages = np.array([5990.0, 5999.5, 6001, 1e7])
    rates = make_prior("general 1 10").hazard(ages, ages + 1, 0.0)
    assert rates == pytest.approx(0.1 + 1 / (ages + 10), abs=1e-6)


def test_a_periodic_prior_follows_the_clock_and_not_the_age():
    office = make_prior("periodic inf 8h 5h 18h inf 1d")
    midnight_s, hour_s = 20_000 * 86400.0, 3600.0

    def hazard(hours, until_hour):
        start = np.array([1234.0])
        return office.hazard(start, start + hours * hour_s, midnight_s + until_hour * hour_s)[0]

    assert hazard(12, until_hour=7) == pytest.approx(0, abs=1e-12)
    assert hazard(3, until_hour=9) == pytest.approx(1 / 5)
    assert hazard(72, until_hour=9) == pytest.approx(30 / 5)


def test_the_exponential_integral_matches_scipys():
    x = np.geomspace(1e-15, 600, 500)
    assert priors._log_e1(x) == pytest.approx(np.log(exp1(x)), abs=1e-12)
