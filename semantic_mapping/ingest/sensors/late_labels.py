"""Reprojects a slow network's labels from the frame that it labelled onto the newest frame.

A point takes the label of the pixel that it projects to in the labelled image, but only if the same
surface was there at that time. So the wall behind a person who has walked on is not labelled a
person.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Camera, Frame, View
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.core.transforms import History, sample_from_pose
from semantic_mapping.ingest.decoding.frames import Decoded
from semantic_mapping.ingest.timing.synchroniser import LATEST_LABELS_NS

_KEPT_EVERY_NS = 15 * 10**7
_COARSE_WIDTH_PX, _COARSE_POINTS = 160, 40_000
# The depth tolerance: metres, plus a fraction of the range.
_SAME_SURFACE_M, _SAME_SURFACE_SHARE = 0.05, 0.05


class LateLabels:
    """One sensor's recent poses, and a coarse copy of some of its frames."""

    def __init__(self) -> None:
        self._poses = History()
        self._frames: deque[Frame] = deque(maxlen=LATEST_LABELS_NS // _KEPT_EVERY_NS)

    def remember(self, frame: Frame) -> None:
        self._poses.add(frame.stamp_ns, sample_from_pose(frame.odom_T_sensor))
        if not self._frames or frame.stamp_ns - self._frames[-1].stamp_ns >= _KEPT_EVERY_NS:
            self._frames.append(_coarse(frame))

    def move(self, decoded: Decoded, labels_ns: int) -> Array | None:
        """Correct, in place, a frame that was decoded with labels from the stamp `labels_ns`.

        For a depth image, returns which pixels show surfaces that the network saw.
        """
        frame, odom_T_labelled = decoded.frame, self._poses.at(labels_ns)
        if odom_T_labelled is None or not self._frames:
            _keep_labels(frame, np.zeros(frame.class_ids.shape, bool))
            decoded.labelled, decoded.boxes = False, None
            return None
        earlier = min(self._frames, key=lambda kept: abs(kept.stamp_ns - labels_ns))
        if frame.camera is None:  # a cloud was already projected with the camera's earlier pose
            _keep_labels(frame, _was_in_cloud(frame, earlier))
            return None
        assert earlier.camera is not None and earlier.depth_m is not None
        pixels, _, is_inside = _reproject(frame, odom_T_labelled, frame.camera)
        kept_pixels, depth_m, _ = _reproject(frame, earlier.odom_T_sensor, earlier.camera)
        earlier_m = earlier.depth_m[kept_pixels]
        is_known = is_inside & (earlier_m > 0)
        was_there = is_known & (np.abs(earlier_m - depth_m) < _tolerance_m(depth_m))
        frame.class_ids, frame.instance_ids = frame.class_ids[pixels], frame.instance_ids[pixels]
        frame.instance_ids[~is_known] = 0
        _keep_labels(frame, was_there)
        if decoded.boxes:
            moved = (_move_box(box, pixels, is_known, was_there) for box in decoded.boxes)
            decoded.boxes = [box for box in moved if box]
        return was_there


def restricted(view: View, is_seen: Array) -> View:
    """The view without depth outside `is_seen`, so that no landmark counts as missed there."""
    rows, columns = (
        ((np.arange(coarse) + 0.5) * fine / coarse).astype(int)
        for coarse, fine in zip(view.depth_m.shape, is_seen.shape, strict=True)
    )
    return replace(view, depth_m=np.where(is_seen[np.ix_(rows, columns)], view.depth_m, 0))


def _coarse(frame: Frame) -> Frame:
    bare = Frame(frame.stamp_ns, frame.odom_T_sensor, np.zeros(0), np.zeros(0), ())
    if (camera := frame.camera) is None or frame.depth_m is None:
        assert frame.points_sensor is not None
        step = len(frame.points_sensor) // _COARSE_POINTS + 1
        return replace(bare, points_sensor=frame.points_sensor[::step].copy())
    step = -(-camera.width // _COARSE_WIDTH_PX)
    depth_m = frame.depth_m[::step, ::step].copy()
    pinhole = (value / step for value in (camera.fx, camera.fy, camera.cx, camera.cy))
    return replace(bare, depth_m=depth_m, camera=Camera(*depth_m.shape[::-1], *pinhole))


def _tolerance_m(range_m: Array) -> Array:
    return _SAME_SURFACE_M + _SAME_SURFACE_SHARE * range_m


def _keep_labels(frame: Frame, was_there: Array) -> None:
    """Keep labels only where `was_there`. An instance that has mostly moved loses them all."""
    keep, is_instance = was_there.copy(), frame.instance_ids != 0
    _, which = np.unique(frame.instance_ids[is_instance], return_inverse=True)
    has_stayed = 2 * np.bincount(which, was_there[is_instance]) > np.bincount(which)
    keep[is_instance] &= has_stayed[which]
    frame.class_ids = np.where(keep, frame.class_ids, np.uint16(UNLABELLED))
    frame.instance_ids = np.where(keep, frame.instance_ids, np.int32(0))


def _reproject(
    frame: Frame, odom_T_other: Array, other: Camera
) -> tuple[tuple[Array, Array], Array, Array]:
    """Each pixel's row and column in another camera, its depth there, and if it is in view."""
    own, depth_m = frame.camera, frame.depth_m
    assert own is not None and depth_m is not None
    depth_m = np.where(np.isfinite(depth_m), depth_m, np.float32(0))
    across = (np.arange(own.width, dtype=np.float32) - own.cx) / own.fx
    down = (np.arange(own.height, dtype=np.float32)[:, None] - own.cy) / own.fy
    other_T_own = (invert(odom_T_other) @ frame.odom_T_sensor).astype(np.float32)
    x, y, z = ((a * across + (b * down + c)) * depth_m + t for a, b, c, t in other_T_own[:3])
    ahead_m = np.maximum(z, 1e-3)
    u, v = x / ahead_m * other.fx + (other.cx + 0.5), y / ahead_m * other.fy + (other.cy + 0.5)
    is_inside = (depth_m > 0) & (z > 0) & (u >= 0) & (u < other.width)
    is_inside &= (v >= 0) & (v < other.height)
    pixels = v.clip(0, other.height - 1).astype(int), u.clip(0, other.width - 1).astype(int)
    return pixels, z, is_inside


def _move_box(
    box: Box2D, pixels: tuple[Array, Array], is_known: Array, was_there: Array
) -> Box2D | None:
    """The box around its reprojected pixels; None if the surface at its centre has moved."""
    step = -(-is_known.shape[1] // _COARSE_WIDTH_PX)
    rows, columns, is_known, was_there = (x[::step, ::step] for x in (*pixels, is_known, was_there))
    across = np.abs(2 * columns + 1 - box.left - box.right) / max(box.right - box.left, 1)
    down = np.abs(2 * rows + 1 - box.top - box.bottom) / max(box.bottom - box.top, 1)
    offset = np.where(is_known, np.maximum(across, down), np.inf)  # 1 at the box's edge
    if 2 * was_there[offset < 0.5].sum() <= (offset < 0.5).sum():
        return None
    v, u = np.nonzero(was_there & (offset <= 1))
    left, top, right, bottom = (
        float(step * x) for x in (u.min(), v.min(), u.max() + 1, v.max() + 1)
    )
    return replace(box, left=left, top=top, right=right, bottom=bottom)


def _was_in_cloud(frame: Frame, earlier: Frame) -> Array:
    """Which labelled points are at the range of the earlier cloud's nearest ray."""
    from scipy.spatial import cKDTree

    assert frame.points_sensor is not None and earlier.points_sensor is not None
    labelled = frame.class_ids != UNLABELLED
    earlier_T_sensor = invert(earlier.odom_T_sensor) @ frame.odom_T_sensor
    now, then = (
        transform_points(earlier_T_sensor, frame.points_sensor[labelled]),
        earlier.points_sensor,
    )
    now_m, then_m = np.linalg.norm(now, axis=1), np.linalg.norm(then, axis=1)
    was_there = np.zeros_like(labelled)
    if len(then):
        _, rays = cKDTree(then / then_m[:, None], balanced_tree=False).query(now / now_m[:, None])
        was_there[labelled] = np.abs(then_m[rays] - now_m) < _tolerance_m(now_m)
    return was_there
