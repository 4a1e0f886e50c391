"""What appeared, was removed or moved, from the objects that have gone and the new ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.maps.annotations import Change
from semantic_mapping.maps.objects import MapObject

LEAST_BELIEF = 0.7
_HEIGHT_NOISE_M, _WIDTH_NOISE_M = 0.015, 0.04  # of the difference between two boxes of one object
_WIDTH_NOISE_SHARE = 0.1
_GATE = 7.8  # chi-square, 3 degrees of freedom, 95%
_UNMEASURED_MOVE_M = 2.0


class Evidence(NamedTuple):
    """That an object has gone, or that its place was empty before."""

    thing: MapObject
    stamp_ns: int
    belief: float


def compare(
    gone: Sequence[Evidence],
    new: Sequence[Evidence],
    stayed: Sequence[MapObject],
    has_shapes: bool,
) -> tuple[list[Change], dict[int, int]]:
    """The changes, oldest first, and the earlier id of each new object that had one.

    Objects of one class and size are taken to be the same, the nearest first. Unless the map
    `has_shapes`, a size may be the detector's guess for the class, so only a short move is one.
    """
    gone = [old for old in gone if not any(is_same(old.thing, each) for each in stayed)]
    candidates = sorted(
        (math.dist(old.thing.position, now.thing.position), i, j)
        for i, old in enumerate(gone)
        for j, now in enumerate(new)
        if is_same(old.thing, now.thing) or _may_have_moved(old, now, has_shapes)
    )
    changes, earlier_ids, paired = [], dict[int, int](), set()
    for _, i, j in candidates:
        old, now = gone[i], new[j]
        if i in paired or now.thing.id in earlier_ids:
            continue
        paired.add(i)
        earlier_ids[now.thing.id] = old.thing.id
        if not is_same(old.thing, now.thing):
            who = old.thing.id, old.thing.class_name
            when_ns, belief = max(old.stamp_ns, now.stamp_ns), old.belief * now.belief
            places = now.thing.position, old.thing.position
            changes.append(Change("moved", *who, *places, when_ns, belief))
    for i, (thing, stamp_ns, belief) in enumerate(gone):
        if i not in paired:
            what = thing.id, thing.class_name, thing.position
            changes.append(Change("removed", *what, None, stamp_ns, belief))
    for thing, stamp_ns, belief in new:
        is_duplicate = belief < LEAST_BELIEF or any(is_same(each, thing) for each in stayed)
        if thing.id not in earlier_ids and not is_duplicate:
            what = thing.id, thing.class_name, thing.position
            changes.append(Change("appeared", *what, None, stamp_ns, belief))
    return sorted(changes, key=lambda change: (change.stamp_ns, change.id)), earlier_ids


def is_same(first: MapObject, second: MapObject) -> bool:
    """Whether two objects of one class lie too near each other to be two."""
    if math.dist(first.position, second.position) > max(*first.size, *second.size, 1.0):
        return False
    if not _is_one_class(first, second):
        return False
    is_near = math.dist(first.position, second.position) < max(first.radius_m, second.radius_m)
    return is_near or _contains(first, second) or _contains(second, first)


def _contains(box: MapObject, other: MapObject) -> bool:
    is_level = abs(box.position[2] - other.position[2]) < box.size[2] / 2
    return is_level and bool(box.distances_m(np.array(other.position[:2])) < 0)


def _is_one_class(first: MapObject, second: MapObject) -> bool:
    return canonical(first.detected_class) == canonical(second.detected_class)


def _may_have_moved(old: Evidence, now: Evidence, has_shapes: bool) -> bool:
    before, after = old.thing, now.thing
    if now.belief < LEAST_BELIEF or not _is_one_class(before, after):
        return False
    if not has_shapes:
        return math.dist(before.position, after.position) < _UNMEASURED_MOVE_M
    first, second = (np.array([*sorted(x.size[:2]), x.size[2]]) for x in (before, after))
    noise_m = np.hypot(_WIDTH_NOISE_M, _WIDTH_NOISE_SHARE * np.maximum(first, second))
    noise_m[2] = _HEIGHT_NOISE_M
    return bool(np.square((first - second) / noise_m).sum() < _GATE)
