"""Friction: from wheels, on measured samples and the street, and in the paper's experiments."""

import json
from functools import partial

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


@measurement("traction.warthog_ice", 3, "warthog_ice", quick=True, seeded=False)
@measurement("traction.warthog_asphalt", 5, "warthog_asphalt", seeded=False)
@measurement("traction.warthog_gravel", 3, "warthog_gravel", seeded=False)
@measurement("traction.warthog_sand", 5, "warthog_sand", seeded=False)
@measurement("traction.husky_ice", 3, "husky_ice", seeded=False)
@measurement("traction.husky_asphalt", 1, "husky_asphalt", seeded=False)
def wheels_and_imu(trial, name):
    from benchmarks.friction.traction import along_path
    from semantic_mapping.offline.run import run_bag
    from semantic_mapping.settings.loading import load_settings, parse_assignments

    settings = load_settings(None, parse_assignments(trial.assignments))
    slid = run_bag(trial.data("traction") / name, trial.out, settings).traction[:, 4]
    scores, is_ice = along_path(trial.out), name.endswith("ice")
    estimate, wrong = lower if is_ice else higher, partial(lower, step=0)
    return {
        "slides": (noted if is_ice else wrong)(slid.sum()),
        "bounds": (wrong if is_ice else noted)(len(slid) - slid.sum()),
        "observed": noted(scores["observed"]),
        "mean": estimate(scores["mean"], 0.02),
        "lower": estimate(scores["lower"], 0.02),
    }


def warehouse_figures(first_day, out):
    from benchmarks.friction.traction import Warehouse, saved_friction

    scores = Warehouse(first_day).scores(saved_friction(out))
    figures = {name: (higher if "least" in name else lower)(x, 0.03) for name, x in scores.items()}
    del figures["rubber_most"]
    return figures | {
        "speed_before_wet": lower(scores["speed_before_wet"], 10),
        "speed_on_concrete": higher(scores["speed_on_concrete"], 10),
    }


@measurement("warehouse_friction.bare", 20, seeded=False)
def warehouse_without_labels(trial):
    day = trial.data("warehouse_day1")
    return warehouse_figures(day, trial.run(day, sets=["topics.classes=", "topics.instances="]))


@measurement("warehouse_friction.labels", 45, by_name=True, seeded=False)
def warehouse_with_labels(trial):
    first, second = trial.data("warehouse_day1"), trial.data("warehouse_day2")
    day1 = trial.run(first, "day1", config=first / "classes.yaml")
    day2 = trial.run(second, "day2", config=first / "classes.yaml", saved=day1 / "map.smap")
    figures = under("day1", warehouse_figures(first, day1))
    return figures | under("day2", warehouse_figures(first, day2))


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
