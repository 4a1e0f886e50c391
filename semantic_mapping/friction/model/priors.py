"""Each class's prior over its properties, before any contact.

docs/methods/friction.md gives the source of every figure, and says which are assumptions.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model import local
from semantic_mapping.settings.friction import FrictionSettings, parse_class_prior

# Mean and standard deviation of the friction coefficient, by contact and class names.
SHIPPED = {
    "tyre": {
        ("road", "asphalt", "dry_asphalt", "parking", "runway"): (0.70, 0.10),
        ("wet_road", "wet_asphalt"): (0.50, 0.10),
        ("concrete", "sidewalk", "pavement"): (0.80, 0.10),
        ("wet_concrete",): (0.58, 0.10),
        ("gravel",): (0.50, 0.15),
        ("dirt", "dirt_track", "earth", "soil"): (0.45, 0.15),
        ("mud",): (0.20, 0.10),
        ("wet_grass",): (0.20, 0.10),
        ("grass",): (0.35, 0.15),
        ("snow",): (0.26, 0.07),
        ("ice",): (0.11, 0.04),
    },
    "foot": {
        ("road", "asphalt", "dry_asphalt", "parking", "runway"): (0.74, 0.15),
        ("grass",): (0.53, 0.15),
        ("rock", "rocks", "stone"): (0.80, 0.15),
        ("carpet", "rug"): (0.82, 0.15),
        ("ceramic", "tile", "floor_tile"): (0.97, 0.15),
        ("marble", "floor_marble"): (0.83, 0.15),
        ("metal",): (0.80, 0.15),
        ("wood", "floor_wood"): (0.88, 0.15),
        ("snow",): (0.26, 0.15),
        ("ice",): (0.11, 0.07),
    },
    "other": {},
}

_PRIOR_LAMBDA = 0.2  # a prior's mean is worth a fifth of a measurement
_PRIOR_ALPHA = 2.0


def friction_columns(properties: Sequence[str]) -> list[int]:
    """The properties that are coefficients of friction."""
    return [j for j, name in enumerate(properties) if "friction" in name.casefold()]


def normal_gamma(mean: ArrayLike, stddev: ArrayLike, weight: float = _PRIOR_LAMBDA) -> Array:
    """(mu, lambda, alpha, beta) for each property, with that predictive mean and deviation."""
    beta = np.square(stddev) * (_PRIOR_ALPHA - 1) * weight / (weight + 1)
    return np.stack(np.broadcast_arrays(mean, weight, _PRIOR_ALPHA, beta), -1).astype(float)


class Priors:
    """The settings' prior of a class, or else the shipped one, or else the broad one."""

    def __init__(self, settings: FrictionSettings) -> None:
        count = len(settings.properties)
        self.broad_mean = np.resize(settings.prior_mean, count)
        self.broad_stddev = np.resize(settings.prior_stddev, count)
        self._columns = friction_columns(settings.properties)
        table = SHIPPED[settings.contact]
        self._shipped = {name: prior for names, prior in table.items() for name in names}
        entries = [parse_class_prior(entry, count) for entry in settings.class_priors]
        self._own = {canonical(name): (mean, stddev) for name, mean, stddev in entries}
        self.own_names = [name for name, _, _ in entries]

    def __getitem__(self, name: str) -> Array:
        mean, stddev = self.broad_mean.copy(), self.broad_stddev.copy()
        if canonical(name) in self._own:
            mean[:], stddev[:] = self._own[canonical(name)]
        elif canonical(name) in self._shipped:
            mean[self._columns], stddev[self._columns] = self._shipped[canonical(name)]
        elif kind := local.parse(name):
            for j in self._columns:
                mean[j], stddev[j] = local.belief(*kind, mean[j], stddev[j])
        return normal_gamma(mean, stddev)
