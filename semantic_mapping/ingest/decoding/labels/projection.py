"""A cloud's classes and instances from a camera's labels.

The camera is offset from the LiDAR, so some points are hidden from it and project onto their
occluder's pixels. Masks also spill over their objects' edges, and boxes include background.
"""

import math

import cv2
import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Camera, Frame
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.ingest.decoding.labels.views import ImageLabels
from semantic_mapping.ingest.decoding.names import ClassNames

_CELL_RAD = math.radians(0.5)
_REACH_CELLS = 5  # spans the 2 degrees between a 16-beam LiDAR's rings
_GAP_M, _GAP_SHARE = 0.3, 0.05  # a depth gap above both limits separates two surfaces
_GROUND_M = 0.1
_IDS_PER_CAMERA = 2**25


def paint_cloud(
    frame: Frame,
    camera_T_sensor: Array,
    camera: Camera,
    labels: ImageLabels,
    names: ClassNames,
    camera_index: int,
) -> None:
    """Label in place the points that the camera sees, unless they already have an instance."""
    assert frame.points_sensor is not None
    x, y, z = transform_points(camera_T_sensor.astype(np.float32), frame.points_sensor).T
    with np.errstate(all="ignore"):
        u, v = x / z * camera.fx + (camera.cx + 0.5), y / z * camera.fy + (camera.cy + 0.5)
    rows = np.flatnonzero((z > 0) & (u >= 0) & (u < camera.width) & (v >= 0) & (v < camera.height))
    if not len(rows):
        return
    u, v, depth_m = u[rows], v[rows], z[rows]
    pixels = v.astype(int), u.astype(int)
    classes, instances = labels.class_ids[pixels], labels.instance_ids[pixels]
    # Ground is exempt from the occlusion test: at a grazing angle it would seem to occlude itself.
    is_ground = np.array([names.catalog[name].ground for name in names.table()] + [False])
    seen = is_ground.take(classes, mode="clip") | ~_are_hidden(u, v, depth_m, camera)
    for instance in np.unique(instances[instances != 0]):
        members = np.flatnonzero(seen & (instances == instance))
        seen[members] = _nearest_surface(depth_m[members], np.ones(len(members)))
    if labels.boxes:
        height_m = frame.points_sensor[rows] @ frame.odom_T_sensor[2, :3]
        # Small boxes first: a cup keeps its points from the table that it stands on.
        boxes = sorted(
            labels.boxes, key=lambda box: (box.right - box.left) * (box.bottom - box.top)
        )
        for index, box in enumerate(boxes):
            members = _in_box(box, u, v, depth_m, height_m, seen)
            free = members[instances[members] == 0]
            if len(free) > 0.3 * len(members):  # otherwise it is a second box on the same object
                classes[free] = names.id_of(max(box.scores, key=box.scores.__getitem__))
                instances[free] = box.track_id or -1 - index
    take = seen & (classes != UNLABELLED) & (frame.instance_ids[rows] == 0)
    apart = (np.abs(instances[take].astype(np.int64)) - 1 + camera_index * _IDS_PER_CAMERA) % (
        2**31 - 1
    ) + 1
    frame.class_ids[rows[take]] = classes[take]
    frame.instance_ids[rows[take]] = np.sign(instances[take]) * apart
    frame.class_names = names.table()


def _are_hidden(u: Array, v: Array, depth_m: Array, camera: Camera) -> Array:
    """Which points are occluded: nearer points lie on all four sides, unlike on a slope."""
    cell_px = max(camera.fx * _CELL_RAD, 1.0)
    cells = (v / cell_px).astype(int), (u / cell_px).astype(int)
    nearest = np.full((cells[0].max() + 1, cells[1].max() + 1), np.inf, np.float32)
    order = np.argsort(-depth_m)
    nearest[cells[0][order], cells[1][order]] = depth_m[order]
    square, ends = np.ones((_REACH_CELLS + 1,) * 2, np.uint8), (0, _REACH_CELLS)
    quadrants = [cv2.erode(nearest, square, anchor=(a, b)) for a in ends for b in ends]
    return np.max(quadrants, 0)[cells] < depth_m - np.maximum(_GAP_M, 2 * _GAP_SHARE * depth_m)


def _in_box(box: Box2D, u: Array, v: Array, depth_m: Array, height_m: Array, seen: Array) -> Array:
    """The indices of the object's points: the nearest surface, without what it stands on."""
    across = (2 * u - box.left - box.right) / max(box.right - box.left, 1e-6)
    down = (2 * v - box.top - box.bottom) / max(box.bottom - box.top, 1e-6)
    around = seen & (np.abs(across) <= 1) & (down >= -1) & (down <= 1.5)
    members = np.flatnonzero(around & (down <= 1))
    if not len(members):
        return members
    is_raised = height_m[members] > np.percentile(height_m[around], 5) + _GROUND_M
    if is_raised.mean() > 0.2:  # otherwise all points are at one height, as in a 2D scan
        members = members[is_raised]
    weights = (1.01 - across[members] ** 2) * (1.01 - down[members] ** 2)
    return members[_nearest_surface(depth_m[members], weights)]


def _nearest_surface(depth_m: Array, weights: Array) -> Array:
    """Split the points at gaps in depth, and select the nearest cluster that is not small."""
    if not len(depth_m):
        return np.zeros(0, bool)
    ordered = np.sort(depth_m)
    is_gap = np.diff(ordered) > np.maximum(_GAP_M, _GAP_SHARE * ordered[:-1])
    parts = np.searchsorted(ordered[1:][is_gap], depth_m, side="right")
    totals = np.bincount(parts, weights)
    return parts == np.argmax(totals >= 0.4 * totals.max())
