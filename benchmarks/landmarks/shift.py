"""A shift among objects that come and go, simulated: memory, traffic, time and error by the hour.

    python -m benchmarks.landmarks.shift [--hours 8] [--blocks 20] [--set KEY=VALUE ...]

The robot turns at random through a grid of roads. Two blocks hold the yard's 60 objects. The stages
are driven as their nodes drive them, with no settings.
"""

import argparse
import math
import resource
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulation.object_scores import absolute_error, f1_score
from benchmarks.simulation.object_world import ObjectWorld, Robot, route_through
from semantic_mapping.core.datatypes import Odometry
from semantic_mapping.core.geometry import transform_points
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.nodes.transport import wire
from semantic_mapping.persistence.filter import PersistenceFilter
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.loading import parse_assignments
from semantic_mapping.storage.map_file import pack

ROBOT, STEP_M = Robot(field_of_view_deg=120, period_s=1.0), 0.5
BLOCK_M, OBJECTS_A_BLOCK, MOVED_SHARE = 25.0, 30, 0.03  # of the objects, in each period
COLUMNS = (
    "hour | keyframes | factors | landmarks | peak MB | corrections kB/s | verdicts kB/s | saved kB"
    " | ms a frame | worst ms | online RMSE m | map F1"
)


def roads(blocks, length_m, random):
    """A drive that takes the road least driven at each junction, and never turns back."""
    columns = math.ceil(math.sqrt(blocks))
    corners, driven = [(0, 0), (1, 0)], {}
    while len(corners) < length_m / BLOCK_M + 2:
        x, y = here = corners[-1]
        ways = [
            (a, b)
            for a, b in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1))
            if 0 <= a <= columns and 0 <= b <= blocks // columns and (a, b) != corners[-2]
        ]
        counts = [driven.get(frozenset((here, way)), 0) + 2 * random.random() for way in ways]
        corners.append(ways[int(np.argmin(counts))])
        road = frozenset(corners[-2:])
        driven[road] = driven.get(road, 0) + 1
    return route_through(BLOCK_M * np.array(corners), STEP_M)


def periods(route, count, frames, blocks, random):
    """For each period: the world, the true poses and the observations."""
    world = ObjectWorld.along(route, OBJECTS_A_BLOCK * blocks, 4, 6, random, apart_m=1.5)
    odom_T_start = np.eye(4)
    for first in range(0, count * frames, frames):
        poses, start_ns = route[first : first + frames + 1], round(first * ROBOT.period_s * 1e9)
        observations = (
            replace(each, odom_T_base=odom_T_start @ each.odom_T_base)
            for each in world.drive(poses, ROBOT, random, start_ns)
        )
        yield world, poses[:-1], (next(observations) for _ in range(frames))
        odom_T_start = next(observations).odom_T_base
        moved = random.random(len(world.positions)) < MOVED_SHARE
        world.positions[moved] = ObjectWorld.along(route, moved.sum(), 1, 6, random).positions


class Nodes:
    def __init__(self, settings):
        self.slam = ObjectSlam(settings, is_bounded=True)
        self.persistence = PersistenceFilter(settings)
        self.bytes, self.times_s = np.zeros(2), []

    def take(self, observation):
        start_s = time.process_time()
        self.slam.add_odometry(Odometry(observation.stamp_ns, observation.odom_T_base))
        if sightings := self.slam.observe(observation):
            verdicts = self.persistence.report(sightings)
            self.slam.retire(verdicts)
            self.bytes[1] += len(wire.encode(verdicts))
        rows = self.slam.correction_changes() or self.slam.corrections()
        self.bytes[0] += len(wire.encode(rows))
        self.times_s.append(time.process_time() - start_s)
        return (self.slam.map_T_odom @ observation.odom_T_base)[:3, 3]


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--periods", type=int, default=8)
    parser.add_argument("--blocks", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], dest="assignments")
    arguments = parser.parse_args()
    random, period_s = (
        np.random.default_rng(arguments.seed),
        3600 * arguments.hours / arguments.periods,
    )
    route = roads(arguments.blocks, 3600 * arguments.hours * STEP_M / ROBOT.period_s, random)
    nodes = Nodes(load_settings(overrides=parse_assignments(arguments.assignments)))
    shift = periods(
        route, arguments.periods, int(period_s / ROBOT.period_s), arguments.blocks, random
    )
    print(f"| {COLUMNS} |")
    for number, (world, poses, observations) in enumerate(shift, 1):
        nodes.bytes, nodes.times_s = np.zeros(2), []
        positions = np.array([nodes.take(each) for each in observations])
        rmse_m, world_T_map = absolute_error(positions, poses[:, :3, 3], planar=True)
        found = transform_points(world_T_map, nodes.slam.landmarks().positions_map)
        graph = nodes.slam._estimator.back_end.graph
        saved = len(pack(nodes.slam.state())) + len(pack(nodes.persistence.state()))
        cells = (
            f"{number * period_s / 3600:g} | {len(graph.poses)} | {len(graph.measurements())}",
            f"{len(found)} | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
            *(f"{each / period_s / 1e3:.1f}" for each in nodes.bytes),
            f"{saved / 1e3:.0f} | {1e3 * np.mean(nodes.times_s):.1f}",
            f"{1e3 * max(nodes.times_s):.0f}",
            f"{rmse_m:.3f} | {f1_score(found, world.positions, 0.5):.3f}",
        )
        print("|", " | ".join(cells), "|", flush=True)
    print("Dropped:", dict(nodes.slam.dropped) or "nothing")


if __name__ == "__main__":
    main()
