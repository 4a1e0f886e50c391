"""One range sensor's check, in order: take views, register them, fit, and judge."""

import math
from dataclasses import replace

import numpy as np

from semantic_mapping.calibration import mounts, verdicts
from semantic_mapping.calibration.estimate import Estimate, estimate
from semantic_mapping.calibration.findings import Finding, Verdict
from semantic_mapping.calibration.floor import floor_line
from semantic_mapping.calibration.hand_eye import OFFSET, HandEye
from semantic_mapping.calibration.own_motion import SAMPLES, OwnMotion
from semantic_mapping.calibration.path import Path
from semantic_mapping.calibration.spacing import Spacing
from semantic_mapping.calibration.sweep import Sweep, SweepTest, Timing
from semantic_mapping.calibration.verdicts import Stated
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import Array, invert, make_pose
from semantic_mapping.ingest.decoding.frames import Decoded
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.odometry.plane_kernels import NORMAL
from semantic_mapping.odometry.samples import Samples, sample_frame

CHECKS = (12, 18, 27, 40, 60, 90, 135)
"""The estimates are made after so many steps, and at the end of a recording."""

_STRAIGHT_STEPS = 18  # after these, only new turns teach more
_EXPLAINED_SHARE = 0.6  # of the steps, for a fit to count
_MISFIT_SHARE, _MISFIT_STEPS = 0.15, 27
_TIMED_S = 0.07  # the offset must be known this well before the sweep is tested
_DENSE_S = 0.12  # and poses must come this often
_LEVEL_RAD = math.radians(3)
_UPRIGHT_COSINE = math.cos(math.radians(10))


