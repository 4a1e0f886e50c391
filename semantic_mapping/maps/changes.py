"""What appeared, was removed or moved, from the objects that have gone and the new ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.maps.annotations import Change
from semantic_mapping.maps.objects import MapObject

LEAST_BELIEF = 0.7
# How two boxes of one object differ in length, width and height. The width is often half hidden.
_SIZE_NOISE_M, _SIZE_NOISE_SHARE = np.array([0.035, 0.06, 0.015]), np.array([0.03, 0.1, 0.03])
_GATE = 11.3  # chi-square, 3 degrees of freedom, 99%
_VARIETY_WEIGHT = 3.0  # a move told as removed and appeared is still true; a false move is not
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
        if is_same(old.thing, now.thing) or _may_have_moved(old, now, stayed, has_shapes)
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


def _may_have_moved(
    old: Evidence, now: Evidence, stayed: Sequence[MapObject], has_shapes: bool
) -> bool:
    """The more the sizes of a class vary, the closer two must be, lest they agree by chance."""
    before, after = old.thing, now.thing
    if now.belief < LEAST_BELIEF or not _is_one_class(before, after):
        return False
    if not has_shapes:
        return math.dist(before.position, after.position) < _UNMEASURED_MOVE_M
    alike = (before, after, *(each for each in stayed if _is_one_class(before, each)))
    sizes_m = np.array([(max(x.size[:2]), min(x.size[:2]), x.size[2]) for x in alike])
    noise_m = np.hypot(_SIZE_NOISE_M, _SIZE_NOISE_SHARE * sizes_m[:2].max(0))
    # The standard deviation of two objects' difference, by the median absolute deviation.
    spread_m = 2.1 * np.median(np.abs(sizes_m - np.median(sizes_m, axis=0)), axis=0)
    variety = np.log(np.maximum(spread_m / noise_m, 1)).sum()
    gate = _GATE / (1 + _VARIETY_WEIGHT * variety)
    return bool(np.square((sizes_m[0] - sizes_m[1]) / noise_m).sum() < gate)
