"""The floor as a sensor sees it: a plane that keeps its place while the robot moves over it."""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array

_CONE_COSINE = math.cos(math.radians(12))
_SAME_COSINE = math.cos(math.radians(1.5))
_SAME_HEIGHT = 0.05  # as a share
_FEWEST_POINTS, _FEWEST_VIEWS, _MOST_VIEWS = 25, 4, 8
_CLEARANCE_M = (-0.1, 0.45)  # how far the base frame may lie above the floor

_BINS = 180
_SAME_RANGE = 0.04  # as a share
_NEAREST_LINE_M, _SHORTEST_LINE_M = 1.5, 2.0  # a load or a trailer is nearer, or shorter


@dataclass
class Floor:
    normal: Array
    height_m: float  # of the sensor

    def fits(self, stated_height_m: float, scale: float = 1.0) -> bool:
        return _CLEARANCE_M[0] < self.height_m / scale - stated_height_m < _CLEARANCE_M[1]


def find_floor(views: list[Array], up: Array) -> Floor | None:
    """The lowest plane that faces about `up`, if most views agree on it. Ramps do not.

    A view has a row for each point: its position and its normal.
    """
    views = views[:: math.ceil(len(views) / _MOST_VIEWS) or 1]
    planes = np.array([x for view in views if (x := _lowest_plane(view, up)) is not None])
    if len(planes) < _FEWEST_VIEWS:
        return None
    middle = np.median(planes, axis=0)
    normal, height_m = middle[:3] / np.linalg.norm(middle[:3]), float(middle[3])
    agrees = planes[:, :3] @ normal > _SAME_COSINE
    agrees &= np.abs(planes[:, 3] - height_m) < _SAME_HEIGHT * height_m
    return (
        Floor(normal, height_m) if agrees.sum() > max(0.7 * len(planes), len(views) / 2) else None
    )


def _lowest_plane(view: Array, up: Array) -> Array | None:
    facing = view[view[:, 3:] @ up > _CONE_COSINE]
    if len(facing) < _FEWEST_POINTS:
        return None
    points, normal = facing[:, :3], np.median(facing[:, 3:], axis=0)
    height_m = np.quantile(-points @ normal, 0.7)
    for share in (0.1, 0.04, 0.03):
        near = points[np.abs(points @ normal + height_m) < share * height_m]
        if len(near) < _FEWEST_POINTS:
            return None
        centre = near.mean(0)
        normal = np.linalg.eigh((near - centre).T @ (near - centre))[1][:, 0]
        normal *= np.sign(normal @ up)
        height_m = -centre @ normal
    return np.append(normal, height_m)


def floor_line(scans: list[Array], turns_rad: Array, positions_m: Array) -> Array | None:
    """Where a 2D scan meets the floor: the nearest point of a line that moves with the scanner.

    `turns_rad` and `positions_m` are the scanner's own, as summed up to each scan. A wall keeps
    its place too while the robot drives along it, but not while it turns or approaches.
    """
    ranges_m = np.full((len(scans), _BINS), np.inf)
    for row, points in zip(ranges_m, scans, strict=True):
        bins = (np.arctan2(points[:, 1], points[:, 0]) / math.tau + 0.5) * _BINS
        row[bins.astype(int) % _BINS] = np.hypot(points[:, 0], points[:, 1])
    ranges_m[np.isinf(ranges_m)] = 0
    # Walls come and go before the floor, but nothing is seen beyond it.
    usual_m = np.sort(ranges_m, axis=0)[int(0.8 * len(scans))]
    is_usual = np.abs(ranges_m - usual_m) < _SAME_RANGE * usual_m
    is_steady = (is_usual.mean(0) > 0.5) & (usual_m > _NEAREST_LINE_M)
    angles = ((np.arange(_BINS) + 0.5) / _BINS - 0.5) * math.tau
    rays = np.c_[np.cos(angles), np.sin(angles)]
    if (count := int(is_steady.sum())) < 8:
        return None
    # A line is q . x = 1. Try those through steady points a few bins apart.
    ends = (rays * usual_m[:, None])[is_steady]
    lines = np.linalg.pinv(np.stack([ends[: count - 4], ends[4:]], 1)).sum(2)
    is_on = np.abs(ends @ lines.T - 1) < _SAME_RANGE / 2
    ends = ends[is_on[:, is_on.sum(0).argmax()]]
    if len(ends) < 8:
        return None
    line = np.linalg.lstsq(ends, np.ones(len(ends)), rcond=None)[0]
    distance_m, toward = 1 / np.linalg.norm(line), line / np.linalg.norm(line)
    reaches = ranges_m * (rays @ line)
    is_seen = (np.abs(reaches - 1) < _SAME_RANGE).sum(1) >= 0.7 * len(ends)
    is_long = np.ptp(ends @ [-toward[1], toward[0]]) > _SHORTEST_LINE_M
    is_crossed = (reaches > 1.25).sum() > 0.05 * len(ends) * len(scans)
    if not is_long or is_crossed or distance_m < _NEAREST_LINE_M or is_seen.mean() < 0.5:
        return None
    has_approached = np.ptp(positions_m[is_seen] @ toward) > 6 * _SAME_RANGE * distance_m
    has_turned = np.ptp(turns_rad[is_seen]) > 0.5
    return toward * distance_m if has_approached or has_turned else None
