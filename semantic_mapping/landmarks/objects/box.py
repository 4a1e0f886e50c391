"""An upright, oriented box around a body's voxels, completed where the object was hidden."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array, planar_pose, transform_points, yaw_of
from semantic_mapping.landmarks.objects.body import Body

_YAWS_RAD = np.radians(np.arange(0, 180, 2.0))
_AXES = np.array([np.cos(_YAWS_RAD), np.sin(_YAWS_RAD)])
_RIGHT_ANGLE = len(_YAWS_RAD) // 2
_TRIM = 0.01  # the share of the voxels that may lie beyond each face
_EDGE_WEIGHT = 4.0
_RARE_SHARE, _ENOUGH_HITS = 0.2, 3.0  # a voxel with far fewer hits than most is noise
_GAP_CELLS, _GAP_SHARE = 2.5, 0.07  # a gap above both limits separates two things
_PAD_CELLS, _PAD_M, _FULL_HITS = 0.4, 0.01, 30.0
_LEAST_PART = 0.5  # of the largest part's hits
_FOOT_M = 0.1  # the height that a mask may lose to the floor
_LEGS_M = 0.85  # the height that may be hidden or too thin, under a thing that stands


class Box(NamedTuple):
    centre: Array
    size_m: Array  # length, width and height
    yaw_rad: float  # of the length, modulo pi

    def pose(self) -> Array:
        x, y, z = self.centre.tolist()
        return planar_pose(x, y, self.yaw_rad, z)

    def moved(self, new_T_old: Array) -> "Box":
        centre = transform_points(new_T_old, self.centre)
        return Box(centre, self.size_m, math.remainder(self.yaw_rad + yaw_of(new_T_old), math.pi))


def fit_box(body: Body, footprint_m: tuple[float, ...] = ()) -> Box:
    """`footprint_m` is the class's, as in `ClassInfo`."""
    points = _solid_part(body)
    x, y = points[0, :2].tolist()
    body_T_axes = planar_pose(x, y, yaw_rad := _yaw_rad(points[:, :2] - (x, y), body.cell_m))
    origin, axes = body_T_axes[:3, 3], body_T_axes[:3, :3]
    low, high = _ends((points - origin) @ axes)
    # Few views stop short of the edges. Many reach them, and their errors add as much again.
    pad_m = (_PAD_CELLS * body.cell_m + _PAD_M) * max(1 - body.hits.max() / _FULL_HITS, 0)
    pad_m = np.maximum(pad_m, (body.cell_m + 2 * _PAD_M - (high - low)) / 2)
    low, high = low - pad_m, high + pad_m
    if low[2] - (_LEGS_M if footprint_m else _FOOT_M) < body.floor_m < high[2] - 2 * pad_m[2]:
        low[2] = body.floor_m
    if footprint_m:
        _complete(low, high, (body.viewpoints - origin) @ axes, footprint_m)
    centre, size_m = origin + axes @ (low + high) / 2, high - low
    if size_m[1] > size_m[0]:
        return Box(centre, size_m[[1, 0, 2]], yaw_rad - math.pi / 2)
    return Box(centre, size_m, yaw_rad)


def _solid_part(body: Body) -> Array:
    """The own voxels without noise, and without the loose things that 2D boxes took in."""
    hits = body.hits[body.is_own]
    is_solid = hits >= min(_RARE_SHARE * np.quantile(hits, 0.9), _ENOUGH_HITS)
    points = body.own[is_solid]
    if not body.is_boxed:
        return points
    gap_m = max(_GAP_CELLS * body.cell_m, _GAP_SHARE * math.dist(*body.bounds))
    pairs = cKDTree(points).query_pairs(gap_m, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), pairs.T), (len(points), len(points)))
    parts = csgraph.connected_components(links, directed=False)[1]
    sizes = np.bincount(parts, hits[is_solid])
    return points[sizes[parts] >= _LEAST_PART * sizes.max()]


def _yaw_rad(points_xy: Array, cell_m: float) -> float:
    """Of the rectangle that is small, and has the points near its sides.

    Area alone would not do: around the two sides that one view shows, a diagonal one is as small.
    """
    along = points_xy[:: len(points_xy) // 256 + 1] @ _AXES
    low, high = _ends(along)
    gaps_m = np.abs(np.minimum(along - low, high - along)).reshape(-1, 2, _RIGHT_ANGLE).min(axis=1)
    areas_m2 = (high - low + cell_m).reshape(2, _RIGHT_ANGLE).prod(axis=0)
    return _YAWS_RAD.item((np.sqrt(areas_m2) + _EDGE_WEIGHT * gaps_m.mean(axis=0)).argmin())


def _ends(values: Array) -> tuple[Array, Array]:
    ordered, trim = np.sort(values, axis=0), int(_TRIM * len(values))
    return ordered[trim], ordered[-1 - trim]


def _complete(low: Array, high: Array, viewpoints: Array, footprint_m: tuple[float, ...]) -> None:
    """Grow the box to its class's footprint, away from the sides that were seen."""
    (length_m, width_m), sides_m = footprint_m, (high - low)[:2]
    is_end_on = sides_m.max() < (length_m + width_m) / 2 and sides_m.min() < 0.7 * width_m
    is_along_x = (sides_m[0] > sides_m[1]) != is_end_on
    for axis, least_m in enumerate(footprint_m if is_along_x else footprint_m[::-1]):
        lack_m = max(least_m - sides_m[axis], 0.0)
        faced_low, faced_high = (
            viewpoints[:, axis].min() < low[axis],
            viewpoints[:, axis].max() > high[axis],
        )
        share = 0.5 if faced_low == faced_high else float(faced_high)
        low[axis] -= share * lack_m
        high[axis] += (1 - share) * lack_m
