"""What all voxels share: each class's normal-gammas, and the labels' confusion matrix."""

import math

import numpy as np

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model import bmm, local
from semantic_mapping.friction.model.predictive import Predictive
from semantic_mapping.friction.model.priors import Priors, normal_gamma
from semantic_mapping.settings.friction import FrictionSettings

UNKNOWN = "unknown"
"""Class 0. It keeps the broad prior, and so takes the outliers. A vote for it marks
ground that has no name."""

UNNAMED = ""
"""The name of each class that was found from contacts alone."""

_BOUNDED = 0.25  # the contact count of a class that has learnt from lower bounds alone
_MAX_UNNAMED = 8
_NARROW = 1 / 3  # of the broad prior's deviation: a class this narrow is told by contacts
_IDENTIFIED_CONTACTS = 5.0
_CONFUSION_PRIOR = 10.0  # `wrong_label_probability` is worth this many measured voxels
_CONFUSION_MEMORY = 200.0


class SurfaceClasses:
    """K classes, a number that grows as labels and unfamiliar surfaces arrive."""

    def __init__(self, settings: FrictionSettings) -> None:
        self._settings = settings
        self._priors = Priors(settings)
        self.names: list[str] = []
        self.normal_gammas = np.zeros((0, len(settings.properties), 4))
        self.contact_counts = np.zeros(0)  # the measurements that each class has learnt from
        self.confusion = np.zeros((0, 0))  # measured voxels, by label and by inferred class
        self._forgetting_targets = self.normal_gammas.copy()  # what forgetting leads back to
        self._unnamed = np.zeros(0, bool)
        self._local = np.zeros(0, bool)
        self._gripped = np.zeros(0, bool)  # the local classes of lower bounds
        self._indices: dict[str, int] = {}
        self._predictive: Predictive | None = None
        for name in (UNKNOWN, *self._priors.own_names):
            self.index(name)

    def __len__(self) -> int:
        return len(self.names)

    def index(self, name: str) -> int:
        """Of the class with that name, which is added if it is new."""
        if canonical(name) not in self._indices:
            self._indices[canonical(name)] = self._add(name, self._priors[name])
        return self._indices[canonical(name)]

    @property
    def reported(self) -> Array:
        """Whether each class is shown by name. The others count as `unknown`."""
        return ~(self._unnamed | self._local)

    def predictive(self) -> Predictive:
        self._predictive = self._predictive or Predictive(self.normal_gammas)
        return self._predictive

    def assuming(self, value: float) -> Predictive:
        """The predictive, with `value` for classes that have no prior and no measurement.

        A prior for unknown surfaces other than the default is knowledge, and is not replaced.
        """
        own, usual = self._settings, FrictionSettings()
        if {*own.prior_mean} != {*usual.prior_mean} or {*own.prior_stddev} != {*usual.prior_stddev}:
            return self.predictive()
        broad = (self._forgetting_targets == self._priors[UNKNOWN]).all((1, 2))
        blank = broad & (self.contact_counts < 0.5) & (np.arange(len(self)) > 0)
        blank |= self._gripped  # or ground would become slower by withstanding a demand
        assumed = normal_gamma(value, value / 100)
        return Predictive(np.where(blank[:, None, None], assumed, self.normal_gammas))

    def class_given_label(self) -> Array:
        """[label, class], with rows that sum to 1."""
        wrong = self._settings.wrong_label_probability
        counts = self.confusion + _CONFUSION_PRIOR * wrong * ~self._local / (~self._local).sum()
        counts.flat[:: len(self) + 1] += _CONFUSION_PRIOR * (1 - wrong)
        return counts / counts.sum(1, keepdims=True)

    def deviations(self, values: Array) -> float:
        """How far a measurement is from the broad prior, in its standard deviations."""
        return float((np.abs(values - self._priors.broad_mean) / self._priors.broad_stddev).max())

    def forget(self, elapsed_s: float) -> None:
        """The prediction step. A pause, such as a night, counts as one time constant at most."""
        if self._settings.class_memory_s and elapsed_s > 0:
            kept = math.exp(-min(elapsed_s / self._settings.class_memory_s, 1.0))
            bmm.forget(self.normal_gammas, self._forgetting_targets, kept)
            self.contact_counts *= kept
            self.confusion *= kept
            self._predictive = None

    def log_likelihoods(self, values: Array) -> Array:
        return bmm.log_likelihoods(self.normal_gammas, values)

    def add_if_unexplained(
        self, concentrations: Array, labels: Array, values: Array, log_likelihood: Array
    ) -> bool:
        """Start an unnamed class at a measurement that only a vague class would explain."""
        best = (np.log(concentrations) + log_likelihood).argmax()
        if self._updatable(labels)[best] or self._unnamed.sum() >= _MAX_UNNAMED:
            return False
        _, stddev = self.predictive().mean_and_stddev(np.eye(len(self))[best])
        narrow = (stddev <= _NARROW * self._priors.broad_stddev).all()
        familiar = (log_likelihood[self._unnamed] > log_likelihood[best]).any()
        if narrow or familiar or self.deviations(values) > 4:
            return False
        self._add_unnamed(values)
        return True

    def update(
        self,
        concentrations: Array,
        labels: Array,
        values: Array,
        log_likelihood: Array,
        independence: float,
    ) -> Array:
        """The mixture update, for a voxel with those label shares. Returns its new Dirichlet."""
        updatable = self._updatable(labels)
        after, shares, likelihood = bmm.update(
            concentrations, self.normal_gammas, values, updatable, log_likelihood
        )
        self.contact_counts += shares * updatable
        self._predictive = None
        if labels.any():
            joint = labels[:, None] * self.class_given_label() * likelihood
            self.confusion += independence / joint.sum() * joint
            self.confusion /= np.maximum(self.confusion.sum(1) / _CONFUSION_MEMORY, 1)[:, None]
        return after

    def learn(self, index: int, columns: list[int], normal_gammas: Array, contacts: float) -> None:
        """Replace those properties' normal-gammas of one class."""
        self.normal_gammas[index, columns] = normal_gammas
        self.contact_counts[index] = max(self.contact_counts[index] + contacts, _BOUNDED)
        self._predictive = None

    def adopt(
        self,
        names: list[str],
        normal_gammas: Array,
        contact_counts: Array,
        confusion: Array,
        exact: bool,
    ) -> Array:
        """Take over saved classes that have more contacts than ours, or all if `exact`.

        Returns a matrix that takes a row over the saved classes to one over ours.
        """
        own_unnamed = np.flatnonzero(self._unnamed)
        indices = [
            self.index(name) if name else self._index_unnamed(parameters[:, 0], own_unnamed)
            for name, parameters in zip(names, normal_gammas, strict=True)
        ]
        for k, parameters, count in zip(indices, normal_gammas, contact_counts, strict=True):
            if exact or count > self.contact_counts[k]:
                self.normal_gammas[k], self.contact_counts[k] = parameters, count
        to_ours = np.eye(len(self))[indices]
        confusion = to_ours.T @ confusion @ to_ours
        richer = confusion.sum(1) > self.confusion.sum(1)
        self.confusion[richer] = confusion[richer]
        self._predictive = None
        return to_ours

    def _updatable(self, labels: Array) -> Array:
        """A class with few contacts is updated only where the camera saw it.

        Otherwise asphalt under no label would raise the friction of every vague class.
        """
        updatable = (labels > 0.1) | self._unnamed | (self.contact_counts >= _IDENTIFIED_CONTACTS)
        updatable[0] = False
        return updatable

    def _index_unnamed(self, mean: Array, own: Array) -> int:
        """An existing class with like properties, or a new one; without room, the nearest."""
        full = self._unnamed.sum() >= _MAX_UNNAMED
        among = np.flatnonzero(self._unnamed) if full else own
        apart = np.abs(self.normal_gammas[among, :, 0] - mean) / self._priors.broad_stddev
        if len(among) and (full or apart.max(1).min() < _NARROW / 2):
            return int(among[apart.max(1).argmin()])
        return self._add_unnamed(mean)

    def _add_unnamed(self, mean: Array) -> int:
        return self._add(UNNAMED, normal_gamma(mean, _NARROW * self._priors.broad_stddev, 1.0))

    def _add(self, name: str, prior: Array) -> int:
        self.names.append(name)
        self.normal_gammas = np.concatenate([self.normal_gammas, [prior]])
        self._forgetting_targets = np.concatenate([self._forgetting_targets, [prior]])
        self.contact_counts = np.append(self.contact_counts, 0.0)
        self._unnamed = np.append(self._unnamed, name == UNNAMED)
        kind = local.parse(name)
        self._local = np.append(self._local, kind is not None)
        self._gripped = np.append(self._gripped, kind is not None and not kind[0])
        self.confusion = np.pad(self.confusion, (0, 1))
        self._predictive = None
        return len(self) - 1
