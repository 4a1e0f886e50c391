"""The wheels' speed and the IMU's readings on one time grid.

A vector in the base's xy plane is a complex number: forward + i left.
"""

from dataclasses import dataclass, fields

import numpy as np

from semantic_mapping.core.geometry import Array

GRAVITY_MPS2 = 9.81
STEP_NS = 20_000_000
STEP_S = STEP_NS / 1e9


def steps(duration_s: float) -> int:
    return max(round(duration_s / STEP_S), 1)


@dataclass
class Motion:
    """The means over consecutive steps."""

    stamps_ns: Array  # of each step's end
    speed_mps: Array  # of the wheels
    updates: Array  # whether the wheels' speed got a new value
    turn_radps: Array  # by the gyroscope
    tilt_radps: Array  # roll + i pitch
    force_mps2: Array  # specific force along the ground, at the base's origin
    normal_mps2: Array  # and across it
    acceleration_mps2: Array  # the force without gravity's part

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def __getitem__(self, part: slice) -> "Motion":
        return Motion(*(getattr(self, x.name)[part] for x in fields(self)))

    def then(self, later: "Motion") -> "Motion":
        names = (x.name for x in fields(self))
        return Motion(*(np.concatenate([getattr(self, x), getattr(later, x)]) for x in names))


def resample(stamps_ns: Array, wheels: Array, imu: Array, imu_base: Array) -> Motion:
    """The steps between `stamps_ns`.

    Rows of `wheels` are time and speed, and rows of `imu` time, rates and specific force, with
    times in seconds after the first stamp. An IMU at r reads f + w' x r + w x (w x r).
    """
    edges_s = (stamps_ns - stamps_ns[0]) / 1e9
    means = _means(edges_s, imu[:, 0], imu[:, 1:])
    rates, forces = means[:, :3], means[:, 3:]
    at_edges = np.column_stack([np.interp(edges_s, imu[:, 0], x) for x in imu[:, 1:4].T])
    lever = np.cross(np.diff(at_edges, axis=0) / STEP_S, imu_base)
    lever += rates * (rates @ imu_base)[:, None] - imu_base * (rates**2).sum(1, keepdims=True)
    forces = forces - lever
    changed_s = wheels[1:, 0][np.abs(np.diff(wheels[:, 1])) > 1e-6]
    along = forces[:, 0] + 1j * forces[:, 1]
    return Motion(
        stamps_ns=stamps_ns[1:],
        speed_mps=np.interp(edges_s[1:], *wheels.T),
        updates=np.diff(changed_s.searchsorted(edges_s + 1e-4)) > 0,
        turn_radps=rates[:, 2],
        tilt_radps=rates[:, 0] + 1j * rates[:, 1],
        force_mps2=along,
        normal_mps2=forces[:, 2],
        acceleration_mps2=along.copy(),
    )


def running_mean(values: Array, count: int) -> Array:
    """The mean of each `count` consecutive values."""
    sums = np.concatenate([[0], values.cumsum()])
    return (sums[count:] - sums[:-count]) / count


def _means(edges_s: Array, times_s: Array, values: Array) -> Array:
    """From the integral, so that a fast IMU's vibration averages out and does not alias."""
    areas = np.diff(times_s)[:, None] * (values[1:] + values[:-1]) / 2
    integrals = np.vstack([np.zeros(values.shape[1]), areas.cumsum(0)])
    at_edges = np.column_stack([np.interp(edges_s, times_s, x) for x in integrals.T])
    return np.diff(at_edges, axis=0) / STEP_S
