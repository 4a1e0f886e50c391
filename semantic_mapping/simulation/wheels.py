"""A body on driven wheels, with Coulomb friction."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array

STEP_S = 0.01
GRAVITY_MPS2 = 9.81


@dataclass
class Ride:
    """One row every `STEP_S`."""

    wheels_mps: Array
    speed_mps: Array
    distance_m: Array
    acceleration_mps2: Array


def ride(
    commands: Sequence[tuple[float, float]],
    duration_s: float,
    friction_at: Callable[[float], float],
    curvature_per_m: float = 0.0,
    motor_mps2: float = 7.0,
) -> Ride:
    """The wheels follow the commands, pairs of time and speed, and the body as far as it can.

    It keeps to its circle, and speeds up or brakes with the friction that the turn leaves.
    """
    rows, wheels, speed, distance = [], commands[0][1], commands[0][1], 0.0
    for index in range(round(duration_s / STEP_S) + 1):
        wanted = next(v for time_s, v in reversed(commands) if time_s <= index * STEP_S)
        wheels += min(max(wanted - wheels, -motor_mps2 * STEP_S), motor_mps2 * STEP_S)
        grip, turn = friction_at(distance) * GRAVITY_MPS2, speed**2 * curvature_per_m
        left = math.sqrt(max(grip**2 - turn**2, 0))
        acceleration = min(max((wheels - speed) / STEP_S, -left), left)
        speed += acceleration * STEP_S
        rows.append((wheels, speed, distance, acceleration))
        distance += speed * STEP_S
    return Ride(*np.array(rows).T)
