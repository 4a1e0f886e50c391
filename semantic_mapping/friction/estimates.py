"""The answer to a friction query."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model.evidence import Evidence
from semantic_mapping.friction.model.predictive import Predictive
from semantic_mapping.friction.model.priors import friction_columns
from semantic_mapping.friction.model.surface_classes import SurfaceClasses

_CHUNK = 4096  # bounds the memory that the quantiles take


@dataclass
class Estimates:
    """The predicted measurement at N points, for J properties and K classes."""

    mean: Array  # NxJ
    stddev: Array  # NxJ
    lower: Array  # NxJ, the 5% quantile; for a friction coefficient, not under zero
    class_probabilities: Array  # NxK
    class_names: tuple[str, ...]  # K; the first is "unknown"
    observed: Array  # N; where false, the answer is the broad prior
    property_names: tuple[str, ...]  # J
    informed: Array | None = None  # N; false also on floor that has no label and no contact

    def lower_to_show(self) -> Array:
        """`lower` of the first property, and NaN where it is only the broad prior's."""
        informed = self.observed if self.informed is None else self.informed
        return np.where(informed, self.lower[:, 0], np.nan)

    def best_classes(self) -> list[str]:
        return [self.class_names[k] for k in self.class_probabilities.argmax(1)]


def class_weights(evidence: Evidence, classes: SurfaceClasses) -> Array:
    """E[w] at each point, over all classes, including the unnamed ones."""
    weights = evidence.concentrations(classes.class_given_label())
    weights /= weights.sum(1, keepdims=True)
    weights[~evidence.informed] = np.arange(len(classes)) == 0
    return weights


def lower_of(predictive: Predictive, weights: Array) -> Array:
    chunks = np.split(weights, range(_CHUNK, len(weights), _CHUNK))
    return np.concatenate([predictive.lower(chunk) for chunk in chunks])


def estimate(evidence: Evidence, classes: SurfaceClasses, properties: tuple[str, ...]) -> Estimates:
    weights, predictive = class_weights(evidence, classes), classes.predictive()
    mean, stddev = predictive.mean_and_stddev(weights)
    lower = lower_of(predictive, weights)
    columns = friction_columns(properties)
    lower[:, columns] = np.maximum(lower[:, columns], 0)  # a Student-t has no such floor
    named = classes.reported
    probabilities = weights[:, named]
    probabilities[:, 0] += weights[:, ~named].sum(1)
    names = tuple(name for name, is_named in zip(classes.names, named, strict=True) if is_named)
    return Estimates(
        mean, stddev, lower, probabilities, names, evidence.observed, properties, evidence.informed
    )
