"""The time of association and of the back end, against the size of the map and of the run.

    python -m benchmarks.landmarks.speed [--out DIR]

Times are CPU time. The front end is the prediction, the E-step and the landmarks' update.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paths import RECORDINGS, ROOT
from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.datatypes import Localisation
from semantic_mapping.landmarks.estimator import Estimator
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings

ROBOT = Robot(range_m=9.4, false_detections=0.1)  # sees ten objects of a 5 m lattice
USUAL_KEYFRAMES = 300


class Stopwatch:
    """Times each call of a method."""

    def __init__(self, owner, name):
        self.ms, method = [], getattr(owner, name)

        def timed(*arguments, **options):
            start = time.thread_time()
            result = method(*arguments, **options)
            self.ms.append(1e3 * (time.thread_time() - start))
            return result

        setattr(owner, name, timed)


def summary(times_ms):
    figures = np.mean(times_ms), np.median(times_ms), np.percentile(times_ms, 99)
    return dict(zip(("mean_ms", "median_ms", "p99_ms"), np.round(figures, 3).tolist(), strict=True))


def lattice(side, random):
    """Objects 5 m apart, give or take, around the route's circle."""
    grid = 5.0 * (np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2) + [0, 15]
    positions = np.c_[grid + random.uniform(-1.5, 1.5, grid.shape), np.zeros(len(grid))]
    return ObjectWorld(positions, random.integers(4, size=len(grid)))


def saved_map(world):
    count, scores = len(world.classes), np.eye(4)[world.classes]
    return {
        "ids": np.arange(1, count + 1),
        "positions": world.positions,
        "covariances": np.tile(0.05**2 * np.eye(3), (count, 1, 1)),
        "class_names": np.array([f"class_{k}" for k in range(4)]),
        "class_probabilities": scores,
        "class_scores": scores,
        "counts": np.full(count, 20.0),
        "sizes": np.zeros((count, 3)),
        "yaws": np.full(count, np.nan),
        "next_id": np.array(count + 1),
        "map_T_odom": np.eye(4),
        "odom_T_base": np.eye(4),
    }


def measure(side, keyframes, known):
    """Drive in circles with a keyframe at each observation, in a known map or a new one."""
    random = np.random.default_rng(0)
    world, route = lattice(side, random), circle(15, keyframes / 80, 1.1)[:keyframes]
    observations = list(world.drive(route, ROBOT, random))
    slam = ObjectSlam(ROBOT.settings())
    if known:
        slam.load(saved_map(world), Localisation(0, np.eye(4), np.eye(4), np.zeros((6, 6))))
    estimator = slam._estimator
    predict = Stopwatch(estimator.mixture.window, "predict")
    update, back_end = Stopwatch(estimator.mixture, "update"), Stopwatch(estimator, "keyframe")
    whole = Stopwatch(slam, "observe")
    feed(slam, observations)
    return {
        "landmarks": len(slam.landmarks().ids),
        "detections": round(sum(len(each.detections) for each in observations) / len(route), 1),
        "keyframes": len(back_end.ms),
        "front_end": summary(np.add(predict.ms, update.ms[1:])),
        "back_end": summary(back_end.ms),
        "whole": summary(whole.ms),
    }


def victoria_park(out):
    back_end = Stopwatch(Estimator, "keyframe")
    settings = load_settings(ROOT / "benchmarks/config/victoria_park.yaml")
    run_bag(RECORDINGS / "victoria_park/bag", out / "victoria_park", settings, None)
    return {"keyframes": len(back_end.ms), "back_end": summary(back_end.ms)}


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/landmarks_speed"))
    out = parser.parse_args().out
    results = {}
    for name, arguments in {
        "100 known landmarks": (10, USUAL_KEYFRAMES, True),
        "10,000 known landmarks": (100, USUAL_KEYFRAMES, True),
        "mapping, usual length": (10, USUAL_KEYFRAMES, False),
        "mapping, ten times as long": (10, 10 * USUAL_KEYFRAMES, False),
    }.items():
        results[name] = measure(*arguments)
        print(name, results[name], flush=True)
    if (RECORDINGS / "victoria_park").is_dir():
        results["Victoria Park"] = victoria_park(out)
        print("Victoria Park", results["Victoria Park"])
    out.mkdir(parents=True, exist_ok=True)
    (out / "speed.json").write_text(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
