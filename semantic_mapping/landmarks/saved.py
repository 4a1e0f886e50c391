"""The landmarks' section of the map file. Reading it needs no GTSAM."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from semantic_mapping.core.coverage import BINS
from semantic_mapping.core.datatypes import Landmarks, State
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import MapFileError
from semantic_mapping.landmarks.landmark import Landmark

if TYPE_CHECKING:
    from semantic_mapping.landmarks.association.votes import Confusion
    from semantic_mapping.landmarks.objects.objects import Objects

_MOST_COUNT = 100.0  # caps a saved count, so that new evidence can still change the landmark
_SHAPES = {
    "ids": ("N",),
    "positions": ("N", 3),
    "covariances": ("N", 3, 3),
    "class_names": ("C",),
    "class_probabilities": ("N", "C"),
    "class_scores": ("N", "C"),
    "counts": ("N",),
    "sizes": ("N", 3),
    "yaws": ("N",),
    "route": ("M", 3),
    "next_id": (),
    "map_T_odom": (4, 4),
    "odom_T_base": (4, 4),
}
_BODY_SHAPES = {  # a map has all of these arrays or none; see objects/packing.py
    "voxels": ("N", "V", 3),
    "voxel_counts": ("N",),
    "voxel_sizes": ("N",),
    "voxel_noises": ("N",),
    "viewpoints": ("N", 4, 3),
    "is_small": ("N",),
}
_LEARNT_SHAPES = {  # a map has all of these arrays or none
    "learnt_names": ("S",),
    "learnt_values": ("S",),
    "noise": (8,),
    "labels": (2,),
    "calibration": (3,),
    "detector_mounts": ("D", 4, 4),
    "detector_axes": ("D", 3, 3),
    "detector_counts": ("D", BINS),
}


def covariances_of(landmarks: Sequence[Landmark]) -> Array:
    """Each position's covariance given the trajectory, with the covariance floor applied."""
    information = np.reshape([landmark.information for landmark in landmarks], (-1, 3, 3))
    covariances = np.linalg.inv(information + 1e-6 * np.eye(3))
    floors = np.array([landmark.floor_m2 for landmark in landmarks])
    axes = np.arange(3)
    covariances[:, axes, axes] = np.maximum(covariances[:, axes, axes], floors[:, None])
    return covariances


def summarise(
    landmarks: Sequence[Landmark], confusion: "Confusion", objects: "Objects"
) -> Landmarks:
    """A landmark with voxels is reported as their box."""
    summary = Landmarks(
        np.array([landmark.id for landmark in landmarks], np.int64),
        np.reshape([landmark.position_map for landmark in landmarks], (-1, 3)),
        covariances_of(landmarks),
        confusion.beliefs(_votes(landmarks, confusion)),
        tuple(confusion.names),
        np.reshape([landmark.size_m for landmark in landmarks], (-1, 3)),
        np.array([landmark.yaw_map_rad() for landmark in landmarks]),
    )
    for row, (landmark, name) in enumerate(zip(landmarks, summary.best_classes(), strict=True)):
        if landmark.body:
            box = objects.box_of(landmark, name).moved(
                objects.map_T_odom_at(landmark.body.stamp_ns)
            )
            summary.positions_map[row], summary.sizes_m[row], summary.yaws_map_rad[row] = box
            summary.is_small[row] = objects.catalog[name].small
    return summary


def to_state(landmarks: Sequence[Landmark], confusion: "Confusion", objects: "Objects") -> State:
    """The map file's section, except for the next id, the route and the robot's pose."""
    summary, votes = summarise(landmarks, confusion, objects), _votes(landmarks, confusion)
    bodies: State = {}
    if any(landmark.body for landmark in landmarks):
        from semantic_mapping.landmarks.objects.packing import packed

        bodies = packed([landmark.fitted for landmark in landmarks])
        bodies["is_small"] = summary.is_small.astype(np.uint8)
    return bodies | {
        "ids": summary.ids,
        "positions": summary.positions_map,
        "covariances": summary.covariances_map,
        "class_names": np.array(summary.class_names, np.str_),
        "class_probabilities": summary.class_probabilities,
        "class_scores": votes / votes.sum(axis=1, keepdims=True),
        "counts": np.minimum([landmark.count for landmark in landmarks], _MOST_COUNT),
        "sizes": summary.sizes_m,
        "yaws": summary.yaws_map_rad,
    }


def from_state(state: State, confusion: "Confusion", least_floor_m2: float) -> list[Landmark]:
    from semantic_mapping.landmarks.objects.packing import saved_body, saved_box  # needs SciPy

    saved = saved_landmarks(state)
    columns = [confusion.column(name) for name in saved.class_names]
    votes = np.zeros((len(saved.ids), len(confusion.names)))
    np.add.at(votes.T, columns, (state["class_scores"] * state["counts"][:, None]).T)
    information, landmarks = np.linalg.inv(saved.covariances_map), []
    for row, count in enumerate(state["counts"].tolist()):
        landmark = Landmark(votes[row], 0, 0, int(saved.ids[row]), count, frozen=True)
        landmark.position_map, landmark.information = saved.positions_map[row], information[row]
        landmark.whole_count = count
        landmark.resize(saved.sizes_m[row], 1.0, least_floor_m2)
        if body := saved_body(state, row):
            landmark.body, landmark.fitted = body, (body, saved_box(state, row))
            landmark.is_loose = bool(saved.is_small[row])
        elif math.isfinite(saved.yaws_map_rad[row]):
            landmark.add_yaw(saved.yaws_map_rad[row], count)
        landmarks.append(landmark)
    return landmarks


