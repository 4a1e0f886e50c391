"""Learning the viewpoint model from a bag."""

from dataclasses import replace
from pathlib import Path

from semantic_mapping.core.datatypes import Observation
from semantic_mapping.errors import InputError
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import Progress, feed
from semantic_mapping.places.objects.viewpoint import ViewpointModel, fit_viewpoint
from semantic_mapping.settings import Settings


def learn_viewpoint_model(path: Path, settings: Settings, progress: Progress) -> ViewpointModel:
    """Map the bag, then fit the class scores to the smoothed poses and landmarks."""
    observations: list[Observation] = []
    with Bag(path) as bag:
        topics = choose_inputs(bag, settings)
        pipeline = Pipeline(with_pose_source(bag, topics, settings)[0], topics)
        # Their depth views are not needed, and would fill the memory on a long bag.
        pipeline.on_observation = lambda seen: observations.append(replace(seen, view=None))
        feed(bag, topics, pipeline, progress)
    corrections = pipeline.slam.corrections()
    if corrections is None or not observations:
        raise InputError(f"{path} has no detections to learn from. Set topics.detections.")
    looks = [(corrections.at(o.stamp_ns) @ o.odom_T_base, o.detections) for o in observations]
    return fit_viewpoint(looks, pipeline.slam.landmarks(), settings)
