"""Friction from the wheels' speed and the IMU: slides measure it, and grip bounds it from below."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.friction.traction.manoeuvres import (
    CLOCK_S,
    SLIDE_S,
    Outcome,
    Verdict,
    judge_speed_change,
    judge_turn,
    speed_changes,
)
from semantic_mapping.friction.traction.signals import (
    GRAVITY_MPS2,
    STEP_NS,
    STEP_S,
    Motion,
    resample,
    steps,
)
from semantic_mapping.friction.traction.slope import SlopeFilter

_GAP_S = 0.6  # nothing is compared across a longer silence of either sensor
_BLOCK = steps(1.0)
_AHEAD = steps(CLOCK_S + SLIDE_S / 2)  # a manoeuvre is judged this long after its end
_SAME_CLOCK = steps(0.3)
_KEPT = steps(10.0)
_MOST_WAITING = 10_000


@dataclass
class Finding:
    """Between those stamps the friction was that much if the robot `slid`, or else at least."""

    start_ns: int
    end_ns: int
    friction: float
    slid: bool


class TractionEstimator:
    def __init__(self) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        self.compared_s = 0.0  # how long both sensors have been read together
        self.weight_mps2 = GRAVITY_MPS2  # the mean specific force along the base's z axis
        self._wheels: deque[tuple[int, float]] = deque(maxlen=_MOST_WAITING)
        self._imu_ns, self._imu = np.zeros(0, np.int64), np.zeros((0, 6))
        self._imu_base = np.zeros(3)
        self._slope = SlopeFilter()
        self._motion: Motion | None = None
        self._lates: deque[int] = deque(maxlen=9)
        self._changes_ns = self._turns_ns = -1  # up to which each has been judged

    def add_wheels(self, stamp_ns: int, speed_mps: float) -> None:
        if not self._wheels or stamp_ns > self._wheels[-1][0]:
            self._wheels.append((stamp_ns, speed_mps))

    def add_imu(self, stamps_ns: Array, rates: Array, forces: Array, imu_base: Array) -> None:
        """Later readings than before, on the base's axes, of an IMU at `imu_base`."""
        self._imu_ns = np.concatenate([self._imu_ns, stamps_ns])[-_MOST_WAITING:]
        self._imu = np.concatenate([self._imu, np.hstack([rates, forces])])[-_MOST_WAITING:]
        self._imu_base = imu_base

    def update(self, final: bool = False) -> list[Finding]:
        """Judge each manoeuvre whose aftermath both sensors have reported."""
        findings = []
        while len(self._wheels) > 1 and len(self._imu_ns) > 1:
            block, is_last = self._next_block(final)
            if block is not None:
                self._append(block)
            if self._motion and (block is not None or is_last):
                findings += self._judge(self._motion, is_last)
            if is_last:
                self._motion = None
                self._slope.restart()
            elif block is None:
                break
        return findings

    def _next_block(self, final: bool) -> tuple[Motion | None, bool]:
        """The next steps, if they are there, and whether a gap follows. Drops the used readings."""
        wheels_ns = np.array([stamp_ns for stamp_ns, _ in self._wheels])
        streams = wheels_ns, self._imu_ns
        start_ns = max(x[0] for x in streams)
        if self._motion:
            start_ns = self._motion.stamps_ns[-1]
        end_ns, has_gap = min(_unbroken_until(x) for x in streams)
        count = min((end_ns - start_ns) // STEP_NS, _BLOCK)
        is_last = count < _BLOCK and (has_gap or final)
        if count < _BLOCK and not is_last:
            return None, False
        block = None
        if count > 1:
            wheels = np.column_stack([(wheels_ns - start_ns) / 1e9, [v for _, v in self._wheels]])
            imu = np.column_stack([(self._imu_ns - start_ns) / 1e9, self._imu])
            stamps_ns = start_ns + STEP_NS * np.arange(count + 1)
            block = resample(stamps_ns, wheels, imu, self._imu_base)
        used_ns = end_ns if is_last else start_ns + count * STEP_NS
        wheels_used, imu_used = (x.searchsorted(used_ns, "right") - (not is_last) for x in streams)
        for _ in range(wheels_used):
            self._wheels.popleft()
        self._imu_ns, self._imu = self._imu_ns[imu_used:], self._imu[imu_used:]
        return block, is_last

    def _append(self, block: Motion) -> None:
        recent = block.speed_mps
        if self._motion:
            recent = np.concatenate([self._motion.speed_mps[-steps(3.0) :], recent])
        self._slope.apply(block, float(np.ptp(recent)))
        self._motion = self._motion[-_KEPT:].then(block) if self._motion else block
        self.compared_s += (duration_s := len(block) * STEP_S)
        self.weight_mps2 += (
            duration_s / self.compared_s * (block.normal_mps2.mean() - self.weight_mps2)
        )

    def _judge(self, motion: Motion, is_last: bool) -> list[Finding]:
        ready, stamps_ns = len(motion) - (0 if is_last else _AHEAD), motion.stamps_ns
        verdicts: list[Verdict] = []
        for first, last in speed_changes(motion.speed_mps):
            if last < ready and stamps_ns[last] > self._changes_ns:
                self._changes_ns = stamps_ns[last]
                verdicts.append(judge_speed_change(motion, first, last))
        first = int(stamps_ns.searchsorted(self._turns_ns))
        for start in range(first, ready - steps(SLIDE_S), steps(SLIDE_S)):
            self._turns_ns = stamps_ns[start + steps(SLIDE_S)]
            verdicts.append(judge_turn(motion, start))
        self._lates.extend(x.late for x in verdicts if x.late is not None)
        verdicts = [x for x in verdicts if self._is_covered(x, len(motion), is_last)]
        self.outcomes.update(x.outcome for x in verdicts)
        return [
            Finding(
                int(stamps_ns[x.start]),
                int(stamps_ns[min(x.end, len(motion) - 1)]),
                x.friction,
                x.outcome is Outcome.SLID,
            )
            for x in sorted(verdicts, key=lambda x: x.start)
            if x.outcome in (Outcome.SLID, Outcome.GRIPPED)
        ]

    def _is_covered(self, verdict: Verdict, count: int, is_last: bool) -> bool:
        """Beside a gap, the IMU may lack the body's answer, if its clock is known to differ."""
        late = int(np.median(self._lates or [0]))
        is_cut = verdict.start + late < 0 or (is_last and verdict.end + late > count)
        return not is_cut or abs(late) < _SAME_CLOCK


def _unbroken_until(stamps_ns: Array) -> tuple[int, bool]:
    """The last stamp before the first gap, and whether there is a gap."""
    gaps = np.flatnonzero(np.diff(stamps_ns) > _GAP_S * 1e9)
    return int(stamps_ns[gaps[0] if len(gaps) else -1]), bool(len(gaps))
