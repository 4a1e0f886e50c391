"""The relocaliser on real recordings, started at many points, in a map and in its mirror image.

The mirror image is a place that the robot has never seen, with the same kinds of structure.
"""

import argparse
import logging
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.paths import RECORDINGS, ROOT
from semantic_mapping.core.datatypes import Landmarks, Observation
from semantic_mapping.core.geometry import fit_rigid, invert, transform_points
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import feed
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.settings import Settings, load_settings


@dataclass
class Case:
    name: str
    settings: Settings
    landmarks: Landmarks
    observations: list[Observation]
    positions_map: np.ndarray  # the reference, at each observation
    patience_s: float
    tolerance_m: float


def mapped(name, settings, halfway_s=np.inf):
    """The observations, the smoothed positions at them, and the landmarks at that time."""
    observations, early = [], []

    def keep(observation):
        observations.append(observation)
        if not early and observation.stamp_ns - observations[0].stamp_ns > halfway_s * 1e9:
            early.append(saved_landmarks(pipeline.slam.state()))

    with Bag(RECORDINGS / name / "bag") as bag:
        topics = choose_topics(bag.topics, settings, guess=True)
        pipeline = Pipeline(settings, set(topics))
        pipeline.on_observation = keep
        feed(bag, topics, pipeline, None)
    corrections = pipeline.slam.corrections()
    positions = np.array(
        [(corrections.at(o.stamp_ns) @ o.odom_T_base)[:3, 3] for o in observations]
    )
    return observations, positions, early[0] if early else saved_landmarks(pipeline.slam.state())


def motion_capture(name, observations):
    truth = np.loadtxt(RECORDINGS / name / "truth.tum")
    times_s = [observation.stamp_ns / 1e9 for observation in observations]
    return np.column_stack([np.interp(times_s, truth[:, 0], axis) for axis in truth.T[1:4]])


def mrclam():
    settings = load_settings(ROOT / "benchmarks/config/mrclam.yaml")
    runs = {robot: mapped(f"mrclam6_robot{robot}", settings) for robot in (2, 5)}
    truth = {robot: motion_capture(f"mrclam6_robot{robot}", runs[robot][0]) for robot in runs}
    for mapper, visitor in ((2, 5), (5, 2)):
        map_T_world = invert(fit_rigid(runs[mapper][1], truth[mapper], planar=True))
        reference = transform_points(map_T_world, truth[visitor])
        name = f"MRCLAM robot {visitor} in robot {mapper}'s map"
        yield Case(name, settings, runs[mapper][2], runs[visitor][0], reference, 120, 1.0)


def victoria_park():
    settings = load_settings(ROOT / "benchmarks/config/victoria_park.yaml")
    observations, positions, landmarks = mapped("victoria_park", settings, halfway_s=780)
    later = len(observations) // 2 + 100
    name = "Victoria Park, second half in the first's map"
    yield Case(name, settings, landmarks, observations[later:], positions[later:], 30, 5.0)


def kitti_objects():
    settings = load_settings(ROOT / "benchmarks/config/kitti_objects.yaml")
    observations, positions, landmarks = mapped("kitti_objects_0001", settings)
    yield Case("KITTI 0001 in its own map", settings, landmarks, observations, positions, 10, 2.0)


def attempt(case, landmarks, first, patience_s):
    """Seconds to the first fix and its error in the plane; None if there is none."""
    relocalizer = Relocalizer(case.settings, landmarks)
    for observation, position in zip(
        case.observations[first:], case.positions_map[first:], strict=True
    ):
        elapsed_s = (observation.stamp_ns - case.observations[first].stamp_ns) / 1e9
        if elapsed_s > patience_s:
            break
        if found := relocalizer.update(observation):
            return elapsed_s, np.linalg.norm(found.map_T_base[:2, 3] - position[:2])
    return None


def report(case, starts):
    firsts = np.linspace(0, 0.9 * len(case.observations), starts).astype(int)
    fixes = [attempt(case, case.landmarks, first, case.patience_s) for first in firsts]
    right = [fix for fix in fixes if fix and fix[1] < case.tolerance_m]
    time_s, error_m = np.median(right or [[np.nan] * 2], axis=0)
    mirror = replace(
        case.landmarks,
        positions_map=case.landmarks.positions_map * (1, -1, 1),
        route_map=case.landmarks.route_map * (1, -1, -1),
    )
    claims = sum(attempt(case, mirror, first, case.patience_s) is not None for first in firsts)
    wrong = starts - len(right) - fixes.count(None)
    print(
        f"| {case.name} | {len(right)} | {wrong} | {fixes.count(None)} in {case.patience_s} s "
        f"| {time_s:.1f} | {error_m:.2f} | {claims} |",
        flush=True,
    )


def main():
    sets = {cases.__name__: cases for cases in (mrclam, victoria_park, kitti_objects)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sets)
    parser.add_argument("--starts", type=int, default=12)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print(
        "| case | right | wrong | not localised | median (s) | error (m) | claims in the mirror |"
    )
    for name in [args.only] if args.only else sets:
        for case in sets[name]():
            report(case, args.starts)


if __name__ == "__main__":
    main()
