"""The bodies around the robot, laid into the `odom` frame of the current observation."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.objects.body import IN_MAP, Body

_VISIT_NS = 5 * 10**9  # over a shorter time, the odometry places a body better than the graph
_SETTLED_M = 0.01  # a body is laid out again when its correction moves it farther


class Surroundings:
    def __init__(self, map_T_odom_at: Callable[[int], Array]) -> None:
        self._map_T_odom_at = map_T_odom_at
        self.bodies: dict[Landmark, Body] = {}
        self.drifts_m: dict[Landmark, float] = {}  # the sigma of each body's place
        self._moved: dict[Body, tuple[Array, Body]] = {}  # by the body as its landmark keeps it
        self._rows: dict[Landmark, int] = {}
        self._landmarks: list[Landmark] = []
        self._bounds = np.zeros((0, 2, 3))

    def lay_out(self, drifts_m: dict[Landmark, float], stamp_ns: int, map_T_odom: Array) -> None:
        """Take these landmarks, and fuse the parts that a loop closure has given them."""
        odom_T_map, before = invert(map_T_odom), self._moved
        self.bodies, self.drifts_m, self._moved = {}, drifts_m, {}

        def in_odom(body: Body) -> Body:
            if body.stamp_ns != IN_MAP and stamp_ns - body.stamp_ns < _VISIT_NS:
                return body
            odom_T_body = odom_T_map @ self._map_T_odom_at(body.stamp_ns)
            corner = odom_T_body[:3].dot((*body.points[0], 1.0))
            if body in before and math.dist(corner, before[body][0]) < _SETTLED_M:
                self._moved[body] = before[body]
            else:
                self._moved[body] = corner, body.moved(odom_T_body)
            return self._moved[body][1]

        for landmark in drifts_m:
            assert landmark.body
            body = in_odom(landmark.body)
            for part in landmark.parts:
                landmark.body = body = replace(body.joined(in_odom(part)), stamp_ns=stamp_ns)
            self.bodies[landmark], landmark.parts = body, ()
        self._landmarks = list(self.bodies)
        self._rows = {landmark: row for row, landmark in enumerate(self._landmarks)}
        self._bounds = np.reshape([self._padded(each) for each in self._landmarks], (-1, 2, 3))

    def update(self, landmark: Landmark, body: Body) -> None:
        """Give a landmark its body after this observation."""
        landmark.body = self.bodies[landmark] = body
        self.drifts_m[landmark] = 0.0
        if landmark not in self._rows:
            self._rows[landmark] = len(self._landmarks)
            self._landmarks.append(landmark)
            self._bounds = np.concatenate([self._bounds, np.zeros((1, 2, 3))])
        self._bounds[self._rows[landmark]] = self._padded(landmark)

    def touching(self, body: Body) -> list[Landmark]:
        """The landmarks whose voxels may lie on that body's."""
        (low, high), pad_m = body.bounds, body.cell_m + body.noise_m
        meets = (self._bounds[:, 0] < high + pad_m) & (self._bounds[:, 1] > low - pad_m)
        found = (self._landmarks[row] for row in meets.all(axis=1).nonzero()[0])
        return [landmark for landmark in found if not landmark.gone]

    def _padded(self, landmark: Landmark) -> Array:
        body = self.bodies[landmark]
        pad_m = body.cell_m + self.drifts_m[landmark]
        return body.bounds + np.array([[-pad_m], [pad_m]])
