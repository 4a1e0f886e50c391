"""Two maps' landmarks, in one frame, as one section."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog, canonical
from semantic_mapping.core.datatypes import State
from semantic_mapping.landmarks.objects.box import fit_box
from semantic_mapping.landmarks.objects.packing import packed, saved_body
from semantic_mapping.landmarks.saved import joined_rows, with_rows
from semantic_mapping.maps.objects import MapObject, state_with
from semantic_mapping.maps.semantic_map import SemanticMap

Part = tuple[SemanticMap, Sequence[MapObject]]  # a map, and those of its objects that stay

_MOST_COUNT = 100.0  # as a run saves it
_SAME_SIZE_SHARE = 0.1
_LAST_ROWS = "persistence", "last_seen_ns"


def joined_landmarks(older: Part, newer: Part, ids: Mapping[int, int]) -> State:
    """`ids` renames objects, and two that get one id become one. What was learnt is the newer's."""
    spellings = [
        str(name) for site, _ in (newer, older) for name in site.landmarks_state["class_names"]
    ]
    names = {canonical(name): name for name in reversed(spellings)}
    new, old = (_rows(part, names) for part in (newer, older))
    state = joined_rows(new, old) | {x: np.r_[new[x], old[x]] for x in _LAST_ROWS}
    state["ids"] = np.array([ids.get(i, i) for i in state["ids"].tolist()], np.int64)
    catalog = ClassCatalog(newer[0].settings.classes)
    _, firsts, index = np.unique(state["ids"], return_index=True, return_inverse=True)
    for row in np.flatnonzero(firsts[index] != np.arange(len(index))).tolist():
        _absorb(state, firsts[index[row]], row, catalog)
    return (
        with_rows(state, firsts)
        | {name: state[name][firsts] for name in _LAST_ROWS}
        | {
            "next_id": np.maximum(old["next_id"], new["next_id"]),
            "route": np.vstack([each.get("route", np.zeros((0, 3))) for each in (old, new)]),
        }
    )


def _rows(part: Part, names: Mapping[str, str]) -> State:
    """The objects that stay, with a column for each of those classes."""
    site, ids = part[0], {each.id for each in part[1]}
    kept = {row: each for row, each in enumerate(site.objects) if each.id in ids}
    state, columns = state_with(site.landmarks_state, kept), list(names)
    to_all = np.eye(len(names))[[columns.index(canonical(x)) for x in state["class_names"]]]
    by_class = {name: state[name] @ to_all for name in ("class_probabilities", "class_scores")}
    return state | by_class | {"class_names": np.array(list(names.values()), np.str_)}


def _absorb(state: State, row: int, other: int, catalog: ClassCatalog) -> None:
    """Add an older row's sightings and voxels to a newer one's."""
    rows = [row, other]
    shares = state["counts"][rows] / state["counts"][rows].sum()
    state["counts"][row] = min(state["counts"][rows].sum(), _MOST_COUNT)
    for name in ("class_scores", "class_probabilities"):
        state[name][row] = shares @ state[name][rows]
    new, old = (saved_body(state, each) for each in rows)
    if not (new or old):
        state["positions"][row] = shares @ state["positions"][rows]
        for name in ("sizes", "yaws"):
            state[name][row] = state[name][rows[shares.argmax()]]
    # Boxes of one size are both whole, and if they lie apart then the object was shifted.
    elif old and not (
        new and np.allclose(state["sizes"][row], state["sizes"][other], _SAME_SIZE_SHARE)
    ):
        bottom_m = (state["positions"][rows, 2] - state["sizes"][rows, 2] / 2).min()
        body = replace(new.joined(old) if new else old, floor_m=bottom_m)
        info = catalog[str(state["class_names"][state["class_scores"][row].argmax()])]
        box = fit_box(body, info.footprint_m)
        state["positions"][row], state["sizes"][row], state["yaws"][row] = box
        for name, values in packed([(body, box)]).items():
            state[name][row] = values[0]
