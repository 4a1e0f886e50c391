"""The tracker against the truth of the simulated street and of KITTI.

    python -m benchmarks.tracking.speeds [--seeds 0 1 2] [--scenes DIR] [--out DIR]

Frames come through the real ingest; a variant changes them just before the tracker gets them.
"""

import argparse
import csv
import json
import runpy
import sys
from collections import defaultdict
from pathlib import Path
from time import process_time
from unittest.mock import patch

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.occupancy.street import make_scene, tracked_frames
from benchmarks.paths import RECORDINGS, ROOT, SCENES
from semantic_mapping.core.geometry import invert, transform_points
from semantic_mapping.settings import load_settings
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.tracker import Tracker

KITTI = RECORDINGS / "kitti_0003"
CONFIGS = ROOT / "benchmarks" / "config"


def as_recorded(frame, settings):
    """Leave the frame as it is."""


def no_colour(frame, settings):
    frame.colour = None


def new_ids_each_frame(frame, settings):
    ids = np.unique(frame.instance_ids)
    shuffled = np.random.default_rng(frame.stamp_ns).permutation(len(ids) - 1) + 1
    frame.instance_ids = np.append(0, shuffled)[np.searchsorted(ids, frame.instance_ids)]


def classes_only(frame, settings):
    frame.instance_ids = np.zeros_like(frame.instance_ids)


def roadside_as_cars(frame, settings):
    """Real stereo of things that stand still: 4 m pieces of the fence and the hedge."""
    scan = LabelledScan(frame, settings.sensor)
    rows, columns = np.nonzero((frame.depth_m < 25) & (frame.depth_m > 0) & (scan.labels == 0))
    x, y, z = scan.points(rows * scan.depth_m.shape[1] + columns).T
    own = (y < -5.5) & (y > -10) & (z > 1.0) & (z < 2.4) & (x % 6 < 4)
    frame.instance_ids, frame.class_ids = np.zeros_like(scan.labels), np.zeros_like(scan.classes)
    frame.instance_ids[rows[own], columns[own]] = 1 + x[own] // 6
    frame.class_ids[rows[own], columns[own]] = frame.class_names.index("car")


def track(bag, config, variant):
    """Each object of each frame, with the frame's time and the class; and the median cost in ms."""
    settings, update, times_s = load_settings(CONFIGS / config), Tracker.update, []

    def timed(tracker, frame, *rest):
        variant(frame, settings)
        start = process_time()
        result = update(tracker, frame, *rest)
        times_s.append(process_time() - start)
        return result

    found, first_ns = [], None
    with patch.object(Tracker, "update", timed), patch.object(Tracker, "warm_up"):
        for frame in tracked_frames(bag, settings):
            first_ns = first_ns or frame.stamp_ns
            time_s = (frame.stamp_ns - first_ns) / 1e9
            found += [(time_s, frame.class_names[o.class_id], o) for o in frame.objects]
    return found, 1e3 * np.median(times_s)


def street_lives(found, seed):
    """Each true body with its sightings."""
    sys.path.append(str(SCENES))
    bodies = runpy.run_path(str(SCENES / "street.py"))["make_world"](
        np.random.default_rng(seed), 140
    )[0]
    lives = defaultdict(list)
    for time_s, name, seen in found:
        gaps = {
            i: np.linalg.norm(body.pose(time_s)[:2, 3] - seen.centre_odom[:2])
            for i, body in enumerate(bodies)
            if body.name == name
        }
        lives[min(gaps, key=gaps.get)].append((time_s, seen))
    return [(bodies[i], life) for i, life in lives.items()]


