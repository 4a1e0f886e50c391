"""From an observation to arrays of the detections that may be landmarks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semantic_mapping.classes.catalog import MAX_CLASSES, ClassCatalog
from semantic_mapping.core.datatypes import Detection
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.association.movers import Movers
from semantic_mapping.landmarks.association.votes import Confusion
from semantic_mapping.landmarks.odometry import Waypoint
from semantic_mapping.settings import Settings

_LEAST_COVARIANCE = 1e-6 * np.eye(3)
_FARTHEST_M = 1e4
_MOST_HELD = 100
_MOST_DETECTIONS = 200  # the nearest are kept; the filter's cost is cubic in them


@dataclass
class Batch:
    """The static objects of one observation, in the base frame."""

    detections: list[Detection]
    points: Array
    covariances: Array
    scores: Array  # KxC, each row summing to 1
    track_ids: Array
    # The top score of each detection, after those withheld earlier on its track.
    best_scores: list[list[float]]
    moving_track_ids: set[int]
    stated: Array  # the covariances as the detector gave them
    # By the window's landmarks: the log odds, from their voxels, that a detection is of each.
    voxel_log_odds: Array | None = None


class DetectionFilter:
    """Refuses bad detections, and withholds those of objects not yet known to be static."""

    def __init__(
        self, settings: Settings, confusion: Confusion, refuse: Callable[[str, str], None]
    ) -> None:
        self._catalog = ClassCatalog(settings.classes)
        self._confusion, self._refuse = confusion, refuse
        self.noise_m = settings.detector.noise_m
        # The true standard deviation divided by the one that a detection states.
        self.stated_share = 1.0
        self.range_scale = 1.0  # makes the detector's ranges agree with the odometry
        self._movers = Movers(settings.tracking.moving_speed_mps)

    def batch(self, detections: list[Detection], at: Waypoint, heading_variance: float) -> Batch:
        """`heading_variance` is the odometry's, summed since the start."""
        found = [d for d in detections if self._usable(d) and self._catalog[d.class_name].landmark]
        moving = {d.track_id for d in found if d.moving and d.track_id}
        batch = self._batch([d for d in found if not d.moving], moving)
        unknown = [
            k
            for k, d in enumerate(batch.detections)
            if d.moving is None and self._catalog[d.class_name].movable
        ]
        return self._without_movers(batch, unknown, at, heading_variance) if unknown else batch

    def loose(self, detections: list[Detection], batch: Batch) -> Batch | None:
        """Those with points that `batch` lacks: small things, and undecided vehicles."""
        taken, found = set(map(id, batch.detections)), []
        for d in detections:
            if d.patch and d.scores and not d.moving and id(d) not in taken:
                info = self._catalog[d.class_name]
                if info.small or (info.landmark and d.moving is None):
                    found += [d] * self._usable(d)
        return self._batch(found, set()) if found else None

    def _batch(self, found: list[Detection], moving: set[int]) -> Batch:
        if len(found) > _MOST_DETECTIONS:
            self._refuse("detections_too_many", f"only the nearest {_MOST_DETECTIONS} are used")
            found = sorted(found, key=lambda d: math.hypot(*d.position_base))[:_MOST_DETECTIONS]
        points = np.array([d.position_base for d in found], float).reshape(-1, 3) * self.range_scale
        stated = self._covariances(found)
        shares = [1.0 if d.covariance_base is None else self.stated_share**2 for d in found]
        covariances = stated * np.reshape(shares, (-1, 1, 1))
        track_ids = np.array([d.track_id for d in found], np.int64)
        best = [[max(d.scores.values())] for d in found]
        return Batch(
            found, points, covariances, self._scores(found), track_ids, best, moving, stated
        )

    def _usable(self, detection: Detection) -> bool:
        scores = detection.scores.values()
        if not (scores and math.isfinite(sum(scores))):
            self._refuse("detection_without_class", "a detection has no usable class score")
        elif not math.hypot(*detection.position_base.tolist()) < _FARTHEST_M:
            self._refuse("detection_not_finite", "a detection's position is not a usable number")
        elif len(self._confusion.names) >= MAX_CLASSES and (
            detection.class_name not in self._confusion.names
        ):
            self._refuse("detection_too_many_classes", f"there are over {MAX_CLASSES} classes")
        else:
            return True
        return False

    def _covariances(self, found: list[Detection]) -> Array:
        default = self.noise_m**2 * np.eye(3)
        given = [default if d.covariance_base is None else d.covariance_base for d in found]
        covariances = np.array(given, float).reshape(-1, 3, 3)
        if any(d.covariance_base is not None for d in found):
            covariances[~np.isfinite(covariances).all(axis=(1, 2))] = -default
            covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
            # A planar detector leaves the height's variance at zero.
            covariances[covariances[:, 2, 2] == 0, 2, 2] = default[2, 2]
            bad = np.linalg.eigvalsh(covariances)[:, 0] <= 0
            if bad.any():
                self._refuse("detection_bad_covariance", "detector.noise_m replaces a covariance")
                covariances[bad] = default
        return covariances + _LEAST_COVARIANCE

    def _scores(self, found: list[Detection]) -> Array:
        column = self._confusion.column
        cells = [
            (k, column(name), max(score, 1e-9))
            for k, detection in enumerate(found)
            for name, score in detection.scores.items()
        ]
        scores = np.zeros((len(found), len(self._confusion.names)))
        for k, c, score in cells:
            scores[k, c] += score
        return scores / scores.sum(axis=1, keepdims=True)

    def _without_movers(
        self, batch: Batch, unknown: list[int], at: Waypoint, heading_variance: float
    ) -> Batch:
        points_odom = transform_points(at.odom_T_base, batch.points[unknown])
        variances = (batch.covariances[unknown, 0, 0] + batch.covariances[unknown, 1, 1]) / 2
        names = [batch.detections[k].class_name for k in unknown]
        keep = np.ones(len(batch.points), bool)
        tracks = self._movers.follow(at, heading_variance, points_odom, variances, names)
        for k, track in zip(unknown, tracks, strict=True):
            batch.track_ids[k] = batch.track_ids[k] or track.id
            keep[k] = track.moving is False
            track.held = [*track.held[-_MOST_HELD:], *batch.best_scores[k]]
            if track.moving:
                batch.moving_track_ids.add(int(batch.track_ids[k]))
            if track.moving is not None:
                batch.best_scores[k], track.held = track.held, []
        rows = np.flatnonzero(keep)
        return Batch(
            [batch.detections[k] for k in rows],
            batch.points[rows],
            batch.covariances[rows],
            batch.scores[rows],
            batch.track_ids[rows],
            [batch.best_scores[k] for k in rows],
            batch.moving_track_ids,
            batch.stated[rows],
        )
