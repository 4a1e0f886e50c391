"""The study of Tchuiev et al. (Fig. 5): 6 objects, 2 classes, 50 tracks, by viewpoint strength."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.simulation.viewpoint_study import METRICS, STEPS, run_track

ALPHAS = (None, 0.1, 0.25, 0.5, 0.75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, default=50)
    parser.add_argument("--out", type=Path, default=Path("out/viewpoint_study"))
    args = parser.parse_args()
    figure = Figure(figsize=(14, 3.5), layout="constrained")
    axes = figure.subplots(1, len(METRICS))
    print("Means over tracks and steps (at the last step in brackets)")
    print("| model |", " | ".join(METRICS), "|")
    for alpha in ALPHAS:
        label = "none" if alpha is None else f"alpha {alpha}"
        means = np.mean([run_track(seed, alpha) for seed in range(args.tracks)], axis=0)
        cells = (f"{column.mean():.3g} ({column[-1]:.3g})" for column in means.T)
        print(f"| {label} |", " | ".join(cells), "|")
        for axis, name, column in zip(axes, METRICS, means.T, strict=True):
            axis.plot(range(1, STEPS + 1), column, label=label)
            axis.set(xlabel="step", title=name)
    axes[1].set_yscale("log")
    axes[0].legend()
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "viewpoint_study.png", dpi=120)


if __name__ == "__main__":
    main()
