"""The error that successive sightings share, as when a box's centre shifts with the view.

The error is a Gauss-Markov process over the viewpoint, with variance b. A run of sightings with
correlation p carries as much information as independent sightings of variance b (1 + p) / (1 - p).
"""

from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import OdometryLog, Waypoint, separation, view_correlation

_MOST_CORRELATION = 0.98


class SharedError:
    def __init__(self, odometry: OdometryLog) -> None:
        self._odometry = odometry
        # The shared error's sigma, as fractions of the object's width, of its range, and of the
        # detection's sigma.
        self.shares = 0.0, 0.0, 0.0
        self._at: Waypoint | None = None
        # Motion and drift since each earlier waypoint, by id().
        self._steps: dict[int, tuple[float, ...]] = {}

    def move(self, at: Waypoint) -> None:
        self._at, self._steps = at, {}

    def variance_m2(self, landmark: Landmark, range_m: float, noise_m2: float) -> float:
        """The variance to add to a sighting, so that it can be treated as independent."""
        per_size, per_range, per_noise = self.shares
        shared_m2 = (per_size * landmark.width_m) ** 2 + (per_range * range_m) ** 2
        shared_m2 += per_noise**2 * noise_m2
        before, at = landmark.seen_from, self._at
        if before is None or at is None or not shared_m2:
            return shared_m2
        if id(before) not in self._steps:
            motion = separation(before.odom_T_base, at.odom_T_base)
            self._steps[id(before)] = *motion, *self._odometry.drift(before, at)
        moved_m, turned_rad, position, heading = self._steps[id(before)]
        correlation = view_correlation(moved_m / max(range_m, 1e-3) + turned_rad)
        correlation = min(correlation, _MOST_CORRELATION)
        # Inflate less where the odometry drifts faster than the shared error changes: there, even
        # correlated sightings constrain the relative pose.
        change_m2 = 2 * shared_m2 * (1 - correlation)
        share = change_m2 / (change_m2 + position + heading * range_m**2)
        return shared_m2 * (1 + share * 2 * correlation / (1 - correlation))
