import json

import numpy as np
import pytest

from benchmarks.simulation.depot import CLASSES, Depot, circuit, drive, mean_scores
from semantic_mapping.core.geometry import invert
from semantic_mapping.errors import InputError, SettingsError, UserError
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.places.objects.viewpoint import ViewpointModel, fit_viewpoint
from semantic_mapping.settings import load_settings

SETTINGS = load_settings()
DEPOT = Depot.scattered(np.random.default_rng(0), 90, 36)


def looks(count=300, oriented=True):
    route = circuit(12, 0, count)
    observations = drive(DEPOT, route, SETTINGS, np.random.default_rng(0), oriented=oriented)
    return zip(route, (observation.detections for observation in observations), strict=True)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("viewpoint") / "model.json"
    fit_viewpoint(looks(), DEPOT.landmarks(), SETTINGS).save(path)
    return path


def test_the_saved_model_is_the_detectors(model_file):
    model = ViewpointModel.load(model_file)
    assert model.score_names == CLASSES
    for index, name in enumerate(CLASSES):
        means = model.classes[name].means
        angles = np.linspace(0, 2 * np.pi, len(means), endpoint=False)
        assert abs(means - [mean_scores(index, angle) for angle in angles]).mean() < 0.02
        assert model.classes[name].covariance.diagonal() ** 0.5 == pytest.approx(0.04, abs=0.015)


@pytest.mark.slow
def test_the_model_resolves_what_geometry_cannot(model_file):
    random = np.random.default_rng(1)
    lattice = Depot.lattice(10, 4.0)
    depot = Depot(lattice.positions, lattice.classes, random.uniform(-np.pi, np.pi, 100))
    route = circuit(8, 0.3, 40)
    with_model = load_settings(overrides={"relocalization.viewpoint_model": str(model_file)})
    plain, aware = (Relocalizer(settings, depot.landmarks()) for settings in (SETTINGS, with_model))
    observations = list(drive(depot, route, SETTINGS, random, oriented=True))
    assert not any(map(plain.update, observations))
    fixes = zip(route, map(aware.update, observations), strict=True)
    errors = [(invert(pose) @ found.map_T_base)[:3, 3] for pose, found in fixes if found]
    assert errors and np.linalg.norm(errors, axis=1).max() < 0.3


def test_a_model_without_score_vectors_warns_and_still_localises(model_file, caplog):
    settings = load_settings(overrides={"relocalization.viewpoint_model": str(model_file)})
    relocalizer = Relocalizer(settings, DEPOT.landmarks())
    observations = drive(DEPOT, circuit(12, 0, 40), SETTINGS, np.random.default_rng(0))
    assert any(map(relocalizer.update, observations))
    assert caplog.text.count("one class each") == 1


def test_a_recording_that_cannot_teach_says_why():
    landmarks = DEPOT.landmarks()
    with pytest.raises(InputError, match="no score vectors"):
        fit_viewpoint(looks(20, oriented=False), landmarks, SETTINGS)
    with pytest.raises(InputError, match="longer drive"):
        fit_viewpoint(looks(2), landmarks, SETTINGS)
    landmarks.yaws_map_rad = np.full(90, np.nan)
    with pytest.raises(InputError, match="No landmark has an orientation"):
        fit_viewpoint(looks(20), landmarks, SETTINGS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "another format"),
        ({"score_names": ["bin"]}, "do not fit"),
        ({"classes": {"bin": {}}}, "'means' is missing"),
        ({"classes": 3}, "not a viewpoint model"),
    ],
)
def test_a_damaged_model_is_refused(model_file, tmp_path, change, cause):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(json.loads(model_file.read_text()) | change))
    with pytest.raises(SettingsError, match=cause):
        ViewpointModel.load(path)


def test_bad_paths_are_named(model_file, tmp_path):
    with pytest.raises(SettingsError, match=r"Cannot read .*absent"):
        ViewpointModel.load(tmp_path / "absent")
    with pytest.raises(UserError, match="Cannot write"):
        ViewpointModel.load(model_file).save(tmp_path)
