"""Two maps of one frame as one. Where both have looked and they differ, the newer is right."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import State, Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import among, cell_keys, cells_of, tops_of
from semantic_mapping.maps.annotations import Annotations, Region
from semantic_mapping.maps.changes import Evidence, compare, is_same
from semantic_mapping.maps.merging.friction import summed_friction
from semantic_mapping.maps.merging.landmarks import joined_landmarks
from semantic_mapping.maps.objects import MapObject, edited, is_target
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.maps.survey import Survey
from semantic_mapping.static_map.merging import summed
from semantic_mapping.static_map.saved import VOXEL_ARRAYS, saved_scene, saved_voxels

_GONE_BELIEF = 0.85  # three clear views
_NEIGHBOURS = 4  # the nearest objects that may be the same one
_SAME_REGION_M = 0.5
# A cell's neighbours on its own level and above; the floor under it says nothing of it.
_AROUND = np.array(list(itertools.product((-1, 0, 1), (-1, 0, 1), (0, 1))))


def fused(older: SemanticMap, newer: SemanticMap) -> SemanticMap:
    old, new = _not_deleted_by(newer, older), _not_deleted_by(older, newer)
    twins = _twins(old, new)
    before, after = (Survey(each.sections, each.settings) for each in (older, newer))
    now_ns = max([0, *(each.last_seen_ns for each in new)])
    missing = (Evidence(x, now_ns, after.emptiness(x)) for x in old if x.id not in twins.values())
    gone = [each for each in missing if each.belief >= _GONE_BELIEF]
    added = [Evidence(x, x.last_seen_ns, before.emptiness(x)) for x in new if x.id not in twins]
    stayed = [each for each in new if each.id in twins]
    changes, moved = compare(gone, added, stayed, before.has_voxels and after.has_voxels)

    # Of two ids for one object the lower stays, which is the first map's.
    ids = {i: min(pair) for pair in (twins | moved).items() for i in pair}
    gone_ids = {each.thing.id for each in gone}
    kept = [each for each in old if each.id not in gone_ids]
    edits = [*older.annotations.object_edits, *newer.annotations.object_edits]
    annotations = Annotations(
        _joined_regions(older.regions, newer.regions),
        list({ids.get(x.id, x.id): replace(x, id=ids.get(x.id, x.id)) for x in edits}.values()),
        [replace(each, id=ids.get(each.id, each.id)) for each in changes],
        older.annotations.clearances_m | newer.annotations.clearances_m,
    )
    sections = older.sections | newer.sections
    landmarks = joined_landmarks((older, kept), (newer, new), ids)
    sections["landmarks"] = landmarks | annotations.state()
    if "persistence" in older.sections and "persistence" in newer.sections:
        sections["persistence"] = _joined_records(older, newer, ids, landmarks["ids"])
    if "friction" in older.sections and "friction" in newer.sections:
        sections["friction"] = summed_friction(
            older.sections["friction"], newer.sections["friction"]
        )
    if older.has_voxels and newer.has_voxels:
        was, now = older.sections["static_map"], newer.sections["static_map"]
        stays = ~_outdated(was, now, [each.thing for each in gone], kept)
        was = was | {name: was[name][stays] for name in VOXEL_ARRAYS if name in was}
        sections["static_map"] = summed(now, was, np.eye(4))
    elif older.has_voxels:
        sections["static_map"] = older.sections["static_map"]
    site = SemanticMap(sections, older.settings, older.name)
    site.keep(edited(site.objects, [x for x in annotations.object_edits if x.label]))
    return site


def _not_deleted_by(editor: SemanticMap, site: SemanticMap) -> list[MapObject]:
    deletions = [edit for edit in editor.annotations.object_edits if edit.label is None]
    return [each for each in site.objects if not any(is_target(x, each) for x in deletions)]


def _twins(old: Sequence[MapObject], new: Sequence[MapObject]) -> dict[int, int]:
    """For each new object that the older map has too, its id there. The nearest pair first."""
    if not (old and new):
        return {}
    tree, ranks = cKDTree([each.position for each in old]), range(1, min(_NEIGHBOURS, len(old)) + 1)
    distances_m, rows = tree.query([each.position for each in new], ranks)
    twins, taken = dict[int, int](), set()
    for j, rank in zip(*np.unravel_index(np.argsort(distances_m, None), rows.shape), strict=True):
        was, now = old[rows[j, rank]], new[j]
        is_free = now.id not in twins and was.id not in taken
        if is_free and (is_same(was, now) or _is_same_box(was, now)):
            twins[now.id] = was.id
            taken.add(was.id)
    return twins


def _is_same_box(first: MapObject, second: MapObject) -> bool:
    """Two detectors may name one object differently."""
    size_m, other_m = max(first.size), max(second.size)
    is_near = math.dist(first.position, second.position) < min(size_m, other_m) / 4
    return is_near and max(size_m, other_m) < 1.5 * min(size_m, other_m)


def _joined_regions(older: list[Region], newer: list[Region]) -> list[Region]:
    """Two different regions of one name both stay, lest a keep-out zone be lost unseen."""
    regions = {canonical(each.name): each for each in newer}
    for region in older:
        name, number = region.name, 1
        while (other := regions.get(canonical(name))) and not _is_same_region(region, other):
            name = f"{region.name} {(number := number + 1)}"
        regions.setdefault(canonical(name), replace(region, name=name))
    return list(regions.values())


def _is_same_region(first: Region, second: Region) -> bool:
    pairs = (first, second), (second, first)
    apart_m = max(a.distances_m(np.array(b.corners)).max() for a, b in pairs)
    return first.kind == second.kind and bool(apart_m < _SAME_REGION_M)


def _joined_records(
    older: SemanticMap, newer: SemanticMap, ids: dict[int, int], kept_ids: Array
) -> State:
    """The persistence filter's newest record of each object."""
    was, now = older.sections["persistence"], newer.sections["persistence"]
    records = {x: np.concatenate([now[x], was[x]]) for x in now if x in was and now[x].ndim}
    records["ids"] = np.array([ids.get(i, i) for i in records["ids"].tolist()], np.int64)
    rows = np.intersect1d(records["ids"], kept_ids, return_indices=True)[1]
    return now | {name: values[rows] for name, values in records.items()}


