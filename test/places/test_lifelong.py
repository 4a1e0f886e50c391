"""Map, save, come back to a changed place and go on: all the stages together."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.simulation.depot import CLASSES, Depot, circuit, drive, mean_scores
from semantic_mapping.core.datatypes import Odometry
from semantic_mapping.core.geometry import invert, transform_points
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.places.objects.viewpoint import fit_viewpoint
from semantic_mapping.settings import load_settings
from semantic_mapping.storage.map_file import load_map, save_map

SETTINGS = load_settings(overrides={"odometry.planar": True, "detector.field_of_view_deg": 200})
DAY_NS = 86_400 * 10**9


def map_visit(observations, slam, persistence):
    for observation in observations:
        slam.add_odometry(Odometry(observation.stamp_ns, observation.odom_T_base))
        if sightings := slam.observe(observation):
            slam.retire(persistence.update(sightings))
    slam.finish()


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    random = np.random.default_rng(0)
    depot, route = Depot.scattered(random, 30, 24), circuit(9, 0, 260)
    observations = list(drive(depot, route, SETTINGS, random, oriented=True))
    slam, persistence = ObjectSlam(SETTINGS), PersistenceFilter(SETTINGS)
    map_visit(observations, slam, persistence)
    path = tmp_path_factory.mktemp("lifelong") / "map.smap"
    save_map(path, {"landmarks": slam.state(), "persistence": persistence.state()})
    looks = [(p, o.detections) for p, o in zip(slam.trajectory()[1], observations, strict=True)]
    return depot, invert(route[0]), load_map(path), looks


@pytest.mark.slow
def test_the_second_day_goes_on_in_the_first_days_map(first_day):
    depot, map_T_world, saved, _ = first_day
    random = np.random.default_rng(1)
    today, route = depot.changed(random, 6, 5, 24), circuit(9, 2.5, 260)
    observations = list(drive(today, route, SETTINGS, random, start_ns=DAY_NS))
    relocalizer = Relocalizer(SETTINGS, saved_landmarks(saved["landmarks"]))
    found = next(filter(None, map(relocalizer.update, observations)))
    assert found.stamp_ns - DAY_NS < 10e9

    slam, persistence = ObjectSlam(SETTINGS), PersistenceFilter(SETTINGS)
    slam.load(saved["landmarks"], found)
    persistence.load(saved["persistence"])
    map_visit(observations, slam, persistence)
    errors_m = (slam.trajectory()[1] - map_T_world @ np.array(route))[:, :3, 3]
    assert np.sqrt((errors_m**2).sum(1).mean()) < 0.3
    close = cdist(slam.landmarks().positions_map, transform_points(map_T_world, today.positions))
    assert close.shape == (29, 29)
    assert close.min(0).max() < 0.6


def test_a_mapped_recording_teaches_the_viewpoint_model(first_day):
    _, _, saved, looks = first_day
    model = fit_viewpoint(looks, saved_landmarks(saved["landmarks"]), SETTINGS)
    for index, name in enumerate(CLASSES):
        means = model.classes[name].means
        angles = np.linspace(0, 2 * np.pi, len(means), endpoint=False)
        assert abs(means - [mean_scores(index, angle) for angle in angles]).mean() < 0.03
