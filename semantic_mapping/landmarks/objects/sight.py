"""What a depth image says of an object's voxels: seen, seen through, or neither."""

import math
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.datatypes import View
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.landmarks.objects.body import Body

_DEPTH_SHARE = 0.02  # of the range: the view's pixels are coarse, and surfaces slope
_ENOUGH_SHARE, _IN_VIEW_SHARE = 0.25, 0.5
_FLAT_M, _FAMILIAR_RAD = 0.02, 0.2
_AROUND = np.array([(u, v) for u in (0, -1, 1) for v in (0, -1, 1)]).T[..., None]


class Presence(NamedTuple):
    """Shares of a body's voxels. The others are hidden, or out of view."""

    seen: float  # a surface lies near them, allowing for drift
    met: float  # their own ray ends on them
    through: float
    is_flat: bool  # like a picture, it would leave a surface in its place
    is_familiar: bool  # it is flat, and was detected from about here before

    @property
    def is_in_view(self) -> bool:
        return self.seen + self.through > _IN_VIEW_SHARE

    @property
    def is_there(self) -> bool:
        return self.met > max(_ENOUGH_SHARE, 2 * self.through)

    @property
    def is_gone(self) -> bool:
        return self.through > max(_ENOUGH_SHARE, 1.5 * self.met)


class Sight:
    def __init__(self, view: View, odom_T_base: Array) -> None:
        odom_T_sensor = odom_T_base @ view.base_T_sensor
        self._camera, self._sensor_T_odom = view.camera, invert(odom_T_sensor)
        self.origin = odom_T_sensor[:3, 3]
        self._depth_m = np.pad(view.depth_m, 1)  # outside the image there is no data

    def seen(self, points_odom: Array, margin_m: float) -> Array:
        """Which points lie on the measured surface."""
        u, v, z = self._project(points_odom)
        return np.abs(self._depths_m(u, v) - z) < margin_m + _DEPTH_SHARE * z

    def reached(self, points_odom: Array, margin_m: float) -> Array:
        """Which points are seen, or seen through."""
        u, v, z = self._project(points_odom)
        return self._depths_m(u, v) > z * (1 - _DEPTH_SHARE) - margin_m

    def presence(self, bodies: list[Body], drifts_m: list[float]) -> list[Presence]:
        """Nine rays around each voxel allow for the body's drift, which is mostly horizontal.

        A voxel is seen if any of them ends near it, and seen through if all pass beyond it.
        """
        sizes = np.array([len(body.sample) for body in bodies])
        u, v, z = self._project(np.concatenate([body.sample for body in bodies]))
        camera = self._camera
        shown = ((u > 0) & (u < camera.width) & (v > 0) & (v < camera.height)).nonzero()[0]
        owners, u, v, z = np.arange(len(bodies)).repeat(sizes)[shown], u[shown], v[shown], z[shown]
        drift_m = np.take(drifts_m, owners)
        margin_m = np.take([body.cell_m / 2 + 2 * body.noise_m for body in bodies], owners)
        x, y, _ = np.abs(self._sensor_T_odom[:3, 2])  # the vertical, on the image's axes
        u = u + _AROUND[0] * np.maximum(drift_m * (1 - x) * camera.fx / z, 1)
        v = v + _AROUND[1] * np.maximum(drift_m * (1 - y) * camera.fy / z, 1)
        behind_m, margin_m = self._depths_m(u, v) - z, margin_m + _DEPTH_SHARE * z
        is_seen = (np.abs(behind_m) < margin_m + drift_m).any(axis=0)
        is_met, is_through = (
            np.abs(behind_m[0]) < margin_m,
            (behind_m > margin_m + drift_m).all(axis=0),
        )
        shares = (
            (np.bincount(owners, each, len(bodies)) / sizes).tolist()
            for each in (is_seen, is_met, is_through)
        )
        result = []
        for body, seen, met, through in zip(bodies, *shares, strict=True):
            is_flat = seen > 0 and body.thickness_m < _FLAT_M
            result.append(
                Presence(seen, met, through, is_flat, is_flat and self._is_familiar(body))
            )
        return result

    def _is_familiar(self, body: Body) -> bool:
        gaps_m = np.linalg.norm(body.viewpoints - self.origin, axis=1)
        return gaps_m.min() < _FAMILIAR_RAD * math.dist(body.points[0], self.origin)

    def _project(self, points_odom: Array) -> tuple[Array, Array, Array]:
        x, y, z = transform_points(self._sensor_T_odom, points_odom).T
        camera, is_ahead, z = self._camera, z > 1e-3, np.maximum(z, 1e-3)
        u = np.where(is_ahead, x / z * camera.fx + camera.cx, -1e9)
        return u, y / z * camera.fy + camera.cy, z

    def _depths_m(self, u: Array, v: Array) -> Array:
        """NaN where there is no data."""
        height, width = self._depth_m.shape
        rows = np.minimum(np.maximum(v + 1.5, 0), height - 1).astype(int)
        columns = np.minimum(np.maximum(u + 1.5, 0), width - 1).astype(int)
        depths_m = self._depth_m[rows, columns]
        return np.where(depths_m > 0, depths_m, np.nan)
