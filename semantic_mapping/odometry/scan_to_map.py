"""Tracking the base in a local map of its own: predict, register, check, and add to the map."""

import math
from dataclasses import dataclass, field

import numpy as np

from semantic_mapping.core.datatypes import Frame, SensorModel
from semantic_mapping.core.geometry import Array
from semantic_mapping.odometry import recovery, slip
from semantic_mapping.odometry.features import FeatureTracks
from semantic_mapping.odometry.icp import Alignment, align, lengths, motion_between
from semantic_mapping.odometry.inertial import Gyroscope
from semantic_mapping.odometry.movers import EarlierScans
from semantic_mapping.odometry.moving_scenes import Standstill, first_step
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.pose_filter import GATED, PoseFilter
from semantic_mapping.odometry.samples import Mask, Samples
from semantic_mapping.settings import Settings

FEWEST_SAMPLES = 30
_MOST_SAMPLES = 2500  # in one registration; all samples are added to the map
_MEMORY_M = 40.0  # of travel: what is older has drifted, and is left to loop closures
_KEYFRAME_RAD, _KEYFRAME_S = 0.06, 1.0
# Thresholds on the inlier share, relative to the sensor's running mean of it.
_DOUBTFUL, _LOST, _CLEARLY_BETTER = 0.7, 0.5, 0.15
# The tolerance is tighter without odometry, where ICP's residual error also enters the velocity.
_CONVERGED, _CONVERGED_WITH_ODOMETRY = 2e-4, 5e-4
_GYRO_RAD = 0.03  # by which a match may differ from the gyroscope, beyond its noise
_GAP_S = 0.5
_TRIES = 6
_LEAST_STATIC = 0.7
_OTHER_SENSOR_S = 0.3  # a failed match is no loss if another sensor matched within this time


@dataclass
class Scan:
    frame: Frame
    base_T_sensor: Array
    sensor: SensorModel
    excluded: Mask | None
    samples: Samples


@dataclass
class _SensorState:
    tracks: FeatureTracks = field(default_factory=FeatureTracks)
    earlier: EarlierScans = field(default_factory=EarlierScans)
    usual_inliers: float = 0.0
    keyframe: Array | None = None  # map_T_base when it last added to the map
    keyframe_s: float = 0.0
    matched_s: float = -math.inf