def score_street(lives):
    velocity, second, steps, drifts, waits = [], [], [], [], []
    for body, life in (pair for pair in lives if pair[0].speed and len(pair[1]) > 1):
        true = [(body.pose(t + 1e-3) - body.pose(t))[:3, 3] * 1e3 for t, _ in life]
        errors = np.linalg.norm([o.velocity_odom for _, o in life] - np.array(true), axis=1)
        velocity += list(errors[1:])
        second.append(errors[1])
        if moving := [(t, o) for t, o in life if o.moving]:
            start_s, first = moving[0]
            anchor = transform_points(invert(first.odom_T_object), body.pose(start_s)[:3, 3])
            own = [(t, o) for t, o in moving if o.instance_id == first.instance_id]
            off = [transform_points(o.odom_T_object, anchor) - body.pose(t)[:3, 3] for t, o in own]
            steps += list(np.linalg.norm(np.diff(off, axis=0), axis=1))
            drifts.append(np.linalg.norm(off, axis=1).max())
            waits.append(round(10 * (start_s - life[0][0])) + 1)
    extra = sum(len({o.born_ns for _, o in life}) - 1 for _, life in lives)
    parked = [life for body, life in lives if not body.speed]
    return {
        "velocity m/s": np.median(velocity),
        "in second frame": np.median(second),
        "step m, 95%": np.percentile(steps, 95),
        "drift m": np.median(drifts),
        "moving by frame": np.median(waits),
        "false movers": f"{sum(any(o.moving for _, o in life) for life in parked)}/{len(parked)}",
        "extra ids": f"{extra}/{len(lives)}",
    }


def score_kitti(found):
    """The median speed error of the objects nearest to each overtaking car."""
    with (KITTI / "boxes.csv").open() as file:
        rows = list(csv.DictReader(file))
    scores = {}
    for car in "01":
        own = [row for row in rows if row["track"] == car]
        places = np.array([[float(row[axis]) for axis in "xyz"] for row in own])
        speeds = np.linalg.norm(np.gradient(places, 0.1, axis=0), axis=1)
        truth = {int(row["frame"]): pair for row, *pair in zip(own, places, speeds, strict=True)}
        near = [
            (seen, true[1])
            for time_s, _, seen in found
            if (true := truth.get(round(10 * time_s)))
            and np.linalg.norm(true[0] - seen.centre_odom) < 2.5
        ]
        errors = [abs(np.linalg.norm(seen.velocity_odom) - speed) for seen, speed in near]
        scores[f"car {car} m/s"] = np.median(errors)
        scores[f"car {car} frames, ids"] = f"{len(near)}, {len({o.born_ns for o, _ in near})}"
    return scores


def print_table(rows):
    columns = list(next(iter(rows.values())))
    print("\n| |", " | ".join(columns), "|\n|" + "---|" * (len(columns) + 1))
    for name, row in rows.items():
        cells = (f"{value:.2g}" if isinstance(value, float) else value for value in row.values())
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--scenes", type=Path, default=ROOT / "out" / "scenes")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "tracking")
    args = parser.parse_args()
    if not KITTI.exists():
        sys.exit(f"No recording in {KITTI}; set SEMANTIC_MAPPING_DATA.")
    cv2.setNumThreads(1)
    variants = {
        v.__name__.replace("_", " "): v
        for v in (as_recorded, no_colour, new_ids_each_frame, classes_only)
    }

    kitti, street = {}, {}
    for name, variant in variants.items():
        found, cost_ms = track(KITTI / "bag", "kitti.yaml", variant)
        kitti[name] = score_kitti(found) | {"ms": cost_ms}
    print_table(kitti)
    found, _ = track(KITTI / "bag", "kitti.yaml", roadside_as_cars)
    verdicts = {str(v): sum(o.moving is v for _, _, o in found) for v in (False, None, True)}
    print("\nThe roadside labelled as cars, by `moving`:", verdicts)

    for suffix in ("", "_noisy"):
        for name, variant in variants.items():
            lives, costs_ms = [], []
            for seed in args.seeds:
                bag = make_scene(args.scenes, seed, suffix) / "bag"
                found, cost_ms = track(bag, f"street{suffix}.yaml", variant)
                lives += street_lives(found, seed)
                costs_ms.append(cost_ms)
            street[f"{suffix[1:] or 'clean'}, {name}"] = score_street(lives) | {
                "ms": np.mean(costs_ms)
            }
    print_table(street)
    args.out.mkdir(parents=True, exist_ok=True)
    results = {"kitti": kitti, "roadside": verdicts, "street": street}
    (args.out / "results.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
