"""What each part of the object map contributes, with a real detector and with true boxes."""

from dataclasses import replace

import numpy as np

from benchmarks.figures.registry import higher, measurement, noted, under
from benchmarks.figures.scenes import script
from semantic_mapping.core.datatypes import Observation, Odometry
from semantic_mapping.core.geometry import transform_points
from semantic_mapping.ingest.topics import roles_by_topic
from semantic_mapping.landmarks.method import PAPER, Method
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import Settings
from semantic_mapping.storage.tables import write_landmarks, write_trajectory

HELD_OUT_S, KERNEL_RAD, PRIOR_VIEWS = 3.0, 0.4, 5.0


def sensed(scene):
    """The front end's odometry and observations."""
    with Bag(scene / "bag") as bag:
        topics = choose_inputs(bag, Settings())
        front_end, roles, items = FrontEnd(Settings(), topics), roles_by_topic(topics), []
        for topic, _, message in bag.messages(list(roles)):
            for role in roles[topic]:
                front_end.push(role, message, topic=topic)
                items += [x for x in front_end.step() if isinstance(x, Odometry | Observation)]
        return items + [x for x in front_end.finish() if isinstance(x, Odometry | Observation)]


def without_points(item):
    if isinstance(item, Odometry):
        return item
    return replace(item, detections=[replace(each, patch=None) for each in item.detections])


def mapped(items, method, retires=True):
    slam, persistence = ObjectSlam(Settings(), method), PersistenceFilter(Settings())
    for item in items:
        if isinstance(item, Odometry):
            slam.add_odometry(item)
        elif (sightings := slam.observe(item)) and retires:
            slam.retire(persistence.report(sightings))
    slam.finish()
    return slam


def viewpoint_gain(items, slam):
    """The share of the scores' squared error that a model by bearing removes, and its z-score.

    Each view is predicted from its object's views that are over 3 s away: by their mean, and by a
    kernel regression over the bearing. A detection belongs to the nearest centre within 0.5 m.
    """
    centres, corrections, views = slam.landmarks().positions_map, slam.corrections(), {}
    for seen in (item for item in items if isinstance(item, Observation)):
        map_T_base = corrections.at(seen.stamp_ns) @ seen.odom_T_base
        for detection in seen.detections:
            gaps = centres - transform_points(map_T_base, detection.position_base)
            if np.linalg.norm(gaps[row := np.linalg.norm(gaps, axis=1).argmin()]) < 0.5:
                x, y, _ = map_T_base[:3, 3] - centres[row]
                view = seen.stamp_ns / 1e9, np.arctan2(y, x), detection.scores
                views.setdefault(row, []).append(view)
    errors = []
    for times_s, bearings, scores in (zip(*own, strict=True) for own in views.values()):
        names = set().union(*scores)
        vectors = np.array([[each.get(name, 0.0) for name in names] for each in scores])
        others = np.abs(np.subtract.outer(times_s, times_s)) > HELD_OUT_S
        kernel = others * np.exp(
            (np.cos(np.subtract.outer(bearings, bearings)) - 1) / KERNEL_RAD**2
        )
        means = others @ vectors / others.sum(1, keepdims=True).clip(1)
        by_bearing = (kernel @ vectors + PRIOR_VIEWS * means) / (kernel.sum(1) + PRIOR_VIEWS)[
            :, None
        ]
        errors.append(
            [np.square(vectors - x)[others.sum(1) > 2].sum() for x in (means, by_bearing)]
        )
    plain, gains = np.array(errors)[:, 0], np.subtract(*np.transpose(errors))
    return {
        "gain": noted(gains.sum() / plain.sum()),
        "z": noted(gains.sum() / np.linalg.norm(gains)),
    }


@measurement("ablation.detr", 10, "replica_ground_a")
@measurement("ablation.boxes", 8, "replica_ground_a_boxes")
def parts_left_out(trial, name):
    items, figures = sensed(trial.with_odometry(name)), {}
    variants = {
        "whole": (items, Method()),
        "no_voxel_association": (items, Method(voxels=False)),
        "no_voxels": (list(map(without_points, items)), Method()),
        "paper_association": (items, PAPER),
        "nearest_neighbour": (items, Method(soft=False, count_cap=1.0, exclusive=False)),
        "no_persistence": (items, Method(), False),
    }
    for variant, arguments in variants.items():
        slam, out = mapped(*arguments), trial.out / variant
        out.mkdir()
        landmarks = slam.landmarks()
        write_trajectory(out / "trajectory.tum", *slam.trajectory())
        write_landmarks(out / "landmarks.csv", landmarks, np.ones(len(landmarks.ids)))
        scores = script("score_objects").score(trial.data(name), out)
        figures |= {f"{key}.{variant}": higher(scores[key], 0.05) for key in ("f1", "box_iou")}
        if variant == "whole" and name == "replica_ground_a":
            figures |= under("viewpoint", viewpoint_gain(items, slam))
    return figures


@measurement("ablation.lounge", 10)
def viewpoints_in_the_lounge(trial):
    items = sensed(trial.with_odometry("hololens_lounge"))
    return under("viewpoint", viewpoint_gain(items, mapped(items, Method())))
