"""Map one recording, and run others in its map, with no settings.

Each recording is a folder with bag/ and truth.tum, as benchmarks/scenes/office.py and
add_odometry.py write. All errors are 3D RMSE under the first recording's rigid fit.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from semantic_mapping.core.geometry import fit_rigid, transform_points
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import Settings


def paths(estimate_file, recording):
    """The estimated and the true positions at the same stamps."""
    estimate, truth = np.loadtxt(estimate_file), np.loadtxt(recording / "truth.tum")
    rows = np.abs(truth[:, 0] - estimate[:, :1]).argmin(1)
    is_paired = np.abs(truth[rows, 0] - estimate[:, 0]) < 0.02
    return estimate[is_paired, 1:4], truth[rows[is_paired], 1:4]


def rmse_m(world_T_map, estimate, truth):
    return np.sqrt(np.square(transform_points(world_T_map, estimate) - truth).sum(1).mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="+")
    saved = world_T_map = None
    with tempfile.TemporaryDirectory() as folder:
        for index, recording in enumerate(parser.parse_args().recordings):
            out = Path(folder, str(index))
            stats = run_bag(recording / "bag", out, Settings(), saved).stats
            after_s = stats.get("localised_after_s")
            if saved and after_s is None:
                print(f"{recording}: not localised")
                continue
            smoothed, online = (
                paths(out / f"trajectory{x}.tum", recording) for x in ("", "_online")
            )
            if saved is None:
                saved, world_T_map = out / "map.smap", fit_rigid(*smoothed)
            print(
                f"{recording}: {rmse_m(world_T_map, *smoothed):.3f} m smoothed, "
                f"{rmse_m(world_T_map, *online):.3f} m online, localised after {after_s} s, "
                f"{stats.get('shape_constraints', 0)} constraints"
            )


if __name__ == "__main__":
    main()
