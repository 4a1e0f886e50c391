"""The update for a slide or a lower bound, which holds for many voxels and counts once.

It departs from the contact update in three ways, since wheels measure rarely, and only where the
ground gives way. A voxel has one surface, so its class weights become the responsibilities. What
no shared class explains goes to a class of `local`, and so stays in its place. The labels'
confusion matrix learns nothing, as slides are no fair sample of a label's ground.
"""

import numpy as np

from semantic_mapping.core.datatypes import Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.model import bmm, censored, local
from semantic_mapping.friction.model.evidence import CONTACT_MEMORY, Evidence, contact_rows
from semantic_mapping.friction.model.surface_classes import SurfaceClasses

_CONCENTRATION = 3.0  # of a voxel's Dirichlet afterwards: six times what all label votes weigh
_SLACK = 0.95  # a bound that a class would exceed this surely teaches it nothing


class TractionUpdate:
    def __init__(
        self,
        classes: SurfaceClasses,
        columns: list[int],
        traction: Traction,
        change_probability: float,
    ) -> None:
        """Adds the local classes that it needs. `columns` are the properties that are friction."""
        friction, slid, self._change_probability = (
            traction.friction,
            traction.slid,
            change_probability,
        )
        own = {classes.index(name): x for name, x in local.classes_for(friction, slid).items()}
        self._classes, self._columns, self._friction, self._slid = classes, columns, friction, slid
        self._own = np.zeros(len(classes))
        self._own[list(own)] = list(own.values())
        # `unknown` and a weaker bound stand for the broad prior, which this contact replaces.
        # So does an earlier slide's class for a new slide, since ground changes.
        kinds = [local.parse(name) for name in classes.names]
        self._is_replaced = np.array(
            [x is not None and (slid or (not x[0] and x[1] <= friction)) for x in kinds]
        )
        self._is_replaced[0] = True
        normal_gammas = classes.normal_gammas[:, columns]
        if slid:
            self._fits = bmm.log_likelihoods(normal_gammas, np.full(len(columns), friction))
        else:
            self._fits = censored.log_likelihoods(normal_gammas, friction)

    def rows(self, evidence: Evidence) -> Array:
        """The contact rows that give these voxels their new Dirichlets."""
        before = evidence.concentrations(self._classes.class_given_label(), 1 - 1 / CONTACT_MEMORY)
        after = _CONCENTRATION * self._responsibilities(evidence)
        return contact_rows(1.0, after - before, evidence.labels)

    def _responsibilities(self, evidence: Evidence) -> Array:
        """(12d) for each voxel. Whatever it was, it may have become an unknown surface."""
        weights = evidence.concentrations(self._classes.class_given_label())
        weights[~evidence.informed] = self._is_replaced
        weights /= weights.sum(1, keepdims=True)
        unknown = np.maximum(weights @ self._is_replaced, self._change_probability)
        weights[:, self._is_replaced], weights[:, 0] = 0, unknown
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + self._fits
        shares = np.exp(logs - logs.max(1, keepdims=True))
        shares /= shares.sum(1, keepdims=True)
        unknown, shares[:, 0] = shares[:, :1].copy(), 0
        return shares + unknown * self._own

    def teach(self, label: int, evidence: Evidence) -> None:
        """Update the class that the camera saw, if that is the likelier explanation."""
        classes, columns = self._classes, self._columns
        share = float(self._responsibilities(evidence)[:, label].mean())
        if share < 0.5 or (not self._slid and self._fits[label] > np.log(_SLACK)):
            return
        normal_gammas, shares = classes.normal_gammas[[label]][:, columns], np.array([share])
        if self._slid:
            bmm.match_normal_gammas(normal_gammas, np.full(len(columns), self._friction), shares)
        else:
            normal_gammas = censored.matched(normal_gammas, self._friction, shares)
        classes.learn(label, columns, normal_gammas[0], share if self._slid else 0.0)
