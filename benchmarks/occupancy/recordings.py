"""The whole suite and its occupancy stage on a bag, as shares of OctoMap's time.

    python -m benchmarks.occupancy.recordings BAG --voxel-m 0.05 --range-m 5 [--config FILE]

The bag goes through the pipeline of `semantic-mapping run`, and each frame that the particle map
gets goes to the other contenders in turn. "All" is the sum of the stages' means in stats.json.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.occupancy.peers import octomap_timer, open3d_timer
from semantic_mapping.core import stage_times
from semantic_mapping.occupancy.particle_map import ParticleMap
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import feed
from semantic_mapping.settings.loading import load_settings, with_values
from semantic_mapping.static_map.static_map import StaticMap


def two_thread_timer(settings, _):
    """What the pipeline's occupancy stage does for a frame, always by the wall clock."""
    occupancy = settings.occupancy.model_copy(update={"threads": 2})
    particles = ParticleMap(settings.model_copy(update={"occupancy": occupancy}))
    static_map = StaticMap(settings)

    def seconds(frame):
        start = time.perf_counter()
        particles.update(frame)
        particles.voxels()
        static_map.update(frame.stamp_ns, particles, frame.odom_T_sensor)
        return time.perf_counter() - start

    return seconds


CONTENDERS = {"OctoMap": octomap_timer, "Open3D": open3d_timer, "two threads": two_thread_timer}


def race(bag_path, settings, contenders=CONTENDERS, clock=time.perf_counter):
    """The mean milliseconds a frame of each contender, and of each of the pipeline's stages."""
    stage_times.perf_counter = clock
    settings = with_values(settings, {"occupancy.threads": 1})
    timers, seconds = {}, {name: [] for name in contenders}

    def on_frame(frame):
        for name in contenders:
            if name not in timers:  # only now has ingest sized the window
                timers[name] = CONTENDERS[name](pipeline.settings, clock)
            seconds[name].append(timers[name](frame))
            # glibc sorts OctoMap's freed nodes in the next allocations. That counts for nobody.
            for _ in range(200):
                bytearray(2**16)

    with Bag(bag_path) as bag, threadpool_limits(1, "blas"):  # as in the nodes
        topics = choose_inputs(bag, settings)
        pipeline = Pipeline(with_pose_source(bag, topics, settings)[0], topics)
        pipeline.on_frame = on_frame
        feed(bag, topics, pipeline, None)
    stages_ms = {stage: times["mean_ms"] for stage, times in pipeline.stage_times().items()}
    return {name: 1e3 * np.mean(each) for name, each in seconds.items()}, stages_ms


def print_row(name, others_ms, stages_ms):
    ours_ms = {"occupancy": stages_ms["occupancy"], "all": sum(stages_ms.values())}
    times_ms, octomap_ms = others_ms | ours_ms, others_ms.get("OctoMap", np.nan)
    columns = "OctoMap", "Open3D", "occupancy", "two threads", "all"
    cells = [
        f"{ms:.1f} ms" + f" ({ms / octomap_ms:.3f})" * ("OctoMap" in others_ms) if ms > 0 else "-"
        for ms in (times_ms.get(column, np.nan) for column in columns)
    ]
    print("| recording |", " | ".join(columns), "|\n|" + "---|" * (len(columns) + 1))
    print(f"| {name} |", " | ".join(cells), "|")
    print("Stages, ms:", ", ".join(f"{stage} {ms:.2f}" for stage, ms in stages_ms.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bag", type=Path)
    parser.add_argument("--voxel-m", type=float, required=True)
    parser.add_argument("--range-m", type=float, required=True)
    parser.add_argument("--config", type=Path)
    parser.add_argument("--against", nargs="*", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--cpu-time", action="store_true", help="for a busy computer")
    args = parser.parse_args()
    sizes = {"occupancy.voxel_size_m": args.voxel_m, "sensor.max_range_m": args.range_m}
    clock = time.process_time if args.cpu_time else time.perf_counter
    print_row(args.bag, *race(args.bag, load_settings(args.config, sizes), args.against, clock))


if __name__ == "__main__":
    main()
