"""Retirements on real recordings, where objects hide but do not leave.

Each bag is mapped with retiring switched off, and its sightings are replayed through the filter.
A retirement is wrong if the landmark is detected again later. Then every fifth landmark is taken
away half way through its time in view, to see how many of those are noticed.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.paths import CONFIG, RECORDINGS
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import feed
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.settings import load_settings

CONFIGS = {
    "victoria_park": "victoria_park",
    "mrclam6_robot2": "mrclam",
    "mrclam6_robot5": "mrclam",
    "kitti_objects_0001": "kitti_objects",
}


class Recorder(PersistenceFilter):
    def __init__(self, settings):
        super().__init__(settings)
        self.stream = []

    def report(self, sightings):
        self.stream.append(sightings)
        verdicts = super().update(sightings)
        return replace(verdicts, retired=np.zeros_like(verdicts.retired))


def record(bag_path, settings):
    with Bag(bag_path) as bag:
        topics = choose_topics(bag.topics, settings, guess=True)
        pipeline = Pipeline(settings, set(topics))
        pipeline.persistence.filter = Recorder(settings)
        feed(bag, topics, pipeline, None)
    return pipeline.persistence.filter.stream


def retired(stream, settings, by_belief):
    """When each landmark was first retired; `by_belief` is the paper's rule."""
    persistence, stamps_ns = PersistenceFilter(settings), {}
    for sightings in stream:
        verdicts = persistence.update(sightings)
        low = verdicts.beliefs < settings.persistence.retire_below
        for landmark in verdicts.landmark_ids[low if by_belief else verdicts.retired].tolist():
            stamps_ns.setdefault(landmark, sightings.stamp_ns)
    return stamps_ns


def take_away(stream):
    """The stream without the later half of every fifth landmark's detections, and their ids."""
    looks = Counter(i for sightings in stream for i in sightings.landmark_ids.tolist())
    left = {i: looks[i] // 2 for i in sorted(looks)[::5]}
    changed = []
    for sightings in stream:
        ids = sightings.landmark_ids.tolist()
        left.update({i: left[i] - 1 for i in ids if i in left})
        there = np.array([left.get(i, 0) >= 0 for i in ids], bool)
        changed.append(replace(sightings, detected=sightings.detected & there))
    return changed, set(left)


def report(stream, config):
    last_ns = {i: s.stamp_ns for s in stream for i in s.landmark_ids[s.detected].tolist()}
    changed, taken = take_away(stream)
    rules = {
        "belief, independent looks": (
            load_settings(config, {"persistence.correlation_s": 0}),
            True,
        ),
        "belief, correlated looks": (load_settings(config), True),
        "default": (load_settings(config), False),
    }
    for name, rule in rules.items():
        stamps_ns = retired(stream, *rule)
        wrong = sum(last_ns.get(i, 0) > stamp_ns for i, stamp_ns in stamps_ns.items())
        noticed = len(taken & retired(changed, *rule).keys())
        print(
            f"  {name:26} {len(stamps_ns)} of {len(last_ns)} retired, {wrong} wrongly; "
            f"{noticed} of {len(taken)} removals noticed"
        )


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    data = RECORDINGS
    for name, config_name in CONFIGS.items():
        config = CONFIG / f"{config_name}.yaml"
        print(name)
        report(record(data / name / "bag", load_settings(config)), config)


if __name__ == "__main__":
    main()
