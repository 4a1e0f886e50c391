"""What one observation does to the landmarks' voxels, in order: compare, gather, merge, look."""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Observation
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.landmarks.association.detections import Batch
from semantic_mapping.landmarks.association.mixture import Choice, Mixture
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.objects import overlap
from semantic_mapping.landmarks.objects.body import Body
from semantic_mapping.landmarks.objects.box import Box, fit_box
from semantic_mapping.landmarks.objects.loose import LooseObjects
from semantic_mapping.landmarks.objects.merging import are_one
from semantic_mapping.landmarks.objects.sight import Presence, Sight
from semantic_mapping.landmarks.objects.surroundings import Surroundings
from semantic_mapping.landmarks.odometry import OdometryLog, Waypoint

_SAME_TRACK_LOG_ODDS = 4.0
_DRIFT_SIGMAS = 2.0
_LOOSE_DRIFT_M = 0.04  # no filter holds a loose object, so its drift is taken to be at most this


class Objects:
    def __init__(
        self,
        mixture: Mixture,
        odometry: OdometryLog,
        catalog: ClassCatalog,
        map_T_odom_at: Callable[[int], Array],
    ) -> None:
        self._mixture, self._odometry, self.catalog = mixture, odometry, catalog
        self.map_T_odom_at = map_T_odom_at
        self.loose = LooseObjects(mixture, map_T_odom_at)
        self._near = Surroundings(map_T_odom_at)
        self._sight: Sight | None = None
        self._origin = np.zeros(3)  # of the sensor, in `odom`
        self._patches: list[Body | None] = []

    def compare(
        self, observation: Observation, batch: Batch, at: Waypoint, map_T_odom: Array
    ) -> None:
        """Lay out the bodies near the robot, and give the batch its `voxel_log_odds`."""
        view, window = observation.view, self._mixture.window
        self._origin = (at.odom_T_base @ view.base_T_sensor if view else at.odom_T_base)[:3, 3]
        self.loose.refresh(at.stamp_ns, transform_points(map_T_odom, self._origin))
        held = zip(window.landmarks, window.horizontal_variances().tolist(), strict=True)
        drifts_m = {each: self._drift_m(each, at, m2 / 2) for each, m2 in held if each.body}
        drifts_m |= {each: self._drift_m(each, at, _LOOSE_DRIFT_M**2) for each in self.loose.near}
        self._near.lay_out(drifts_m, at.stamp_ns, map_T_odom)
        self._sight = Sight(view, at.odom_T_base) if view and drifts_m else None
        self._patches = [overlap.as_body(each, at, self._origin) for each in batch.detections]
        self.loose.remove_movers(batch.moving_track_ids)
        if drifts_m and any(self._patches):
            log_odds = self._log_odds(self._patches, batch, window.landmarks)
            batch.voxel_log_odds = log_odds * [self._say(each) for each in window.landmarks]

    def gather(self, choices: list[Choice], loose: Batch | None, at: Waypoint) -> list[Landmark]:
        """Add the detections' points to their landmarks, and merge. Returns the loose ones seen."""
        sightings = [(each.landmark, self._patches[each.detection]) for each in choices]
        if loose:
            self._mixture.widen_votes()
            patches = [overlap.as_body(each, at, self._origin) for each in loose.detections]
            log_odds = self._log_odds(patches, loose, self.loose.near)
            for k, thing, _, _ in self.loose.update(loose, log_odds, at.stamp_ns):
                thing.seen_from = at
                sightings.append((thing, patches[k]))
        near, changed = self._near, []
        for landmark, patch in sightings:
            body = near.bodies.get(landmark)
            if patch and (body is None or overlap.is_new_view(body, patch)):
                near.update(landmark, overlap.gathered(body, patch, self._sight) if body else patch)
                changed.append(landmark)
        for landmark in changed if self._mixture.method.voxels else ():
            self._merge(landmark)
        self._mixture.window.drop_gone()
        return [landmark for landmark, _ in sightings if landmark.is_loose]

    def look(self) -> dict[Landmark, Presence]:
        """What the depth image says of each body near the robot; nothing without an image."""
        near = self._near
        landmarks = [each for each in near.bodies if not each.gone]
        if not (self._sight and landmarks):
            return {}
        margins_m = [_DRIFT_SIGMAS * near.drifts_m[each] for each in landmarks]
        found = self._sight.presence([near.bodies[each] for each in landmarks], margins_m)
        return dict(zip(landmarks, found, strict=True))

    def box_of(self, landmark: Landmark, class_name: str) -> Box:
        """In the frame of the landmark's body."""
        body = landmark.body
        assert body
        if landmark.fitted is None or landmark.fitted[0] is not body:
            landmark.fitted = body, fit_box(body, self.catalog[class_name].footprint_m)
        return landmark.fitted[1]

    def _drift_m(self, landmark: Landmark, at: Waypoint, variance_m2: float) -> float:
        """The filter's variance also holds the doubt of where on the object its centre lies."""
        variance_m2 = max(variance_m2 - landmark.frozen * landmark.floor_m2, variance_m2 / 8)
        if landmark.seen_from and landmark.body:
            position, heading = self._odometry.drift(landmark.seen_from, at)
            range_m = math.dist(landmark.body.points[0], self._origin)
            variance_m2 = min(variance_m2, position + heading * range_m**2)
        return math.sqrt(variance_m2)

    def _say(self, landmark: Landmark) -> float:
        """From 1 to 0: voxels say nothing once the pose may be off by half the object's size."""
        if (body := self._near.bodies.get(landmark)) is None:
            return 0.0
        size_m = math.dist(*body.bounds) + body.cell_m
        return min(max(2 - 4 * self._near.drifts_m[landmark] / size_m, 0.0), 1.0)

    def _log_odds(
        self, patches: list[Body | None], batch: Batch, landmarks: list[Landmark]
    ) -> Array:
        near, columns = self._near, {landmark: j for j, landmark in enumerate(landmarks)}
        overlaps = np.zeros((len(patches), len(landmarks)))
        for k, patch in enumerate(patches):
            if patch:
                for each in filter(columns.__contains__, near.touching(patch)):
                    body, drift_m = near.bodies[each], near.drifts_m[each]
                    overlaps[k, columns[each]] = overlap.overlap(body, patch, self._sight, drift_m)
        is_tracked = batch.track_ids[:, None] == [each.track_id or -1 for each in landmarks]
        log_odds = overlap.log_odds(overlaps) + _SAME_TRACK_LOG_ODDS * is_tracked
        return log_odds * [[patch is not None] for patch in patches]

    def _merge(self, landmark: Landmark) -> None:
        """Duplicates that lie on each other say nothing of drift, so the graph gets no factor."""
        near = self._near
        name = self._mixture.confusion.names[landmark.votes.argmax()]
        width_m = min(self.catalog[name].footprint_m, default=0.0)
        for other in near.touching(near.bodies[landmark]):
            if landmark.gone or other is landmark:
                continue
            ours, theirs = near.bodies[landmark], near.bodies[other]
            if are_one(landmark, other, (ours, theirs), near.drifts_m[other], width_m):
                kept, copy = sorted(
                    (landmark, other), key=lambda x: (x.is_loose, not x.id, x.id, x.born_ns)
                )
                kept.absorb(copy)
                kept.parts = ()
                near.update(kept, theirs.joined(ours))
                (self.loose if copy.is_loose else self._mixture).remove(copy)
