"""A robot with noisy odometry and a 3D detector, driving a route among point objects."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.core.datatypes import Detection, Observation, Odometry
from semantic_mapping.core.geometry import Array, invert, planar_pose, transform_points, yaw_of
from semantic_mapping.settings import Settings, load_settings


@dataclass(frozen=True)
class Robot:
    """Its errors, in the units of the settings that describe them."""

    translation_noise: float = 0.02
    rotation_noise: float = 0.005
    noise_m: float = 0.1
    range_m: float = 10.0
    field_of_view_deg: float = 360.0
    miss_probability: float = 0.1
    wrong_class_probability: float = 0.1
    false_detections: float = 0.1  # per frame
    period_s: float = 0.5

    def settings(self, overrides: dict[str, Any] | None = None) -> Settings:
        described = {
            "odometry.planar": True,
            "odometry.translation_noise": self.translation_noise,
            "odometry.rotation_noise": self.rotation_noise,
            "odometry.turn_noise": 0.0,
            "landmarks.keyframe_distance_m": 1.0,
            "detector.noise_m": self.noise_m,
            "detector.max_range_m": self.range_m,
            "detector.field_of_view_deg": self.field_of_view_deg,
            "detector.miss_probability": max(self.miss_probability, 0.05),
            "detector.wrong_class_probability": max(self.wrong_class_probability, 0.01),
        }
        return load_settings(overrides=described | (overrides or {}))


@dataclass
class ObjectWorld:
    positions: Array  # Nx3
    classes: Array  # N indices, named "class_0", "class_1" and so on

    @classmethod
    def along(
        cls,
        route: Array,
        count: int,
        classes: int,
        reach_m: float,
        random: np.random.Generator,
        apart_m: float = 1.0,
    ) -> "ObjectWorld":
        """Objects within `reach_m` of a route."""
        positions = np.zeros((0, 3))
        while len(positions) < count:
            angle, radius_m = random.uniform(0, 2 * np.pi), reach_m * math.sqrt(random.random())
            beside = radius_m * np.array([math.cos(angle), math.sin(angle), 0])
            position = route[random.integers(len(route)), :3, 3] + beside
            if np.linalg.norm(positions - position, axis=1).min(initial=np.inf) > apart_m:
                positions = np.vstack([positions, position])
        return cls(positions, random.integers(classes, size=count))

    def drive(
        self, route: Array, robot: Robot, random: np.random.Generator, start_ns: int = 0
    ) -> Iterator[Observation]:
        """One observation at each pose of the route, with `odom` starting at the first."""
        tree, odom_T_base = cKDTree(self.positions), np.eye(4)
        for k, world_T_base in enumerate(route):
            if k:
                step = invert(route[k - 1]) @ world_T_base
                spread = [robot.translation_noise] * 2 + [robot.rotation_noise]
                x, y, yaw = random.normal(0, spread) * math.sqrt(np.linalg.norm(step[:3, 3]))
                halfway = planar_pose(0, 0, yaw / 2)
                odom_T_base = odom_T_base @ halfway @ step @ planar_pose(x, y, yaw / 2)
            near = tree.query_ball_point(world_T_base[:3, 3], robot.range_m, return_sorted=True)
            detections = self._detect(near, world_T_base, robot, random)
            yield Observation(start_ns + round(k * robot.period_s * 1e9), odom_T_base, detections)

    def _detect(
        self, near: list[int], world_T_base: Array, robot: Robot, random: np.random.Generator
    ) -> list[Detection]:
        kinds, half_view = int(self.classes.max()) + 1, math.radians(robot.field_of_view_deg) / 2
        points = transform_points(invert(world_T_base), self.positions[near])
        seen = np.abs(np.arctan2(points[:, 1], points[:, 0])) <= half_view
        seen &= random.random(len(near)) >= robot.miss_probability
        found = list(zip(points[seen], self.classes[near][seen], strict=True))
        for _ in range(random.poisson(robot.false_detections)):
            bearing = planar_pose(0, 0, random.uniform(-half_view, half_view))[:3, 0]
            found.append((bearing * robot.range_m * random.random() ** 0.5, random.integers(kinds)))
        detections = []
        for point, kind in found:
            if kinds > 1 and random.random() < robot.wrong_class_probability:
                kind = (kind + random.integers(1, kinds)) % kinds
            detections.append(
                Detection(random.normal(point, robot.noise_m), {f"class_{kind}": 0.9})
            )
        return detections


def route_through(corners: Iterable[Iterable[float]], step_m: float) -> Array:
    """Poses a step apart along a line through points (x, y), each facing the next."""
    xy = np.array(list(corners), float)
    lengths_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(xy, axis=0), axis=1))]
    along_m = np.arange(0, lengths_m[-1], step_m)
    x, y = (np.interp(along_m, lengths_m, values) for values in xy.T)
    yaws = np.arctan2(np.gradient(y), np.gradient(x))
    route = np.array([planar_pose(*pose) for pose in zip(x, y, yaws, strict=True)])
    return planar_pose(0, 0, -yaw_of(route[0])) @ planar_pose(-x[0], -y[0], 0) @ route


def circle(radius_m: float, laps: float, step_m: float) -> Array:
    angles = np.linspace(0, 2 * np.pi * laps, int(100 * laps))
    return route_through(radius_m * np.c_[np.sin(angles), 1 - np.cos(angles)], step_m)


def feed(slam: Any, observations: Iterable[Observation], persistence: Any = None) -> None:
    """Give an `ObjectSlam` both of its streams, and a persistence filter's decisions."""
    for observation in observations:
        slam.add_odometry(Odometry(observation.stamp_ns, observation.odom_T_base))
        sightings = slam.observe(observation)
        if persistence is not None and sightings is not None:
            slam.retire(persistence.update(sightings))
