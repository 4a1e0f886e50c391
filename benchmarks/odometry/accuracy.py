"""Poses with scan matching and no settings, through `semantic-mapping run`.

python -m benchmarks.odometry.accuracy [NAME ...] [--seed N] [--out DIR]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.paths import RECORDINGS, SCENES
from benchmarks.scenes.score_room import fit, fit_poses

# The recording or scene, and the options of the script that makes it. None leaves it as it is.
CASES = {
    "office_lidar": ("office", ["--lidar", "--seed", "{seed}"]),
    "office_camera": ("office", ["--seed", "{seed}"]),
    "lounge_exact": ("hololens_lounge", []),
    "lounge_drifting": ("hololens_lounge", ["--drift", "{seed}"]),
    "lounge_alone": ("hololens_lounge", None),
    "tum_rpy_alone": ("tum_rpy", None),
    "iphone_alone": ("iphone_room_1", None),
    "semantickitti_alone": ("semantickitti_08", None),
}


def recording(name, seed, out):
    """The folder with bag/ and truth.tum."""
    source, options = CASES[name]
    if options is None:
        return RECORDINGS / source
    folder = out / "scenes" / f"{name}_{seed}"
    script = ["office.py"] if source == "office" else ["add_odometry.py", RECORDINGS / source]
    if not folder.exists():
        options = [option.format(seed=seed) for option in options]
        subprocess.run(
            [sys.executable, SCENES / script[0], *script[1:], folder, *options], check=True
        )
    return folder / "day1" if source == "office" else folder


def measure(name, folder, result):
    command = [sys.executable, "-m", "semantic_mapping", "run", folder / "bag", "--out", result]
    if name == "semantickitti_alone":
        command += ["--set", "topics.tf="]
    subprocess.run(command, check=True, capture_output=True)
    truth, stats = np.loadtxt(folder / "truth.tum"), json.loads((result / "stats.json").read_text())
    path, online = (np.loadtxt(result / f"trajectory{end}.tum") for end in ("", "_online"))
    odometry = folder / "odometry.tum"
    return (
        f"{fit(np.loadtxt(odometry), truth)[1]:.3f}" if odometry.exists() else "none",
        f"{fit(online, truth)[1]:.3f}",
        f"{fit(path, truth)[1]:.3f}",
        f"{stats['frames']} of {len(truth)}",
        f"{fit_poses(path, truth)[1]:.1f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=0, help="of the office and the drift")
    parser.add_argument("--out", type=Path, help="keeps the scenes and results")
    args = parser.parse_args()
    if unknown := set(args.names) - set(CASES):
        parser.error(f"unknown: {', '.join(unknown)}")
    print("| | odometry m | online m | smoothed m | frames with a pose | tilt deg |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as temporary:
        out = args.out or Path(temporary)
        for name in args.names or CASES:
            figures = measure(name, recording(name, args.seed, out), out / name)
            print("|", " | ".join([name, *figures]), "|", flush=True)


if __name__ == "__main__":
    main()