def saved_landmarks(state: State) -> Landmarks:
    """The landmarks of a saved map; MapFileError if the section is invalid."""
    state = {"route": np.zeros((0, 3))} | state  # the route is optional
    _check(state)
    return Landmarks(
        state["ids"].astype(np.int64),
        state["positions"].astype(float),
        state["covariances"].astype(float),
        state["class_probabilities"].astype(float),
        tuple(map(str, state["class_names"])),
        state["sizes"].astype(float),
        state["yaws"].astype(float),
        state["route"].astype(float),
        state.get("is_small", np.zeros(0)).astype(bool),
    )


def with_rows(state: State, rows: Array) -> State:
    """The section with only those landmarks."""
    names = [name for name, shape in (_SHAPES | _BODY_SHAPES).items() if shape[:1] == ("N",)]
    return state | {name: state[name][rows] for name in names if name in state}


def joined_rows(state: State, other: State) -> State:
    """The section with another's landmarks after its own. Their classes must be the same."""
    parts = state, other
    names = [name for name, shape in (_SHAPES | _BODY_SHAPES).items() if shape[:1] == ("N",)]
    like = {name: part[name] for part in parts for name in names if name in part}

    def rows(part: State, name: str) -> Array:
        """Zeros stand for no body."""
        shape = len(part["ids"]), *like[name].shape[1:]
        return part[name] if name in part else np.zeros(shape, like[name].dtype)

    return state | {name: np.concatenate([rows(part, name) for part in parts]) for name in like}


def empty_state() -> State:
    """The section of a map that has no landmarks."""
    shapes = {x: [n if isinstance(n, int) else 0 for n in shape] for x, shape in _SHAPES.items()}
    return {name: np.zeros(shape) for name, shape in shapes.items()} | {
        "class_names": np.zeros(0, np.str_),
        "next_id": np.array(1),
        "map_T_odom": np.eye(4),
        "odom_T_base": np.eye(4),
    }


def learnt_settings(state: State) -> dict[str, float]:
    """What the run that saved the map had learnt, by the setting's dotted name."""
    _check({"route": np.zeros((0, 3))} | state)
    names, values = state.get("learnt_names", ()), state.get("learnt_values", ())
    return {str(name): float(value) for name, value in zip(names, values, strict=True)}


def _votes(landmarks: Sequence[Landmark], confusion: "Confusion") -> Array:
    votes = [landmark.votes for landmark in landmarks]
    return np.reshape(votes, (len(landmarks), len(confusion.names)))


def _check(state: State) -> None:
    lengths: dict[str | int, int] = {n: n for n in (2, 3, 4, 8, BINS)}
    shapes: dict[str, Any] = _SHAPES | (_LEARNT_SHAPES if _LEARNT_SHAPES.keys() & state else {})
    shapes |= _BODY_SHAPES if _BODY_SHAPES.keys() & state else {}
    for name, shape in shapes.items():
        if name not in state:
            raise _unsound(f"'{name}' is missing")
        array = state[name]
        sizes = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(lengths.setdefault(a, n) != n for a, n in sizes):
            raise _unsound(f"'{name}' has the shape {array.shape}")
        if array.dtype.kind not in ("U" if name.endswith("_names") else "iuf"):
            raise _unsound(f"'{name}' has the type {array.dtype}")
        if array.dtype.kind != "U" and name != "yaws" and not np.isfinite(array).all():
            raise _unsound(f"'{name}' is not finite")
    ids = state["ids"]
    if len(np.unique(ids)) < len(ids) or (ids < 1).any() or (ids >= state["next_id"]).any():
        raise _unsound("its ids are not distinct, or not between 1 and 'next_id'")
    if (state["counts"] <= 0).any() or (state["class_scores"].sum(axis=1) <= 0).any():
        raise _unsound("a landmark has no sightings")
    if "noise" in state and (
        (state["detector_counts"] < 0).any() or (np.abs(state["calibration"]) >= 1).any()
    ):
        raise _unsound("what was learnt is out of range")
    if "voxels" in state:
        counts, sizes_m = state["voxel_counts"], np.c_[state["voxel_sizes"], state["sizes"]]
        if (counts < 0).any() or (counts > lengths["V"]).any() or (sizes_m[counts > 0] <= 0).any():
            raise _unsound("the number or the size of a landmark's voxels is out of range")
    if (np.linalg.eigvalsh(state["covariances"]) <= 0).any():
        raise _unsound("a covariance is not positive definite")


def _unsound(problem: str) -> MapFileError:
    return MapFileError(f"The map's landmarks cannot be used: {problem}. Map the place again.")
