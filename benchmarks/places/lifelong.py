"""Map a yard, come back after it has changed, and go on: `run` and `run --map`, end to end.

    lifelong.py revisit     day 2 in day 1's map, and in the map of another yard
    lifelong.py strangers   the start of day 2 in the maps of six other yards
    lifelong.py days        one map carried through many days

The recordings are written by benchmarks/scenes/yard.py.
"""

import argparse
import csv
import logging
import shutil
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks.paths import ROOT, SCENES
from semantic_mapping.core.geometry import fit_rigid, transform_points
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings
from semantic_mapping.storage.map_file import load_map

SETTINGS = load_settings(ROOT / "benchmarks/config/yard.yaml")
MATCH_M = 0.6
ADDED = 10
START_S = 20


def record(out, seed, days):
    """Folders of that many visits. The first two are those of `yard.py --seed`."""
    folders = [out / f"yard{seed}" / f"day{day + 1}" for day in range(days)]
    if all((folder / "landmarks.csv").exists() for folder in folders):
        return folders
    sys.path.insert(0, str(SCENES))
    import yard

    random = np.random.default_rng(seed)
    objects, phase = yard.scatter(random, 60, []), 0.0
    for day, folder in enumerate(folders):
        if day:
            order = np.arange(len(objects)) if day == 1 else random.permutation(len(objects))
            kept = [objects[index] for index in order[len(objects) // 5 :]]
            objects, phase = kept + yard.scatter(random, ADDED, objects), random.uniform(1, 5)
        shutil.rmtree(folder, ignore_errors=True)
        yard.visit(random, folder, objects, phase, 1_700_000_000 + 86_400 * day)
    return folders


def run(visit, map_from=None, name="result"):
    saved = map_from and map_from / "result/map.smap"
    return run_bag(visit / "bag", visit / name, SETTINGS, saved).stats


def points(path):
    with path.open() as file:
        return np.array([[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)])


def paths(visit):
    """The estimated and the true positions at the same stamps."""
    estimate, truth = np.loadtxt(visit / "result/trajectory.tum"), np.loadtxt(visit / "truth.tum")
    rows = np.searchsorted(truth[:, 0], estimate[:, 0] - 1e-3)
    return estimate[:, 1:4], truth[rows, 1:4]


def score(visit, before, world_T_map):
    """RMSE, landmark F1, and how many of the removed and the added objects the map has right."""
    estimate, truth = paths(visit)
    rmse_m = np.sqrt(((transform_points(world_T_map, estimate) - truth) ** 2).sum(1).mean())
    mapped = transform_points(world_T_map, points(visit / "result/landmarks.csv"))
    now, earlier = points(visit / "landmarks.csv"), points(before / "landmarks.csv")
    close = cdist(mapped, now) < MATCH_M
    f1 = 2 * close[linear_sum_assignment(close, maximize=True)].sum() / sum(close.shape)
    same = cdist(earlier, now) < 0.01
    gone = cdist(earlier[~same.any(1)], mapped).min(1) >= MATCH_M
    return rmse_m, f1, gone, close.any(0)[~same.any(0)]


def cells(stats, rmse_m, f1, gone, found):
    return (
        f"{stats.get('localised_after_s')} | {rmse_m:.3f} | {f1:.3f} | "
        f"{gone.sum()}/{len(gone)} | {found.sum()}/{len(found)}"
    )


def mapped_yards(args):
    yards = [record(args.out, seed, 2) for seed in range(args.first, args.first + args.seeds)]
    for day1, _ in yards:
        run(day1)
    return yards


def revisit(args):
    yards = mapped_yards(args)
    print("| yard | localised after (s) | RMSE (m) | F1 | gone | new | in another yard's map |")
    for index, (day1, day2) in enumerate(yards):
        stats = run(day2, day1)
        result = cells(stats, *score(day2, day1, fit_rigid(*paths(day1), planar=True)))
        other = "not run"
        if len(yards) > 1 and index < args.others:
            after_s = run(day2, yards[index - 1][0], "elsewhere")["localised_after_s"]
            other = "never" if after_s is None else f"CLAIMED at {after_s} s"
        print(f"| {day1.parent.name} | {result} | {other} |", flush=True)


def claims_at_start(visit, map_from):
    with Bag(visit / "bag") as bag:
        topics = choose_inputs(bag, SETTINGS)
        pipeline = Pipeline(SETTINGS, topics, load_map(map_from / "result/map.smap"))
        roles, end_ns = {topic: role for role, topic in topics.items()}, None
        for topic, stamp_ns, message in bag.messages(list(roles)):
            end_ns = end_ns or stamp_ns + START_S * 10**9
            if pipeline.localisation or stamp_ns > end_ns:
                break
            pipeline.push(roles[topic], message)
    assert pipeline.frames
    return pipeline.localisation is not None


def strangers(args):
    """Chance matches are likeliest at the start, when few objects have been seen."""
    yards, claims = mapped_yards(args), []
    for index, (_, day2) in enumerate(yards):
        others = {(index + step) % len(yards) for step in range(-3, 4)} - {index}
        for other, _ in (yards[row] for row in sorted(others)):
            claims.append(claims_at_start(day2, other))
            if claims[-1]:
                print(f"{day2.parent.name} was taken for {other.parent.name}", flush=True)
    print(f"{sum(claims)} claims in {len(claims)} starts of {START_S} s")


def days(args):
    visits = record(args.out, args.first, args.days)
    print("| day | localised after (s) | RMSE (m) | F1 | gone | new | map (kB) | CPU a look (ms) |")
    for before, visit in zip([None, *visits], visits, strict=False):
        start_s = time.process_time()
        stats = run(visit, before)
        look_ms = 1e3 * (time.process_time() - start_s) / stats["frames"]
        result = cells(stats, *score(visit, before or visit, fit_rigid(*paths(visits[0]), True)))
        size_kb = (visit / "result/map.smap").stat().st_size / 1e3
        print(f"| {visit.name} | {result} | {size_kb:.1f} | {look_ms:.2f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("experiment", choices=["revisit", "strangers", "days"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--others", type=int, default=20, help="runs in another yard's map")
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("out/lifelong"))
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    {"revisit": revisit, "strangers": strangers, "days": days}[args.experiment](args)


if __name__ == "__main__":
    main()
