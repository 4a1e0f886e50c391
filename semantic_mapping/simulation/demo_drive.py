"""A drive round the demo's world, recorded as a ROS 2 bag on the default topics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array, invert, make_pose, planar_pose
from semantic_mapping.simulation import demo_world as world
from semantic_mapping.simulation.demo_camera import render
from semantic_mapping.simulation.recorder import Recorder
from semantic_mapping.simulation.wheels import GRAVITY_MPS2, STEP_S, Ride, ride

SETTINGS = {
    "sensor.max_range_m": 14.0,
    "sensor.noise_m": 0.005,
    "sensor.noise_per_m2": 0.0002,
    "detector.max_range_m": 11.0,
    "detector.miss_probability": 0.1,
    "odometry.planar": True,
    "persistence.min_missed_s": 1.5,  # on this tight a bend, nothing stays in view for long
    "occupancy.voxel_size_m": 0.2,
    "occupancy.window_m": 25.6,
    "occupancy.window_height_m": 12.8,
}
"""What a user would write about this robot."""

START_NS = 1_800_000_000 * 10**9
_BASE_T_CAMERA = make_pose((0.3, 0.0, 1.3), (-0.5, 0.5, -0.5, 0.5))
_SPEED_MPS, _WHEEL_RADIUS_M = 3.0, 0.2
_COMMANDS = (  # time and speed: it speeds up and brakes on the road, on the ice and on the gravel
    *((0.0, 3.0), (1.0, 3.4), (1.72, 2.6), (2.5, 3.0)),
    *((4.7, 3.45), (5.16, 2.55), (6.12, 3.0)),
    *((11.7, 3.4), (12.41, 2.6), (13.2, 3.0)),
)


@dataclass(frozen=True)
class Drive:
    duration_s: float = 24.0
    start_s: float = 0.0  # on the world's clock
    start_rad: float = 0.0  # along the ring
    rate_hz: float = 10.0
    width: int = 320
    height: int = 200
    seed: int = 0
    brakes: bool = False  # and publishes its wheels and an IMU, in place of measured friction

    def world_T_base(self, elapsed_s: float) -> Array:
        robot = world.Body("robot", world.RING_RADIUS_M, self.start_rad, speed_mps=_SPEED_MPS)
        if self.brakes:
            elapsed_s = self._ride.distance_m[round(elapsed_s / STEP_S)] / _SPEED_MPS
        return robot.world_T_body(elapsed_s)

    @cached_property
    def _ride(self) -> Ride:
        def friction_at(distance_m: float) -> float:
            return _friction(replace(self, brakes=False).world_T_base(distance_m / _SPEED_MPS))

        return ride(_COMMANDS, self.duration_s, friction_at, 1 / world.RING_RADIUS_M)

    def record(self, path: Path, progress: Callable[[int, int], None] | None = None) -> None:
        rng, bodies = np.random.default_rng(self.seed), world.make_bodies()
        focal, count = self.width / 2, round(self.duration_s * self.rate_hz)
        centre = (self.width - 1) / 2, (self.height - 1) / 2
        camera = Camera(self.width, self.height, focal, focal, *centre)
        odom_T_base = planar_pose(0, 0, 0, world.GROUND_Z_M)
        step = invert(self.world_T_base(0)) @ self.world_T_base(1 / self.rate_hz)
        with Recorder(path, START_NS + round(self.start_s * 1e9)) as bag:
            bag.transform("/tf_static", "base_link", "camera_optical", _BASE_T_CAMERA)
            bag.label_info(world.CLASS_NAMES)
            for index in range(count):
                bag.transform("/tf", "odom", "base_link", odom_T_base)
                self._sense(bag, camera, bodies, index / self.rate_hz, rng)
                if self.brakes:
                    now_s, next_s = index / self.rate_hz, (index + 1) / self.rate_hz
                    step = invert(self.world_T_base(now_s)) @ self.world_T_base(next_s)
                    self._feel(bag, round(now_s / STEP_S), round(next_s / STEP_S))
                drift = rng.normal((0.002, 0, -0.0008), (0.002, 0.002, 0.001))
                odom_T_base = odom_T_base @ step @ planar_pose(*drift)
                bag.stamp_ns += round(1e9 / self.rate_hz)
                if progress:
                    progress(index + 1, count)

    def _sense(
        self,
        bag: Recorder,
        camera: Camera,
        bodies: list[world.Body],
        elapsed_s: float,
        rng: np.random.Generator,
    ) -> None:
        world_T_base = self.world_T_base(elapsed_s)
        seen = render(camera, world_T_base @ _BASE_T_CAMERA, bodies, self.start_s + elapsed_s)
        sigma_m = (0.005 + 0.0002 * seen.depth_m**2) * (seen.depth_m > 0)
        depth_mm = 1000 * np.minimum(rng.normal(seen.depth_m, sigma_m), 65)
        bag.camera_info(camera)
        bag.image("/camera/color/image_raw", seen.colour, "rgb8")
        bag.image("/camera/depth/image_raw", np.rint(depth_mm).astype(np.uint16), "16UC1")
        bag.image("/segmentation/class", seen.class_ids, "mono8")
        bag.image("/segmentation/instance", seen.instance_ids, "mono16")
        measured = rng.normal(_friction(world_T_base), 0.03)
        if not self.brakes:
            bag.friction([measured])

    def _feel(self, bag: Recorder, first: int, end: int) -> None:
        """The IMU and the wheels, over those steps of the ride."""
        rng, frame_ns, motion = np.random.default_rng([self.seed, first]), bag.stamp_ns, self._ride
        for index in range(first, end):
            bag.stamp_ns = frame_ns + round((index - first) * STEP_S * 1e9)
            speed_mps = motion.speed_mps[index]
            turn_radps = speed_mps / world.RING_RADIUS_M
            force = motion.acceleration_mps2[index], speed_mps * turn_radps, GRAVITY_MPS2
            bag.imu(rng.normal((0, 0, turn_radps), 0.003), rng.normal(force, 0.05))
            if index % 2 == 0:
                bag.wheels(*motion.wheels_mps[index] / _WHEEL_RADIUS_M * np.array([0.97, 1.03]))
        bag.stamp_ns = frame_ns


def _friction(world_T_base: Array) -> float:
    return world.FRICTION[world.CLASS_NAMES[int(world.ground_classes(world_T_base[:3, 3]))]]
