"""Trained models from the hub, on a real recording."""

import csv
import subprocess
import sys


def test_colour_and_depth_alone_become_a_map_with_the_desks_screens(shared, tmp_path):
    command = [sys.executable, "-m", "semantic_mapping", "run", shared / "data/tum_rpy/bag"]
    subprocess.run(
        [*command, "--network", "facebook/detr-resnet-50", "--out", tmp_path], check=True
    )
    assert "/network/detections" in (tmp_path / "settings.yaml").read_text()
    landmarks = csv.DictReader((tmp_path / "landmarks.csv").read_text().splitlines())
    assert {"tv", "keyboard"} <= {row["class"] for row in landmarks}


def test_a_zero_shot_detector_finds_the_classes_that_are_named(shared, tmp_path):
    command = [sys.executable, "-m", "semantic_mapping", "run", shared / "data/tum_rpy/bag"]
    command += ["--network", "google/owlvit-base-patch32", "--out", tmp_path]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode == 2 and "--classes" in refused.stderr
    subprocess.run([*command, "--classes", "computer monitor,keyboard,pallet"], check=True)
    landmarks = csv.DictReader((tmp_path / "landmarks.csv").read_text().splitlines())
    assert {row["class"] for row in landmarks} == {"computer monitor", "keyboard"}
