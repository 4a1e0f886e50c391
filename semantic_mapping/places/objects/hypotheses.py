"""The components of the hybrid belief, as one set of arrays."""

from dataclasses import dataclass, fields

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects.known_map import KnownMap

NONE = -1


@dataclass
class Hypotheses:
    """One row for each realisation of association and class (Tchuiev et al., eq. 5).

    A state is the robot's x, y and yaw, then the errors of the measurements that are still to be
    associated, two each, then K slots of an object's x, y and yaw. An object gets a slot when it is
    first associated: until then it keeps its prior (section IV-D).
    """

    log_weights: Array  # H
    means: Array  # HxD
    covariances: Array  # HxDxD
    z_offsets: Array  # Hx2: the mean and the information of the z offset
    associations: Array  # HxT: the landmark of every measurement so far, or NONE
    objects: Array  # HxK: the landmark in each slot, or NONE
    classes: Array  # HxK: its class, or NONE while all classes share one Gaussian
    ancestors: Array  # H: the row that this one came from in the current update

    @classmethod
    def from_poses(cls, log_weights: Array, poses: Array, covariances: Array) -> "Hypotheses":
        none = np.zeros((len(poses), 0), int)
        return cls(
            np.array(log_weights, float),
            np.array(poses, float),
            np.array(covariances, float),
            z_offsets=np.zeros((len(poses), 2)),
            associations=none,
            objects=none,
            classes=none,
            ancestors=np.arange(len(poses)),
        )

    def __len__(self) -> int:
        return len(self.log_weights)

    def take(self, rows: Array) -> "Hypotheses":
        return Hypotheses(*(getattr(self, field.name)[rows] for field in fields(self)))

    def add_errors(self, covariance: Array) -> None:
        """Put the measurements' errors into the state, so that they may be correlated."""
        size, old = len(covariance), self.means.shape[1]
        kept = np.r_[:3, 3 + size : old + size]
        means = np.zeros((len(self), old + size))
        covariances = np.zeros((len(self), old + size, old + size))
        means[:, kept], covariances[:, kept[:, None], kept] = self.means, self.covariances
        covariances[:, 3 : 3 + size, 3 : 3 + size] = covariance
        self.means, self.covariances = means, covariances

    def drop_first_error(self) -> None:
        """Marginalise the first measurement error: shift the robot's block over its two entries."""
        self.means[:, 2:5] = self.means[:, :3].copy()
        self.covariances[:, 2:5] = self.covariances[:, :3].copy()
        self.covariances[:, :, 2:5] = self.covariances[:, :, :3].copy()
        self.means, self.covariances = self.means[:, 2:], self.covariances[:, 2:, 2:]

    def ensure_free_slot(self) -> None:
        if (self.objects == NONE).any(1).all():
            return
        none = np.full((len(self), 1), NONE)
        self.objects = np.hstack([self.objects, none])
        self.classes = np.hstack([self.classes, none])
        size = self.means.shape[1]
        covariances = np.zeros((len(self), size + 3, size + 3))
        covariances[:, :size, :size] = self.covariances
        self.means = np.hstack([self.means, np.zeros((len(self), 3))])
        self.covariances = covariances

    def slots_of(self, rows: Array, landmarks: Array) -> tuple[Array, Array]:
        """Each landmark's slot in its row, and whether that slot is newly assigned."""
        held = self.objects[rows] == landmarks[:, None]
        new = ~held.any(1)
        return np.where(new, (self.objects[rows] == NONE).argmax(1), held.argmax(1)), new

    def columns_of(self, slots: Array) -> Array:
        """The state indices of the robot, the first error and each slot's object: Nx8."""
        first = self.means.shape[1] - 3 * (self.objects.shape[1] - slots)
        return np.hstack([np.tile(np.arange(5), (len(slots), 1)), first[:, None] + np.arange(3)])

    def marginals(self, rows: Array, landmarks: Array, known: KnownMap) -> tuple[Array, Array]:
        """The Gaussians over the robot, the first error and one object (eq. 17)."""
        slots, new = self.slots_of(rows, landmarks)
        columns = self.columns_of(slots)
        means = self.means[rows[:, None], columns]
        covariances = self.covariances[rows[:, None, None], columns[..., None], columns[:, None]]
        means[new, 5:] = np.nan_to_num(known.poses[landmarks[new]])
        covariances[new, 5:, 5:] = known.covariances[landmarks[new]]
        return means, covariances

    def associate(self, landmarks: Array, classes: Array, known: KnownMap) -> Array:
        """Give the next measurement a landmark, or NONE, in each row. Returns `columns_of`."""
        slots, new = self.slots_of(np.arange(len(self)), landmarks)
        columns = self.columns_of(slots)
        rows, at = np.flatnonzero(new), columns[new, 5:]
        self.means[rows[:, None], at] = np.nan_to_num(known.poses[landmarks[new]])
        prior = known.covariances[landmarks[new]]
        self.covariances[rows[:, None, None], at[..., None], at[:, None]] = prior
        self.objects[rows, slots[new]] = landmarks[new]
        decided = np.flatnonzero(classes != NONE)
        self.classes[decided, slots[decided]] = classes[decided]
        self.associations = np.column_stack([self.associations, landmarks])
        return columns
