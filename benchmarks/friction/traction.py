"""Scoring the friction that a run measured from its wheels."""

import numpy as np
from scipy.spatial.transform import Rotation

from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.navigation.speed_mask import SpeedMask
from semantic_mapping.settings import load_settings
from semantic_mapping.storage.map_file import load_map

SLIP_MPS = 0.35  # the emergency stops and hard starts; a gentle stop ends with a step from 0.3


def saved_friction(out):
    return FrictionMap.from_state(load_map(out / "map.smap")["friction"])


def along_path(out):
    """Means over all poses of the path, observed or not."""
    found = saved_friction(out).query(np.loadtxt(out / "trajectory.tum")[:, 1:4])
    return {
        "mean": found.mean.mean(),
        "lower": found.lower.mean(),
        "observed": found.observed.mean(),
    }


class Warehouse:
    """The truth of a day of scenes/warehouse.py. A map's frame is the day's first pose."""

    def __init__(self, day):
        self.truth = np.loadtxt(day / "truth.tum")
        rows = np.genfromtxt(day / "patches.csv", delimiter=",", dtype=None, names=True)
        self.patches = {str(row[0]): np.array(list(row)[1:5], float) for row in rows[1:]}
        times_s, xy = self.truth[:, 0], self.truth[:, 1:3]
        # A friction of 0.1 gives 0.98 m/s^2, and the robot's own ramps are 0.7 and 0.8.
        speed = np.hypot(*np.gradient(xy, times_s, axis=0).T)
        rate = np.abs(speed[10:] - speed[:-10]) / (times_s[10:] - times_s[:-10])
        self.slid_xy = xy[5:-5][(rate > 0.83) & (speed[5:-5] > SLIP_MPS)]

    def to_map(self, xy):
        first, xy = self.truth[0], np.reshape(xy, (-1, 2))
        return Rotation.from_quat(first[4:]).inv().apply(np.c_[xy - first[1:3], np.zeros(len(xy))])

    def outside_m(self, xy, name):
        low, high = self.patches[name].reshape(2, 2)
        beyond = np.maximum(low - xy, xy - high)
        return np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(1).clip(max=0)

    def scores(self, friction):
        """The least and the greatest mean friction in each part of the floor."""
        grid = np.mgrid[0.5:13.6:0.2, 0.5:8.1:0.2].reshape(2, -1).T
        to_patch_m = np.min([self.outside_m(grid, name) for name in self.patches], 0)
        to_slide_m = np.linalg.norm(grid[:, None] - self.slid_xy, axis=2).min(1)
        untouched = (self.outside_m(grid, "wet_floor") < -0.3) & (to_slide_m > 0.9)
        parts = {
            "ice_slid": self.slid_xy[self.outside_m(self.slid_xy, "ice") < -0.3],
            "wet_slid": self.slid_xy[self.outside_m(self.slid_xy, "wet_floor") < -0.3],
            "wet_untouched": grid[untouched],
            "rubber": grid[self.outside_m(grid, "rubber_mat") < -0.3],
            "concrete": grid[to_patch_m >= 1],
        }
        means = {name: friction.query(self.to_map(xy)).mean for name, xy in parts.items()}
        ends = {"least": np.min, "most": np.max}
        return {f"{name}_{end}": f(x) for name, x in means.items() for end, f in ends.items()} | {
            "speed_before_wet": self.speed_percent(friction, (1.4, 6.1)),
            "speed_on_concrete": self.speed_percent(friction, (11.0, 3.0)),
        }

    def speed_percent(self, friction, xy):
        """The speed limit for a robot that stands there."""
        settings = load_settings(overrides={"friction.voxel_size_m": friction.voxel_size_m})
        position = self.to_map(xy)[0]
        grid = SpeedMask(settings).update(friction, position)
        column, row = ((position[:2] - grid.origin_xy) // grid.resolution_m).astype(int)
        return 100 - int(grid.cells[row, column])
