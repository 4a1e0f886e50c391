"""A local map of the recently detected objects, relative to the robot.

A small robocentric EKF, which is also the belief under the null hypothesis of an unknown place.
It turns a stream of detections into one measurement for each object, so that repeated detections
do not count as independent evidence for a place, and clutter counts as none.

Positions are in the level frame of `planar_detections`.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from semantic_mapping.core.geometry import Array
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.planar_detections import PlanarDetection

_CONFIRMING_HITS = 3
_MAX_CONFIRMED = 24
_MAX_TENTATIVE = 24
_MAX_TENTATIVE_MISSES = 6  # an unconfirmed track that is missed this often in a row was clutter
_LOST_M = 2.5  # a track whose position has become less certain than this is forgotten
_NEW_OBJECTS_PER_M2 = 0.01
_GATE = 13.8  # chi-square with two degrees of freedom, at 99.9%
_MAX_VIEWS = 4
_VIEWS_APART_RAD = 0.4


@dataclass
class LocalObject:
    height_m: float = 0.0
    hits: int = 0
    last_frame: int = 0
    noise: Array = field(default_factory=lambda: np.eye(2))  # the last detection's covariance
    votes: dict[str, int] = field(default_factory=dict)
    views: list[tuple[Array, dict[str, float]]] = field(default_factory=list)
    """Sight lines, in the axes of `LocalMap.pose`, with the scores seen along them."""

    @property
    def class_name(self) -> str:
        return max(self.votes, key=self.votes.__getitem__)

    @property
    def confirmed(self) -> bool:
        return self.hits >= _CONFIRMING_HITS


class LocalMap:
    def __init__(self, wrong_class_probability: float) -> None:
        self.tracks: list[LocalObject] = []
        self.positions = np.zeros((0, 2))
        self.covariance = np.zeros((0, 0))
        self.pose = np.zeros(3)  # the robot's pose: the corrected steps, composed
        self.frames = 0
        self.confirmations = 0
        self.complete_since = 0  # every object confirmed after this frame is still held
        self._log_wrong_class = math.log(wrong_class_probability)

    def update(self, step: Array, noise: Array, detections: list[PlanarDetection]) -> Array:
        """Predict by odometry, then update with one frame. Returns the corrected step."""
        self.frames += 1
        self.positions = planar.relative(step, self.positions)
        turn = np.kron(np.eye(len(self.tracks)), planar.rotation(-step[2]))
        by_step = -np.column_stack(
            [np.tile(np.eye(2), (len(self.tracks), 1)), planar.quarter_turn(self.positions).ravel()]
        )
        self.covariance = turn @ self.covariance @ turn.T + by_step @ noise @ by_step.T
        matched, by, new = self._associate(detections)
        if len(matched):
            step_error = self._correct(
                matched, [detections[index] for index in by], noise @ by_step.T
            )
            step = planar.compose(step, step_error)
        self.pose = planar.compose(self.pose, step)
        for track, index in zip(matched, by, strict=True):
            self._record(self.tracks[track], detections[index])
        self._start([detections[index] for index in new if detections[index].confident])
        self._forget()
        return step

    def blocks(self) -> Array:
        """Each track's own covariance."""
        rows = np.arange(len(self.tracks))
        return self.covariance.reshape(len(rows), 2, len(rows), 2)[rows, :, rows]

    def joint_covariance(self, tracks: Array) -> Array:
        columns = _columns(tracks)
        return self.covariance[np.ix_(columns, columns)]

    def _associate(self, detections: list[PlanarDetection]) -> tuple[Array, Array, Array]:
        """The matched tracks, their detections, and the detections that start new tracks."""
        if not detections or not self.tracks:
            return np.zeros(0, int), np.zeros(0, int), np.arange(len(detections))
        errors = (
            np.array([detection.position for detection in detections]) - self.positions[:, None]
        )
        innovation_covariances = (
            np.array([detection.covariance for detection in detections]) + self.blocks()[:, None]
        )
        distances = planar.mahalanobis2(errors, innovation_covariances)
        names = np.array([track.class_name for track in self.tracks])
        hits = np.array([track.hits for track in self.tracks])
        gains = (
            -0.5 * (distances + np.log(np.linalg.det(2 * np.pi * innovation_covariances)))
            + self._log_wrong_class
            * (names[:, None] != [detection.class_name for detection in detections])
            + np.log(hits / (hits + 2) / _NEW_OBJECTS_PER_M2)[:, None]
        )
        tracks, by = linear_sum_assignment(np.maximum(gains, 0), maximize=True)
        good = gains[tracks, by] > 0
        tracks, by = tracks[good], by[good]
        # A poor detection of an object that is already tracked must not start a duplicate.
        distances[tracks] = np.inf
        new = (distances > _GATE).all(0) | (gains.max(0) < -_GATE / 2)
        new[by] = False
        return tracks, by, np.flatnonzero(new)

    def _correct(
        self, tracks: Array, detections: list[PlanarDetection], step_cross: Array
    ) -> Array:
        """The Kalman update. Returns the estimated error of the last step."""
        columns = _columns(tracks)
        cross = self.covariance[:, columns]
        information = np.linalg.inv(
            cross[columns] + block_diag(*(detection.covariance for detection in detections))
        )
        errors = np.array([detection.position for detection in detections]) - self.positions[tracks]
        shift = information @ errors.ravel()
        self.positions = self.positions + (cross @ shift).reshape(-1, 2)
        covariance = self.covariance - cross @ information @ cross.T
        self.covariance = (covariance + covariance.T) / 2
        return step_cross[:, columns] @ shift

    def _record(self, track: LocalObject, detection: PlanarDetection) -> None:
        track.hits += 1
        track.last_frame = self.frames
        track.noise = detection.covariance
        track.height_m += (detection.height_m - track.height_m) / min(track.hits, 10)
        track.votes[detection.class_name] = track.votes.get(detection.class_name, 0) + 1
        self.confirmations += track.hits == _CONFIRMING_HITS
        if len(detection.scores) > 1 and len(track.views) < _MAX_VIEWS:
            # A classifier repeats its errors from one viewpoint, so only distinct viewpoints count.
            line = planar.rotation(self.pose[2]) @ -detection.position
            turns = [planar.direction(line) - planar.direction(old) for old, _ in track.views]
            if (abs(planar.wrap(np.array(turns))) > _VIEWS_APART_RAD).all():
                track.views.append((line, detection.scores))

    def _start(self, detections: list[PlanarDetection]) -> None:
        for detection in detections:
            self.tracks.append(LocalObject())
            self._record(self.tracks[-1], detection)
        if detections:
            self.positions = np.vstack([self.positions, *(g.position for g in detections)])
            self.covariance = block_diag(self.covariance, *(g.covariance for g in detections))

    def _forget(self) -> None:
        """Drop clutter and lost tracks, and the least useful where there are too many."""
        ages = np.array([self.frames - track.last_frame for track in self.tracks])
        confirmed = np.array([track.confirmed for track in self.tracks], bool)
        variances = self.covariance.diagonal().reshape(-1, 2).sum(1)
        keep = np.where(
            confirmed, (variances < _LOST_M**2) | (ages == 0), ages < _MAX_TENTATIVE_MISSES
        )
        order = np.lexsort((variances, ages))
        for group, most in ((confirmed, _MAX_CONFIRMED), (~confirmed, _MAX_TENTATIVE)):
            keep[order[(group & keep)[order]][most:]] = False
        if keep.all():
            return
        for index in np.flatnonzero(confirmed & ~keep):
            self.complete_since = max(self.complete_since, self.tracks[index].last_frame)
        kept = np.flatnonzero(keep)
        self.tracks = [self.tracks[index] for index in kept]
        self.positions, self.covariance = self.positions[kept], self.joint_covariance(kept)


def _columns(tracks: Array) -> Array:
    return (2 * tracks[:, None] + (0, 1)).ravel()
