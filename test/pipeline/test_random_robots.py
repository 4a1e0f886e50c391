"""What must not matter, on seeded random robots, through the front end and the graph.

To add an invariant, vary one field of `Robot` with `replace`, and compare the two `paths`.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.figures.scenes import script
from semantic_mapping.core.datatypes import Odometry, Revision
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.ingest.topics import Role
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import Settings

pytestmark = pytest.mark.slow
SEEDS = range(4)
RIGS = ("scan",), ("scan", "depth"), ("depth",), ("scan", "cloud")
ROLES = {
    "/odom": Role.ODOMETRY,
    "/tf_static": Role.TF_STATIC,
    "/scan": Role.SCAN,
    "/points": Role.CLOUD,
    "/camera/depth/image_raw": Role.DEPTH,
    "/camera/depth/camera_info": Role.CAMERA_INFO,
}
DURATION_S = 6.0


@dataclass(frozen=True)
class Robot:
    seed: int  # draws the drive, the mounts, the rates, the noise and the drift
    sensors: tuple[str, ...]  # in the order in which they start
    base: tuple[float, ...] = (0, 0, 0, 0)  # x, y, yaw and z of base_link, from the wheels' centre
    start: tuple[float, ...] = (0, 0, 0, 0)  # the same of the first pose, in `odom`


def drawn(seed):
    return Robot(seed, RIGS[seed % len(RIGS)])


def recorded(robot):
    """The messages in order, and the wheels' true and counted poses at each odometry stamp."""
    cases, rng = script("more_cases"), np.random.default_rng(robot.seed)
    speed_mps, turn_radps, weave = rng.uniform((0.3, 0.2, 0.8), (0.5, 0.5, 1.5))
    motion = cases.driven(lambda t: speed_mps, lambda t: turn_radps * np.cos(weave * t))
    times = np.arange(-0.2, DURATION_S + 0.2, 1 / rng.uniform(15, 40))
    scale, pull_radpm = 1 + rng.uniform(-0.05, 0.05), rng.choice((-1, 1)) * rng.uniform(0.04, 0.08)
    truth, counted = [motion(t) for t in times], [np.eye(4)]
    for before, after in pairwise(truth):
        step = invert(before) @ after
        slip = np.array([scale - 1, 0, pull_radpm]) + rng.normal(0, 0.03, 3)
        counted.append(counted[-1] @ step @ planar_pose(*slip * step[0, 3]))
    bag, wheels_T_base = cases.Bag(), planar_pose(*robot.base)
    for t, pose in zip(times, counted, strict=True):
        bag.odometry(t, planar_pose(*robot.start) @ pose @ wheels_T_base)
    for kind in sorted(robot.sensors):
        x, y, yaw, z, rate_hz = rng.uniform((-0.3, -0.2, -0.3, 0.2, 5), (0.3, 0.2, 0.3, 0.8, 10))
        mount, noise_m = planar_pose(x, y, yaw, z), rng.uniform(0, 0.01)
        frame = {"scan": "laser", "cloud": "lidar", "depth": "camera_optical"}[kind]
        axes = cases.OPTICAL if kind == "depth" else np.eye(4)
        bag.mount(frame, invert(wheels_T_base) @ mount @ axes)
        noise = np.random.default_rng(robot.seed)
        for t in np.arange(0.07 * robot.sensors.index(kind), DURATION_S, 1 / rate_hz):
            at = motion(t) @ mount
            if kind == "scan":
                cases.laser_scan(bag, t, cases.beam_ranges(at) + noise.normal(0, noise_m, 360))
            elif kind == "cloud":
                bag.cloud(t, cases.lidar_points(at, t))
            else:
                bag.depth(t, cases.depth_at(at, t))
    return sorted(bag.rows, key=lambda row: row[0]), np.array(truth), np.array(counted)


@cache
def paths(robot):
    """The wheels' estimated, true and counted poses, from where they began."""
    rows, truth, counted = recorded(robot)
    front_end = FrontEnd(Settings(), {ROLES[topic]: topic for _, topic, _ in rows})
    slam, items = ObjectSlam(Settings()), []
    for _, topic, message in rows:
        front_end.push(ROLES[topic], message, topic=topic)
        items += front_end.step()
    for item in items + front_end.finish():
        if isinstance(item, Odometry):
            slam.add_odometry(item)
        elif isinstance(item, Revision):
            slam.revise(item)
    slam.finish()
    assert not slam.dropped
    found = slam.trajectory()[1] @ invert(planar_pose(*robot.base))
    return invert(planar_pose(*robot.start)) @ found, truth, counted


def apart(poses, others):
    """In metres and degrees, over the last second."""
    differences = np.linalg.inv(poses[-15:]) @ others[-15:]
    turns_rad = Rotation.from_matrix(differences[:, :3, :3]).magnitude()
    return np.linalg.norm(differences[:, :3, 3], axis=1).max(), np.degrees(turns_rad.max())


def assert_alike(robot, other):
    metres, degrees = apart(paths(robot)[0], paths(other)[0])
    assert metres < 0.04 and degrees < 0.7


@pytest.mark.parametrize("seed", SEEDS)
def test_drift_is_removed_and_a_robot_on_a_flat_floor_stays_flat(seed):
    robot = drawn(seed)
    found, truth, counted = paths(robot)
    metres, degrees = apart(found, truth)
    assert metres < 0.06 and degrees < 1.5 < apart(counted, truth)[1] / 2
    most_deg = 1e-4 if robot.sensors == ("scan",) else 0.3
    assert np.degrees(np.linalg.norm(found[:, 2, :2], axis=1).max()) < most_deg


@pytest.mark.parametrize("seed", SEEDS)
def test_where_base_link_is_put_and_where_odom_began_change_nothing(seed):
    rng = np.random.default_rng(seed)
    base, start = rng.uniform(-1, 1, (2, 4)) * [(0.4, 0.3, 3, 0.5), (500, 500, 3, 0)]
    assert_alike(drawn(seed), replace(drawn(seed), base=tuple(base), start=tuple(start)))


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if len(drawn(seed).sensors) > 1])
def test_which_sensor_comes_first_changes_nothing(seed):
    assert_alike(drawn(seed), replace(drawn(seed), sensors=drawn(seed).sensors[::-1]))
