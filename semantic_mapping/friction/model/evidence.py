"""A voxel's Dirichlet, from the camera's label votes and the contact measurements there."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array

VOTE_MEMORY = 10.0
"""A voxel's votes sum to at most this, so that new labels replace old ones."""

CONTACT_MEMORY = 5.0
"""The same cap for a voxel's contacts."""

_LABEL_WEIGHT = 0.5  # frames are strongly correlated, so all together weigh half a contact
_PRIOR_VOTES = 0.02
_FADED = 0.01


@dataclass
class Evidence:
    """Rows from the label submaps and the contact submaps, for N points and K classes."""

    visual: Array  # the count of votes, then the votes for each label
    # The contact count, then per class: the change to the Dirichlet, and the label fraction.
    tactile: Array
    nameless: Array  # whether ground without a name was seen

    @classmethod
    def of(cls, visual: Array, tactile: Array) -> "Evidence":
        """Takes the votes for `unknown` out of `visual`, since they tell nothing of the class."""
        nameless = visual[:, 1] > _FADED
        if nameless.any():
            visual[:, 1] = 0
            visual[:, 0] = visual[:, 1:].sum(1)
        return cls(visual, tactile, nameless)

    def __getitem__(self, chosen: Array) -> "Evidence":
        return Evidence(*(rows.compress(chosen, 0) for rows in vars(self).values()))

    @property
    def labelled(self) -> Array:
        return self.visual[:, 0] > _FADED

    @property
    def touched(self) -> Array:
        return self.tactile[:, 0] > _FADED

    @property
    def informed(self) -> Array:
        """Whether more is known than the broad prior."""
        return self.labelled | self.touched

    @property
    def observed(self) -> Array:
        return self.informed | self.nameless

    @property
    def labels(self) -> Array:
        """Each label's share of the votes."""
        return self.visual[:, 1:] / np.maximum(self.visual[:, :1], _PRIOR_VOTES)

    def concentrations(self, class_given_label: Array, contacts_kept: float = 1.0) -> Array:
        """The parameters a: the votes (9), through the confusion matrix, plus contacts' changes."""
        count, votes = self.visual[:, :1], self.visual[:, 1:]
        visual = votes @ class_given_label + _PRIOR_VOTES / votes.shape[1]
        visual *= _LABEL_WEIGHT * (count + 0.1) / ((count + 1) * (count + _PRIOR_VOTES))
        if not self.tactile[:, 0].any():
            return visual
        tactile = contacts_kept * self._same_label() * self.tactile[:, 1::2]
        return np.maximum(visual + tactile, 1e-3 * visual)

    def _same_label(self) -> Array:
        """The fraction of contacts made under the current label; the others are stale."""
        votes = self.visual[:, 1:] + 1e-9
        outvoted = 1 - votes / votes.max(1, keepdims=True)
        stale = (self.tactile[:, 2::2] * outvoted).sum(1, keepdims=True)
        return 1 - stale / np.maximum(self.tactile[:, :1], 1e-9)


def vote_rows(votes: Array) -> Array:
    return np.concatenate([votes.sum(1, keepdims=True), votes], axis=1, dtype=np.float32)


def contact_rows(counts: Array | float, changes: Array, labels: Array) -> Array:
    """Contact rows. Changes and labels are interleaved, so a new class only appends columns."""
    rows = np.empty((len(changes), 1 + 2 * changes.shape[1]), np.float32)
    rows[:, 0], rows[:, 1::2], rows[:, 2::2] = counts, changes, labels
    return rows
