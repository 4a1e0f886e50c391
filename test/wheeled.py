"""A simulated robot's wheel and IMU messages, through the front end."""

from types import SimpleNamespace as Fields

import numpy as np

from semantic_mapping.core.datatypes import Traction
from semantic_mapping.ingest.topics import Role
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import load_settings
from semantic_mapping.simulation.wheels import GRAVITY_MPS2, STEP_S, ride

START_NS = 1_700_000_000 * 10**9
STOP_AND_GO = (0, 1.0), (3, 0.0), (6, 1.0)


def header(time_s, frame):
    sec, nanosec = divmod(START_NS + round(time_s * 1e9), 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(x=0.0, y=0.0, z=0.0, **more):
    return Fields(x=float(x), y=float(y), z=float(z), **more)


class Wheeled:
    """Change its arrays, one row for each 10 ms, and then `run` it."""

    def __init__(self, friction, commands=STOP_AND_GO, duration_s=9.0, curvature=0.0, **options):
        self.motion = motion = ride(commands, duration_s, lambda _: friction, curvature, **options)
        self.times_s = STEP_S * np.arange(len(motion.speed_mps))
        self.rng, count = np.random.default_rng(0), len(self.times_s)
        self.wheels_mps = motion.wheels_mps.copy()
        self.odometry_mps, self.turn_radps = self.wheels_mps, curvature * motion.speed_mps
        self.rates = self.rng.normal(0, 0.003, (count, 3))
        self.rates[:, 2] += self.turn_radps
        self.forces = self.rng.normal((0, 0, GRAVITY_MPS2), 0.05, (count, 3))
        self.forces[:, :2] += np.c_[motion.acceleration_mps2, motion.speed_mps * self.turn_radps]
        self.imu_late_s, self.imu_base, self.jitter_s = 0.0, None, 0.0

    def between(self, start_s, end_s):
        return (self.times_s >= start_s) & (self.times_s < end_s)

    def messages(self, roles, has_twist=True):
        yaw = STEP_S * self.turn_radps.cumsum()
        place = STEP_S * (self.odometry_mps * np.exp(1j * yaw)).cumsum()
        if self.imu_base is not None:
            pose = Fields(translation=vector(*self.imu_base), rotation=vector(w=1.0))
            link = Fields(header=header(0, "base_link"), child_frame_id="imu", transform=pose)
            yield Role.TF_STATIC, Fields(transforms=[link])
        for i, time_s in enumerate(self.times_s):
            if Role.IMU in roles:
                imu = Fields(
                    header=header(time_s + self.imu_late_s, "imu"),
                    orientation=vector(w=1.0),
                    orientation_covariance=[-1.0],
                    angular_velocity=vector(*self.rates[i]),
                    linear_acceleration=vector(*self.forces[i]),
                )
                yield Role.IMU, imu
            if i % 2:
                continue
            time_s += self.rng.uniform(0, self.jitter_s)
            if Role.JOINT_STATES in roles:
                rate, names = self.wheels_mps[i] / 0.08, ["arm", "wheel_left", "wheel_right"]
                velocity = [np.sin(time_s), rate, rate if Role.ODOMETRY not in roles else -rate]
                joints = Fields(
                    header=header(time_s, ""), name=names, velocity=velocity, position=[]
                )
                yield Role.JOINT_STATES, joints
            if Role.ODOMETRY in roles:
                turned = vector(z=np.sin(yaw[i] / 2), w=np.cos(yaw[i] / 2))
                pose = Fields(position=vector(place[i].real, place[i].imag), orientation=turned)
                linear, angular = self.odometry_mps[i] * has_twist, self.turn_radps[i] * has_twist
                odometry = Fields(
                    header=header(time_s, "odom"),
                    child_frame_id="base_link",
                    pose=Fields(pose=pose),
                    twist=Fields(twist=Fields(linear=vector(linear), angular=vector(z=angular))),
                )
                yield Role.ODOMETRY, odometry

    def run(self, roles=(Role.ODOMETRY, Role.IMU), has_twist=True, **settings):
        """The frictions of the slides, and of the grips."""
        self.front_end, outputs = FrontEnd(load_settings(overrides=settings), roles), []
        for role, message in self.messages(roles, has_twist):
            self.front_end.push(role, message)
            outputs += self.front_end.step()
        self.found = [x for x in outputs + self.front_end.finish() if isinstance(x, Traction)]
        self.status = self.front_end.traction.status()
        assert not self.front_end.dropped
        return tuple([x.friction for x in self.found if x.slid == slid] for slid in (True, False))
