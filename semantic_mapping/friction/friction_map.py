"""The friction map: a Dirichlet for each voxel, and normal-gammas that all voxels share.

After Greiff, Zhang, Lew and Subosits, "Dynamic Association of Semantics and Parameter Estimates
by Filtering".
"""

from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semantic_mapping.core.datatypes import Contact, Corrections, State, Surfaces, Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.pages import PagedState, in_memory
from semantic_mapping.core.problems import Problems
from semantic_mapping.core.tiles import changed_since_ns, is_checkpoint
from semantic_mapping.friction import checks
from semantic_mapping.friction.checkpoint import baked, grids_state, new_grids, restore_grids
from semantic_mapping.friction.checks import MAX_QUERY_POINTS
from semantic_mapping.friction.estimates import Estimates, class_weights, estimate, lower_of
from semantic_mapping.friction.marking import mark
from semantic_mapping.friction.model.evidence import (
    CONTACT_MEMORY,
    Evidence,
    contact_rows,
    vote_rows,
)
from semantic_mapping.friction.model.priors import friction_columns
from semantic_mapping.friction.model.surface_classes import SurfaceClasses
from semantic_mapping.friction.model.traction import TractionUpdate
from semantic_mapping.friction.saved import SavedFriction, felt_blocks, has_voxels, seen_blocks
from semantic_mapping.friction.voxels.voxel_rows import by_voxel
from semantic_mapping.settings import Settings

__all__ = ["MAX_QUERY_POINTS", "Estimates", "FrictionMap"]


_LABEL_WAIT_NS = 5 * 10**9  # how long after a contact its label may still arrive


