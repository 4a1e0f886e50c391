"""BPDA-GMM (Canh et al., 2026), Algorithm 1: the steps for one observation, in order."""

import math
from collections.abc import Callable

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Observation, PoseConstraint, Sightings
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.landmarks import keyframes
from semantic_mapping.landmarks.association.detections import Batch, DetectionFilter
from semantic_mapping.landmarks.association.em import shared_variances
from semantic_mapping.landmarks.association.looks import (
    Look,
    hits_and_misses,
    learn_trust,
    sightings,
)
from semantic_mapping.landmarks.association.mixture import Choice, Mixture
from semantic_mapping.landmarks.association.shared_error import SharedError
from semantic_mapping.landmarks.association.window_selection import WindowSelector
from semantic_mapping.landmarks.closures.closures import Closures
from semantic_mapping.landmarks.closures.joint_compatibility import match_jointly_compatible
from semantic_mapping.landmarks.closures.pose_closures import PoseClosures
from semantic_mapping.landmarks.closures.rigid_alignment import match_by_rigid_alignment
from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.graph.thinning import Thinner
from semantic_mapping.landmarks.history import FROZEN, History
from semantic_mapping.landmarks.learning.learner import LEVEL_RAD, Learner
from semantic_mapping.landmarks.method import Method
from semantic_mapping.landmarks.objects.body import IN_MAP
from semantic_mapping.landmarks.objects.objects import Objects
from semantic_mapping.landmarks.odometry import OdometryLog, Waypoint
from semantic_mapping.settings import Settings

EXACT = 1e-8 * np.eye(6)  # the covariance of a pose that defines the map's frame
_FASTEST_MPS = 100.0
_SOLVE_KEYFRAMES, _SOLVE_NS = 10, 8 * 10**9  # a solve is due after either of these


