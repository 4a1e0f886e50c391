"""One object, from its first sighting until it is forgotten."""

import numpy as np

from semantic_mapping.classes.table import ClassTable
from semantic_mapping.core.datatypes import Detection, TrackedObject
from semantic_mapping.core.geometry import Array, make_pose, transform_points
from semantic_mapping.settings import Settings
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.motion.follower import Follower
from semantic_mapping.tracking.motion.free_space import Look
from semantic_mapping.tracking.motion.registration import motion_matrix
from semantic_mapping.tracking.shape.extent import Extent
from semantic_mapping.tracking.shape.hull import Hull
from semantic_mapping.tracking.shape.patch import as_patch

_CLASS_MEMORY = 0.98  # each sighting multiplies the earlier class votes by this
# The summed worth at which 2D boxes start to label pixels. A mover would leave a trail meanwhile.
_CONFIRMED, _CONFIRMED_MOVER = 1.8, 0.95
_STILL_TIMEOUT_FACTOR = 5  # what stands still is remembered this many times longer
_NO_SHIFT, _IDENTITY = np.zeros(3), np.eye(3)


class InstanceTrack:
    def __init__(self, instance_id: int, stamp_ns: int, segment: Segment, settings: Settings):
        self.instance_id = instance_id
        self.born_ns = self.seen_ns = stamp_ns
        self.measured_ns = stamp_ns  # when its points were last sampled; see repeats.py
        self.segment = segment  # of the last sighting
        self.sensor = ""  # the sensor of that sighting
        self.labels: dict[str, tuple[int, int]] = {}  # by sensor: the network's last id, and when
        self.extent = Extent(segment.centroid)
        self.class_id = segment.class_id
        self.votes: dict[int, float] = {}
        self.split_looks = 0  # consecutive sightings in which it had several masks
        self.row: Array | None = None  # cached by `distances` until the next sighting
        self._settings, self._unseen_ns = settings, round(settings.tracking.max_unseen_s * 1e9)
        self._odom_T_object = make_pose(segment.centroid)
        self._follower: Follower | None = None  # while its motion is measured
        self._hull: Hull | None = None  # while it stands still and its class cannot move

    @property
    def movable(self) -> bool:
        return self._follower is not None

    @property
    def moving(self) -> bool | None:
        return self._follower.motion.moving if self._follower and not self._hull else False

    @property
    def confirmed(self) -> bool:
        """Whether its pixels may be labelled. The map keeps labels, so false boxes must wait."""
        needed = _CONFIRMED if self.moving is False else _CONFIRMED_MOVER
        return self.segment.cutout is None or sum(self.votes.values()) >= needed

    def see(self, look: Look, classes: ClassTable) -> None:
        """Take a sighting."""
        stamp_ns, scan, segment = look
        is_repeat = bool(self.votes) and segment.points is self.segment.points
        self._vote(segment)
        if not is_repeat:
            self._measure(look, classes)
        self.seen_ns, self.segment, self.sensor = stamp_ns, segment, scan.name
        self.labels[scan.name] = segment.label, stamp_ns

    def is_alive(self, stamp_ns: int) -> bool:
        """Whether it has been seen lately enough to be kept. Frees what it no longer needs."""
        if self._follower:
            self._follower.forget(stamp_ns - self._unseen_ns)
        factor = _STILL_TIMEOUT_FACTOR if self.moving is False else 1
        return stamp_ns - self.seen_ns <= factor * self._unseen_ns

    def expected(self, stamp_ns: int) -> tuple[Array, Array]:
        """How far a movable one should have moved since the last sighting; and the covariance."""
        follower, elapsed_s = self._follower, (stamp_ns - self.seen_ns) * 1e-9
        if follower is None or self.moving is False:
            return _NO_SHIFT, _IDENTITY * (0.5 * min(elapsed_s, 1.0)) ** 2
        _, covariance = follower.motion.predict(follower.elapsed_s(stamp_ns))
        return follower.motion.rates[:3] * elapsed_s, covariance[:3, :3]

    def coasted(self, stamp_ns: int) -> Array | None:
        """The motion since the last sighting, at constant velocity; None if there is none."""
        if self._follower is None or not self.moving or stamp_ns == self.seen_ns:
            return None
        step = self._follower.motion.rates * (stamp_ns - self.seen_ns) * 1e-9
        return motion_matrix(step, self._follower.pose)

    def as_object(self, stamp_ns: int) -> TrackedObject:
        pose, centre = self._odom_T_object.copy(), np.array(self.extent.centre)
        if (motion := self.coasted(stamp_ns)) is not None:
            pose, centre = motion @ pose, transform_points(motion, centre)
        velocity = np.zeros(3)
        if self._follower and self.moving is not False:
            velocity = self._follower.motion.velocity
        size_m = self.extent.length_width_height_m
        return TrackedObject(
            self.instance_id,
            self.born_ns,
            self.class_id,
            pose,
            centre,
            size_m,
            velocity,
            self.moving,
        )

    def as_detection(self, base_T_odom: Array, classes: ClassTable, floor_m: float) -> Detection:
        """The scores are this look's alone, as the landmarks add them up themselves."""
        segment = self.segment
        return Detection(
            base_T_odom[:3].dot((*self.extent.centre, 1.0)),
            segment.cutout.scores if segment.cutout else {classes.name_of(segment.class_id): 1.0},
            self.extent.covariance(segment, base_T_odom[:3, :3]),
            self.extent.length_width_height_m,
            track_id=self.instance_id,
            moving=self.moving,
            truncated=segment.partial,
            patch=None
            if self.moving
            else as_patch(segment, self.extent.centre, base_T_odom, floor_m),
        )

    def _measure(self, look: Look, classes: ClassTable) -> None:
        """Update the box, and the motion if the track's class or this mask's class can move."""
        stamp_ns, _, segment = look
        may_move, moved = classes.may_move(self.class_id), None
        if not (may_move or self.moving or classes.may_move(segment.class_id)):
            self._follower = None
        elif self._follower is None:
            self._follower = Follower(look, self._settings)
        elif (moved := self._follower.see(look)) is not None:
            self._odom_T_object = moved.dot(self._odom_T_object)
            self.extent = self.extent.moved(moved)
        if may_move or moved is not None:
            self._hull = None
            self.extent.fit(segment)
        else:
            self._hull = self._hull or Hull()
            self.extent.place(segment, *self._hull.add(stamp_ns, segment))
        self.measured_ns, self.row = stamp_ns, None

    def _vote(self, segment: Segment) -> None:
        score = segment.cutout.worth if segment.cutout else 1.0
        self.votes = {c: v * _CLASS_MEMORY for c, v in self.votes.items() if v > 0.01}
        self.votes[segment.class_id] = self.votes.get(segment.class_id, 0.0) + score
        self.class_id = max(self.votes, key=self.votes.__getitem__)