class FrictionMap:
    """Learns each class's friction from contacts, and predicts it wherever the class is seen."""

    def __init__(self, settings: Settings) -> None:
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self.revision = 0  # incremented whenever a query's answer may have changed
        self._settings = own = settings.friction
        self.property_names, self.voxel_size_m = tuple(own.properties), own.voxel_size_m
        self._classes = SurfaceClasses(own)
        fade_per_s = 1 / own.voxel_memory_s if own.voxel_memory_s else 0.0
        self._grids = new_grids(own.voxel_size_m, own.max_height_m, fade_per_s)
        self._vote_grid, self._contact_grid = self._grids
        self._unlabelled: deque[Contact] = deque(maxlen=256)
        self._stamp_ns: int | None = None  # the latest stamp of this run
        self._saved_stamp_ns, self._is_lost = 0, False
        self._last_contact_ns: int | None = None

    @classmethod
    def from_state(cls, state: State) -> "FrictionMap":
        """A saved map that answers as it did when it was saved."""
        saved = SavedFriction.read(state)
        friction_map = cls(Settings(friction=saved.settings()))
        friction_map._load(saved, state, exact=True)
        return friction_map

    def see(self, surfaces: Surfaces) -> None:
        """The categorical update (9): one vote for each voxel in the frame."""
        if self._is_lost:
            self._problems.drop("lost")
            return
        points_odom, class_ids, problem = checks.usable_surfaces(surfaces)
        self._refuse(problem)
        if not len(points_odom):
            return
        self._advance(surfaces.stamp_ns)
        indices = np.zeros(len(surfaces.class_names), np.intp)
        for class_id in np.flatnonzero(np.bincount(class_ids)):
            indices[class_id] = self._classes.index(surfaces.class_names[class_id])
        if not indices.any():  # ground without a name must not outvote another sensor's labels
            points_map = self._vote_grid.to_map(surfaces.stamp_ns, points_odom)
            if not (free := ~self._evidence(points_map).labelled).any():
                return
            points_odom, class_ids = points_odom[free], class_ids[free]
        votes = vote_rows(np.eye(len(self._classes))).take(indices[class_ids], 0)
        if self._vote_grid.add(surfaces.stamp_ns, self.now_s, points_odom, votes):
            self._refuse(checks.BAD_SURFACE_POINTS)
        self._replay_unlabelled(surfaces.stamp_ns)

    def touch(self, contact: Contact) -> None:
        """Algorithm 1: forget, then the mixture update at the contact's voxel."""
        if self._is_lost:
            self._problems.drop("lost")
            return
        contact, problem = checks.usable_contact(contact, self._settings, self._classes)
        if problem:
            self._refuse(problem)
            return
        self._forget_until(contact.stamp_ns)
        if not self._update_with_contact(contact):
            self._unlabelled.append(contact)

    def feel(self, traction: Traction) -> bool:
        """Update the voxels around a slide or a grip, and their label's class. False if refused."""
        columns = friction_columns(self.property_names)
        if self._is_lost:
            self._problems.drop("lost")
            return False
        if problem := checks.traction_problem(traction, columns):
            self._refuse(problem)
            return False
        self._forget_until(traction.stamp_ns)
        update = TractionUpdate(
            self._classes, columns, traction, self._settings.wrong_label_probability
        )
        mark(traction, update, self._contact_grid, partial(self._evidence, ring=0), self.now_s)
        return True

    def correct(self, corrections: Corrections) -> None:
        if not np.isfinite(corrections.map_T_odom).all():
            self._problems.drop("non_finite_correction")
            return
        self._is_lost = corrections.lost_ns is not None
        since_ns = changed_since_ns(self._vote_grid.corrections, corrections)
        for grid in self._grids:
            grid.correct(corrections, since_ns)
        self.revision += 1

    def query(self, points_map: ArrayLike, max_height_m: ArrayLike | None = None) -> Estimates:
        """What would be measured on the ground at each of up to `MAX_QUERY_POINTS` points.

        `max_height_m`, one for all points or one for each, overrides the setting of that name.
        """
        points = checks.query_points(points_map)
        reach_m = None if max_height_m is None else np.full(len(points), max_height_m, float)
        return estimate(self._evidence(points, reach_m), self._classes, self.property_names)

    def known_grip(
        self, points_map: Array, max_height_m: Array, ample: float
    ) -> tuple[Array, Array, bool]:
        """The lowest 5% friction quantile at each point, whether that has a label or a contact,
        and whether any has a label.

        A class with no prior and no measurement is assumed to have the friction `ample`.
        """
        evidence = self._evidence(points_map, max_height_m)
        observed, lower = evidence.informed, np.full(len(points_map), ample)
        seen = evidence[observed]
        quantiles = lower_of(self._classes.assuming(ample), class_weights(seen, self._classes))
        lower[observed] = quantiles[:, friction_columns(self.property_names) or slice(None)].min(1)
        return lower, observed, bool(seen.labelled.any())

    def log_density(self, points_map: ArrayLike, values: Array) -> Array:
        """The log predictive density of a measurement [N, J] at each point."""
        weights = class_weights(self._evidence(checks.query_points(points_map)), self._classes)
        return self._classes.predictive().log_density(weights, values)

    def layer(self) -> tuple[Array, Estimates]:
        """All `cells` and their estimates, however many there are."""
        cells = self.cells()
        return cells, estimate(self._evidence(cells), self._classes, self.property_names)

    def cells(self) -> Array:
        """The centre of each voxel in `map`, at the height of the ground."""
        return np.concatenate([np.zeros((0, 3)), *self.cells_by_square()])

    def cells_by_square(self) -> Iterator[Array]:
        (votes, contacts), count = self._grids, len(self._classes)
        for square in sorted(votes.own_squares() | contacts.own_squares()):
            seen = votes.in_square(square, self.now_s, 1 + count)[0]
            felt = contacts.in_square(square, self.now_s, 1 + 2 * count)[0]
            yield by_voxel(np.concatenate([seen[::-1], felt]), self.voxel_size_m)[2]

    def state(self) -> State:
        return in_memory(baked(self.checkpoint()))

    def checkpoint(self) -> PagedState:
        """A cheap snapshot of the map: the submaps' pages are shared, not copied."""
        classes, own = self._classes, self._settings
        saved = SavedFriction(
            stamp_ns=np.array(self._now_ns, np.int64),
            voxel_size_m=np.array(own.voxel_size_m),
            max_height_m=np.array(own.max_height_m),
            wrong_label_probability=np.array(own.wrong_label_probability),
            property_names=np.array(own.properties),
            class_names=np.array(classes.names),
            normal_gammas=classes.normal_gammas.copy(),
            class_touches=classes.contact_counts.copy(),
            confusion=classes.confusion.copy(),
        )
        return vars(saved) | grids_state(*self._grids)

    def load(self, state: Mapping[str, Any]) -> None:
        """Load a saved map as the base under this run's data, replacing any earlier base.

        Given a checkpoint, a new map resumes from it, submaps included.
        """
        saved = SavedFriction.read(state)
        if not has_voxels(state):  # an empty map loads whatever its settings were
            state = FrictionMap(Settings(friction=self._settings)).state()
            saved = SavedFriction.read(state)
        saved.check_fits(self._settings)
        self._load(saved, state, exact=is_checkpoint(state))

    def _load(self, saved: SavedFriction, state: Mapping[str, Any], exact: bool) -> None:
        self._saved_stamp_ns = int(saved.stamp_ns)
        self._last_contact_ns = self._last_contact_ns or self._saved_stamp_ns
        names, contact_counts = saved.class_names.tolist(), saved.class_touches
        to_ours = self._classes.adopt(
            names, saved.normal_gammas, contact_counts, saved.confusion, exact
        )
        if is_checkpoint(state) and np.array_equal(to_ours, np.eye(*to_ours.shape)):
            restore_grids(self._grids, state)
        else:
            state = baked(state) if is_checkpoint(state) else state
            time_s = self._saved_stamp_ns / 1e9
            too_far = self._vote_grid.set_base(seen_blocks(state, to_ours), time_s)
            if too_far + self._contact_grid.set_base(felt_blocks(state, to_ours), time_s):
                self._refuse(checks.BAD_SAVED_VOXELS)
        self._limit_base_age()
        self.revision += 1

    def _evidence(self, points_map: Array, reach_m: Array | None = None, ring: int = 1) -> Evidence:
        """The evidence at each point.

        An empty voxel takes its neighbours' labels, and their contacts too if `ring` is 1.
        """
        count, now_s = len(self._classes), self.now_s
        visual = self._vote_grid.gather(points_map, now_s, 1 + count, 1, reach_m)
        return Evidence.of(
            visual, self._contact_grid.gather(points_map, now_s, 1 + 2 * count, ring, reach_m)
        )

    def _update_with_contact(self, contact: Contact, again: bool = False) -> bool:
        """Update the classes and the contact's voxel. Returns whether the voxel has a label."""
        classes, position_odom = self._classes, contact.position_odom[None]
        position_map = self._contact_grid.to_map(contact.stamp_ns, position_odom)
        labels, before, independence = self._voxel(position_map, again)
        fits = classes.log_likelihoods(contact.values)
        if classes.add_if_unexplained(before, labels, contact.values, fits):
            labels, before, independence = self._voxel(position_map, again)
            fits = classes.log_likelihoods(contact.values)
        after = classes.update(before, labels, contact.values, fits, independence)
        labelled = bool(labels.any())
        if not labelled:  # moment matching would keep a flat prior's concentration near zero
            after *= (before.sum() + 1) / after.sum()
        change = contact_rows(1.0, (after - before)[None], labels)
        self._contact_grid.add(contact.stamp_ns, self.now_s, position_odom, change)
        return labelled

    def _voxel(self, position_map: Array, ignore_contacts: bool) -> tuple[Array, Array, float]:
        """A voxel's label fractions, its discounted Dirichlet, and a new contact's weight."""
        evidence = self._evidence(position_map, ring=0)
        kept = 0.0 if ignore_contacts else 1 - 1 / CONTACT_MEMORY
        concentrations = evidence.concentrations(self._classes.class_given_label(), kept)
        # Repeated contacts on one voxel are correlated, so they count less and less.
        independence = max(1 - evidence.tactile[0, 2::2].sum() / CONTACT_MEMORY, 0.0) ** 3
        return evidence.labels[0], concentrations[0], independence

    def _replay_unlabelled(self, stamp_ns: int) -> None:
        """Apply again those contacts that arrived before their voxel's label."""
        waiting = [c for c in self._unlabelled if stamp_ns - c.stamp_ns <= _LABEL_WAIT_NS]
        self._unlabelled.clear()
        if waiting:
            points_map = self._vote_grid.to_map(
                stamp_ns, np.array([c.position_odom for c in waiting])
            )
            for contact, votes in zip(
                waiting, self._evidence(points_map).visual[:, 0], strict=True
            ):
                if not votes or not self._update_with_contact(contact, again=True):
                    self._unlabelled.append(contact)

    def _forget_until(self, stamp_ns: int) -> None:
        """Slides are found seconds after they happen, so a stamp may lie before the last one."""
        self._advance(stamp_ns)
        last_ns = stamp_ns if self._last_contact_ns is None else self._last_contact_ns
        self._classes.forget((stamp_ns - last_ns) / 1e9)
        if not 0 < last_ns - stamp_ns < _LABEL_WAIT_NS:
            self._last_contact_ns = stamp_ns

    def _advance(self, stamp_ns: int) -> None:
        if self._stamp_ns is None:
            self._stamp_ns = stamp_ns
            self._limit_base_age()
        self._stamp_ns = max(self._stamp_ns, stamp_ns)
        self.revision += 1

    def _limit_base_age(self) -> None:
        for grid in self._grids:
            grid.limit_base_age(self.now_s)

    @property
    def _now_ns(self) -> int:
        return self._saved_stamp_ns if self._stamp_ns is None else self._stamp_ns

    @property
    def now_s(self) -> float:
        return self._now_ns / 1e9

    def _refuse(self, problem: checks.Problem | None) -> None:
        if problem:
            self._problems.drop(problem.reason, problem.message)
