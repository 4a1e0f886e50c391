"""Tiny frames that take the tracker through its kernels."""

from collections.abc import Callable

import numpy as np

from semantic_mapping.core.datatypes import Box2D, Camera, Frame
from semantic_mapping.core.geometry import make_pose
from semantic_mapping.settings import Settings, load_settings

_NAMES = ("floor", "cart", "bin")
_SIDE = 48


def exercise(
    make_update: Callable[[Settings], Callable[..., object]], camera: bool, boxes: bool
) -> None:
    """Show a cart that moves and a bin to a fresh tracker's `update`."""
    update = make_update(load_settings(None, {"classes.movable": ["cart"]}))
    pose = make_pose((0, 0, 1), (-0.5, 0.5, -0.5, 0.5))
    masks = np.pad(np.ones((_SIDE - 16, _SIDE - 16), np.int32), 8)
    depth_m = (4 - 2 * masks).astype(np.float32)
    masks[-7:, :7] = 2
    depth_m[masks == 2] = 1
    classes = masks.astype(np.uint16)
    rows, columns = np.indices(masks.shape) / 60 - 0.4
    points = np.stack([columns * depth_m, rows * depth_m, depth_m], -1).reshape(-1, 3)
    pinhole = Camera(_SIDE, _SIDE, 60.0, 60.0, 23.5, 23.5)
    for stamp_ns in 0, 10**8, 2 * 10**8:
        if camera and stamp_ns < 2 * 10**8:
            frame = Frame(stamp_ns, pose, classes, masks, _NAMES, pinhole, depth_m)
            update(frame, pose, [Box2D(8, 8, 40, 40, {"bin": 1.0})] if boxes else None)
        else:
            labels = classes.ravel(), masks.ravel(), _NAMES
            update(Frame(stamp_ns, pose, *labels, points_sensor=points), pose)
