"""Drives of 16 s in the maps of their own building and of others with the same plan.

The odometry is exact, but its origin is unknown. Nothing is labelled.
"""

import argparse
import time

import numpy as np

from benchmarks.places import corridors
from semantic_mapping.core.datatypes import Localisation
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.places.localizer import Localizer
from semantic_mapping.settings import Settings

ODOM_T_WORLD = planar_pose(3, -2, 1.0, 0.7)
DRIVE_S = 16


def drive(seed):
    distances_m = np.random.default_rng(seed).uniform(0, 80) + np.arange(0, DRIVE_S, 0.2)
    return [s for s, _ in corridors.submaps(seed, distances_m, lambda pose: ODOM_T_WORLD @ pose)]


def localise(sections, submaps, times_s):
    """The time to the first localisation and its error, if there is one."""
    localizer = Localizer(Settings(), sections)
    for submap in submaps:
        start_s = time.process_time()
        events = localizer.update(submap)
        times_s.append(time.process_time() - start_s)
        if events and isinstance(found := events[0], Localisation):
            error = found.map_T_base - invert(ODOM_T_WORLD) @ found.odom_T_base
            return (submap.stamp_ns - submaps[0].first_ns) / 1e9, np.linalg.norm(error[:3, 3])
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=20, help="the first seed")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--others", type=int, default=3, help="drives elsewhere, for each map")
    parser.add_argument("--voxel", type=float, default=0.05, help="of the maps, in metres")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    drives, own, false, times_s = [drive(seed) for seed in seeds], [], 0, []
    for row, seed in enumerate(seeds):
        sections = corridors.saved_map(seed, size_m=args.voxel)
        found, *others = (
            localise(sections, drives[(row + step) % len(seeds)], times_s)
            for step in range(args.others + 1)
        )
        print(seed, found, others, flush=True)
        own += [found] if found else []
        false += sum(other is not None for other in others)
    after_s, errors_m = np.transpose(own)
    print(f"own building: {len(own)} of {len(seeds)}, after a median {np.median(after_s):.1f} s")
    print(f"error: median {np.median(errors_m):.2f} m, most {errors_m.max():.2f} m")
    print(f"other buildings: {false} false in {args.others * len(seeds)} drives")
    print(f"a search: median {1e3 * np.median(times_s):.0f} ms")


if __name__ == "__main__":
    main()
