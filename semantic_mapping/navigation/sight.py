"""Whether the robot can see. A covered or frozen sensor still sends frames."""

import math
from dataclasses import dataclass, field

import numpy as np

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.frame_points import ranges_of
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.range_image import RangeImage, SphericalGrid

_SAMPLES = 2000
_LEAST_SHARE = 0.02  # of a camera's pixels, or of the most points that a LiDAR has given
_COVER_M = 0.1  # a return this near is from something on the lens
_STILL = 0.005  # m or rad
_SAME_M, _NOISE_M = 2e-4, (9e-4, 0.1)
_NOISY_SHARE, _NOISY_FRAMES = 0.15, 3
_PATIENCE_NS, _PATIENCE_FRAMES = 10**9, 4
_GRID = SphericalGrid(math.radians(2))
_DIRECTIONS = (
    *("ahead", "ahead left", "to the left", "behind left"),
    *("behind", "behind right", "to the right", "ahead right"),
)


@dataclass
class _Sensor:
    seen_ns: int  # its last frame that showed something new
    last_ns: int
    period_ns: float = 0.0
    fault: str = ""  # of its last frame
    direction: str = "all around"
    most_points: int = 0
    sample_m: Array = field(default_factory=lambda: np.zeros(0))
    odom_T_sensor: Array = field(default_factory=lambda: np.eye(4))
    still_ranges_m: list[Array] = field(default_factory=list)  # of its last frames at rest
    noisy_frames: int = 0


class Sight:
    def __init__(self) -> None:
        self.seen_ns = 0  # the last frame of any sensor that showed something new
        self._sensors: dict[str, _Sensor] = {}
        self._now_ns = 0

    def see(self, frame: Frame) -> None:
        now_ns = self._now_ns = frame.stamp_ns
        sensor = self._sensors.setdefault(_name(frame), _Sensor(now_ns, now_ns))
        gap_ns, sensor.last_ns = now_ns - sensor.last_ns, now_ns
        sensor.period_ns += 0.2 * (min(gap_ns, 2 * _PATIENCE_NS) - sensor.period_ns)
        sample_m, count = _sample_m(frame)
        sensor.most_points = max(sensor.most_points, count)
        working = np.count_nonzero(sample_m > _COVER_M) / max(len(sample_m), 1) * count
        is_repeat = _are_same(sample_m, sensor.sample_m)
        if working <= _LEAST_SHARE * sensor.most_points:
            sensor.fault = "measures nothing: it may be covered"
        elif is_repeat and sensor.noisy_frames >= _NOISY_FRAMES:
            sensor.fault = "repeats one frame: its driver is frozen"
        else:
            sensor.fault, sensor.seen_ns, self.seen_ns = "", now_ns, now_ns
            if not is_repeat:
                _learn_noise(sensor, frame, sample_m)
        if frame.camera or not sensor.fault:
            sensor.direction = _direction(frame)
        sensor.sample_m, sensor.odom_T_sensor = sample_m, frame.odom_T_sensor

    def problem(self) -> str | None:
        """Which directions are blind, and why. It goes by the frames' stamps."""
        blind = [
            f"Blind {sensor.direction}: '{name}' {sensor.fault or 'gives no usable frames'}."
            for name, sensor in self._sensors.items()
            if self._now_ns - sensor.seen_ns
            > max(_PATIENCE_NS, _PATIENCE_FRAMES * sensor.period_ns)
        ]
        if len(blind) == len(self._sensors) > 0:
            blind.append("No obstacles are sent, so that Nav2 stops.")
        elif blind:
            blind.append("The other sensors keep the robot driving.")
        return " ".join(blind) or None

    def in_turn(self, frames: list[Frame], count: int) -> list[Frame]:
        """That many of the waiting frames, in order. The sensor that has waited longest goes first.

        The newest alone might all be one sensor's, and what only another sees would not be mapped.
        """
        newest = {_name(frame): i for i, frame in enumerate(frames)}
        waiting = sorted(
            newest, key=lambda x: self._sensors[x].last_ns if x in self._sensors else 0
        )
        wanted = dict.fromkeys([*map(newest.__getitem__, waiting), *reversed(range(len(frames)))])
        return [frames[i] for i in sorted([*wanted][:count])]


def _name(frame: Frame) -> str:
    return (frame.sensor and frame.sensor.name) or ("camera" if frame.camera else "LiDAR")


def _rays(frame: Frame) -> Array:
    """A cloud's points, and the ends of the beams that hit nothing."""
    points = np.zeros((0, 3)) if frame.points_sensor is None else frame.points_sensor
    return points if frame.misses_sensor is None else np.vstack([points, frame.misses_sensor])


def _sample_m(frame: Frame) -> tuple[Array, int]:
    """Some of the frame's ranges, and how many it has."""
    values = _rays(frame) if frame.depth_m is None else frame.depth_m.ravel()
    sample = values[:: len(values) // _SAMPLES | 1]
    return np.minimum(ranges_of(sample) if frame.depth_m is None else sample, 1e3), len(values)


def _are_same(ranges_m: Array, others_m: Array) -> bool:
    return len(ranges_m) == len(others_m) and bool((np.abs(ranges_m - others_m) <= _SAME_M).all())


def _learn_noise(sensor: _Sensor, frame: Frame, sample_m: Array) -> None:
    """At rest, noise moves many ranges back and forth, while a passer-by moves them one way.

    A simulated sensor may have no noise. Its repeats are right, and must not keep the robot still.
    """
    if sensor.noisy_frames >= _NOISY_FRAMES:
        return
    if np.abs(frame.odom_T_sensor - sensor.odom_T_sensor).max() > _STILL:
        sensor.still_ranges_m = []
        return
    if frame.depth_m is None:  # a cloud's points have no fixed order
        sample_m = RangeImage(_GRID, *_GRID.bins(_rays(frame).T)).nearest_m.ravel()
    last = sensor.still_ranges_m = [*sensor.still_ranges_m[-2:], sample_m]
    if len(last) == 3 and len({len(each) for each in last}) == 1:
        steps_m = np.diff(last, axis=0)
        is_small = ((np.abs(steps_m) > _NOISE_M[0]) & (np.abs(steps_m) < _NOISE_M[1])).all(0)
        jittering = np.count_nonzero(is_small & (steps_m.prod(0) < 0))
        returns = np.count_nonzero((sample_m > 0) & (sample_m < 1e3))
        sensor.noisy_frames += int(jittering > _NOISY_SHARE * returns)


def _direction(frame: Frame) -> str:
    """Where the sensor looks, as seen from the base."""
    axis = np.array([0.0, 0.0, 1.0])
    if not frame.camera:
        rays = _rays(frame)
        rays = rays[:: len(rays) // 100 | 1]
        axis = (rays / np.maximum(ranges_of(rays), 1e-6)[:, None]).mean(0)
    if frame.odom_T_base is None:
        return "where it looks"
    x, y, z = (invert(frame.odom_T_base) @ frame.odom_T_sensor)[:3, :3] @ axis
    if math.hypot(x, y) < 0.4:
        return "all around" if abs(z) < 0.7 else "above" if z > 0 else "below"
    return _DIRECTIONS[round(math.atan2(y, x) / (math.pi / 4)) % 8]
