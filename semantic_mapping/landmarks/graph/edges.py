"""What the factors measure. A landmark's sightings between two keyframes are fused into one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import Choice
from semantic_mapping.landmarks.graph.factor_graph import Factor
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import OdometryLog, Waypoint

Held = tuple[Waypoint, Batch, list[Choice], Array]  # an observation, and its shared errors


@dataclass(eq=False, slots=True)
class Edge:
    """A keyframe's measurement of a landmark: an offset and its covariance, in `odom`'s axes."""

    keyframe: int
    offset: Array
    noise: Array
    landmark: Landmark
    runner_up: Landmark | None = None
    node: int = -1
    factor: Factor | None = None


class Link(NamedTuple):
    """A keyframe's pose, measured relative to another keyframe or to `map`."""

    keyframe: int
    reference: int | None  # a keyframe, or None for `map`
    reference_T_base: Array
    covariance: Array  # rotation and position, in the axes of `odom`
    is_robust: bool = True


class NodePrior(NamedTuple):
    node: int
    position_map: Array
    noise: Array


class Equality(NamedTuple):
    """The constraint that two nodes are the same object."""

    first: int
    second: int
    variance: float


def fused_edges(held: list[Held], keyframes: list[Waypoint], odometry: OdometryLog) -> list[Edge]:
    """One edge for each landmark, from all its sightings since the last keyframe."""
    if not held:
        return []
    now, offsets, noises, choices = keyframes[-1], [], [], []
    for at, batch, chosen, shared in held:
        rows, rotation = [choice.detection for choice in chosen], at.odom_T_base[:3, :3]
        offset = transform_points(at.odom_T_base, batch.points[rows]) - now.odom_T_base[:3, 3]
        noise = rotation @ batch.covariances[rows] @ rotation.T + shared
        position, heading = odometry.drift(at, now)
        lever_arm = offset[:, [1, 0, 2]] * (-1, 1, 0)
        noises.append(
            noise + position * np.eye(3) + heading * lever_arm[:, None] * lever_arm[..., None]
        )
        offsets.append(offset)
        choices += chosen
    firsts = {choice.landmark: choice for choice in choices}
    groups = {landmark: row for row, landmark in enumerate(firsts)}
    weights = np.zeros((len(groups), len(choices)))
    for column, choice in enumerate(choices):
        weights[groups[choice.landmark], column] = choice.weight
    information = np.linalg.inv(np.concatenate(noises))
    information_vectors = weights @ (information @ np.concatenate(offsets)[..., None])[..., 0]
    fused = np.linalg.inv((weights @ information.reshape(-1, 9)).reshape(-1, 3, 3))
    means, keyframe = (fused @ information_vectors[..., None])[..., 0], len(keyframes) - 1
    return [
        Edge(keyframe, mean, noise, choice.landmark, choice.runner_up)
        for mean, noise, choice in zip(means, fused, firsts.values(), strict=True)
    ]
