import numpy as np
import pytest

from benchmarks.simulation.depot import Depot, circuit, drive
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.places.objects.known_map import KnownMap
from semantic_mapping.places.objects.prior import PosePrior
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.settings import load_settings

SETTINGS = load_settings()
RING = circuit(12, 0, 75, 1.0)


def test_half_of_the_prior_lies_along_the_route():
    random = np.random.default_rng(0)
    known = KnownMap.from_landmarks(Depot.scattered(random, 40, 40).landmarks(RING), 0.1)
    prior = PosePrior(known, 12.0)
    poses = random.uniform([-17, -17, -np.pi], [17, 17, np.pi], (100_000, 3))
    beyond_uniform = (np.exp(prior.log_gain(poses)) - 0.5) * np.exp(prior.log_uniform)
    assert beyond_uniform.mean() * 34**2 * 2 * np.pi == pytest.approx(0.5, abs=0.02)
    facing = np.array([[12, 0, np.pi / 2], [12, 0, -np.pi / 2], [12, 0, 0], [0, 0, 0]])
    along, against, across, away = np.exp(prior.log_gain(facing))
    assert along > against > 5 and [across, away] == pytest.approx([0.5, 0.5], abs=0.01)


def frames_to_localise(mapped_route, seed):
    random = np.random.default_rng(seed)
    depot, route = Depot.scattered(random, 45, 40), circuit(12, seed, 120)
    relocalizer = Relocalizer(SETTINGS, depot.landmarks(mapped_route))
    for look, observation in enumerate(drive(depot, route, SETTINGS, random)):
        if found := relocalizer.update(observation):
            assert np.linalg.norm((invert(route[look]) @ found.map_T_base)[:3, 3]) < 0.7
            return look
    raise AssertionError(relocalizer.status)


def test_the_robot_is_found_sooner_on_its_old_route_and_still_found_off_it():
    elsewhere = [planar_pose(x_m, 0, 0) for x_m in range(-6, 7)]
    on, off = ([frames_to_localise(r, seed) for seed in range(4)] for r in (RING, elsewhere))
    assert sum(on) < 0.8 * sum(off)
