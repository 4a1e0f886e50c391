"""Gives the lasting voxels the class and the id of the object that they belong to."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import UNLABELLED, State, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.landmarks.objects.packing import saved_points
from semantic_mapping.landmarks.saved import saved_landmarks

_NEIGHBOURS = 6
_REACH, _UNLABELLED_REACH = 1.0, 0.45  # of the sum of the two voxels' sizes
_LEAST_SCORE = 0.02


def with_objects(voxels: Voxels, state: State | None) -> Voxels:
    """`state` is the landmarks' section of the same map.

    The static map holds each frame's class, and the tracker's ids, which last for one visit. A
    voxel goes to the object with own voxels near it that was most often given the voxel's class.
    So a wall keeps its class beside a picture, and a couch once called a chair is all couch.
    """
    if not state or "voxels" not in state or not len(voxels.centres):
        return voxels
    landmarks = saved_landmarks(state)
    parts = [saved_points(state, row) for row in range(len(landmarks.ids))]
    class_ids, instance_ids = voxels.class_ids.copy(), np.zeros_like(voxels.instance_ids)
    names = list(voxels.class_names)
    if any(map(len, parts)):
        columns = _class_ids(landmarks.class_names, names)
        scores = np.zeros((len(parts), len(names) + 1))
        scores[:, columns], scores[:, -1] = state["class_scores"], 1.0
        rows, owners = _owners(voxels, parts, state["voxel_sizes"] + voxels.size_m, scores)
        class_ids[rows] = columns[landmarks.class_probabilities.argmax(axis=1)][owners]
        instance_ids[rows] = landmarks.ids[owners]
    return replace(voxels, class_ids=class_ids, instance_ids=instance_ids, class_names=tuple(names))


def _class_ids(wanted: tuple[str, ...], names: list[str]) -> Array:
    """The index of each wanted name in `names`, to which missing ones are appended."""
    ids = {canonical(name): class_id for class_id, name in reversed(list(enumerate(names)))}
    for name in wanted:
        if ids.setdefault(canonical(name), len(names)) == len(names):
            names.append(name)
    return np.array([ids[canonical(name)] for name in wanted])


def _owners(
    voxels: Voxels, parts: list[Array], sizes_m: Array, scores: Array
) -> tuple[Array, Array]:
    """The voxels that have an object, and its row. The last of `scores` is for no class."""
    tree, farthest_m = cKDTree(np.concatenate(parts), balanced_tree=False), _REACH * sizes_m.max()
    rows = np.flatnonzero(tree.query(voxels.centres, distance_upper_bound=farthest_m)[0] < np.inf)
    gaps_m, nearest = tree.query(voxels.centres[rows], _NEIGHBOURS, distance_upper_bound=farthest_m)
    owners = np.arange(len(parts)).repeat(list(map(len, parts))).take(nearest, mode="clip")
    classes = voxels.class_ids[rows, None]
    reaches_m = sizes_m[owners] * np.where(classes == UNLABELLED, _UNLABELLED_REACH, _REACH)
    fits = scores[owners, np.minimum(classes, scores.shape[1] - 1)] * (gaps_m < reaches_m)
    best = (fits >= fits.max(axis=1, keepdims=True) / 2).argmax(axis=1)  # the nearest that fits
    is_owned = fits.max(axis=1) > _LEAST_SCORE
    return rows[is_owned], owners[np.arange(len(rows)), best][is_owned]
