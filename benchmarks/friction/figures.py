"""Friction: on measured samples, on the simulated street, and in the paper's experiments."""

import json

import numpy as np

from benchmarks.figures.registry import higher, lower, measurement, noted, under


def friction_at(out, points_map):
    from semantic_mapping.friction.friction_map import FrictionMap
    from semantic_mapping.storage.map_file import load_map

    return FrictionMap.from_state(load_map(out / "map.smap")["friction"]).query(points_map)


def street_friction(scene, out):
    """The error of the mean, at the centres of the driven patches and of the next one."""
    truth = json.loads((scene / "truth" / "friction.json").read_text())
    points, values = (np.array([patch[key] for patch in truth]) for key in ("point", "friction"))
    half_patch_m, end_m = 6.0, np.loadtxt(out / "trajectory.tum")[-1, 1]
    count = (points[:, 0] - half_patch_m <= end_m).sum() + 1
    errors = np.abs(friction_at(out, points[:count]).mean - values[:count])
    return {
        "friction_error": lower(errors.mean()),
        "friction_error_ahead": lower(errors[-1].mean()),
    }


@measurement("friction_samples", 8, quick=True)
def measured_friction_with_wrong_labels(trial):
    """Means of two splits. Only the friction map is held to its baseline."""
    from benchmarks.friction import samples

    series = samples.read_series(trial.data("friction_samples"))
    splits = [samples.scores(series, 2 * trial.seed + index) for index in range(2)]
    figures = {}
    for name, method in (
        ("priors", "fixed priors"),
        ("mean", "running mean"),
        ("map", "friction map"),
    ):
        likelihood, below, error = np.mean([split[method] for split in splits], axis=0)
        up, down = (higher, lower) if name == "map" else (noted, noted)
        row = {
            "log_likelihood": up(likelihood),
            "below_quantile": down(below),
            "error": down(error),
        }
        figures |= under(name, row)
    return figures


@measurement("friction_paper", 13)
def paper_experiments(trial):
    """KL divergences from the truth, as medians of three draws."""
    from benchmarks.friction import paper

    draws = []
    for seed in range(3 * trial.seed, 3 * trial.seed + 3):
        truth, history = paper.toy(seed, (0, 100, 3000))
        row = [truth.divergence(*state) for state in history]
        prior, stream = paper.drifting_stream(seed)
        for method in "static", "dynamic":
            row.append(stream[-1][0].divergence(*paper.drifting(prior, stream, method)[-1]))
        draws.append([*row, paper.drifting_map(stream, paper.MEMORY_S)])
    kinds = {"prior": noted, "after_100": lower, "after_3000": lower}
    kinds |= {"drift_static": noted, "drift_dynamic": lower, "drift_map": lower}
    medians = np.median(draws, axis=0)
    return {name: kind(x) for (name, kind), x in zip(kinds.items(), medians, strict=True)}
