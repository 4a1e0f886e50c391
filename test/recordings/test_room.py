"""A real room with a real detector's boxes, mapped with no settings."""

import pytest

from benchmarks.figures.results import read_rows
from benchmarks.figures.scenes import generated
from benchmarks.scenes import score_room
from benchmarks.tracking.room import score_landmarks
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings


@pytest.mark.slow
def test_the_lounge_keeps_its_floor_and_nothing_moves(shared, tmp_path):
    # These 10 s have false boxes on the floor, the couch, and both tables with their chairs.
    recording = shared / "data" / "hololens_lounge"
    scene, out = generated("add_odometry", "--span", 46, 56, source=recording), tmp_path / "out"
    out.mkdir()
    run_bag(scene / "bag", out, load_settings())
    scores = score_room.score(scene, out)
    assert len(read_rows(out / "objects.csv")) > 100
    assert scores["floor_as_object"] <= 0.03
    assert scores["moving"] <= 0.005
    assert scores["surface_f1"] >= 0.95
    assert score_landmarks(scene, out)["right of each class"]["dining table"] == "2/2"


@pytest.mark.slow
def test_a_detectors_boxes_do_not_bend_the_path(shared, tmp_path):
    scene = generated("add_odometry", "--drift", 6, source=shared / "data" / "hololens_lounge")
    run_bag(scene / "bag", tmp_path / "out", load_settings())
    scores = score_room.score(scene, tmp_path / "out")
    assert scores["ate_m"] < 0.05 and scores["online_ate_m"] < 0.07
