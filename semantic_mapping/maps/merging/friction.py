"""The sum of two maps' friction sections, in one frame."""

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.model.evidence import (
    CONTACT_MEMORY,
    VOTE_MEMORY,
    contact_rows,
    vote_rows,
)
from semantic_mapping.friction.saved import SavedFriction, has_voxels
from semantic_mapping.friction.voxels.voxel_rows import sum_by_voxel


def summed_friction(older: State, newer: State) -> State:
    """Votes and contacts add up as on a revisit: the more new ones, the less the old count."""
    old, new = SavedFriction.read(older), SavedFriction.read(newer)
    if not (has_voxels(older) and has_voxels(newer)):
        return newer if has_voxels(newer) else older
    if old.property_names.tolist() != new.property_names.tolist():
        raise MapFileError(
            f"The maps measure different things: {old.property_names} and {new.property_names}. "
            "Map with the same friction.properties."
        )
    names, columns = new.class_names.tolist(), []
    for name in old.class_names.tolist():
        keys = list(map(canonical, names))
        # A class without a name was found from contacts alone, and is a class of its own.
        columns.append(
            keys.index(canonical(name)) if name and canonical(name) in keys else len(keys)
        )
        names += [name] * (columns[-1] == len(keys))
    to_all = np.eye(len(names))[columns], np.eye(len(new.class_names), len(names))

    def both(name: str, by_class: bool = True) -> Array:
        pairs = zip((older, newer), to_all, strict=True)
        return np.concatenate([x[name] @ matrix if by_class else x[name] for x, matrix in pairs])

    size_m, votes = float(new.voxel_size_m), vote_rows(both("seen_votes"))
    seen_centres, votes = sum_by_voxel(both("seen_centres", False), votes, size_m, VOTE_MEMORY)
    felt = contact_rows(both("felt_counts", False), both("felt_changes"), both("felt_labels"))
    felt_centres, felt = sum_by_voxel(both("felt_centres", False), felt, size_m, CONTACT_MEMORY)
    normal_gammas = np.zeros((len(names), *new.normal_gammas.shape[1:]))
    normal_gammas[: len(new.class_names)], touches = (
        new.normal_gammas,
        new.class_touches @ to_all[1],
    )
    for k, own, count in zip(columns, old.normal_gammas, old.class_touches, strict=True):
        if not touches[k] and (count or k >= len(new.class_names)):
            normal_gammas[k] = own
        elif count:
            normal_gammas[k] = _pooled(np.array([own, normal_gammas[k]]))
        touches[k] += count
    return newer | {
        "class_names": np.array(names),
        "normal_gammas": normal_gammas,
        "class_touches": touches,
        "confusion": np.add(
            *(m.T @ x.confusion @ m for x, m in zip((old, new), to_all, strict=True))
        ),
        "seen_centres": seen_centres,
        "seen_votes": votes[:, 1:],
        "felt_centres": felt_centres,
        "felt_counts": felt[:, 0],
        "felt_changes": felt[:, 1::2],
        "felt_labels": felt[:, 2::2],
    }


def _pooled(normal_gammas: Array) -> Array:
    """The normal-gamma of two samples together; their means' difference adds to the variance."""
    mu, lam, alpha, beta = np.moveaxis(normal_gammas, -1, 0)
    mean = (lam * mu).sum(0) / lam.sum(0)
    spread = (lam * (mu - mean) ** 2).sum(0) / 2
    return np.stack([mean, lam.sum(0), alpha.sum(0) - 1, beta.sum(0) + spread], -1)
