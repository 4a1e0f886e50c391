"""The particle map's time and memory over a long drive, and its memory against the settings.

    python -m benchmarks.occupancy.long_drive [--frames 1000] [--out DIR]

Frames are rendered as they are needed: an endless street of buildings, parked and oncoming cars,
driven at 8 m/s, with noisy depth and exact tracking. The default is ten times the street scene.
"""

import argparse
import json
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulation.blocks import Block, photograph
from benchmarks.simulation.blocks_truth import with_objects
from semantic_mapping.core.geometry import make_pose, planar_pose
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.settings import load_settings
from semantic_mapping.static_map.static_map import StaticMap

SPEED_MPS, PERIOD, PERIOD_M = 8.0, 20, 16.0  # the view repeats; the places and the ids do not
SENSOR = {"sensor.noise_m": 0.005, "sensor.noise_per_m2": 0.0002}
VARIANTS = [
    {},
    {"window_m": 32},
    {"voxel_size_m": 0.4},
    {"voxel_size_m": 0.1},
    {"voxel_size_m": 0.1, "max_particles": 200_000},
    {"voxel_size_m": 0.05},
]


@cache
def view(phase):
    """A frame of the first period. Parked cars have even ids, and oncoming ones odd."""
    travelled_m, blocks = SPEED_MPS * phase / 10, []
    for i in range(5):
        x_m = i * PERIOD_M
        blocks += [Block("wall", (12, 6, 7), x_m, side * 14.5, 0.05) for side in (-1, 1)]
        blocks.append(Block("car", (4.2, 1.8, 1.2), x_m + 3, -5.4, 0.03, 2 * i + 2))
        blocks.append(Block("car", (4.4, 1.8, 1.2), 2 * x_m - travelled_m, 2.05, 0, 2 * i + 1))
    frame = photograph(0, planar_pose(travelled_m, -1.75, 0), blocks, width=640)
    return with_objects(frame, blocks, dict.fromkeys(range(1, 10, 2), -SPEED_MPS))


def frames(count):
    rng = np.random.default_rng(0)
    for index in range(count):
        lap, frame = index // PERIOD, view(index % PERIOD)
        shift = make_pose((lap * PERIOD_M, 0, 0))
        objects = [
            replace(
                seen,
                instance_id=seen.instance_id + 2 * lap,
                odom_T_object=shift @ seen.odom_T_object,
                centre_odom=seen.centre_odom + shift[:3, 3],
            )
            for seen in frame.objects
        ]
        noise_m = 0.005 + 0.0002 * np.minimum(frame.depth_m, 30) ** 2
        yield replace(
            frame,
            stamp_ns=index * 10**8,
            odom_T_sensor=shift @ frame.odom_T_sensor,
            depth_m=frame.depth_m + noise_m * rng.standard_normal(noise_m.shape, np.float32),
            instance_ids=np.where(frame.instance_ids, frame.instance_ids + 2 * lap, 0),
            objects=objects,
        )


def new_stage():
    """Gives the CPU milliseconds of a frame in the whole stage, the static map included."""
    settings = load_settings(None, SENSOR)
    particles, static_map = ParticleMap(settings), StaticMap(settings)

    def time_ms(frame):
        start = process_time()
        particles.update(frame)
        particles.voxels()
        static_map.update(frame.stamp_ns, particles, frame.odom_T_sensor)
        return 1e3 * (process_time() - start)

    return time_ms


def time_drive(count):
    """For each frame: our time, and that of a map begun anew every fifth of the drive.

    The two take each frame in turn, so that the machine's load cannot pass for growth.
    """
    old, rows = new_stage(), []
    for index, frame in enumerate(frames(count)):
        if index % (count // 5) == 0:
            fresh = new_stage()
        rows.append([old(frame), fresh(frame)] if index % 2 else [fresh(frame), old(frame)][::-1])
    return rows


def weigh_drive(count, occupancy):
    """For each frame: particles, and the MB that the local map holds and that it peaked at."""
    settings, rows = load_settings(None, SENSOR | {"occupancy": occupancy}), []
    tracemalloc.start()
    particles = ParticleMap(settings)
    for frame in frames(count):
        tracemalloc.reset_peak()
        particles.update(frame)
        particles.take_departed()
        rows.append([particles.particle_count, *np.divide(tracemalloc.get_traced_memory(), 1e6)])
    tracemalloc.stop()
    return np.array(rows)


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("out/long_drive"))
    args = parser.parse_args()
    ParticleMap(load_settings()).warm_up()

    rows = np.column_stack([time_drive(args.frames), weigh_drive(args.frames, {})])
    print("| frames | median ms | a fresh map's | particles | MB held | MB at peak |")
    print("|---|---|---|---|---|---|")
    for part in np.array_split(np.arange(args.frames), 5):
        old, fresh = np.median(rows[part[len(part) // 2 :], :2], axis=0)  # both windows are full
        count, held, peak = rows[part, 2:].max(axis=0)
        times = f"{part[0]}-{part[-1]} | {old:.1f} | {fresh:.1f}"
        print(f"| {times} | {count:,.0f} | {held:.0f} | {peak:.0f} |")
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "frames.json").write_text(json.dumps(rows.tolist()))

    print("\n| settings | particles | MB held | MB at peak |\n|---|---|---|---|")
    for variant in VARIANTS:
        count, held, peak = weigh_drive(80, variant).max(axis=0)
        name = ", ".join(f"{key} {value}" for key, value in variant.items()) or "defaults"
        print(f"| {name} | {count:,.0f} | {held:.0f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
