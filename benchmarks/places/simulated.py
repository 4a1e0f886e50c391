"""The relocaliser alone, in simulated depots: how soon, how often wrongly, and at what cost."""

import argparse
import logging
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulation.depot import PERIOD_NS, Depot, circuit, drive
from semantic_mapping.core.geometry import angle_of, invert, planar_pose
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.settings import load_settings

_DETECTOR = {"field_of_view_deg": 90, "max_range_m": 12, "miss_probability": 0.3}
SETTINGS = load_settings(overrides={"detector": _DETECTOR})  # which a saved map would hold
HINT_COVARIANCE = np.diag([0.5, 0.5, 0.26]) ** 2  # RViz's
LOOKS = 100
CASES = ["depot", "depot, new route", "depot, right hint", "depot, wrong hint", "another depot"]
CASES += ["another depot, wrong hint", "street", "another street", "lattice"]


def scene(case, random):
    """The depot as it was mapped and the route then; the depot today, and today's route."""
    if "lattice" in case:
        lattice = Depot.lattice(10, 4.0)
        return (
            lattice,
            circuit(8, 0, 50, 1.0),
            lattice,
            circuit(8, random.uniform(0, 2 * np.pi), LOOKS),
        )
    if "street" in case:
        mapped, other = (Depot.street(random, 60, 0.5) for _ in range(2))
        route = [planar_pose(20 + 0.25 * look, 0, 0) for look in range(LOOKS)]
        whole = [planar_pose(x_m, 0, 0) for x_m in range(120)]
        return mapped, whole, other if "another" in case else mapped, route
    mapped, other = (Depot.scattered(random, 80, 40) for _ in range(2))
    today = other if "another" in case else mapped.changed(random, 16, 13, 40)
    before = circuit(6, 0, 38, 1.0) if "new route" in case else circuit(12, 0, 75, 1.0)
    return mapped, before, today, circuit(12, random.uniform(0, 2 * np.pi), LOOKS)


def trial(case, seed):
    """Seconds to the first fix and whether it is right; None if there is none."""
    random = np.random.default_rng(seed)
    mapped, before, today, route = scene(case, random)
    relocalizer = Relocalizer(SETTINGS, mapped.bent(0.2).landmarks(before))
    if "right hint" in case:
        error = random.multivariate_normal(np.zeros(3), HINT_COVARIANCE)
        relocalizer.hint(route[0] @ planar_pose(*error), HINT_COVARIANCE)
    if "wrong hint" in case:
        relocalizer.hint(circuit(10, random.uniform(0, 2 * np.pi), 1)[0], HINT_COVARIANCE)
    for pose, observation in zip(route, drive(today, route, SETTINGS, random), strict=True):
        if found := relocalizer.update(observation):
            error = invert(pose) @ found.map_T_base
            right = np.linalg.norm(error[:3, 3]) < 1.5 and angle_of(error) < 0.25
            return observation.stamp_ns / 1e9, right and "another" not in case
    return None


def outcomes(trials):
    print(f"Drives of {LOOKS * PERIOD_NS / 1e9:.0f} s")
    print("| case | right | wrong | not localised | median (s) | 95% (s) |")
    for case in CASES:
        count = trials if "depot" in case else trials // 3
        fixes = [fix for seed in range(1000, 1000 + count) if (fix := trial(case, seed))]
        times_s = [time_s for time_s, right in fixes if right]
        median_s, late_s = np.percentile(times_s or [np.nan], [50, 95])
        counts = f"{len(times_s)} | {len(fixes) - len(times_s)} | {count - len(fixes)}"
        print(f"| {case} | {counts} | {median_s:.1f} | {late_s:.1f} |", flush=True)


def cost():
    """In a place that the map lacks, so that the search never ends; one class, the worst case."""
    random = np.random.default_rng(0)
    route = circuit(12, 0, 300)
    today, settings = Depot.scattered(random, 80, 40), SETTINGS
    looks = list(drive(replace(today, classes=0 * today.classes), route, settings, random))
    print("| landmarks | start-up (ms) | a look: median (ms) | mean (ms) | worst (ms) | fixes |")
    for count in (80, 1000, 5000, 20000):
        depot = Depot.scattered(random, count, (count / 0.05) ** 0.5)
        times_s = [time.process_time()]
        relocalizer = Relocalizer(settings, replace(depot, classes=0 * depot.classes).landmarks())
        times_s.append(time.process_time())
        fixes = 0
        for observation in looks:
            fixes += relocalizer.update(observation) is not None
            times_s.append(time.process_time())
        start_ms, *each_ms = 1e3 * np.diff(times_s)
        figures = (start_ms, np.median(each_ms), np.mean(each_ms), max(each_ms))
        print(f"| {count} |", " | ".join(f"{ms:.1f}" for ms in figures), f"| {fixes} |", flush=True)


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["outcomes", "cost"])
    parser.add_argument("--trials", type=int, default=30)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    outcomes(args.trials) if args.experiment == "outcomes" else cost()


if __name__ == "__main__":
    main()
