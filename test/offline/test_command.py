"""The command, as a user runs it."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.offline.demo import RETURN_VISIT
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.report.page import write_report
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings
from semantic_mapping.simulation import demo_world
from semantic_mapping.simulation.demo_drive import SETTINGS, Drive
from semantic_mapping.storage.map_file import load_map


def command(*words, status=0):
    line = [sys.executable, "-m", "semantic_mapping", *map(str, words)]
    result = subprocess.run(line, capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr if status else result.stdout


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert str(out / "report.html") in command("demo", "--out", out)
    return out


def test_the_demo_exercises_every_stage(demo):
    first, second = (json.loads((f / "stats.json").read_text()) for f in (demo, demo / "next_day"))
    assert (first["frames"], first["retired_landmarks"], first["dropped"]) == (240, 1, {})
    assert second["localised_after_s"] < 10
    assert second["stages"].keys() == {*first["stages"], "relocalization"}
    assert first["stages"].keys() >= {
        *("ingest", "registration", "occupancy", "landmarks", "persistence", "friction")
    }
    assert 0 < sum(x["total_s"] for x in first["stages"].values()) <= first["wall_s"]
    assert (demo / "report.html").read_text().count('src="data:image/png') == 4


def test_the_demo_finds_what_stands_in_its_world(demo):
    standing = [b for b in demo_world.make_bodies()[1:] if b.is_instance and not b.speed_mps]
    found = rows(demo / "landmarks.csv")
    assert len(found) == len(standing)
    for body in standing:
        same = [(float(r["x"]), float(r["y"])) for r in found if r["class"] == body.class_name]
        assert np.linalg.norm(same - body.world_T_body(0)[:2, 3], axis=1).min() < 1


def test_landmarks_correct_the_odometry(drive):
    truth = np.array([Drive().world_T_base(0.1 * i)[:2, 3] for i in range(240)])
    smoothed, online = (np.loadtxt(drive.out / f"trajectory{n}.tum") for n in ("", "_online"))
    assert smoothed.shape == online.shape == (240, 8)
    ours_m, odometry_m = (
        np.linalg.norm(path - truth, axis=1).max()
        for path in (smoothed[:, 1:3], drive.results.odometry_xy)
    )
    assert odometry_m > 1 and ours_m < odometry_m / 2


def test_the_demo_learns_its_ice_from_its_wheels(demo):
    ice = Drive().world_T_base(5.7)[:3, 3]
    found = FrictionMap.from_state(load_map(demo / "map.smap")["friction"]).query(ice)
    assert found.mean[0, 0] == pytest.approx(demo_world.FRICTION["ice"], abs=0.015)
    assert "3 slides" in (demo / "report.html").read_text()


def test_the_same_input_gives_the_same_map(demo, next_day_bag, tmp_path):
    run_bag(next_day_bag, tmp_path, load_settings(overrides=SETTINGS), demo / "map.smap")
    for name in ("voxels.ply", "landmarks.csv", "objects.csv", "map.smap"):
        assert (demo / "next_day" / name).read_bytes() == (tmp_path / name).read_bytes()


def test_run_takes_settings_and_writes_snapshots(drive, next_day_bag, tmp_path):
    options = "--config", drive.config, "--set", "occupancy.voxel_size_m=0.4", "--snapshots", 40
    options += "--set", "registration.enabled=false"  # so that the lattice lies in `odom`
    command("run", next_day_bag, "--out", tmp_path, *options)
    assert sorted(p.name for p in (tmp_path / "snapshots").iterdir()) == [
        "000039.npz",
        "000079.npz",
    ]
    np.testing.assert_allclose(
        np.load(tmp_path / "snapshots/000079.npz")["xyz"] % 0.4, 0.2, atol=1e-4
    )
    used = load_settings(tmp_path / "settings.yaml")
    assert (used.occupancy.voxel_size_m, used.sensor.max_range_m) == (0.4, 14)


def test_a_run_that_never_localises_spares_the_map_it_was_given(drive, next_day_bag, tmp_path):
    (tmp_path / "map.smap").write_bytes(drive.map.read_bytes())
    blind = "--set", "topics.depth=", "--map", tmp_path / "map.smap"
    assert "Never localised" in command("run", next_day_bag, "--out", tmp_path, *blind)
    assert json.loads((tmp_path / "stats.json").read_text())["localised_after_s"] is None
    assert (tmp_path / "map.smap").read_bytes() == drive.map.read_bytes()


def test_ctrl_c_ends_a_run_quietly_and_saves_beside_the_earlier_map(drive, tmp_path):
    (tmp_path / "map.smap").write_text("earlier")
    line = [sys.executable, "-m", "semantic_mapping", "run", drive.bag, "--out", tmp_path]
    line += ["--config", drive.config, "--snapshots", "5"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        while not (tmp_path / "snapshots").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130 and "Interrupted" in said and "Traceback" not in said
    assert (tmp_path / "map.smap").read_text() == "earlier" and "map.partial.smap" in said
    assert len(load_map(tmp_path / "map.partial.smap")["static_map"]["cells"]) > 1000


def test_a_stage_that_fails_costs_only_its_own_section(drive, tmp_path, monkeypatch, caplog):
    def fail(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(FrictionMap, "see", fail)
    monkeypatch.setattr(FrictionMap, "state", fail)
    (tmp_path / "map.partial.smap").write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        run_bag(drive.bag, tmp_path, load_settings(drive.config))
    sections = load_map(tmp_path / "map.partial.2.smap")
    assert "static_map" in sections and "friction" not in sections
    assert "That map lacks friction" in caplog.text
    assert (tmp_path / "map.partial.smap").read_text() == "earlier"


def test_a_bag_of_depth_alone_is_mapped(next_day_bag, tmp_path, caplog):
    settings = load_settings(overrides={"topics": {"tf": "", "tf_static": "", "friction": ""}})
    results = run_bag(next_day_bag, tmp_path, settings)
    assert "scan matching is the odometry" in caplog.text and len(results.stamps_ns) >= 98
    moved_m = np.linalg.norm(results.map_T_base[-1, :3, 3] - results.map_T_base[0, :3, 3])
    start, end = (RETURN_VISIT.world_T_base(t)[:3, 3] for t in (0, 9.9))
    assert moved_m == pytest.approx(np.linalg.norm(end - start), rel=0.1)
    used = load_settings(tmp_path / "settings.yaml")
    assert used.occupancy.is_set("voxel_size_m") and not used.sensor.is_set("noise_m")


def test_a_map_that_the_settings_do_not_fit_is_refused_at_once(drive):
    with pytest.raises(MapFileError, match=r"friction\.properties"):
        Pipeline(load_settings(overrides={"friction.properties": "a,b"}), [], load_map(drive.map))


def test_friction_answers_from_a_saved_map(drive):
    gravel, far = Drive().world_T_base(12.6)[:3, 3], (-500, -500, 0)
    known, unknown = (
        json.loads(command("friction", drive.map, *p, "--json")) for p in (gravel, far)
    )
    assert (known["class_name"], known["observed"], unknown["observed"]) == ("gravel", True, False)
    assert known["lower"][0] < known["mean"][0] == pytest.approx(0.55, abs=0.04)


def test_export_writes_what_the_run_did(drive, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    command("export", drive.map, "--out=~", "--format", "ply,pcd,csv,nav2")
    assert {p.name for p in tmp_path.iterdir()} == {
        *("voxels.ply", "voxels.pcd", "landmarks.csv", "friction.csv", "map.pgm", "map.yaml")
    }
    assert rows(tmp_path / "landmarks.csv") == rows(drive.out / "landmarks.csv")
    count = f"element vertex {len(drive.results.voxels.centres)}\n"
    assert count.encode() in (tmp_path / "voxels.ply").read_bytes()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run ~nowhere --out {out}", "nowhere"),
        ("run {bag} --out {out} --set sensor.range=3", "sensor.range"),
        ("run {bag} --out {out} --config nothing.yaml", "nothing.yaml"),
        ("run {bag} --out {out} --map {config}", "not a map file"),
        ("run {bag} --out {config}/below", "--out"),
        ("run {bag} --out {out} --set topics.tf_static=", "camera_optical"),
        ("friction {map} nan 0 0", "finite"),
        ("export {map} --out {out} --format obj", "Choose from"),
        ("settings --set classes.file=nothing.csv", "nothing.csv"),
        ("fit-viewpoint {bag} --out {out}", "is a folder"),
        ("fit-viewpoint {bag} --out {out}/model.json", "no score vectors"),
    ],
)
def test_a_users_error_exits_2_with_its_cause(drive, next_day_bag, tmp_path, words, cause):
    line = words.format(**vars(drive) | {"out": tmp_path, "bag": next_day_bag})
    assert cause in command(*line.split(), status=2)


@pytest.mark.filterwarnings("error::UserWarning")
def test_class_names_stay_text_in_the_report(drive, tmp_path):
    hostile = r"<script>$\frac{$道"
    landmarks = drive.results.landmarks
    landmarks = replace(landmarks, class_names=(hostile,) * len(landmarks.class_names))
    results = replace(drive.results, landmarks=landmarks, moment=None, bag=os.fsdecode(b"caf\xe9"))
    write_report(tmp_path / "r.html", results)
    page = (tmp_path / "r.html").read_text()
    assert "<script>" not in page and r"&lt;script&gt;$\frac{$" in page
