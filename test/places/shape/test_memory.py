"""The submaps that are remembered follow the area, and not the hours."""

import math

import numpy as np
import pytest

from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.core.shapes import Submap
from semantic_mapping.places.shape.memory import SubmapMemory

RADIUS_M = 5.0


def add(memory, travel_m, step_m):
    """On a circle."""
    angle = travel_m / RADIUS_M
    pose = planar_pose(RADIUS_M * math.sin(angle), -RADIUS_M * math.cos(angle), angle)
    points = np.ones((8, 3), np.float16)
    memory.add(Submap(0, pose, 0, 0.1, points, np.zeros(8, np.uint8), points), step_m, None)


@pytest.mark.parametrize("step_m", [0.1, 1.7])
def test_laps_leave_the_first_and_the_latest_of_each_view(step_m):
    memory, lap_m = SubmapMemory(3), math.tau * RADIUS_M
    for k in range(1000):
        add(memory, k * step_m, step_m)
    numbers = np.array([each.number for each in memory.kept])
    assert len(numbers) < 2.5 * lap_m and numbers[-3:].tolist() == [997, 998, 999]
    first_lap_m = numbers[numbers * step_m < lap_m] * step_m
    from_kept_m = np.abs(np.arange(0, lap_m, step_m)[:, None] - [*first_lap_m, lap_m]).min(1)
    assert from_kept_m.max() < 1.01  # within which a view is the same
    assert memory.apart_m[-1] == pytest.approx((999 - numbers) * step_m, rel=1e-4)


def test_the_way_between_two_submaps_leads_through_all_closed_loops():
    memory = SubmapMemory(100)
    for k in range(31):
        add(memory, k, 1.0)
        if k in (20, 30):
            memory.tie(2)
    assert memory.apart_m[-1, [0, 5, 19, 25]].tolist() == [2, 3, 1, 5]
