"""Merging maps: align each with those before it, place it, and fuse them from oldest to newest."""

import math
from collections.abc import Sequence
from functools import reduce

from semantic_mapping.core.geometry import yaw_of
from semantic_mapping.errors import UserError
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.merging.by_objects import ObjectMatcher
from semantic_mapping.maps.merging.by_shape import ShapeMatcher
from semantic_mapping.maps.merging.fusion import fused
from semantic_mapping.maps.merging.loops import closed
from semantic_mapping.maps.merging.placing import placed
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.maps.survey import Survey
from semantic_mapping.maps.text import FIRST_DATE_NS
from semantic_mapping.static_map.saved import saved_route

_OBJECT_GUESSES = 3


def merge_maps(maps: Sequence[SemanticMap]) -> tuple[SemanticMap, list[str]]:
    """One map in the frame of the first, whose ids stay; and a line about each of the others.

    Raises UserError if any map shares no place with the rest.
    """
    if len(maps) < 2:
        raise UserError("Give two or more maps to merge.")
    names = [each.name or f"map {number}" for number, each in enumerate(maps, 1)]
    stamps_ns = [_stamp_ns(each) for each in maps]
    has_dates = min(stamps_ns) >= FIRST_DATE_NS  # a simulation's clock starts at 0 each day
    by_age = sorted(range(len(maps)), key=lambda i: stamps_ns[i] * has_dates)
    merged, parts = maps[0], {0: maps[0]}
    warps, means = dict[int, Warp](), dict[int, str]()
    waiting, failures = list(range(1, len(maps))), 0
    while failures < len(waiting):
        index = waiting.pop(0)
        if (found := align(merged, maps[index])) is None:  # a later map may join it to the others
            waiting.append(index)
            failures += 1
            continue
        (warps[index], means[index]), failures = found, 0
        part = parts[index] = placed(maps[index], warps[index], merged)
        in_order = [parts[i] for i in by_age if i in parts]
        merged = fused(merged, part) if in_order[-1] is part else reduce(fused, in_order)
    if waiting:
        raise UserError(
            f"No place in {', '.join(names[i] for i in waiting)} is recognised beyond doubt in "
            f"{', '.join(names[i] for i in parts)}, so nothing was merged. Maps must share "
            "some metres of distinctive walls, or six objects."
        )
    if len(maps) > 2 and (better := closed(maps, warps)):
        warps = better
        for i in range(1, len(maps)):
            parts[i] = placed(maps[i], warps[i], parts[i - 1])
        merged = reduce(fused, [parts[i] for i in by_age])
    lines = [f"{names[i]}: by {means[i]}, {_described(warps[i])}" for i in sorted(warps)]
    reason = "by its stamps" if has_dates else "since it is given last, and the stamps have no date"
    return merged, [*lines, f"{names[by_age[-1]]} counts as the newest, {reason}."]


def align(target: SemanticMap, source: SemanticMap) -> tuple[Warp, str] | None:
    """How the source lies in the target, and by what. Shape and objects must not disagree."""
    survey = Survey(target.sections, target.settings)
    objects = ObjectMatcher(target.objects, source.objects, survey)
    ours, theirs = target.voxels(), source.voxels()
    if not (ours and theirs):
        return (warp, "objects") if (warp := objects.best()) else None
    route = saved_route(source.sections["static_map"])
    if not len(route):  # the first release saved none with its voxels
        route = saved_landmarks(source.landmarks_state).route_map * (1, 1, 0)
    route = route if len(route) else source.robot_position()[None]
    shape = ShapeMatcher(ours, theirs, route, target.settings)
    if (warp := objects.best()) and (refined := shape.refine(warp)):
        return refined, "objects and shape"
    guesses = [warp.target_T_source for warp, _ in objects.proposals[:_OBJECT_GUESSES]]
    return next(
        ((warp, "shape") for warp in shape.alignments(guesses) if objects.agrees(warp)), None
    )


def _stamp_ns(site: SemanticMap) -> int:
    """When the map's last input came."""
    stamps = [int(state.get("input_stamp_ns", 0)) for state in site.sections.values()]
    stamps.append(int(site.sections.get("friction", {}).get("stamp_ns", 0)))
    return max([*stamps, *(each.last_seen_ns for each in site.objects)])


def _described(warp: Warp) -> str:
    pose = warp.target_T_source
    return (
        f"its origin is at x = {pose[0, 3]:.2f} m, y = {pose[1, 3]:.2f} m, "
        f"yaw = {math.degrees(yaw_of(pose)):.1f} deg; "
        f"up to {warp.drift_m:.2f} m of drift was taken out."
    )
