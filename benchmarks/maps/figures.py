"""Merging maps, finding objects and changes."""

import numpy as np

from benchmarks.figures.registry import higher, lower, measurement, noted, passes, under
from benchmarks.figures.results import fitted, points_of, read_rows
from benchmarks.figures.scenes import generated, script, span
from benchmarks.simulation.object_scores import f1_score, matches
from semantic_mapping.core.geometry import transform_points
from semantic_mapping.errors import UserError
from semantic_mapping.maps.merging.merge import merge_maps
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.export import export_map
from semantic_mapping.settings import Settings


def merged(trial, name, folders):
    site, lines = merge_maps([SemanticMap.load(folder / "map.smap") for folder in folders])
    print(*lines, sep="\n")
    site.save(trial.out / name / "map.smap")
    export_map(trial.out / name / "map.smap", trial.out / name, ["csv"], Settings())
    return trial.out / name


def fifths(trial, days, starts, length, config=None):
    """A map of each of five overlapping parts of each day, as ten robots would make them."""
    return [
        trial.run(
            span(day, start, round(start + length, 2)), f"{day.name}-{start:g}", config=config
        )
        for day in days
        for start in starts
    ]


def is_refused(*folders):
    try:
        merge_maps([SemanticMap.load(folder / "map.smap") for folder in folders])
    except UserError:
        return passes(True)
    return passes(False)


def site_figures(trial, out, first_day, day):
    """Against the day's truth, in the frame of the first day's first pose."""
    score, site = script("score_warehouse"), SemanticMap.load(out / "map.smap")
    (place, yaw), (objects, true) = score.placer(first_day), score.present(day)
    rows, found = score.read_boxes(out / "landmarks.csv")
    found[:, :2], found[:, 6] = place(found[:, :2]), found[:, 6] + yaw
    scores = score.score_landmarks(rows, found, objects, true)
    grid = score.score_grid(score.Result(trial.export_grid(out), ""), place, day, objects, true)
    goals = place([each.approach[:2] for each in site.find("all") if each.approach])
    to_objects_m = [score.outside_m(goals, box) for box in true]
    return {name: higher(scores[name], 0.03) for name in ("precision", "recall", "box_iou")} | {
        "drivable_objects": lower(len(grid["drivable_objects"]), 1),
        "false_obstacles_m2": lower(grid["false_obstacles_m2"], 0.2),
        "approachable": higher(len(goals) / len(found), 0.03),
        "least_room_m": noted(np.min([score.clearance_m(goals, day), *to_objects_m])),
    }


@measurement("merge.warehouse", 220)
def warehouse(trial):
    days = trial.data("warehouse_day1"), trial.data("warehouse_day2")
    config = days[0] / "classes.yaml"
    alone = [trial.run(day, day.name, config=config) for day in days]
    results = {
        "driven": trial.run(days[1], "driven", config=config, saved=alone[0] / "map.smap"),
        "two": merged(trial, "two", alone),
        "ten": merged(trial, "ten", fifths(trial, days, (0, 0.17, 0.34, 0.51, 0.68), 0.32, config)),
    }
    figures = {}
    for name, out in results.items():
        figures |= under(name, site_figures(trial, out, *days))
    return figures


@measurement("merge.yard", 45)
def yard(trial):
    scene, other = trial.simulated("yard"), generated("yard", "--seed", trial.seed + 1)
    days = scene / "day1", scene / "day2"
    alone = [trial.run(day, day.name) for day in days]
    parts = fifths(trial, days, (0, 0.1, 0.2, 0.3, 0.4), 0.2)
    results = {
        "driven": (trial.run(days[1], "driven", saved=alone[0] / "map.smap"), alone[0]),
        "two": (merged(trial, "two", alone), alone[0]),
        "ten": (merged(trial, "ten", parts), parts[0]),
    }
    before, now = (points_of(read_rows(day / "landmarks.csv")) for day in days)
    stranger = trial.run(span(other / "day2", 0, 0.25), "stranger")
    figures = {"stranger.passes": is_refused(alone[0], stranger)}
    for name, (out, first) in results.items():
        truth_T_map = fitted(first / "trajectory.tum", days[0], True)[1]
        found = transform_points(truth_T_map, points_of(read_rows(out / "landmarks.csv")))
        ours, true = matches(found, now, 1.0)
        figures[f"{name}.f1"] = higher(f1_score(found, now, 1.0), 0.02)
        figures[f"{name}.error_m"] = lower(
            np.linalg.norm(found[ours] - now[true], axis=1).mean(), 0.05
        )

    was, stays = matches(before, now, 0.01)
    true = {"removed": np.delete(before, was, 0), "appeared": np.delete(now, stays, 0)}
    truth_T_map = fitted(alone[0] / "trajectory.tum", days[0], True)[1]
    said, right = read_rows(results["driven"][0] / "changes.csv"), 0
    for kind, places in true.items():
        own = points_of([row for row in said if row["change"] == kind])
        right += len(matches(transform_points(truth_T_map, own), places, 0.6)[0])
    figures["changes_right"] = higher(right / sum(map(len, true.values())), 0.1)
    return figures | {"changes_false": lower(len(said) - right, 1)}
