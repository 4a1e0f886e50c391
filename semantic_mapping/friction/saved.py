"""The friction section of the map file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pydantic import ValidationError

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import in_blocks
from semantic_mapping.core.tiles import is_checkpoint
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.model.evidence import contact_rows, vote_rows
from semantic_mapping.settings.friction import FrictionSettings

_SEEN = "seen_centres", "seen_votes"
_FELT = "felt_centres", "felt_counts", "felt_changes", "felt_labels"
_COUNTS = "class_touches", "confusion", "seen_votes", "felt_counts"


@dataclass
class SavedFriction:
    """The section without its voxels: their settings, and K classes of J properties.

    The field names are the file's keys; docs/methods/friction.md describes them.
    """

    stamp_ns: Array
    voxel_size_m: Array
    max_height_m: Array
    wrong_label_probability: Array
    property_names: Array
    class_names: Array
    normal_gammas: Array
    class_touches: Array
    confusion: Array

    @classmethod
    def read(cls, state: Mapping[str, Any]) -> "SavedFriction":
        """Raises MapFileError if the section, voxels included, is invalid."""
        try:
            saved = cls(**{name: np.asarray(state[name]) for name in HEAD})
            saved._check(state)
        except KeyError as error:
            raise _damaged(f"{error} is missing") from None
        except (TypeError, ValueError) as error:
            raise _damaged(str(error)) from None
        return saved

    def settings(self) -> FrictionSettings:
        """The saved settings that the answer to a query depends on."""
        mu, lam, alpha, beta = self.normal_gammas[0].T
        try:
            return FrictionSettings(
                voxel_size_m=float(self.voxel_size_m),
                max_height_m=float(self.max_height_m),
                wrong_label_probability=float(self.wrong_label_probability),
                properties=self.property_names.tolist(),
                prior_mean=mu.tolist(),
                prior_stddev=np.sqrt(beta * (lam + 1) / (lam * (alpha - 1))).tolist(),
            )
        except ValidationError as error:
            raise _damaged(error.errors()[0]["msg"]) from None

    def check_fits(self, settings: FrictionSettings) -> None:
        own = self.settings()
        for name in ("voxel_size_m", "properties"):
            saved, wanted = getattr(own, name), getattr(settings, name)
            if saved != wanted:
                raise MapFileError(
                    f"The map was made with friction.{name} = {saved}, but the setting is "
                    f"{wanted}. Set it to the map's value, or start a new map."
                )

    def _check(self, state: Mapping[str, Any]) -> None:
        k, j = len(self.class_names), len(self.property_names)
        shapes = {"property_names": (j,), "class_names": (k,), "normal_gammas": (k, j, 4)}
        _check_arrays(vars(self), shapes | {"class_touches": (k,), "confusion": (k, k)})
        if not k or not (self.normal_gammas[..., 1:] > (0, 1, 0)).all():
            raise ValueError("it has no class, or one without a variance")
        for names in () if is_checkpoint(state) else (_SEEN, _FELT):
            for block in in_blocks(state, names):
                n = len(block[names[0]])
                shapes = dict.fromkeys(names, (n, k)) | {names[0]: (n, 3), "felt_counts": (n,)}
                _check_arrays(block, shapes)


HEAD = tuple(field.name for field in fields(SavedFriction))


def has_voxels(state: Mapping[str, Any]) -> bool:
    names = ("vote_tiles", "contact_tiles") if is_checkpoint(state) else (_SEEN[0], _FELT[0])
    return any(len(state[name]) for name in names)


def seen_blocks(state: Mapping[str, Any], to_ours: Array) -> Iterator[tuple[Array, Array]]:
    """Centres and votes; `to_ours` maps the saved classes' columns to this run's classes."""
    for block in in_blocks(state, _SEEN):
        yield block["seen_centres"], vote_rows(block["seen_votes"] @ to_ours.astype(np.float32))


def felt_blocks(state: Mapping[str, Any], to_ours: Array) -> Iterator[tuple[Array, Array]]:
    for block in in_blocks(state, _FELT):
        changes, labels = block["felt_changes"] @ to_ours, block["felt_labels"] @ to_ours
        yield block["felt_centres"], contact_rows(block["felt_counts"], changes, labels)


def _check_arrays(arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]) -> None:
    for name, array in arrays.items():
        if array.shape != shapes.get(name, ()):
            raise ValueError(f"{name} has the shape {array.shape}")
        if not (array.dtype.kind == "U" if "names" in name else np.isfinite(array).all()):
            raise ValueError(f"{name} holds values of the wrong kind")
        if name in _COUNTS and (array < 0).any():
            raise ValueError(f"{name} holds a negative count")


def _damaged(problem: str) -> MapFileError:
    return MapFileError(f"The map's friction section is damaged: {problem}.")
