"""Each release's own settings, with a map that it saved. Never write these files anew.

The maps are of `Drive(duration_s=6)`, made by that release's code with its default.yaml:

- b547731/map.smap is what `run` saved (format 1). Its settings.yaml equalled its default.yaml.
- 3a57c1e/autosave.smap (format 2) holds the sections of such a run, appended one by one by the
  nodes' `save_sections`. settings.yaml is what that `run` wrote.
"""

from pathlib import Path

import numpy as np
import pytest

from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.loading import is_set, read_parameter_file
from semantic_mapping.simulation.demo_drive import Drive
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage.map_file import load_map

HERE = Path(__file__).parent
FIRST = HERE / "b547731/default.yaml"
VISIT = Drive(duration_s=3.5, start_s=60, start_rad=0.4, width=160, height=100, seed=2)
MODEL = "sensor.noise_m", "odometry.turn_noise", "detector.max_range_m"


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    path = tmp_path_factory.mktemp("visit") / "bag"
    VISIT.record(path)
    return path


@pytest.mark.parametrize(
    ("name", "landmarks", "voxels"),
    [("b547731/map.smap", 10, 36667), ("3a57c1e/autosave.smap", 10, 37856)],
)
def test_a_releases_map_opens_whole(name, landmarks, voxels):
    sections = load_map(HERE / name)
    assert sections.keys() >= {"landmarks", "persistence", "friction", "static_map", "occupancy"}
    assert len(saved_landmarks(sections["landmarks"]).ids) == landmarks
    assert len(saved_voxels(sections["static_map"]).centres) == voxels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "saved", "edits"),
    [
        ("b547731/default.yaml", "b547731/map.smap", {}),
        # With two sections edited, every value of the file holds.
        (
            "b547731/default.yaml",
            "b547731/map.smap",
            {"sensor.min_range_m": 0.3, "detector.min_range_m": 0.6},
        ),
        ("3a57c1e/default.yaml", "3a57c1e/autosave.smap", {}),
        ("3a57c1e/settings.yaml", "3a57c1e/autosave.smap", {}),
    ],
)
def test_a_releases_settings_localise_in_its_map(visit, tmp_path, config, saved, edits):
    results = run_bag(visit, tmp_path, load_settings(HERE / config, edits), HERE / saved)
    assert results.stats["localised_after_s"] is not None
    map_T_base = np.linalg.inv(Drive().world_T_base(0)) @ VISIT.world_T_base(3.4)
    assert np.linalg.norm(results.map_T_base[-1, :2, 3] - map_T_base[:2, 3]) < 0.4
    assert set(results.landmarks.ids) >= set(
        saved_landmarks(load_map(HERE / saved)["landmarks"]).ids
    )


def test_the_guesses_in_a_copied_file_are_learnt_and_the_log_says_so(caplog):
    offline, live = load_settings(FIRST), load_settings(overrides=read_parameter_file(FIRST))
    for settings in offline, live:
        assert not any(is_set(settings, key) for key in MODEL)
        assert is_set(settings, "occupancy.voxel_size_m") and is_set(settings, "sensor.max_range_m")
    assert caplog.text.count("sensor, odometry, detector are unchanged copies") == 2


def test_an_edited_section_and_an_override_hold(tmp_path):
    (tmp_path / "s.yaml").write_text(FIRST.read_text().replace("noise_m: 0.2", "noise_m: 0.1"))
    settings = load_settings(tmp_path / "s.yaml", {"odometry.turn_noise": 0.02})
    assert [is_set(settings, key) for key in MODEL] == [False, True, True]
    assert settings.detector.noise_m == 0.1 and not is_set(settings, "odometry.rotation_noise")


def test_one_section_alone_may_be_a_choice():
    values = {k: x for k, x in read_parameter_file(FIRST).items() if k.startswith("odometry.")}
    assert all(is_set(load_settings(overrides=values), key) for key in values)
