"""The five scenarios of BPDA-GMM's Table I. The paper gives no noise figures, so those are ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import gtsam
import numpy as np

from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, route_through

DATA = Path(gtsam.__file__).parent / "Data"  # GTSAM 4.3's wheel has both routes


@dataclass(frozen=True)
class Scenario:
    robot: Robot
    build: Callable  # from a random generator to a route and a world


def figure_eight(random):
    t = np.linspace(0, 4 * np.pi, 200)
    route = route_through(np.c_[4 * np.sin(t), 3 * np.sin(2 * t)], 0.6)
    return route, ObjectWorld.along(route, 30, 6, 2.0, random, apart_m=0.5)


def outdoor_loop(random):
    route = circle(40, 2, 3.0)
    return route, ObjectWorld.along(route, 9, 3, 8.0, random, apart_m=10)


def complex_urban(random):
    """City blocks, with the same row of street furniture along each, over and over."""
    corners = [(0, 0), (190, 0), (190, 155), (95, 155), (95, 0), (0, 0), (0, 155), (190, 155)]
    route = route_through([*corners, (190, 60)], 4.0)
    streets = [((0, y), (1, 0), 190) for y in (0, 155)]
    streets += [((x, 0), (0, 1), 155) for x in (0, 95, 190)]
    positions, classes = [], []
    for start, (dx, dy), length_m in streets:
        for k, along_m in enumerate(np.arange(12, length_m - 11, 8.0)):
            side_m = 6.0 if k % 2 else -6.0
            xy = np.add(start, [dx * along_m - dy * side_m, dy * along_m + dx * side_m])
            positions.append([*random.normal(xy, 0.5), 0])
            classes.append(k % 6)
    return route, ObjectWorld(np.array(positions), np.array(classes))


def victoria_park(random):
    xy, trees = _victoria_park()
    positions = np.c_[trees, np.zeros(len(trees))]
    return route_through(xy, 9.0), ObjectWorld(positions, random.integers(5, size=len(trees)))


def city10000(random):
    route = route_through(np.loadtxt(DATA / "ISAM2_GT_city10000.txt")[:800, :2], 2.5)
    return route, ObjectWorld.along(route, 120, 6, 8.0, random, apart_m=2)


@cache
def _victoria_park():
    """The route and the 151 trees, solved with the associations in GTSAM's file."""
    isam, graph, values = gtsam.ISAM2(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise, pose, trees = gtsam.noiseModel.Diagonal.Sigmas, gtsam.Pose2(), set()
    graph.add(gtsam.PriorFactorPose2(0, pose, noise([1e-3] * 3)))
    values.insert(0, pose)
    for row, line in enumerate((DATA / "victoria_park.txt").read_text().splitlines()):
        kind, a, b, *numbers = line.split()
        a, b, (x, y, yaw) = int(a), int(b), map(float, numbers[:3])
        if kind == "ODOMETRY":
            if row % 50 < 2:
                isam.update(graph, values)
                graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
                pose = isam.calculateEstimatePose2(a)
            step = gtsam.Pose2(x, y, yaw)
            pose = pose.compose(step)
            graph.add(gtsam.BetweenFactorPose2(a, b, step, noise([0.02, 0.02, 0.005])))
            values.insert(b, pose)
            continue
        bearing, range_m = gtsam.Rot2(np.arctan2(y, x)), np.hypot(x, y)
        graph.add(gtsam.BearingRangeFactor2D(a, b, bearing, range_m, noise([0.03, 0.6])))
        if b not in trees:
            trees.add(b)
            values.insert(b, pose.transformFrom(np.array([x, y])))
    isam.update(graph, values)
    values = isam.calculateEstimate()
    return gtsam.utilities.extractPose2(values)[:, :2], gtsam.utilities.extractPoint2(values)


SCENARIOS = {
    "Figure Eight": Scenario(Robot(0.05, 0.03, noise_m=0.15, range_m=6), figure_eight),
    "Outdoor Loop": Scenario(Robot(0.1, 0.01, noise_m=0.3, range_m=15), outdoor_loop),
    "Complex Urban": Scenario(Robot(0.1, 0.005, noise_m=0.3, range_m=22), complex_urban),
    "Victoria Park": Scenario(Robot(0.1, 0.005, noise_m=0.3, range_m=25), victoria_park),
    "City10000": Scenario(Robot(0.1, 0.01, noise_m=0.3, range_m=14), city10000),
}
