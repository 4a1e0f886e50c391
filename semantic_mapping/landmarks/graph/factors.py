"""The GTSAM factor of each kind of measurement."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semantic_mapping.landmarks.graph.edges import Edge, Equality, Link, NodePrior
from semantic_mapping.landmarks.graph.factor_graph import Graph, node_key, pose_key
from semantic_mapping.landmarks.odometry import Waypoint

Measurement = Edge | Link | NodePrior | Equality


def make_factor(
    graph: Graph, keyframes: Sequence[Waypoint], measured: Measurement, kernel: Any
) -> Any:
    space = graph.space
    if isinstance(measured, NodePrior):
        key = node_key(measured.node)
        return space.point_prior(key, measured.position_map, measured.noise, kernel)
    if isinstance(measured, Equality):
        keys = node_key(measured.first), node_key(measured.second)
        return space.equality(keys, measured.variance, kernel)
    key, odom_T_base = pose_key(measured.keyframe), keyframes[measured.keyframe].odom_T_base
    if isinstance(measured, Edge):
        keys = key, node_key(measured.node)
        return space.sighting(keys, odom_T_base, measured.offset, measured.noise, kernel)
    reference, pose = measured.reference, measured.reference_T_base
    kernel = kernel if measured.is_robust else None
    parent_T_reference = np.eye(4) if reference is None else keyframes[reference].odom_T_base
    axes = np.zeros((6, 6))
    axes[:3, :3] = axes[3:, 3:] = (parent_T_reference @ pose)[:3, :3] @ odom_T_base[:3, :3].T
    covariance = axes @ measured.covariance @ axes.T
    if reference is None:
        return space.pose_prior(key, pose, covariance, kernel)
    return space.between((pose_key(reference), key), parent_T_reference, pose, covariance, kernel)