class SensorCheck:
    def __init__(self, stated: Stated, poses: Poses, path: Path) -> None:
        self.stated, self.is_done = stated, False
        self.estimate: Estimate | None = None
        self._poses, self._path = poses, path
        self._position_m = stated.base_T_sensor[:3, 3]
        self._base_T_rays = make_pose(self._position_m)
        self._spacing, self._motion = Spacing(), OwnMotion()
        self._is_2d = False
        self._views: list[Array] = []  # for the floor: points, and in 3D their normals
        self._sweeps: list[Sweep] = []
        self._timing: tuple[bool, Timing | None] = False, None
        self._frame: Frame | None = None

    def see(self, decoded: Decoded, steady_T_base: Array) -> bool:
        """Whether an estimate is due."""
        frame, steps = decoded.frame, self._motion.steps
        only_turns, count = len(steps) >= _STRAIGHT_STEPS, len(steps)
        if not self._spacing.is_due(frame.stamp_ns, steady_T_base @ self._base_T_rays, only_turns):
            return False
        # The middle of a sweep is the same instant whichever way the sweep runs.
        middle_ns = frame.stamp_ns + round(decoded.sweep.middle_s * 1e9 if decoded.sweep else 0)
        stamp_T_rays = self._poses.motion(frame.stamp_ns, middle_ns) @ self._base_T_rays
        assert frame.sensor is not None
        samples = sample_frame(
            frame, invert(stamp_T_rays) @ self.stated.base_T_sensor, frame.sensor
        )
        expected = self._spacing.take(middle_ns, steady_T_base @ stamp_T_rays, samples.range_m / 2)
        self._path.keep(self._poses.history, middle_ns)
        self._motion.add(self._path.time_s(middle_ns), samples, expected)
        if len(steps) > count:
            self._keep(decoded, samples)
        return self._spacing.is_spent or (len(steps) > count and len(steps) in CHECKS)

    def check(self, period_s: float, is_odometry_doubted: bool) -> list[Finding]:
        stated, steps = self.stated, self._motion.steps
        self.is_done = self._spacing.is_spent or len(steps) >= CHECKS[-1]
        if len(steps) < CHECKS[0]:
            return self.unknown("needs more driving, past surfaces that it can register")
        if self._is_2d and abs(stated.base_T_sensor[2, 2]) < _UPRIGHT_COSINE:
            self.is_done = True
            return self.unknown("a tilted scanner cannot see its own motion")
        if self._is_2d and (dip := self._dip()):
            return [dip]  # the false wall spoils every other estimate
        problem = HandEye(steps, self._path, self._position_m, self._is_2d)
        views = self._views if not self._is_2d and self._drives_on_plane() else []
        found = estimate(problem, views, self._position_m[2])
        if found.fit.inlier_share < _EXPLAINED_SHARE:
            self.estimate = None
            if found.fit.inlier_share < _MISFIT_SHARE and len(steps) >= _MISFIT_STEPS:
                return [verdicts.misfit(stated)]
            return self.unknown("its motion is too far from the odometry's")
        self.estimate = found
        if found.fit.is_mirrored and not found.shows_turns:
            found.is_ambiguous = True
        shape = [
            verdicts.handedness(stated, found, is_odometry_doubted),
            mounts.mount(stated, found),
            verdicts.scale(stated, found),
        ]
        if not self._sweeps:
            return [*shape, verdicts.clock(stated, found, 0.0)]
        if found.is_near_stated and not self._timing[0]:
            self._timing = self._test_sweep(found, period_s)
        timing, middle_s = self._timing[1], self._sweeps[-1].measured.middle_s
        shift_s = middle_s - abs(timing.duration_s) / 2 if timing else 0.0
        timed = [verdicts.sweep(stated, *self._timing), verdicts.clock(stated, found, shift_s)]
        if found.is_near_stated and any(x.verdict is Verdict.WRONG for x in timed):
            # Sweeps that were deskewed wrongly are bent, which looks like small errors of these.
            shape = [x.doubted() if x.verdict is Verdict.WRONG else x for x in shape]
        return shape + timed

    def unknown(self, why: str) -> list[Finding]:
        quantities = verdicts.HANDEDNESS, verdicts.MOUNT, verdicts.UNITS, verdicts.CLOCK
        return [self.stated.finding(quantity, Verdict.UNKNOWN, why) for quantity in quantities]

    def _keep(self, decoded: Decoded, samples: Samples) -> None:
        planes, count = self._motion.planes, len(self._motion.steps)
        assert planes is not None and self._motion.last_s is not None
        if count == 1:
            self._is_2d = samples.is_2d
        if self._is_2d:
            self._views.append(samples.points.copy())
        elif count % 2:
            self._views.append(planes.pair(samples.at_most(SAMPLES), np.eye(4))[0][:, : NORMAL + 3])
        if (sweep := decoded.sweep) and (sweep.span or sweep.duration_s):
            points = sweep.points @ self.stated.base_T_sensor[:3, :3].T
            self._sweeps.append(Sweep(self._motion.last_s, replace(sweep, points=points)))
            self._frame = decoded.frame

    def _drives_on_plane(self) -> bool:
        """By its odometry. What is carried or flown has no floor to go by."""
        times_s = np.array([(step.from_s, step.to_s) for step in self._motion.steps]).T
        shifts_m = self._path.motions(*times_s)[1]
        is_level = self._path.tilts_rad(times_s[0]).max() < _LEVEL_RAD
        return bool(is_level and np.abs(shifts_m[:, 2]).sum() < 0.03 * np.abs(shifts_m).sum())

    def _dip(self) -> Finding | None:
        sums = np.cumsum([step.motion for step in self._motion.steps], axis=0)
        nearest_m = floor_line(self._views, sums[:, 2], sums[:, 3:5])
        return None if nearest_m is None else mounts.dip(self.stated, nearest_m)

    def _test_sweep(self, found: Estimate, period_s: float) -> tuple[bool, Timing | None]:
        fit, frame = found.fit, self._frame
        is_sparse = self._path.gap_s(np.array([x.middle_s for x in self._sweeps])) > _DENSE_S
        if is_sparse or fit.sigmas[OFFSET] > _TIMED_S or abs(math.log(fit.turn_scale)) > 0.2:
            return False, None  # the odometry cannot deskew it yet

        def sample(points: Array) -> Samples:
            assert frame is not None and frame.sensor is not None
            return sample_frame(replace(frame, points_sensor=points), np.eye(4), frame.sensor)

        sweeps = [replace(x, middle_s=x.middle_s + fit.offset_s) for x in self._sweeps]
        return SweepTest(sweeps, self._path, self._position_m, sample).run(period_s)