class Estimator:
    def __init__(
        self,
        settings: Settings,
        method: Method,
        history: History,
        refuse: Callable[[str, str], None],
    ) -> None:
        self._given, self._method, self._refuse = settings.odometry, method, refuse
        self.learner = Learner(settings)
        self.odometry = OdometryLog(settings.odometry)
        self._shared = SharedError(self.odometry)
        self.mixture = Mixture(self.learner.settings, method)
        self._filter = DetectionFilter(settings, self.mixture.confusion, refuse)
        self._catalog, self.history = ClassCatalog(settings.classes), history
        self.objects = Objects(self.mixture, self.odometry, self._catalog, self._map_T_odom_at)
        self._corrections: Array | None = None  # by keyframe; None once the graph changes
        self._given_limits, self._map_T_axes = settings.landmarks, np.eye(4)
        self.at: Waypoint | None = None
        self._keyframe_ns, self._started_ns, self._searched_id = 0, 0, 1
        self._heading_variance = 0.0
        self.start_graph(np.eye(4), EXACT)
        self.adopt()

    @property
    def _joint(self) -> bool:
        """Boxes fitted to the depth that scan matching has used tell nothing new of the pose."""
        is_redundant = self.learner.fitted_boxes and self.odometry.matched
        usual = "decoupled" if is_redundant else "joint"
        return self._given_limits.value_or("back_end", usual) == "joint"

    def start_graph(self, map_T_odom: Array, covariance: Array) -> None:
        """Begin an empty graph. `map_T_odom` and `covariance` give its first pose's prior."""
        is_level = self.learner.level and math.hypot(*map_T_odom[2, :2]) < LEVEL_RAD
        self.odometry.planar = self._given.value_or("planar", is_level)
        self.back_end = BackEnd(
            self.learner.settings, self.odometry, map_T_odom, covariance, self._report_failure
        )
        self._solved_map_T_odom = map_T_odom
        self._selector = WindowSelector(self.mixture, self.back_end, self._method.predictive)
        self._closures = Closures(self.mixture, self.back_end)
        self._pose_closures = PoseClosures(
            self.back_end, self._closures, self.odometry, self.history
        )
        self._thinner = Thinner(self.back_end, self.history)

    def observe(self, observation: Observation) -> Sightings:
        mixture, stamp_ns = self.mixture, observation.stamp_ns
        at = self.advance(stamp_ns, observation.odom_T_base)
        batch = self._filter.batch(observation.detections, at, self._heading_variance)
        self._selector.notice(batch)
        self.objects.compare(observation, batch, at, self.back_end.map_T_odom)
        choices = self._associate(batch, at)
        loose = self.objects.gather(choices, self._filter.loose(observation.detections, batch), at)
        presence = self.objects.look()
        coverage = self.learner.coverages.of(observation)
        coverage.add(batch.points)
        looks = hits_and_misses(mixture, batch, choices, observation, coverage, presence)
        learn_trust(mixture, looks)
        if self.learner.add(at.odom_T_base, batch, choices, looks, coverage):
            self.adopt()
        mixture.confirm_and_prune(stamp_ns)
        limits, near = self.learner.settings.landmarks, mixture.window.landmarks
        if keyframes.is_due(self.back_end, at, limits, self._keyframe_ns, near):
            self.keyframe()
        excused = self._closures.awaits_verification
        reported = [look for look in looks if look.seen or not excused(look.landmark)]
        reported += [Look(thing, True, 0) for thing in loose]
        presence = {each: voxels for each, voxels in presence.items() if not excused(each)}
        return sightings(mixture, stamp_ns, reported, coverage, presence)

    def constrain(self, constraint: PoseConstraint) -> bool:
        """Add a pose measured by shape. False if it is held back."""
        self.catch_up(constraint.stamp_ns, constraint.odom_T_base)
        if self.at is None or constraint.stamp_ns < self._started_ns:
            return False
        used = self._pose_closures.add(constraint)
        self._solve(self.at, reload=True)
        return used

    def catch_up(self, stamp_ns: int, odom_T_base: Array) -> None:
        """Advance to that pose if it is newer, and put all pending input into the graph."""
        if self.at is None or stamp_ns > self.at.stamp_ns:
            self.advance(stamp_ns, odom_T_base)
        self.keyframe()

    def advance(self, stamp_ns: int, odom_T_base: Array) -> Waypoint:
        """Move to a pose, with keyframes along a stretch without observations."""
        if self.at is None and len(self.odometry) and self.odometry.row(0).stamp_ns < stamp_ns:
            self._move(self.odometry.row(0))
        if self.at is not None:
            for waypoint in self.odometry.between(self.at.stamp_ns + 5 * 10**8, stamp_ns):
                if keyframes.motion(self.back_end, waypoint, self.learner.settings.landmarks) >= 1:
                    self._move(waypoint)
                    self.keyframe()
        at = self.odometry.locate(stamp_ns, odom_T_base, self.at)
        self._move(at)
        return at

    def keyframe(self) -> None:
        """Update the graph, close loops, and choose the landmarks for the window."""
        at, back_end, window = self.at, self.back_end, self.mixture.window
        assert at is not None
        self._keyframe_ns, back_end.calibration = at.stamp_ns, window.calibration
        last, limits = back_end.keyframes[-1], self.learner.settings.landmarks
        moved = keyframes.motion(back_end, at, limits) > keyframes.STILL_SHARE
        if moved and at.stamp_ns > last.stamp_ns:
            self._follow_filter()
            back_end.add_keyframe(at)
        back_end.is_joint = self._joint
        back_end.attach(window.landmarks)
        reload = self._close_loops(at) | self._closures.review()
        reload |= self._joint and not self._method.predictive  # only the graph corrects its pose
        reload |= back_end.reweigh()
        map_T_base = back_end.map_T_odom @ at.odom_T_base
        self._solve(at, reload or self._selector.refresh(map_T_base, at.stamp_ns))
        if self._thinner.is_due(limits, self._closures.on_probation):
            self._thin(at)

    def read(self) -> History:
        """Bring the history and the landmarks' positions up to date."""
        back_end = self.back_end
        map_T_odom = self._corrections = back_end.read(self.mixture.confirmed.values())
        self.history.follow(back_end.keyframes, map_T_odom, back_end.graph.reach_m)
        return self.history

    def _map_T_odom_at(self, stamp_ns: int) -> Array:
        if stamp_ns == IN_MAP:
            return np.eye(4)
        if self._corrections is None:
            self.read()
        assert self._corrections is not None
        keyframe, anchor_T_odom = self.history.anchor_at(stamp_ns)
        return anchor_T_odom if keyframe == FROZEN else self._corrections[keyframe] @ anchor_T_odom

    def adopt(self) -> None:
        """Pass the learner's current values to the parts that use them."""
        settings = self.learner.settings
        self.odometry.settings, self.mixture.detector = settings.odometry, settings.detector
        self.mixture.confusion.set_wrong_class_probability(
            settings.detector.wrong_class_probability
        )
        self._filter.noise_m = settings.detector.noise_m
        self._filter.stated_share = self.learner.stated_share
        self._filter.range_scale = self.learner.range_scale
        self._shared.shares = self.learner.shared_shares
        self.back_end.graph.reach_m = settings.detector.max_range_m
        if not self.learner.calibrates:
            self.mixture.window.stop_calibrating()

    def _associate(self, batch: Batch, at: Waypoint) -> list[Choice]:
        """Update the mixture, and hold the sightings for the graph."""
        self._shared.move(at)
        shared_m2, map_T_base = self._shared.variance_m2, self.back_end.map_T_odom @ at.odom_T_base
        choices = self.mixture.update(batch, at.stamp_ns, map_T_base, shared_m2)
        if choices:
            rows, seen = [each.detection for each in choices], [each.landmark for each in choices]
            shared = shared_variances(shared_m2, seen, batch.points[rows], batch.covariances[rows])
            self.back_end.collect(at, batch, choices, shared)
            for landmark in seen:
                landmark.seen_from = at
            self._follow_filter()
        return choices

    def _close_loops(self, at: Waypoint) -> bool:
        """Match by joint compatibility, else by rigid alignment. True if a loop was closed."""
        mixture, reach_m = self.mixture, self.learner.settings.detector.max_range_m
        if pairs := match_jointly_compatible(
            mixture.window, mixture.confusion, reach_m, self._method
        ):
            return self._closures.close(pairs, at.stamp_ns)
        new_landmarks = [each for each in mixture.window.landmarks if each.id >= self._searched_id]
        if not new_landmarks:
            return False
        self._searched_id, map_T_base = mixture.next_id, self.back_end.map_T_odom @ at.odom_T_base
        self._selector.want(new_landmarks, map_T_base)
        movable = [self._catalog[name].movable for name in mixture.confusion.names]
        pairs = match_by_rigid_alignment(self._selector.surroundings(map_T_base), movable, reach_m)
        return bool(pairs) and self._closures.close(pairs, at.stamp_ns, slipped=True)

    def _solve(self, at: Waypoint, reload: bool) -> None:
        """The filter tracks the pose between solves, so iSAM2 is not updated at each keyframe."""
        back_end, (count, stamp_ns) = self.back_end, self.back_end.solved
        self._corrections = None
        due = (
            len(back_end.keyframes) >= count + _SOLVE_KEYFRAMES
            or at.stamp_ns > stamp_ns + _SOLVE_NS
        )
        if reload or (due and self._selector.wanted):
            self._selector.reload(at)
        elif due:
            back_end.update()
        else:
            return
        self._solved_map_T_odom = back_end.map_T_odom
        map_T_base = back_end.flat(back_end.map_T_odom @ at.odom_T_base)
        self._map_T_axes = map_T_base @ invert(back_end.flat(self.mixture.window.axes_T_base()))

    def _thin(self, at: Waypoint) -> None:
        self._pose_closures.settle()
        self.back_end.update()
        self.read()
        landmarks = dict.fromkeys(
            [*self.mixture.confirmed.values(), *self.mixture.window.landmarks]
        )
        self._thinner.thin(list(landmarks), self.learner.settings.landmarks)
        self._solve(at, reload=True)

    def _follow_filter(self) -> None:
        if self._joint and self.at is not None:
            map_T_base = self._map_T_axes @ self.mixture.window.axes_T_base()
            self.back_end.follow(map_T_base, self.at.odom_T_base)

    def _move(self, at: Waypoint) -> None:
        before, self.at = self.at, at
        if before is None:
            self._first_keyframe(at)
            return
        if self._has_jumped(before, at):
            self._refuse("odometry_jumped", "the odometry jumped, so the map goes on in a new part")
            self.at = before
            self.keyframe()
            self.at = at
            self.restart(self.back_end.map_T_odom, EXACT)
            return
        if self.learner.move(before.odom_T_base, at.odom_T_base, self.odometry.matched):
            self.adopt()
        if self.odometry.planar and not self._given.value_or("planar", self.learner.level):
            self.back_end.lift(self.mixture.confirmed.values())
        self._heading_variance += self.odometry.drift(before, at)[1]
        variances = self.odometry.step_variances(before, at) * self._method.predictive
        self.mixture.window.predict(before.odom_T_base, at.odom_T_base, variances)

    def _has_jumped(self, before: Waypoint, at: Waypoint) -> bool:
        """Faster than any robot, and so far that a linearised step would scatter the landmarks."""
        distance_m = math.dist(before.odom_T_base[:3, 3], at.odom_T_base[:3, 3])
        return distance_m > _FASTEST_MPS * max((at.stamp_ns - before.stamp_ns) / 1e9, 1.0)

    def _first_keyframe(self, at: Waypoint) -> None:
        self._keyframe_ns = self._started_ns = at.stamp_ns
        self.back_end.add_keyframe(at)
        self._solve(at, reload=True)

    def restart(self, map_T_odom: Array, covariance: Array) -> None:
        """Fix the trajectory so far, and go on in a new graph, as from a saved map."""
        old, at = self.back_end, self.at
        assert at is not None
        at = max(at, old.keyframes[-1], key=lambda waypoint: waypoint.stamp_ns)
        self.read().freeze(at.stamp_ns)
        for landmark in list(self.mixture.confirmed.values()):
            if landmark.node < 0 and not landmark.frozen:  # it has no position yet
                self.mixture.remove(landmark)
            landmark.frozen, landmark.node, landmark.pending_edges = True, -1, []
        self.mixture.window.keep([])
        self.start_graph(map_T_odom, covariance)
        self.at = at
        self._first_keyframe(at)

    def forget_since(self, lost_ns: int) -> None:
        """Undo the closure and the new landmarks of a time when the pose was wrong."""
        self._closures.retract("the robot was lost", lost_ns)
        for landmark in list(self.mixture.confirmed.values()):
            if landmark.born_ns >= lost_ns and not landmark.frozen:
                self.mixture.remove(landmark)
        for thing in self.objects.loose.all:
            if thing.born_ns >= lost_ns and not (thing.frozen or thing.gone):
                self.objects.loose.remove(thing)

    def recover(self, error: Exception) -> None:
        """After a failure that damping could not mend, keep the map and go on in a new graph."""
        self._report_failure(" ".join(str(error).split())[:80])
        self.mixture.reset_window()
        self.adopt()
        self.restart(self._solved_map_T_odom, EXACT)

    def _report_failure(self, cause: str) -> None:
        self._refuse("indeterminate_system", f"the solver failed ({cause}) and was rebuilt")
