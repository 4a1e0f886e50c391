"""The experiments of the BPDA-GMM paper: Table II, the ablations of Table V, and Fig. 4.

python -m benchmarks.landmarks.paper [table] [ablations] [sweeps] [--seeds N] [--out DIR]
"""

import argparse
import logging
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

from benchmarks.landmarks.scenarios import SCENARIOS
from benchmarks.simulation import object_scores as scores
from benchmarks.simulation.object_world import feed
from semantic_mapping.core.geometry import transform_points
from semantic_mapping.landmarks.method import PAPER, Method
from semantic_mapping.landmarks.slam import ObjectSlam

PLAIN = Method(count_cap=1, concentration_decay=0, tempering=1, exclusive=False, deferred=False)
SINGLE_PASS = replace(PAPER, em_iterations=1)  # as in docs/benchmarks/landmarks.md
METHODS = {  # each a front end and a back end
    "odometry alone": None,
    "nearest neighbour": (replace(PLAIN, soft=False, classes="hard"), "joint"),
    "Gaussian PDA": (PLAIN, "joint"),
    "paper, joint": (SINGLE_PASS, "joint"),
    "paper, decoupled": (SINGLE_PASS, "decoupled"),
    "default": (Method(), "joint"),
    "no DP prior": (Method(count_cap=1, concentration_decay=0), "joint"),
    "no semantic likelihood": (Method(classes="ignored"), "joint"),
    "no soft association": (Method(soft=False), "joint"),
    "no deferred matching": (Method(deferred=False), "joint"),
    "decoupled": (Method(), "decoupled"),
}
COMPARED, ABLATED = list(METHODS)[:6], list(METHODS)[5:]
SWEPT = ["nearest neighbour", "Gaussian PDA", "paper, joint", "default"]
HEADER = "| scenario | method | ATE m | worst ATE m | RPE m | Chamfer m | semantic accuracy |"


@cache
def trial(scenario, method, seed, drift=1.0, wrong=0.1):
    """ATE, RPE, Chamfer distance and semantic accuracy. All methods get the same input."""
    random, robot = np.random.default_rng(seed), SCENARIOS[scenario].robot
    route, world = SCENARIOS[scenario].build(random)
    robot = replace(
        robot,
        translation_noise=drift * robot.translation_noise,
        rotation_noise=drift * robot.rotation_noise,
        wrong_class_probability=wrong,
    )
    observations = list(world.drive(route, robot, random))
    if METHODS[method] is None:
        poses = np.array([each.odom_T_base for each in observations])
        ate, _ = scores.absolute_error(poses[:, :3, 3], route[:, :3, 3], planar=True)
        return ate, scores.relative_error(poses, route), np.nan, np.nan
    front_end, back_end = METHODS[method]
    settings = robot.settings({"landmarks.back_end": back_end, "landmarks.min_sightings": 3})
    slam = ObjectSlam(settings, front_end)
    feed(slam, observations)
    slam.finish()
    return score(slam, route, world, robot)


def score(slam, route, world, robot):
    """An object is right if the nearest landmark is within 2 m and of its class."""
    poses, found = slam.trajectory()[1], slam.landmarks()
    ate, truth_T_map = scores.absolute_error(poses[:, :3, 3], route[:, :3, 3], planar=True)
    looks = cKDTree(route[:, :3, 3]).query_ball_point(world.positions, robot.range_m)
    passed = np.array([len(each) >= 3 for each in looks])
    points, objects = transform_points(truth_T_map, found.positions_map), world.positions[passed]
    distances, rows = cKDTree(points).query(objects)
    named = np.array(found.best_classes())[rows] == [f"class_{k}" for k in world.classes[passed]]
    chamfer = scores.chamfer_distance(points, objects)
    return ate, scores.relative_error(poses, route), chamfer, np.mean(named & (distances < 2))


def table(scenarios, methods, seeds, path):
    lines = [HEADER, "|---" * 7 + "|"]
    for scenario in scenarios:
        for method in methods:
            trials = np.array([trial(scenario, method, seed) for seed in range(seeds)])
            ate, *rest = trials.mean(axis=0)
            cells = (f"{x:.3f}".replace("nan", "") for x in (ate, trials[:, 0].max(), *rest))
            lines.append(f"| {scenario} | {method} | {' | '.join(cells)} |")
            print(lines[-1], flush=True)
    path.write_text("\n".join(lines) + "\n")


def sweeps(seeds, out):
    """ATE on City10000 against the odometry's noise and against misclassification."""
    figure, lines = Figure(figsize=(9, 3.5), layout="constrained"), []
    labels = {"drift": "odometry noise, as a multiple", "wrong": "share of wrong classes"}
    levels = {"drift": (1.0, 3.0, 6.0), "wrong": (0.1, 0.3, 0.5)}
    for axes, name in zip(figure.subplots(1, 2), labels, strict=True):
        for method in SWEPT:
            changes = [{}] + [{name: level} for level in levels[name][1:]]
            ates = [
                np.mean([trial("City10000", method, seed, **change)[0] for seed in range(seeds)])
                for change in changes
            ]
            axes.semilogy(levels[name], ates, "o-", label=method)
            lines.append(f"{name} {levels[name]}, {method}: {np.round(ates, 2).tolist()}")
            print(lines[-1], flush=True)
        axes.set(xlabel=labels[name], ylabel="ATE (m)")
    axes.legend()
    figure.savefig(out / "sweeps.png", dpi=100)
    (out / "sweeps.txt").write_text("\n".join(lines) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["table", "ablations", "sweeps"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("out/landmarks_paper"))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # closures taken back are part of the experiment
    out, seeds = arguments.out, arguments.seeds
    out.mkdir(parents=True, exist_ok=True)
    if "table" in arguments.parts:
        table(SCENARIOS, COMPARED, seeds, out / "table.md")
    if "ablations" in arguments.parts:
        table(["City10000"], ABLATED, seeds, out / "ablations.md")
    if "sweeps" in arguments.parts:
        sweeps(min(seeds, 3), out)


if __name__ == "__main__":
    main()
