"""What is taken for a 2D scanner's sweep, whose hits are never ground."""

import numpy as np
import pytest

from semantic_mapping.occupancy.sensor.scan import _is_planar

AZIMUTHS = np.radians(np.arange(360))


@pytest.mark.parametrize(
    ("elevations_deg", "expected"),
    [
        (np.zeros(360), True),
        (0.5 * np.sin(3 * AZIMUTHS), True),  # deskewed, on a robot that rocks
        (np.tile([-3, -1, 1, 3], 90), False),
    ],
)
def test_a_scan_stays_planar_when_the_robot_rocks(elevations_deg, expected):
    rays = np.c_[np.cos(AZIMUTHS), np.sin(AZIMUTHS), np.tan(np.radians(elevations_deg))]
    assert _is_planar(8 * rays, np.eye(4)) == expected
