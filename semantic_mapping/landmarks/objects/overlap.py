"""How a detection's points, or another landmark's voxels, agree with a landmark's voxels."""

import math
from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import Detection
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.objects.body import Body
from semantic_mapping.landmarks.objects.sight import Sight
from semantic_mapping.landmarks.odometry import Waypoint

_LEAST_VISIBLE = 4
_RADIUS_CELLS = 0.7
_LEAST_NOISE_M = 0.005
# With no overlap, the log odds outweigh all that a centre and a class can give.
_OVERLAPS, _LOG_ODDS = (0.0, 0.45, 1.0), (-14.0, -3.0, 5.0)
_NEW_VIEW_RAD, _NEW_VIEW_NS = 0.06, 10**9


def as_body(detection: Detection, at: Waypoint, origin_odom: Array) -> Body | None:
    if (patch := detection.patch) is None:
        return None
    centre = transform_points(at.odom_T_base, detection.position_base)
    points = centre + patch.offsets_base @ at.odom_T_base[:3, :3].T
    once, floor_m = np.ones(len(points)), centre.item(2) + patch.floor_m
    weights, sizes_m = (
        once / (patch.noise_m**2 + _LEAST_NOISE_M**2),
        (patch.spacing_m, patch.noise_m),
    )
    return Body(
        points,
        once,
        once,
        weights,
        *sizes_m,
        at.stamp_ns,
        origin_odom[None],
        floor_m,
        patch.is_boxed,
    )


def radius_m(body: Body, patch: Body) -> float:
    """Within this distance, a point of one lies on the other."""
    return _RADIUS_CELLS * max(body.cell_m, patch.cell_m) + patch.noise_m


def overlap(body: Body, patch: Body, sight: Sight | None, drift_m: float) -> float:
    """The mean of two shares: of the patch on the body, and of the visible body on the patch."""
    reach_m = radius_m(body, patch) + drift_m
    known = body.share_near(patch.sample, reach_m)
    if not known:
        return 0.0
    visible = body.sample[sight.seen(body.sample, reach_m)] if sight else body.sample[:0]
    return (
        known if len(visible) < _LEAST_VISIBLE else (known + patch.share_near(visible, reach_m)) / 2
    )


def log_odds(overlaps: Array) -> Array:
    """That a detection is of a landmark, given their overlap."""
    return np.interp(overlaps, _OVERLAPS, _LOG_ODDS)


def is_new_view(body: Body, patch: Body) -> bool:
    """Views from one place repeat each other's errors, and would outvote the others."""
    origin, range_m = patch.viewpoints[0], math.dist(patch.points[0], patch.viewpoints[0])
    return (
        len(body.viewpoints) < 3
        or patch.stamp_ns - body.stamp_ns >= _NEW_VIEW_NS
        or math.dist(body.viewpoints[-1], origin) >= _NEW_VIEW_RAD * range_m
    )


def gathered(body: Body, patch: Body, sight: Sight | None) -> Body:
    """The body after one more view of it."""
    reach_m = radius_m(body, patch)
    gaps_m, nearest = patch.tree.query(body.points, distance_upper_bound=reach_m)
    is_hit = gaps_m < reach_m
    is_reached = sight.reached(body.points, 2 * patch.noise_m) if sight else is_hit
    # Depth noise thickens a surface. A visible voxel moves along its ray, by a Kalman gain.
    rows, points = (is_hit & is_reached).nonzero()[0], body.points.copy()
    rays, errors = points[rows] - patch.viewpoints[0], patch.points[nearest[rows]] - points[rows]
    gains = patch.weights[0] / (patch.weights[0] + body.weights[rows])
    points[rows] += (
        rays * (gains * (errors * rays).sum(axis=1) / np.square(rays).sum(axis=1))[:, None]
    )
    hits, looks = body.hits + is_hit, body.looks + (is_hit | is_reached)
    return replace(body, points=points, hits=hits, looks=looks).joined(patch)