def _outdated(
    older: State, newer: State, gone: Sequence[MapObject], kept: Sequence[MapObject]
) -> Array:
    """The older voxels that the newer map saw through, and those of the objects that have gone.

    Rays pass through the cells of thin things, so an object that stays loses only those voxels
    that have a newer one beside them.
    """
    voxels, scene = saved_voxels(older), saved_scene(newer)
    cells, size_m = cells_of(voxels.centres, voxels.size_m), voxels.size_m
    occupied = cell_keys(cells_of(scene.voxels.centres, size_m))
    is_free = among(cell_keys(cells), _free_keys(scene.free))
    is_free &= ~among(cell_keys(cells), occupied)
    rows = np.flatnonzero(is_free & _belong_to(voxels, kept))
    is_free[rows] = np.any([among(cell_keys(cells[rows] + x), occupied) for x in _AROUND], axis=0)
    return is_free | _belong_to(voxels, gone)


def _free_keys(runs: Voxels) -> Array:
    """The keys of all cells in the upright runs of free space. Keys count up along z."""
    counts = (np.nan_to_num(tops_of(runs), posinf=0) / runs.size_m + 0.6).astype(int).clip(1)
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return cell_keys(cells_of(runs.centres, runs.size_m)).repeat(counts) + steps


def _belong_to(voxels: Voxels, objects: Sequence[MapObject]) -> Array:
    """Which voxels lie in or beside the box of an object of their class."""
    found, margin_m = np.zeros(len(voxels.centres), bool), 2 * voxels.size_m
    tree, names = cKDTree(voxels.centres), list(map(canonical, voxels.class_names))
    for each in objects:
        rows = np.array(
            tree.query_ball_point(each.position, math.hypot(*each.size) / 2 + margin_m), int
        )
        class_ids = [i for i, name in enumerate(names) if name == canonical(each.detected_class)]
        is_inside = each.distances_m(voxels.centres[rows, :2]) < margin_m
        found[rows[is_inside & np.isin(voxels.class_ids[rows], class_ids)]] = True
    return found
