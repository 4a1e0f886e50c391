"""Object SLAM as a stage: checked input, results, and saved maps. `estimator` has the method."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from semantic_mapping.core.datatypes import (
    Corrections,
    Landmarks,
    Localisation,
    Observation,
    Odometry,
    PoseConstraint,
    Revision,
    Sightings,
    State,
    Verdicts,
)
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.problems import Problems
from semantic_mapping.landmarks import route, saved
from semantic_mapping.landmarks.estimator import Estimator
from semantic_mapping.landmarks.graph.factor_graph import SOLVER_ERRORS
from semantic_mapping.landmarks.history import History
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.method import FRONT_ENDS, Method
from semantic_mapping.landmarks.odometry import start_prior
from semantic_mapping.landmarks.trajectory import OnlinePath, smoothed
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import only_unset

_KEPT_ODOMETRY = 4000  # messages kept when bounded; other input may lag by that many


class ObjectSlam:
    """Feed it odometry and observations, each in order; observations may lag, or never come."""

    def __init__(
        self, settings: Settings, method: Method | None = None, is_bounded: bool = False
    ) -> None:
        """If it `is_bounded`, memory does not grow with time, and old odometry is forgotten."""
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._settings = settings
        method = method or FRONT_ENDS[settings.landmarks.front_end]
        self._estimator = Estimator(settings, method, History(is_bounded), self._refuse)
        self._online = None if is_bounded else OnlinePath()
        self._observed_ns, self._saved_route_map = -math.inf, np.zeros((0, 3))
        self._known_start: Localisation | None = None
        self._fixed_map: State | None = None  # when only localising

    def add_odometry(self, odometry: Odometry) -> None:
        log = self._estimator.odometry
        if not np.isfinite(odometry.odom_T_base).all():
            self._refuse("odometry_not_finite", "an odometry pose is not finite")
        elif len(log) and odometry.stamp_ns <= log.last_ns:
            if odometry.stamp_ns < log.last_ns:
                self._refuse("odometry_out_of_order", "an odometry stamp went back")
        else:
            log.add(odometry)
            if self._online is not None:
                self._online.add(odometry.stamp_ns, self.map_T_odom @ odometry.odom_T_base)
            elif len(log) >= 2 * _KEPT_ODOMETRY:
                self._forget_odometry()

    def revise(self, revision: Revision) -> None:
        """Take scan matching's correction of the latest odometry."""
        self._estimator.odometry.revise(revision)

    def observe(self, observation: Observation) -> Sightings | None:
        """Map one frame of detections, and report which landmarks were detected and missed."""
        if not np.isfinite(observation.odom_T_base).all():
            self._refuse("observation_not_finite", "an observation's pose is not finite")
            return None
        if observation.stamp_ns < self._observed_ns:
            self._refuse("observation_out_of_order", "an observation's stamp went back")
            return None
        self._observed_ns = observation.stamp_ns
        self._begin(observation.odom_T_base)
        sightings = None
        with self._surviving():
            sightings = self._estimator.observe(observation)
        return sightings if self._fixed_map is None else None

    def constrain(self, constraint: PoseConstraint) -> bool:
        """Close a loop, or fix a pose in the saved map. Its stamp may lag the other input.

        False if it is refused, or held back because the graph contradicts it.
        """
        earlier = constraint.earlier
        arrays = [constraint.odom_T_base, constraint.reference_T_base, constraint.information]
        if not all(
            np.isfinite(a).all() for a in arrays + ([earlier.odom_T_base] if earlier else [])
        ):
            self._refuse("constraint_not_finite", "a pose constraint is not finite")
            return False
        self._begin(constraint.odom_T_base)
        with self._surviving():
            return self._estimator.constrain(constraint)
        return False

    def relocate(self, localisation: Localisation, lost_ns: int | None = None) -> None:
        """Go on from a new localisation, with no odometry factor to the poses before it.

        The trajectory so far is frozen. Landmarks first seen since `lost_ns` are removed.
        """
        estimator, known = self._estimator, localisation
        if not all(
            np.isfinite(a).all() for a in (known.map_T_base, known.odom_T_base, known.covariance)
        ):
            self._refuse("localisation_not_finite", "a localisation is not finite")
            return
        self._begin(known.odom_T_base)
        with self._surviving():
            estimator.catch_up(known.stamp_ns, known.odom_T_base)
            if lost_ns is not None:
                estimator.forget_since(lost_ns)
        assert estimator.at is not None
        estimator.restart(
            *start_prior(known, estimator.at.odom_T_base, self._estimator.odometry.settings)
        )

    def learnt(self) -> dict[str, float | bool]:
        """The values learnt so far for settings that are not set, by dotted name."""
        estimator = self._estimator
        learnt: dict[str, float | bool] = dict(estimator.learner.learnt)
        if estimator.odometry.matched:
            learnt = {key: value for key, value in learnt.items() if "odometry." not in key}
        calibration = estimator.mixture.window.calibration
        if calibration.any():
            learnt["odometry.calibration_error"] = round(
                min(float(np.abs(calibration).max()), 0.5), 4
            )
        if estimator.at is not None:
            learnt["odometry.planar"] = estimator.odometry.planar
        return only_unset(self._settings, learnt)

    def retire(self, verdicts: Verdicts) -> None:
        """Note the beliefs, and remove retired landmarks. Their factors stay in the graph."""
        mixture, loose = self._estimator.mixture, self._loose()
        ids, beliefs = verdicts.landmark_ids.tolist(), verdicts.beliefs.tolist()
        for landmark_id, belief in zip(ids, beliefs, strict=True):
            if landmark := mixture.confirmed.get(landmark_id) or loose.get(landmark_id):
                landmark.belief = belief
        if self._fixed_map is None and verdicts.retired.any():
            for landmark_id in verdicts.landmark_ids[verdicts.retired].tolist():
                if landmark := mixture.confirmed.pop(landmark_id, loose.get(landmark_id)):
                    landmark.forget()
            mixture.window.drop_gone()

    @property
    def next_id(self) -> int:
        return self._estimator.mixture.next_id

    def beliefs(self) -> dict[int, float]:
        """The last verdict on each landmark, by id; NaN before the first."""
        known = self._estimator.mixture.confirmed | self._loose()
        return {each.id: each.belief for each in known.values()}

    def finish(self) -> None:
        """Use all that has come in, and solve to convergence."""
        log = self._estimator.odometry
        if last := (log.row(len(log) - 1) if len(log) else self._estimator.at):
            self._begin(last.odom_T_base)
            with self._surviving():
                self._estimator.catch_up(last.stamp_ns, last.odom_T_base)
                self._estimator.back_end.solve_batch()

    @property
    def map_T_odom(self) -> Array:
        return self._estimator.back_end.map_T_odom

    def corrections(self) -> Corrections | None:
        """The smoothed map_T_odom at each keyframe; None before any input."""
        if self._estimator.at is not None:
            return self._estimator.read().corrections()
        if not len(self._estimator.odometry):
            return None
        first_ns = self._estimator.odometry.row(0).stamp_ns
        return Corrections(np.array([first_ns], np.int64), self.map_T_odom[None].copy())

    def correction_changes(self) -> Corrections | None:
        """The newest correction and any changed since the last call; None if all must be sent."""
        return None if self._estimator.at is None else self._estimator.read().changes()

    def landmarks(self) -> Landmarks:
        if self._fixed_map is not None:
            return saved.saved_landmarks(self._fixed_map)
        estimator = self._estimator
        return saved.summarise(self._present(), estimator.mixture.confusion, estimator.objects)

    def trajectory(self) -> tuple[Array, Array]:
        """Stamps and the smoothed map_T_base, one for each odometry message.

        Where a bounded run has forgotten the messages, there is one pose for each keyframe.
        """
        stamps_ns, odom_T_base = self._estimator.odometry.poses()
        corrections = self.corrections()
        if corrections is None or not len(stamps_ns):
            return stamps_ns, odom_T_base
        map_T_base = smoothed(corrections, stamps_ns, odom_T_base)
        if self._online is not None:
            return stamps_ns, map_T_base
        keyframes_ns, poses = self._estimator.history.poses()
        older = keyframes_ns < stamps_ns[0]
        return np.r_[keyframes_ns[older], stamps_ns], np.r_[poses[older], map_T_base]

    def online_trajectory(self) -> tuple[Array, Array]:
        """The same poses, as they were known when each odometry message came."""
        if self._online is None:
            raise RuntimeError("a bounded ObjectSlam keeps no online trajectory")
        return self._online.poses()

    def state(self) -> State:
        estimator = self._estimator
        state = self._fixed_map
        if state is None:
            state = saved.to_state(self._present(), estimator.mixture.confusion, estimator.objects)
            state |= estimator.learner.state()
            state["calibration"] = estimator.mixture.window.calibration.copy()
            poses = np.zeros((0, 4, 4)) if estimator.at is None else estimator.read().poses()[1]
            range_m = estimator.learner.settings.detector.max_range_m
            state["route"] = route.extended(self._saved_route_map, poses, range_m)
            state["next_id"] = np.array(estimator.mixture.next_id, np.int64)
        last = estimator.at or self._known_start
        odom_T_base = np.eye(4) if last is None else last.odom_T_base
        return state | {"map_T_odom": self.map_T_odom.copy(), "odom_T_base": odom_T_base.copy()}

    def load(self, state: State, localisation: Localisation) -> None:
        """Go on in a saved map, given where the robot is in it. Call it before any input."""
        self._take(state, localisation)

    def resume(self, state: State) -> None:
        """Go on after a restart, in the same `odom` as when the state was saved."""
        saved.saved_landmarks(state)
        odom_T_base = state["odom_T_base"]
        self._take(
            state, Localisation(0, state["map_T_odom"] @ odom_T_base, odom_T_base, np.zeros((6, 6)))
        )
        # Ids given out between the last save and the restart may live on in other nodes.
        self._estimator.mixture.next_id += 1000

    def _take(self, state: State, start: Localisation) -> None:
        if self._estimator.at is not None:
            raise RuntimeError("a map must be loaded before the first observation")
        mixture = self._estimator.mixture
        self._saved_route_map = saved.saved_landmarks(state).route_map
        self._estimator.learner.load(state)
        if mixture.window.covariance[3:6].any():
            mixture.window.calibration = state.get("calibration", np.zeros(3)).astype(float)
        self._estimator.adopt()
        landmarks = saved.from_state(state, mixture.confusion, mixture.least_floor_m2)
        mixture.confirmed = {each.id: each for each in landmarks if not each.is_loose}
        self._estimator.objects.loose.all = [each for each in landmarks if each.is_loose]
        mixture.next_id, self._known_start = int(state["next_id"]), start
        self._estimator.start_graph(
            *start_prior(start, start.odom_T_base, self._estimator.odometry.settings)
        )
        if not self._settings.relocalization.extend_map:
            self._fixed_map = dict(state)

    def _begin(self, odom_T_base: Array) -> None:
        """In a saved map, set the prior of the first pose: the odometry's first, or this one."""
        estimator = self._estimator
        if estimator.at is None and self._known_start is not None:
            first = (
                estimator.odometry.row(0).odom_T_base if len(estimator.odometry) else odom_T_base
            )
            estimator.start_graph(
                *start_prior(self._known_start, first, self._estimator.odometry.settings)
            )

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (*SOLVER_ERRORS, ArithmeticError) as error:
            self._estimator.recover(error)

    def _present(self) -> list[Landmark]:
        mixture = self._estimator.mixture
        if self._estimator.at is not None:
            self._estimator.read()
        self._estimator.objects.loose.widen_votes()
        placed = (each for each in mixture.confirmed.values() if each.node >= 0 or each.frozen)
        return [each for each in (*placed, *self._loose().values()) if mixture.is_trusted(each)]

    def _loose(self) -> dict[int, Landmark]:
        return {
            each.id: each for each in self._estimator.objects.loose.all if each.id and not each.gone
        }

    def _forget_odometry(self) -> None:
        """Drop the oldest odometry, after making any keyframes that it is still needed for."""
        estimator = self._estimator
        last = estimator.odometry.row(_KEPT_ODOMETRY)
        if estimator.at is None or estimator.at.stamp_ns < last.stamp_ns:
            self._begin(last.odom_T_base)
            with self._surviving():
                estimator.catch_up(last.stamp_ns, last.odom_T_base)
        estimator.odometry.forget(_KEPT_ODOMETRY)

    def _refuse(self, reason: str, cause: str) -> None:
        self._problems.drop(reason, f"Landmarks: {cause}.")
