"""Moving a map into another's frame, with ids that the other does not use."""

from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array, yaw_of
from semantic_mapping.core.voxels import unlabelled
from semantic_mapping.maps.annotations import Annotations, as_point
from semantic_mapping.maps.merging.warp import Warp
from semantic_mapping.maps.objects import state_with
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.static_map.merging import summed
from semantic_mapping.static_map.saved import as_state, on_lattice, saved_scene, saved_voxels


def placed(source: SemanticMap, warp: Warp, target: SemanticMap) -> SemanticMap:
    sections, id_offset = dict(source.sections), int(target.landmarks_state["next_id"]) - 1
    sections["landmarks"] = _landmarks(source, warp, id_offset)
    if records := sections.get("persistence"):
        sections["persistence"] = records | {"ids": records["ids"] + id_offset}
    if source.has_voxels:
        sections["static_map"] = _voxels(source, warp, target)
    if friction := sections.get("friction"):
        names = "seen_centres", "felt_centres"
        sections["friction"] = friction | {name: warp(friction[name]) for name in names}
    return SemanticMap(sections, target.settings, source.name)


def _landmarks(source: SemanticMap, warp: Warp, id_offset: int) -> State:
    state = state_with(source.landmarks_state, dict(enumerate(source.objects)))
    rotation, turn_rad = warp.target_T_source[:3, :3], yaw_of(warp.target_T_source)
    route, own = state.get("route", np.zeros((0, 3))), source.annotations
    annotations = Annotations(
        [
            replace(x, corners=tuple(map(tuple, _in_plane(warp, x.corners).tolist())))
            for x in own.regions
        ],
        [
            replace(
                x,
                id=x.id + id_offset,
                next_id=x.next_id + id_offset,
                position=as_point(warp(np.array([x.position]))[0]),
            )
            for x in own.object_edits
        ],
        clearances_m=own.clearances_m,
    )
    return (
        state
        | annotations.state()
        | {
            "ids": state["ids"] + id_offset,
            "next_id": state["next_id"] + id_offset,
            "positions": warp(state["positions"]),
            "covariances": rotation @ state["covariances"] @ rotation.T,
            "yaws": np.angle(np.exp(1j * (state["yaws"] + turn_rad))),
            "route": np.c_[_in_plane(warp, route[:, :2]), route[:, 2] + turn_rad],
            "map_T_odom": warp.target_T_source @ state["map_T_odom"],
        }
    )


def _in_plane(warp: Warp, points_xy: Array | tuple) -> Array:
    return warp(np.pad(points_xy, ((0, 0), (0, 1))))[:, :2]


def _voxels(source: SemanticMap, warp: Warp, target: SemanticMap) -> State:
    """Bent on their own lattice, and then laid on an empty one of the target's."""
    state, base = source.sections["static_map"], target.sections.get("static_map")
    ours = saved_voxels(base) if base and len(base["cells"]) else None
    scene = saved_scene(state)
    voxels, free = (
        on_lattice(replace(each, centres=warp.bent(each.centres)), each.size_m)
        for each in (scene.voxels, scene.free)
    )
    voxels.instance_ids[voxels.instance_ids > 0] += ours.instance_ids.max() if ours else 0
    free_state = as_state(free)
    state = (
        state
        | as_state(voxels)
        | {
            "free_cells": free_state["cells"],
            "free_tops_m": free_state["tops_m"],
            "route": warp.bent(scene.route),
        }
    )
    nothing = unlabelled(np.zeros((0, 3)), np.zeros(0), (ours or voxels).size_m)
    return summed(as_state(nothing), state, warp.target_T_source)
