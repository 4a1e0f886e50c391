"""The friction map as an autosave holds it, and how that becomes the map file's section."""

from collections.abc import Mapping
from typing import Any

from semantic_mapping.core.pages import PagedState, stacked
from semantic_mapping.core.tiles import corrections_state, saved_corrections
from semantic_mapping.friction.model.evidence import CONTACT_MEMORY, VOTE_MEMORY
from semantic_mapping.friction.saved import HEAD
from semantic_mapping.friction.voxels.evidence_grid import EvidenceGrid

VOTE_BYTES, CONTACT_BYTES = 28 * 2**20, 4 * 2**20  # in memory; older submaps go to the disk

Grids = tuple[EvidenceGrid, EvidenceGrid]


def new_grids(voxel_m: float, reach_m: float, fade_per_s: float) -> Grids:
    """An empty grid for label votes, and one for contacts."""
    return (
        EvidenceGrid(voxel_m, reach_m, VOTE_MEMORY, fade_per_s, VOTE_BYTES),
        EvidenceGrid(voxel_m, reach_m, CONTACT_MEMORY, fade_per_s, CONTACT_BYTES),
    )


def grids_state(votes: EvidenceGrid, contacts: EvidenceGrid) -> PagedState:
    return corrections_state(votes.corrections) | {
        "vote_tiles": votes.paged(),
        "contact_tiles": contacts.paged(),
        "fade_per_s": votes.fade_per_s,
        "base_time_s": votes.base_time_s,
    }


def restore_grids(grids: Grids, checkpoint: Mapping[str, Any]) -> None:
    for grid, name in zip(grids, ("vote_tiles", "contact_tiles"), strict=True):
        grid.correct(saved_corrections(checkpoint))
        grid.restore(checkpoint[name], float(checkpoint["base_time_s"]))


def baked(checkpoint: Mapping[str, Any]) -> PagedState:
    """Merge the submaps into one grid in `map`, holding one square of it in memory at a time."""
    sizes = (float(checkpoint[name]) for name in ("voxel_size_m", "max_height_m", "fade_per_s"))
    votes, contacts = grids = new_grids(*sizes)
    restore_grids(grids, checkpoint)
    now_s, count = int(checkpoint["stamp_ns"]) / 1e9, len(checkpoint["class_names"])
    seen = stacked(
        {"seen_centres": centres, "seen_votes": values[:, 1:]}
        for centres, values in votes.flattened(now_s, 1 + count)
    )
    felt = stacked(
        {
            "felt_centres": centres,
            "felt_counts": values[:, 0],
            "felt_changes": values[:, 1::2],
            "felt_labels": values[:, 2::2],
        }
        for centres, values in contacts.flattened(now_s, 1 + 2 * count)
    )
    return {name: checkpoint[name] for name in HEAD} | seen | felt
