"""Relocalisation and loops: a later visit in the map of the first, and in a stranger's map."""

import numpy as np

from benchmarks.figures.registry import higher, lower, measurement, noted, passes, under
from benchmarks.figures.results import fitted, paired, points_of, read_rows, rmse_under, stats_of
from benchmarks.figures.scenes import generated, span
from benchmarks.landmarks.figures import path_and_landmarks
from benchmarks.odometry.figures import path_figures
from benchmarks.simulation.object_scores import f1_score, matches
from semantic_mapping.core.geometry import transform_points


def return_figures(scene, out, truth_T_map, planar=False):
    """A run with --map. Its errors are under the first visit's fit, with no new alignment."""
    stats = stats_of(out)
    after_s = stats["localised_after_s"]
    figures = {"localised_after_s": lower(after_s, 2), "times_lost": lower(stats["times_lost"], 0)}
    for name, end in ("ate_m", ""), ("online_ate_m", "_online"):
        path = out / f"trajectory{end}.tum"
        figures[name] = lower(
            None if after_s is None else rmse_under(truth_T_map, path, scene, planar)
        )
    return figures


def two_visits(trial, first, second):
    """The figures of both, and the first one's map."""
    mapped = trial.run(first, "first")
    truth_T_map, saved = fitted(mapped / "trajectory.tum", first)[1], mapped / "map.smap"
    later = return_figures(second, trial.run(second, "second", saved=saved), truth_T_map)
    return under("first", path_figures(first, mapped)) | under("second", later), saved


def stays_unlocalised(trial, scene, saved):
    after_s = stats_of(trial.run(scene, "stranger", saved=saved))["localised_after_s"]
    return {"stranger.passes": passes(after_s is None)}


@measurement("office.camera", 60)
def office_by_camera(trial):
    office, other = trial.simulated("office"), generated("office", "--seed", trial.seed + 1)
    figures, saved = two_visits(trial, office / "day1", office / "day2")
    return figures | stays_unlocalised(trial, other / "day2", saved)


@measurement("office.lidar", 35)
def office_by_lidar(trial):
    office = trial.simulated("office", "--lidar")
    return two_visits(trial, office / "day1", office / "day2")[0]


@measurement("iphone.visits", 25)
def bare_room(trial):
    first = trial.with_odometry("iphone_room_1", "--drift", 2 * trial.seed + 1)
    second = trial.with_odometry("iphone_room_2", "--drift", 2 * trial.seed + 2)
    return two_visits(trial, first, second)[0]


@measurement("lounge.visits", 14)
def lounge_in_two_parts(trial):
    first = trial.with_odometry("hololens_lounge", "--span", 0, 45)
    second = trial.with_odometry("hololens_lounge", "--span", 47 + trial.seed, 75)
    return two_visits(trial, first, second)[0]


@measurement("yard", 14, quick=True)
def changed_yard(trial):
    yard, other = trial.simulated("yard"), generated("yard", "--seed", trial.seed + 1)
    first, second = yard / "day1", yard / "day2"
    mapped = trial.run(first, "first")
    truth_T_map, saved = fitted(mapped / "trajectory.tum", first, True)[1], mapped / "map.smap"
    out = trial.run(second, "second", saved=saved)
    before, now, found = (points_of(read_rows(x / "landmarks.csv")) for x in (first, second, out))
    found, (was, stays) = transform_points(truth_T_map, found), matches(before, now, 0.01)
    removed, added = np.delete(before, was, 0), np.delete(now, stays, 0)
    later = return_figures(second, out, truth_T_map, planar=True) | {
        "f1": higher(f1_score(found, now, 0.6), 0.02),
        "removed_gone": higher(1 - len(matches(found, removed, 0.6)[0]) / len(removed), 0.1),
        "added_found": higher(len(matches(found, added, 0.6)[0]) / len(added), 0.1),
    }
    figures = under("first", path_and_landmarks(first, mapped)) | under("second", later)
    return figures | stays_unlocalised(trial, span(other / "day2", 0, 0.25), saved)


@measurement("mrclam.visits", 17)
def one_robot_in_the_map_of_another(trial):
    """Robot 5 starts at six points of its run, for 2 minutes each. A fix within 1 m is right."""
    first, visitor = trial.recording("mrclam6_robot2"), trial.recording("mrclam6_robot5")
    mapped, fixes = trial.run(first, "first"), []
    truth_T_map = fitted(mapped / "trajectory.tum", first, planar=True)[1]
    for index, start in enumerate(np.arange(6) * 0.16):
        part = span(visitor, start, start + 0.135)
        out = trial.run(part, f"start{index}", saved=mapped / "map.smap")
        if (after_s := stats_of(out)["localised_after_s"]) is not None:
            positions, truth = paired(out / "trajectory_online.tum", part)
            error = transform_points(truth_T_map, positions[0]) - truth[0]
            fixes.append((after_s, np.linalg.norm(error[:2])))
    right = [fix for fix in fixes if fix[1] < 1]
    after_s, error_m = np.median(right, axis=0) if right else (None, None)
    return {
        "found": higher(len(right) / 6, 0.17),
        "wrong": lower(len(fixes) - len(right), 0),
        "localised_after_s": lower(after_s, 2),
        "error_m": lower(error_m),
    }


@measurement("depot", 40)
def relocaliser_alone(trial):
    """Five drives of each case, so that hints and symmetry are covered."""
    from benchmarks.places import simulated

    figures, first = {}, 1000 + 5 * trial.seed
    for case in simulated.CASES:
        fixes = [fix for seed in range(first, first + 5) if (fix := simulated.trial(case, seed))]
        times_s = [time_s for time_s, right in fixes if right]
        row = {"wrong": lower(len(fixes) - len(times_s), 0)}
        if "another" not in case and case != "lattice":
            row["found"] = higher(len(times_s) / 5)
            row["localised_after_s"] = lower(np.median(times_s) if times_s else None, 0.5)
        figures |= under(case.removeprefix("depot, ").replace(",", "").replace(" ", "_"), row)
    return figures


@measurement("viewpoint_paper", 1)
def viewpoint_study(trial):
    """Means of 20 tracks, at the last step."""
    from benchmarks.simulation.viewpoint_study import METRICS, run_track

    figures, seeds = {}, range(20 * trial.seed, 20 * trial.seed + 20)
    for name, alpha, kind in ("without", None, noted), ("with", 0.5, lower):
        means = dict(
            zip(METRICS, np.mean([run_track(s, alpha)[-1] for s in seeds], 0), strict=True)
        )
        figures |= under(name, {key: kind(means[key]) for key in ("entropy", "mean_error_m")})
    return figures
