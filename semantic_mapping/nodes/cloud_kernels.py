"""Filling the rows of a PointCloud2."""

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel


@bare_kernel
def place(points: Array, pose: Array, rows: Array) -> None:
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(3):
            rows[n, i] = pose[i, 0] * x + pose[i, 1] * y + pose[i, 2] * z + pose[i, 3]


@bare_kernel
def label(
    class_ids: Array,
    instance_ids: Array,
    colours: Array,
    rgb_by_class: Array,
    always_own: bool,
    first: int,
    words: Array,
) -> None:
    """Write rgb, instance and class from word `first` on. Without a class, rgb is the colour."""
    for n in range(len(words)):
        own = np.int64(colours[n, 0]) << 16 | np.int64(colours[n, 1]) << 8 | colours[n, 2]
        if always_own or (own and class_ids[n] == UNLABELLED):
            words[n, first] = own
        else:
            words[n, first] = rgb_by_class[min(class_ids[n], len(rgb_by_class) - 1)]
        words[n, first + 1], words[n, first + 2] = instance_ids[n], class_ids[n]


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. This needs no ROS."""
    words = np.zeros((1, 6), np.uint32)
    place(np.zeros((1, 3)), np.eye(4), words.view(np.float32))
    ids = np.zeros(1, np.uint16), np.zeros(1, np.int32)
    label(*ids, np.zeros((1, 3), np.uint8), np.zeros(1, np.uint32), False, 3, words)