class ScanToMap:
    def __init__(self, settings: Settings, map_T_base: Array) -> None:
        self.filter = PoseFilter(settings.odometry, map_T_base)
        self.map_T_base = map_T_base  # the last pose before any loss of tracking
        self.lost_s = 0.0
        self.step_drift = np.zeros(2)  # variances of position and heading that the scan added
        self.found: Alignment | None = None  # None if the scan could not be matched
        self.slipped: Array | None = None  # the motion by which the scan overruled the odometry
        self._planes = PlaneMap(_MEMORY_M)
        self._standstill, self._gyroscope = Standstill(), Gyroscope()
        self._gyro_rad: float | None = None  # the step's raw turn
        self._turn: tuple[float, float] | None = None  # and its estimate, once that is trusted
        self._sensors: dict[str, _SensorState] = {}
        self._rng = np.random.default_rng(settings.seed)
        self._time_s = self._elapsed_s = self._travel_m = 0.0
        self._period_s, self._has_odometry = math.inf, False

    def predict(
        self,
        odometry_step: Array | None,
        elapsed_s: float,
        range_m: float,
        gyro: Array | None = None,
    ) -> Array:
        """`gyro` is the gyroscope's rotation over the step, on the base's axes."""
        self.slipped, self._gyro_rad, self._turn = None, None, None
        if odometry_step is None and elapsed_s > max(_GAP_S, 3 * self._period_s):
            self.lost_s += elapsed_s
        if elapsed_s:
            self._period_s = max(elapsed_s, self._elapsed_s)
        self._time_s, self._elapsed_s = self._time_s + elapsed_s, elapsed_s
        self._has_odometry = odometry_step is not None
        if odometry_step is None:
            self.filter.coast(elapsed_s, range_m)
        else:
            self.filter.follow(odometry_step, elapsed_s)
            if gyro is not None and elapsed_s and self.filter.may_slip:
                self._gyro_rad = float(self.map_T_base[2, :3] @ gyro)
                self._turn = self._gyroscope.turn(self._gyro_rad, elapsed_s)
            if self._turn and (slid_rad := self.filter.measure_turn(*self._turn)):
                self.slipped = slid_rad * np.eye(6)[2]
        return self.filter.map_T_base

    def register(self, scan: Scan) -> bool:
        """Whether the scan got a pose. With odometry it always does, even without a match."""
        state = self._sensors.setdefault(scan.sensor.name, _SensorState())
        is_first = state.keyframe is None and len(scan.samples) >= FEWEST_SAMPLES
        state.tracks.follow(scan.frame, scan.base_T_sensor, self.filter.map_T_base)
        self.found = found = self._match(scan.samples.at_most(_MOST_SAMPLES), state)
        if found is not None:
            state.matched_s = self._time_s
            state.usual_inliers += (0.1 if state.usual_inliers else 1.0) * (
                found.inlier_share - state.usual_inliers
            )
        elif self._has_odometry or self._is_carried(state) or (is_first and not self.lost_s):
            state.usual_inliers *= 0.9 if len(scan.samples) >= FEWEST_SAMPLES else 1.0
        else:
            self.lost_s += max(self._elapsed_s, 1e-3)
            self.filter.stop(self.map_T_base)
            state.tracks = FeatureTracks()
            return False
        before, self.map_T_base, self.lost_s = self.map_T_base, self.filter.map_T_base, 0.0
        step = motion_between(before, self.map_T_base)
        if self._gyro_rad is not None and found is not None:
            self._gyroscope.learn(self._gyro_rad, step[2], self._elapsed_s)
        self._add_drift(step, scan.samples.range_m)
        state.tracks.renew(scan.frame, self.map_T_base, scan.sensor, scan.excluded)
        self._extend_map(scan.samples, state)
        return True

    def normals(self, samples: Samples) -> Array:
        """The normals of the map's planes at the latest scan's samples, on the base's axes."""
        return self._planes.normals(samples.at_most(_MOST_SAMPLES), self.map_T_base)

    def _match(self, samples: Samples, state: _SensorState) -> Alignment | None:
        if len(samples) < FEWEST_SAMPLES or not len(self._planes):
            return None
        guess, usual = self.filter.map_T_base, max(state.usual_inliers, 0.3)
        covariance, pairs, is_gated = self.filter.covariance, state.tracks.pairs, self._has_odometry
        converged = _CONVERGED_WITH_ODOMETRY if is_gated else _CONVERGED
        found = align(self._planes, samples, guess, covariance, pairs, is_gated, converged)
        if self._has_odometry:
            return self._test_for_slip(samples, found, usual)
        if not self.lost_s and not self.filter.has_velocity:
            found = first_step(self._planes, samples, found, covariance)
        if self.lost_s or found.inlier_share < _DOUBTFUL * usual:
            other = recovery.search(self._planes, samples, self._starts(state, samples, found))
            least = _DOUBTFUL * usual
            if not self.lost_s:
                least = max(least, found.inlier_share + _CLEARLY_BETTER * usual)
            if other.inlier_share > least and recovery.is_sure(self._planes, samples, other):
                found = other
                self.filter.jump(found.map_T_base, recovery.reach(samples) / 16)
            elif self.lost_s or found.inlier_share < _LOST * usual:
                return None
        still = self._standstill.overrule(self._planes, samples, found, self._time_s)
        found = still or found
        self.filter.correct(found, learn=False)
        if self.lost_s or still:
            self.filter.stop(found.map_T_base, is_at_rest=not self.lost_s)
        return found

    def _test_for_slip(self, samples: Samples, found: Alignment, usual: float) -> Alignment:
        """If the scan disputes the odometry, try the match without it."""
        guess, other = self.filter.map_T_base, None
        is_disputed = found.inlier_share < _DOUBTFUL * usual or found.conflicts.max() > GATED
        if self.filter.may_slip and is_disputed:
            starts = [guess, self.map_T_base, self.filter.coasted()]  # as if stuck, or stalled
            any_heading = found.inlier_share < _LOST * usual and not self._turn
            other = slip.rival(self._planes, samples, found, starts, any_heading)
        if other is not None and other.inlier_share < _LOST * usual:
            other = None  # the scene itself has changed
        if other is not None:
            change = motion_between(guess, other.map_T_base)
            if self._turn and abs(change[2]) > _GYRO_RAD + 4 * math.sqrt(self._turn[1]):
                other = None  # the gyroscope denies that turn, so it is the scene that moves
            else:
                self.slipped = change if self.slipped is None else self.slipped + change
                self.filter.jump(other.map_T_base, recovery.reach(samples) / 16)
        self.filter.correct(other or found, learn=other is None)
        return other or found

    def _starts(self, state: _SensorState, samples: Samples, found: Alignment) -> list[Array]:
        """Initial guesses for the wider search: many poses nearby."""
        if state.keyframe is None:
            return [self.filter.map_T_base]
        since_s = max(self.lost_s, self._elapsed_s)
        guesses = recovery.guesses(self.map_T_base, samples, since_s, _TRIES, self._rng)
        return [found.map_T_base, self.map_T_base, *guesses]

    def _is_carried(self, state: _SensorState) -> bool:
        others = (other for other in self._sensors.values() if other is not state)
        return any(self._time_s - other.matched_s < _OTHER_SENSOR_S for other in others)

    def _add_drift(self, step: Array, range_m: float) -> None:
        """Drift grows by one match's error each time that the view has been wholly replaced.

        So a step that replaces a share r of the view adds (Q^-1 + H / r)^-1, where Q is the
        prediction's covariance and H the match's information.
        """
        turn_rad, distance_m = lengths(step)
        renewed = min(1.0, distance_m / range_m + turn_rad) + 1e-6
        added: Array = np.diag(self.filter.step_variances + self.filter.step_bias / renewed)
        if self.found is not None:
            information = self.found.information / renewed
            added = np.linalg.solve(np.eye(6) + added @ information, added)
        self.step_drift = np.array([added.diagonal()[3:].max(), added[2, 2]])
        self._travel_m += distance_m

    def _extend_map(self, samples: Samples, state: _SensorState) -> None:
        if len(samples) < FEWEST_SAMPLES:
            return
        if state.keyframe is not None and self._time_s - state.keyframe_s < _KEYFRAME_S:
            turn_rad, distance_m = lengths(motion_between(state.keyframe, self.map_T_base))
            if turn_rad + distance_m / samples.range_m < _KEYFRAME_RAD:
                return
        state.keyframe, state.keyframe_s = self.map_T_base, self._time_s
        static = state.earlier.confirmed(samples, self.map_T_base, self._time_s)
        if not self._has_odometry and len(static) < _LEAST_STATIC * len(samples):
            static = samples  # the view has changed, and nothing else can hold the pose
        self._planes.add(static, self.map_T_base, self._travel_m)
