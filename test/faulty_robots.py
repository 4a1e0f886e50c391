"""Short drives through one room with rough wheel odometry, and sensors that are not as stated."""

import numpy as np

from benchmarks.figures.scenes import script

field, cases = script("field_cases"), script("more_cases")
pose, CAMERA, LIDAR, SCANNER = field.pose, field.CAMERA, field.LIDAR, cases.SCANNER
SLALOM, TIMES = cases.SLALOM, cases.FRAME_TIMES
CORNERS = cases.driven(lambda t: 0.35 * (t % 2.4 < 1.2), lambda t: 1.0 * (t % 2.4 >= 1.2))
CIRCLE = cases.driven(lambda t: 0.3, lambda t: 0.4)
SHARES = np.arange(360) / 360


def wheels(motion, scale=1.03, turn_scale=0.96, noise=0.01):
    """A bag with odometry that has errors of scale, a pull to one side, and noise."""
    bag, random, odom_T_base = field.Bag(), np.random.default_rng(0), np.eye(4)
    for before_s, time_s in zip(cases.POSE_TIMES, cases.POSE_TIMES[1:], strict=False):
        step = np.linalg.inv(motion(before_s)) @ motion(time_s)
        (x, y), yaw = step[:2, 3], np.arctan2(step[1, 0], step[0, 0])
        errors = random.normal(0, noise * np.sqrt(abs(x) + 0.2 * abs(yaw)), 2)
        yaw = turn_scale * yaw + 0.02 * x + errors[1]
        odom_T_base = odom_T_base @ pose(scale * x + errors[0], scale * y, yaw=yaw)
        bag.odometry(time_s, odom_T_base)
    return bag


def camera(mount=CAMERA, late_s=0.0, change=lambda depth: depth, motion=SLALOM, **errors):
    bag = wheels(motion, **errors)
    cases.depths(bag, lambda t: change(cases.depth_at(motion(t - late_s) @ mount, t)))
    return bag


def lidar(mount=LIDAR, change=lambda points: points):
    bag = wheels(SLALOM)
    bag.mount("lidar", LIDAR)
    for t in TIMES:
        bag.cloud(t, change(cases.lidar_points(SLALOM(t) @ mount, t)))
    return bag


def scanner(mount=SCANNER, delays_s=0.0, stated_s=0.0, motion=SLALOM, **errors):
    """`delays_s` are the beams' true times after the stamp."""
    bag, times_s = wheels(motion, **errors), np.arange(-1, 9, 0.005)
    poses = np.array([motion(t) for t in times_s]) @ mount
    bag.mount("laser", SCANNER)
    for t in TIMES:
        at = np.searchsorted(times_s, t + delays_s - 0.0025)
        cases.laser_scan(bag, t, cases.beam_ranges(poses[at]), stated_s)
    return bag


def with_labels(bag, late_s):
    bag.label_info()
    for t in TIMES:
        bag.labels(t, *field.view(SLALOM(t - late_s) @ CAMERA)[1:])
    return bag


def with_imu(bag, sign=1.0):
    bag.mount("imu", pose())
    for t in cases.POSE_TIMES:
        rate = cases.weave(t - cases.STILL_S) * (t > cases.STILL_S)
        cases.imu(bag, t, "imu", (0.0, 0.0, 9.8 * sign), sign * rate)
    return bag
