"""Scan matching: each frame is registered to the recent map, with the odometry as a prior."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import Box2D, Frame, SensorModel, TrackedObject
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.hash_kernels import voxel_numbers
from semantic_mapping.core.problems import Problems
from semantic_mapping.odometry.correction import Correction, steady_errors
from semantic_mapping.odometry.icp import align, lengths, motion_between, orthonormal
from semantic_mapping.odometry.inertial import TiltBound, integrated
from semantic_mapping.odometry.levelling import Leveller, levelled, towards_gravity
from semantic_mapping.odometry.movers import movable_pixels, without_movers
from semantic_mapping.odometry.plane_map import PlaneMap
from semantic_mapping.odometry.samples import Samples, sample_frame, sample_points
from semantic_mapping.odometry.scan_to_map import FEWEST_SAMPLES, Scan, ScanToMap
from semantic_mapping.odometry.slip import SlipLog
from semantic_mapping.settings import Settings

_LEVELLING_S = 2.0
_SEARCH_S = 10.0
# With odometry, a sensor is matched only after this time (s) or change of view (rad). Matching is
# rare while it merely tests the odometry, and frequent while it corrects it.
_TESTING, _CORRECTING = (0.18, 0.25), (0.05, 0.06)
_UNKNOWN_DRIFT = np.array([2.0, 1.0]) ** 2  # m and rad, across a gap that no match bridged
# The correlation length of the bias in position and in heading, in complete changes of view.
_STEADY_VIEWS = np.array([3.0, 15.0])
_LOST = (
    "Scan matching has lost track: {}. Frames are left out until the sensor sees a mapped place "
    "again. Move more slowly, keep some structure in view, or give odometry."
)
_BLIND = "too little in view has depth and stands still"
_TILTED = (
    "The odometry's frame is tilted by {:.0f} degrees against gravity, to judge by the floor and "
    "the walls, so the grids will show the floor as an obstacle. Set frames.up to {}."
)
_BEGUN_ANEW = (
    "Scan matching did not find its place again, and goes on from the last known pose. What is "
    "mapped from here on is offset from the rest, until a loop closes."
)


@dataclass
class ScanInput:
    frame: Frame  # untracked; its odom_T_sensor is ignored
    base_T_sensor: Array
    steady_T_base: Array | None = None  # None if the robot has no odometry
    boxes: list[Box2D] | None = None
    movers: list[TrackedObject] = field(default_factory=list)  # in `odom`
    up_base: Array | None = None  # from an IMU
    rates: tuple[Array, Array] | None = None  # a gyroscope's latest stamps, and its Nx3 rates


@dataclass
class Match:
    stamp_ns: int
    odom_T_base: Array | None  # None while tracking without odometry is lost
    drift: Array | None
    """Variances of position and heading, summed since the start; None before the first match."""


class ScanMatcher:
    """Gives one match for each scan, in order. Without odometry, the first 2 s come together."""

    def __init__(self, settings: Settings, problems: Problems) -> None:
        self._settings, self._problems = settings, problems
        self._catalog = ClassCatalog(settings.classes)
        s = settings.sensor
        self._sensor = SensorModel("", s.min_range_m, s.max_range_m, s.noise_m, s.noise_per_m2)
        self.local = ScanToMap(settings, np.eye(4))
        self.slips = SlipLog(problems)
        self._odom_T_base: Array | None = None
        self._steady_T_base: Array | None = None
        self._correction = Correction(np.eye(4))
        self._leveller: Leveller | None = None
        self._tilt = TiltBound()
        self._held: list[Match] = []
        self._stamp_ns: int | None = None  # of the last scan that was matched
        self._seen_ns = 0  # of the last scan, in which the movers were tracked
        self._checks: dict[str, tuple[int, Array, float]] = {}  # stamp, steady_T_base and range
        self._drift: Array | None = None
        self._tracked_s = self._searched_s = self._levelled_s = 0.0

    def warm_up(self) -> None:
        samples = sample_points(np.random.default_rng(0).random((400, 3)) * (1, 1, 0), 0.1, 0.01)
        planes = PlaneMap()
        planes.add(samples, np.eye(4))
        align(planes, samples, np.eye(4), 1e-4 * np.eye(6))
        voxel_numbers(samples.points, 0.1)  # for the submaps

    def resume(self, odom_T_base: Array, steady_T_base: Array | None) -> None:
        """Go on from that pose, which is level, with an empty map."""
        self.local, self._tracked_s = ScanToMap(self._settings, odom_T_base), 0.0
        self._odom_T_base, self._steady_T_base = odom_T_base, steady_T_base
        self._checks.clear()
        if steady_T_base is not None:
            is_same = np.array_equal(odom_T_base, steady_T_base)
            self._correction = Correction(
                np.eye(4) if is_same else odom_T_base @ invert(steady_T_base)
            )

    def update(self, scan: ScanInput) -> list[Match]:
        frame, sensor = scan.frame, scan.frame.sensor or self._sensor
        tracked_s, self._seen_ns = max(frame.stamp_ns - self._seen_ns, 0) / 1e9, frame.stamp_ns
        if scan.steady_T_base is not None and not self._is_due(sensor.name, scan):
            odom_T_base = self._correction.odom_T_steady @ scan.steady_T_base
            return [Match(frame.stamp_ns, odom_T_base, self._drift)]
        excluded = movable_pixels(frame, scan.boxes, self._catalog)
        samples = sample_frame(frame, scan.base_T_sensor, sensor, excluded)
        elapsed_s = 0.0 if self._stamp_ns is None else max(frame.stamp_ns - self._stamp_ns, 0) / 1e9
        before_ns = frame.stamp_ns if self._stamp_ns is None else self._stamp_ns
        self._stamp_ns = frame.stamp_ns
        if self._odom_T_base is None:
            if scan.steady_T_base is None and len(samples) < FEWEST_SAMPLES:
                self._problems.warn("tracking_lost", _LOST.format(_BLIND))
                return [Match(frame.stamp_ns, None, None)]
            self._start(scan)
        assert self._odom_T_base is not None

        step = None
        if scan.steady_T_base is not None:
            if self._steady_T_base is None:
                self.resume(self._odom_T_base, scan.steady_T_base)
            assert self._steady_T_base is not None
            step = invert(self._steady_T_base) @ scan.steady_T_base
            self._checks[sensor.name] = frame.stamp_ns, scan.steady_T_base, samples.range_m
        self._steady_T_base = scan.steady_T_base
        odom_T_map = self._odom_T_base @ invert(self.local.map_T_base)
        gyro = None if scan.rates is None else integrated(*scan.rates, before_ns, frame.stamp_ns)
        guess = odom_T_map @ self.local.predict(step, elapsed_s, samples.range_m, gyro)
        samples = without_movers(samples, guess, scan.movers, tracked_s if elapsed_s else 0.0)
        pose = None
        if self.local.register(Scan(frame, scan.base_T_sensor, sensor, excluded, samples)):
            matched = orthonormal(odom_T_map @ self.local.map_T_base)
            self._odom_T_base = pose = self._refine(scan, matched, samples, sensor, elapsed_s)
            self._tracked_s, self._searched_s = self._tracked_s + elapsed_s, 0.0
        else:
            self._report_lost(samples, elapsed_s)
        self.slips.update(before_ns, frame.stamp_ns, self.local.slipped)
        return self._release(Match(frame.stamp_ns, pose, self._drift), elapsed_s)

    def finish(self) -> list[Match]:
        """The matches that are still held back."""
        held, leveller, self._held, self._leveller = self._held, self._leveller, [], None
        if leveller is None or self._odom_T_base is None:
            return held
        if self._steady_T_base is not None:
            if (up := leveller.other_up()) is not None:
                degrees, vector = math.degrees(math.acos(up[2])), (up.round(3) + 0.0).tolist()
                self._problems.warn("tilted_odometry", _TILTED.format(degrees, vector))
            return held
        level_T_odom = leveller.level_T_world()
        self._odom_T_base = level_T_odom @ self._odom_T_base
        return [
            match
            if match.odom_T_base is None
            else replace(match, odom_T_base=level_T_odom @ match.odom_T_base)
            for match in held
        ]

    def _is_due(self, name: str, scan: ScanInput) -> bool:
        """The odometry bridges the short steps between matches."""
        if scan.steady_T_base is None or self._steady_T_base is None or name not in self._checks:
            return True
        most_s, most_rad = _CORRECTING if self._correction.is_following else _TESTING
        stamp_ns, steady_T_base, range_m = self._checks[name]
        turn_rad, distance_m = lengths(motion_between(steady_T_base, scan.steady_T_base))
        is_recent = 0 <= (scan.frame.stamp_ns - stamp_ns) / 1e9 < most_s
        return not (is_recent and turn_rad + distance_m / range_m < most_rad)

    def _start(self, scan: ScanInput) -> None:
        self.resume(
            np.eye(4) if scan.steady_T_base is None else scan.steady_T_base, scan.steady_T_base
        )
        self._leveller = Leveller()

    def _refine(
        self,
        scan: ScanInput,
        matched: Array,
        samples: Samples,
        sensor: SensorModel,
        elapsed_s: float,
    ) -> Array:
        assert self._odom_T_base is not None
        step, pose = motion_between(self._odom_T_base, matched), matched
        allowed = steady_errors(step, samples.range_m, sensor.noise_per_m2)
        if scan.steady_T_base is not None:
            if scan.up_base is not None and not samples.is_2d:
                held = self._tilt.held(matched, scan.up_base, elapsed_s)
                matched = held if self._correction.is_following else matched
            pose = self._correction.update(
                scan.steady_T_base, matched, allowed, elapsed_s, samples.range_m
            )
        elif scan.up_base is not None and self._leveller is None:
            pose = towards_gravity(pose, scan.up_base, elapsed_s)
        if self._leveller is not None:
            is_imu = scan.up_base is not None and scan.steady_T_base is None
            up_base = scan.up_base if is_imu and scan.up_base is not None else _rough_up(scan)
            self._leveller.add(pose, lambda: self.local.normals(samples), up_base, is_imu)
        if self._drift is not None or self.local.found is not None:
            added = self.local.step_drift
            if scan.steady_T_base is None or self._correction.is_following:
                turn_rad, distance_m = lengths(step)
                views = turn_rad + distance_m / samples.range_m + 1e-9
                added = added + allowed[::-1] ** 2 / views * _STEADY_VIEWS
            self._drift = added if self._drift is None else self._drift + added
        return pose

    def _report_lost(self, samples: Samples, elapsed_s: float) -> None:
        """Warn, and start a new map if the search has gone on too long for the old map's age."""
        is_blind = len(samples) < FEWEST_SAMPLES
        cause = _BLIND if is_blind else "nothing fits the map"
        self._problems.warn("tracking_lost", _LOST.format(cause))
        self._searched_s += 0.0 if is_blind else min(elapsed_s, 1.0)  # skip data gaps
        if not is_blind and self._searched_s >= min(_SEARCH_S, 3 * self._tracked_s):
            assert self._odom_T_base is not None
            if self._drift is not None:
                self._problems.warn("tracking_restarted", _BEGUN_ANEW)
                self._drift = self._drift + _UNKNOWN_DRIFT
            self.resume(levelled(self._odom_T_base, samples), None)

    def _release(self, match: Match, elapsed_s: float) -> list[Match]:
        """Hold the first matches until the map is levelled. With odometry none is held."""
        if self._leveller is None or (match.odom_T_base is None and not self._held):
            return [match]
        self._held.append(match)
        self._levelled_s += elapsed_s
        if self._leveller.has_imu or self._levelled_s + elapsed_s > _LEVELLING_S:
            return self.finish()
        return [] if self._steady_T_base is None else [self._held.pop()]


def _rough_up(scan: ScanInput) -> Array:
    """The base's z axis, or the top of the image where the base is a camera's optical frame."""
    is_optical = scan.frame.camera is not None and scan.base_T_sensor[2, 2] > 0.999
    return -scan.base_T_sensor[:3, 1] if is_optical else np.array([0, 0, 1.0])
