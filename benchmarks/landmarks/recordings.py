"""Object SLAM on recordings with truth, through `semantic-mapping run`.

    python -m benchmarks.landmarks.recordings [NAME ...] [--files] [--set KEY=VALUE ...] [--out DIR]

With --files, each set's settings file is used; otherwise none.
The names are those of the table below. The yards are written by benchmarks/scenes/yard.py.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.paths import CONFIG, RECORDINGS, SCENES
from benchmarks.simulation.object_scores import absolute_error, f1_score, matches
from semantic_mapping.core.geometry import transform_points

CONFIGS = {
    "victoria_park": "victoria_park",
    "mrclam6_robot2": "mrclam",
    "mrclam6_robot5": "mrclam",
    "kitti_objects_0001": "kitti_objects",
    **{f"yard{seed}": "yard" for seed in range(4)},
}


def recording(name, out):
    if not name.startswith("yard"):
        return RECORDINGS / name
    scene = out / "scenes" / name
    if not scene.exists():
        command = [sys.executable, SCENES / "yard.py", scene, "--seed", name[4:]]
        subprocess.run(command, check=True)
    return scene / "day1"


def read_rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def points_of(rows):
    return np.reshape([[float(row[axis]) for axis in "xyz"] for row in rows], (-1, 3))


def trajectory_error(path, truth_path):
    """RMSE in the plane at the truth's stamps, after a rigid fit, and that fit."""
    poses, truth = np.loadtxt(path), np.loadtxt(truth_path)
    truth = truth[(truth[:, 0] >= poses[0, 0]) & (truth[:, 0] <= poses[-1, 0])]
    positions = np.array([np.interp(truth[:, 0], poses[:, 0], axis) for axis in poses[:, 1:4].T]).T
    return absolute_error(positions, truth[:, 1:4], planar=True)


def parked_cars_f1(points, boxes):
    """A car or van that ends within 2 m of its start is parked; under ten labels, it is ignored."""
    tracks = {}
    for box in boxes:
        if box["class"] in ("car", "van"):
            tracks.setdefault(box["track"], []).append(box)
    paths = map(points_of, tracks.values())
    parked = [path for path in paths if np.linalg.norm(path[0] - path[-1]) < 2]
    counted = np.array([path.mean(axis=0) for path in parked if len(path) >= 10])
    brief = np.reshape([path.mean(axis=0) for path in parked if len(path) < 10], (-1, 3))
    unmatched = np.setdiff1d(np.arange(len(points)), matches(points, counted, 2)[0])
    left_out = unmatched[matches(points[unmatched], brief, 2)[0]]
    return f1_score(np.delete(points, left_out, axis=0), counted, 2)


def measure(name, out, assignments, files=True):
    folder, result = recording(name, out), out / name
    config = CONFIG / f"{CONFIGS.get(name, 'yard')}.yaml"
    command = [Path(sys.executable).with_name("semantic-mapping"), "run", folder / "bag"]
    command += ["--config", config] * files
    command += ["--out", result, *(f"--set={each}" for each in assignments)]
    before_s = sum(os.times()[2:4])
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    rows = read_rows(result / "landmarks.csv")
    figures = {
        "landmarks": len(rows),
        "classes": sorted({row["class"] for row in rows}),
        "wall_s": json.loads((result / "stats.json").read_text())["wall_s"],
        "cpu_s": round(sum(os.times()[2:4]) - before_s, 1),
    }
    if (folder / "boxes.csv").exists():
        boxes = read_rows(folder / "boxes.csv")
        return figures | {"f1": round(parked_cars_f1(points_of(rows), boxes), 3)}
    rmse_m, truth_T_map = trajectory_error(result / "trajectory.tum", folder / "truth.tum")
    online_m, _ = trajectory_error(result / "trajectory_online.tum", folder / "truth.tum")
    figures |= {"rmse_m": round(rmse_m, 3), "online_rmse_m": round(online_m, 3)}
    if (folder / "landmarks.csv").exists():
        truth = points_of(read_rows(folder / "landmarks.csv"))
        figures["f1"] = round(
            f1_score(transform_points(truth_T_map, points_of(rows)), truth, 0.5), 3
        )
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(CONFIGS))
    parser.add_argument("--files", action="store_true")
    parser.add_argument("--set", action="append", default=[], dest="assignments")
    parser.add_argument("--out", type=Path, default=Path("out/landmarks_recordings"))
    arguments, results = parser.parse_args(), {}
    for name in arguments.names:
        results[name] = measure(name, arguments.out, arguments.assignments, arguments.files)
        print(name, results[name], flush=True)
    (arguments.out / "results.json").write_text(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
