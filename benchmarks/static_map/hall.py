"""The static map: a loop closure, its size over days, and its cost as the map grows.

python -m benchmarks.static_map.hall [--out DIR]
"""

import argparse
import json
from pathlib import Path
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulation.blocks import Block, photograph
from benchmarks.simulation.hall import Laps, hall_settings, off_walls_m
from semantic_mapping.core.datatypes import Corrections, Voxels
from semantic_mapping.core.geometry import make_pose, planar_pose
from semantic_mapping.navigation.obstacles import ObstacleMap
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.static_map import StaticMap


def feed(frame, particles, static_map):
    """The seconds that the particle map and the static map take."""
    start = process_time()
    particles.update(frame)
    middle = process_time()
    static_map.update(frame.stamp_ns, particles, frame.odom_T_sensor)
    return middle - start, process_time() - middle


def misplaced_share(voxels: Voxels):
    walls = voxels.centres[voxels.class_ids == voxels.class_names.index("wall")]
    return round(float((off_walls_m(walls) > 0.35).mean()), 4)


def loop_closure():
    laps, maps = Laps(drift=0.1), (ParticleMap(hall_settings()), StaticMap(hall_settings()))
    for frame in laps.frames(1.4):
        feed(frame, *maps)
    before = misplaced_share(maps[1].voxels(maps[0]))
    maps[1].correct(laps.corrections())
    return {"before": before, "after": misplaced_share(maps[1].voxels(maps[0]))}


def days(count=20):
    """Voxels in the file after each day. Localisation is 8 cm off along each axis of the floor."""
    rng, state, sizes = np.random.default_rng(0), None, []
    for _ in range(count):
        laps = Laps(start=planar_pose(*rng.uniform(-3, 3, 3)))
        particles, static_map = ParticleMap(hall_settings()), StaticMap(hall_settings())
        if state:
            static_map.load(state)
        error = make_pose(rng.normal(0, (0.08, 0.08, 0.03)))
        for frame in laps.frames(1.1):
            true = laps.corrections()
            static_map.correct(Corrections(true.stamps_ns, error @ true.map_T_odom))
            feed(frame, particles, static_map)
        state = static_map.state(particles)
        sizes.append(len(state["cells"]))
    return sizes


def long_drive(length_m=1600, stretches=4):
    """Mean costs in ms on a street at 8 m/s, with the default window: out, and partly back."""
    settings, rows = Settings(), []
    particles, static_map, grid = ParticleMap(settings), StaticMap(settings), ObstacleMap(settings)
    particles.warm_up()
    out = np.split(np.arange(0, length_m, 0.8), stretches)
    time_s = 0.0
    for name, stretch in [*(("new", s) for s in out), ("revisit", out[-1][::-1])]:
        costs_s, grid_s = [], []
        for i, x_m in enumerate(stretch):
            time_s += 0.1
            walls = [Block("wall", (80, 1, 8), x_m, side * 12.05) for side in (-1, 1)]
            frame = photograph(time_s, planar_pose(x_m, 0, 0), walls, 240)
            costs_s.append(feed(frame, particles, static_map))
            if i % 10 == 0:
                start = process_time()
                grid.update(static_map, particles)
                grid_s.append(process_time() - start)
        particle_ms, static_ms = 1e3 * np.transpose(costs_s)
        figures = particle_ms.mean(), static_ms.mean(), static_ms.max(), 1e3 * np.mean(grid_s)
        names = "particle map", "static map", "its slowest", "Nav2 grid"
        row = {"street": name, "voxels": len(static_map.voxels(particles).centres)}
        rows.append(row | dict(zip(names, np.round(figures, 1).tolist(), strict=True)))
    return rows


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/static_map"))
    out = parser.parse_args().out
    results = {"misplaced": loop_closure(), "days": days(), "drive": long_drive()}
    print("Wall voxels over 0.35 m from a wall:", results["misplaced"])
    print("Voxels after each day:", results["days"], *results["drive"], sep="\n")
    out.mkdir(parents=True, exist_ok=True)
    (out / "results.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
