"""From the `raw` frame to the `steady` one, which does not jump when the odometry restarts."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, angle_of, invert, planar_pose, yaw_of
from semantic_mapping.core.transforms import pose_of, sample_from_pose
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.topics import Role

_WINDOW_NS = 5 * 10**8  # speed is measured over this long, so that jittery stamps do not matter
_TOP_SPEED_MPS = 100.0  # assumed until a speed has been measured
_ACCELERATION_MPS2 = 10.0
_TURN_RATE_RADPS = 10.0


@dataclass
class Reading:
    """One pose of the base, in `raw` or in `steady`, with its message's covariances."""

    stamp_ns: int
    pose: Array
    covariance: Array | None = None
    twist_covariance: Array | None = None


def _distance_m(a: Array, b: Array) -> float:
    return math.hypot(a[0, 3] - b[0, 3], a[1, 3] - b[1, 3], a[2, 3] - b[2, 3])


def _is_origin(pose: Array) -> bool:
    return math.hypot(*pose[:3, 3]) < 0.02 and angle_of(pose) < 0.01


class ResetFilter:
    """Holds back an implausible pose, until the next shows an outlier, real motion or a reset."""

    def __init__(self, jump_m: float, problems: InputProblems) -> None:
        self.steady_T_raw = np.eye(4)  # replaced, never changed in place
        self._jump_m, self._problems = jump_m, problems
        self._recent: deque[Reading] = deque(maxlen=2000)  # in the steady frame
        self._held: Reading | None = None
        self._rejoin = self._is_adopted = False
        self._level_T_raw = np.eye(4)

    def level(self, level_T_raw: Array) -> None:
        """Begin from a steady frame whose z axis is up, though the odometry's is not."""
        self._level_T_raw = level_T_raw
        if not self._is_adopted and level_T_raw[2, 2] < 1:
            self.steady_T_raw = level_T_raw

    def adopt(self, steady_T_raw: Array) -> None:
        self._is_adopted = True
        self.steady_T_raw, self._held = steady_T_raw, None
        self._recent.clear()

    def rejoin(self) -> None:
        """The pose source changes: make the next pose continue from the last, whatever it is."""
        self._held, self._rejoin = None, bool(self._recent)

    def update(self, role: Role, raw: Reading) -> list[Reading]:
        """Take a raw pose, and return the poses that can now be released, in the steady frame."""
        released = []
        if self._rejoin:
            self._rejoin = False
            self._anchor(raw)
        if self._held is not None:
            held, self._held = self._held, None
            released = self._classify_jump(role, held, raw)
        steady = self._steady(raw)
        if self._jump_m and self._recent and self._is_jump(steady, _is_origin(raw.pose)):
            self._held = raw
            return released
        return [*released, self._accept(steady)]

    def _classify_jump(self, role: Role, held: Reading, following: Reading) -> list[Reading]:
        last, suspect, after = self._recent[-1], self._steady(held), self._steady(following)
        jump_m = _distance_m(last.pose, suspect.pose)
        onward_m = _distance_m(suspect.pose, after.pose)
        across_m = _distance_m(last.pose, after.pose)
        turn, onward_turn = (angle_of(invert(x.pose) @ suspect.pose) for x in (last, after))
        if across_m < onward_m / 2 + 1e-3 and onward_m + onward_turn > (jump_m + turn) / 2:
            self._problems.refuse(
                role, "stray_pose", f"One pose lay {jump_m:.1f} m off the path, and is ignored."
            )
            return []
        steps = (suspect.stamp_ns - last.stamp_ns) / (after.stamp_ns - suspect.stamp_ns)
        real_motion = onward_m * min(steps, 2) > jump_m / 2 and across_m > 1.2 * jump_m
        if not real_motion or jump_m < 0.2:
            self._anchor(held)
            self._problems.warn(
                "odometry_reset",
                f"The odometry jumped by {jump_m:.1f} m and {math.degrees(turn):.0f} degrees. It "
                "is taken for a reset, and the map goes on from the last pose. If the robot really "
                "moved so, raise ingest.reset_jump_m or set it to 0.",
            )
        return [self._accept(self._steady(held))]

    def _is_jump(self, new: Reading, at_origin: bool) -> bool:
        first, last = self._recent[0], self._recent[-1]
        step_s, span_s = (
            (new.stamp_ns - last.stamp_ns) / 1e9,
            (last.stamp_ns - first.stamp_ns) / 1e9,
        )
        step_m = _distance_m(last.pose, new.pose)
        period_s = span_s / (len(self._recent) - 1) if span_s else step_s
        if at_origin and span_s:
            # A restarted odometry reports exactly the origin, which a real path hardly ever hits.
            turn = angle_of(invert(last.pose) @ new.pose)
            usual_turn = angle_of(invert(self._recent[-2].pose) @ last.pose)
            is_far = step_m > 0.2 * self._jump_m + 3 * self._speed_mps() * period_s
            return is_far or turn > 0.3 + period_s + 2 * usual_turn
        speed_mps = self._speed_mps() if span_s * 1e9 >= _WINDOW_NS else _TOP_SPEED_MPS
        reach_m = 1.5 * speed_mps * max(step_s, 0.5) + _ACCELERATION_MPS2 * step_s**2 / 2
        cosine = (float(np.vdot(last.pose[:3, :3], new.pose[:3, :3])) - 1) / 2
        turn_limit = min(math.pi, 0.8 + _TURN_RATE_RADPS * max(step_s, period_s))
        return step_m > self._jump_m + reach_m or cosine < math.cos(turn_limit) - 1e-9

    def _speed_mps(self) -> float:
        """The mean over the window, or that of the last step if the robot has just set off."""
        first, before, last = self._recent[0], self._recent[-2], self._recent[-1]
        span_s = (last.stamp_ns - first.stamp_ns) / 1e9
        step_m = _distance_m(before.pose, last.pose)
        whole_m = _distance_m(first.pose, last.pose)
        return max(whole_m, step_m * min(len(self._recent) - 1, 5)) / span_s

    def _anchor(self, raw: Reading) -> None:
        """Choose steady_T_raw so that `raw` lies at the constant-velocity prediction."""
        last = self._recent[-1]
        expected = last.pose
        if len(self._recent) > 1:
            before = self._recent[-2]
            steps = (raw.stamp_ns - last.stamp_ns) / (last.stamp_ns - before.stamp_ns)
            if 0.5 <= steps < 3.5:
                step = invert(before.pose) @ last.pose
                expected = expected @ np.linalg.matrix_power(step, round(steps))
        steady_T_raw = expected @ invert(raw.pose)
        if not _is_origin(raw.pose):
            # The new frame has the same up direction, so correct only yaw: a tilt would tilt the
            # map.
            level = self._level_T_raw
            steady_T_raw = planar_pose(0, 0, yaw_of(steady_T_raw @ level.T)) @ level
            steady_T_raw[:3, 3] = expected[:3, 3] - (steady_T_raw @ raw.pose)[:3, 3]
        # Re-orthonormalise, since each reset would otherwise triple the rounding error.
        self.steady_T_raw = pose_of(sample_from_pose(steady_T_raw))

    def _steady(self, raw: Reading) -> Reading:
        pose = self.steady_T_raw @ raw.pose
        return Reading(raw.stamp_ns, pose, raw.covariance, raw.twist_covariance)

    def _accept(self, steady: Reading) -> Reading:
        recent = self._recent
        recent.append(steady)
        while len(recent) > 2 and recent[1].stamp_ns <= steady.stamp_ns - _WINDOW_NS:
            recent.popleft()
        return steady
