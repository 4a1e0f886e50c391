"""Laps around a pillar in a square hall, on drifting odometry, for the static map."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.simulation.blocks import BASE_T_CAMERA, Block, photograph
from semantic_mapping.core.datatypes import Corrections, Frame
from semantic_mapping.core.geometry import Array, invert, planar_pose
from semantic_mapping.settings import Settings, load_settings

FRAMES_PER_LAP = 90
WALL_M = 10.1  # from the middle to each wall's face
PILLAR_M = 4.1
_RADIUS_M = 7.5
_RANGE_M = 7.0
_BLOCKS = [
    Block("wall", (2 * PILLAR_M, 2 * PILLAR_M, 2.4), 0, 0),
    *(Block("wall", (1, 24, 2.4), side * (WALL_M + 0.5), 0) for side in (-1, 1)),
    *(Block("wall", (24, 1, 2.4), 0, side * (WALL_M + 0.5)) for side in (-1, 1)),
]


def hall_settings(**overrides: Any) -> Settings:
    """With a window that the hall does not fit into."""
    values = {
        "sensor": {"max_range_m": _RANGE_M, "noise_per_m2": 0.0},
        "occupancy": {"window_m": 14.4, "window_height_m": 6.4},
        "classes": {"movable": ["car", "person"], "ground": ["floor"]},
    }
    return load_settings(None, values | overrides)


class Laps:
    """Frames in `odom`, and the corrections that a perfect loop closure would give."""

    def __init__(self, drift: float = 0.0, start: Array | None = None) -> None:
        """`drift` is the heading's error over a lap, in radians; `start` the first map_T_odom."""
        self._drift = drift
        self._stamps_ns: list[int] = []
        self._map_T_odom = [np.eye(4) if start is None else start]

    def frames(self, laps: float, extra: tuple[Block, ...] = ()) -> Iterator[Frame]:
        for _ in range(round(laps * FRAMES_PER_LAP)):
            angle_rad = 2 * math.pi * len(self._stamps_ns) / FRAMES_PER_LAP
            map_T_base = planar_pose(0, 0, angle_rad) @ planar_pose(0, -_RADIUS_M, 0)
            slip = planar_pose(10 * self._drift / FRAMES_PER_LAP, 0, self._drift / FRAMES_PER_LAP)
            odom_T_base = invert(self._map_T_odom[-1]) @ map_T_base @ slip
            time_s = 1 + len(self._stamps_ns) / 5
            frame = photograph(time_s, map_T_base, [*_BLOCKS, *extra], 96, _RANGE_M)
            frame.odom_T_sensor = odom_T_base @ BASE_T_CAMERA
            self._stamps_ns.append(frame.stamp_ns)
            self._map_T_odom.append(map_T_base @ invert(odom_T_base))
            yield frame

    def corrections(self) -> Corrections:
        return Corrections(np.array(self._stamps_ns), np.array(self._map_T_odom[1:]))


def off_walls_m(points_map: Array) -> Array:
    """Each point's distance from the nearest wall or side of the pillar."""
    out_m = np.abs(points_map[:, :2]).max(1)
    return np.minimum(np.abs(out_m - WALL_M), np.abs(out_m - PILLAR_M))
