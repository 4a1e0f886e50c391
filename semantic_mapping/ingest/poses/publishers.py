"""Two publishers of one transform. Messages do not name their sender, so the values must tell."""

import math
from collections import deque

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.transforms import MAX_FRAMES, Sample
from semantic_mapping.ingest.refusals import InputProblems

_SAME = 0.01  # m or rad
_WINDOW_NS = 10**9
_FEWEST_SAMPLES, _FEWEST_SWITCHES = 12, 6
_CLEAR_RATIO = 8.0  # of the gap between two paths to the scatter about them


def _apart(a: Sample, b: Sample) -> float:
    """Metres plus radians."""
    cosine = abs(sum(p * q for p, q in zip(a[3:], b[3:], strict=True)))
    return math.dist(a[:3], b[:3]) + 2 * math.acos(min(cosine, 1.0))


class LinkClaims:
    """Finds the frames that TF places twice. As in tf2, the latest transform holds."""

    def __init__(self, problems: InputProblems) -> None:
        self._problems = problems
        self._latest: dict[str, tuple[str, Sample | None]] = {}  # the sample, if it is static
        self._conflicts: dict[str, str] = {}  # by child, until they are reported

    def note(self, parent: str, child: str, sample: Sample, static: bool) -> None:
        claim = parent, sample if static else None
        old_parent, old = self._latest.get(child, claim)
        if child in self._latest or len(self._latest) < MAX_FRAMES:
            self._latest[child] = claim
        if parent != old_parent:
            self._conflicts[child] = f"two parents for '{child}': '{old_parent}' and '{parent}'"
        elif bool(old) != static:
            self._conflicts[child] = f"two publishers of {parent} -> {child}, and one is static"
        elif old and _apart(old, sample) > _SAME:
            values = f"{_text(old)}, and then {_text(sample)}"
            self._conflicts[child] = f"two values for {parent} -> {child}: {values}"

    def report(self, frame: str, root: str) -> None:
        """Warn of the conflicts between a frame in use and the root. Others do no harm."""
        for _ in self._latest if self._conflicts else ():
            if frame == root or frame not in self._latest:
                return
            if conflict := self._conflicts.pop(frame, None):
                self._problems.warn(
                    f"two_publishers_{frame}",
                    f"TF has {conflict}. The latest is used, which may differ from run to run. "
                    "Stop one publisher; a driver's launch file often adds its own.",
                )
            frame = self._latest[frame][0]


class Interleaving:
    """Tells two publishers of a moving pose apart, and then keeps to the more frequent one."""

    def __init__(self, name: str, problems: InputProblems) -> None:
        self._name, self._problems = name, problems
        self._recent: deque[tuple[int, Sample]] = deque(maxlen=1000)
        self._paths: list[tuple[int, Sample]] = []  # the newest of the one kept, and of the other

    def is_rival(self, stamp_ns: int, sample: Sample) -> bool:
        if self._paths and all(abs(stamp_ns - x[0]) < _WINDOW_NS for x in self._paths):
            is_rival = _apart(sample, self._paths[1][1]) < _apart(sample, self._paths[0][1])
            self._paths[is_rival] = stamp_ns, sample
            return is_rival
        self._paths, recent = [], self._recent
        recent.append((stamp_ns, sample))
        if abs(stamp_ns - recent[0][0]) >= _WINDOW_NS:
            self._test(list(recent))
            recent.clear()
        return False

    def _test(self, rows: list[tuple[int, Sample]]) -> None:
        if len(rows) < _FEWEST_SAMPLES:
            return
        times_s = np.array([stamp_ns - rows[0][0] for stamp_ns, _ in rows]) / 1e9
        values = np.array([sample for _, sample in rows])
        values[:, 3:] *= np.where(values[:, 3:] @ values[0, 3:] < 0, -2, 2)[:, None]  # in radians
        is_other = _second_path(times_s, values - values[0])
        if is_other is None:
            return
        self._paths = [rows[np.flatnonzero(is_other == kind)[-1]] for kind in (False, True)]
        self._problems.warn(
            "two_odometries",
            f"Two publishers send {self._name}, at about {(~is_other).sum()} and {is_other.sum()} "
            "Hz, and they disagree. The first is followed from now on. Stop the other: often the "
            "base's driver and a filter such as robot_localization both publish the odometry.",
        )


def _second_path(times_s: Array, values: Array) -> Array | None:
    """Which samples lie on the rarer of two smooth paths; None if there is one path."""
    smooth = np.vander(times_s, 4)
    residuals = values - smooth @ np.linalg.lstsq(smooth, values, rcond=None)[0]
    if np.abs(residuals).max() < _SAME:
        return None
    along = residuals @ np.linalg.svd(residuals, full_matrices=False)[2][0]
    is_other = along > 0
    is_other ^= is_other.mean() > 0.5
    if np.count_nonzero(np.diff(is_other)) < _FEWEST_SWITCHES:
        return None
    design = np.column_stack([smooth, smooth[:, -2:] * is_other[:, None]])
    fitted = np.linalg.lstsq(design, values, rcond=None)[0]
    gap = np.linalg.norm(smooth[:, -2:] @ fitted[-2:], axis=1).mean()
    scatter = np.linalg.norm(values - design @ fitted, axis=1).mean()
    # One publisher whose stamps jitter, or that sends each pose twice, is off by a step at most.
    step = np.linalg.norm(np.diff(smooth @ fitted[:4], axis=0), axis=1).max()
    return is_other if gap > max(_CLEAR_RATIO * scatter, 2 * _SAME + 2 * step) else None


def _text(sample: Sample) -> str:
    position, rotation = (" ".join(f"{x:.3g}" for x in part) for part in (sample[:3], sample[3:]))
    return f"position {position} with quaternion {rotation}"
