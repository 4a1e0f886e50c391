"""Memory, the cost of an autosave and the slowest friction query, by the hour of a simulated shift.

python -m benchmarks.storage.shift [--hours 8] [--side-m 400] [--out DIR]

It ends by writing DIR/map.smap as the nodes do on exit, which `benchmarks.storage.service` takes.
"""

import argparse
import gc
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.storage.site import STEP_S, Site
from semantic_mapping.core.background import URGENT, background_worker
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.storage.autosave import save_sections
from semantic_mapping.storage.sections import as_section, pack_baked

AUTOSAVE_S = 30
COLUMNS = (
    "hour | voxels, M | friction voxels, M | submaps | memory, MB | autosave, MB | its CPU, ms | "
    "file, MB | slowest query, ms"
)


def figure(file, name, pid="self"):
    """A number from /proc."""
    lines = Path("/proc", str(pid), file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))


def autosave(path, checkpoints):
    """Returns the bytes written and the CPU seconds."""
    written, start_s = figure("io", "wchar", "thread-self"), time.thread_time()
    save_sections(path, "shift", {x: as_section(state) for x, state in checkpoints.items()}, {}, 1)
    return figure("io", "wchar", "thread-self") - written, time.thread_time() - start_s


def slowest_query_s(site, job, side_m):
    """Ask about 100 scattered points every 20 ms, for as long as the job runs on its thread.

    The CPU time of both threads counts, which is the wait on one core with nothing else to do.
    """
    slowest_s = 0.0
    while not slowest_s or not job.done():
        points, start_s = site.rng.uniform(0, (side_m, side_m, 0), (100, 3)), time.process_time()
        with URGENT:  # as in the node
            site.friction.query(points)
        slowest_s = max(slowest_s, time.process_time() - start_s)
        time.sleep(0.02)
    return slowest_s


def hour(site, worker, path, side_m):
    costs, slowest_s = [], 0.0
    for count in range(3600 // AUTOSAVE_S):
        site.drive(AUTOSAVE_S // STEP_S)
        if count % 20 == 0:  # a loop closure moves everything, every ten minutes
            site.close_loop(planar_pose(0.05 if count % 40 else -0.05, 0, 0))
        start_s = time.thread_time()
        checkpoints, cpu_s = site.checkpoints(), time.thread_time() - start_s
        job = worker.submit(autosave, path, checkpoints)
        slowest_s = max(slowest_s, slowest_query_s(site, job, side_m))
        costs.append(np.add(job.result(), (0, cpu_s)))
    written, cpu_s = np.mean(costs, 0)
    votes = site.friction._vote_grid
    return (
        f"{len(site.static._store) / 1e6:.2f} | {len(votes) / 1e6:.2f} | {len(votes.tiles)} | "
        f"{figure('status', 'VmRSS') / 1e3:.0f} | {written / 1e6:.2f} | {1e3 * cpu_s:.0f} | "
        f"{path.stat().st_size / 1e6:.0f} | {1e3 * slowest_s:.0f}"
    )


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=8)
    parser.add_argument("--side-m", type=float, default=400)
    parser.add_argument("--out", type=Path, default=Path("out/shift"))
    args = parser.parse_args()
    path, site, worker = args.out / "map.smap", Site(args.side_m), background_worker()
    path.unlink(missing_ok=True)
    gc.freeze()
    print(f"Memory at the start: {figure('status', 'VmRSS') / 1e3:.0f} MB\n{COLUMNS}")
    for number in range(1, args.hours + 1):
        print(f"{number} | {hour(site, worker, path, args.side_m)}", flush=True)
    for name, state in site.checkpoints().items():
        start_s = time.process_time()
        save_sections(path, "shift", {name: pack_baked(name, state)}, {}, 1)
        print(f"Baking {name}: {time.process_time() - start_s:.1f} CPU s")
    peak_mb = figure("status", "VmHWM") / 1e3
    print(f"The map file has {path.stat().st_size / 1e6:.0f} MB. Peak memory: {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
