"""The ground that a frame shows, as one vote for each friction voxel."""

from functools import lru_cache

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.classes.table import ClassTable
from semantic_mapping.core.datatypes import UNLABELLED, Frame, Surfaces
from semantic_mapping.core.frame_points import Geometry, geometry_of
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.hash_kernels import empty_index, empty_table
from semantic_mapping.core.jit import plain
from semantic_mapping.friction.surface_kernels import (
    CLASS,
    COLUMNS,
    COUNT,
    keep_commonest,
    sum_ground,
)
from semantic_mapping.settings import Settings

_MOST_PAIRS = 1 << 15  # of a voxel and a class, in one frame


def find_surfaces(frame: Frame, settings: Settings, catalog: ClassCatalog) -> Surfaces | None:
    """Each voxel's commonest ground class, at the mean of its points; None without ground."""
    ground = _ground_table(catalog, frame.class_names)
    if ground is None:
        return None
    geometry = geometry_of(frame)
    classes = plain(frame.class_ids, np.uint16).reshape(geometry[0].shape)
    class_ids, points_odom = _commonest(geometry, classes, ground, settings.friction.voxel_size_m)
    return (
        Surfaces(frame.stamp_ns, points_odom, class_ids, frame.class_names)
        if len(class_ids)
        else None
    )


def names_ground(frame: Frame, catalog: ClassCatalog) -> bool:
    """Whether the frame's labels have a ground class, and it has any labels."""
    has_class = _ground_table(catalog, frame.class_names) is not None
    return has_class and bool((frame.class_ids.ravel()[::101] != UNLABELLED).any())


def warm_up() -> None:
    """Compile the kernel, on one point of ground."""
    labels, point = np.zeros(1, np.uint16), np.ones((1, 3), np.float32)
    frame = Frame(0, np.eye(4), labels, labels, ("floor",), points_sensor=point)
    _commonest(geometry_of(frame), labels[None], np.ones(1, bool), 1.0)


def _commonest(
    geometry: Geometry, classes: Array, ground: Array, voxel_m: float
) -> tuple[Array, Array]:
    slots, keys, sums = empty_table(_MOST_PAIRS, COLUMNS)
    sum_ground(geometry, classes, ground, voxel_m, (slots, keys), sums)
    count = int(keys[0])
    keep_commonest(keys, sums, empty_index(count), np.zeros(count + 1, np.int64))
    sums = sums.take(sums[: count + 1, COUNT].nonzero()[0], 0)
    return sums[:, CLASS].astype(np.uint16), sums[:, :3] / sums[:, COUNT, None]


@lru_cache(maxsize=4)
def _ground_table(catalog: ClassCatalog, names: tuple[str, ...]) -> Array | None:
    table = ClassTable(catalog)
    table.use(names)
    return table.ground if table.ground.any() else None
