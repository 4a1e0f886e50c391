"""The lasting map: two days in the simulated warehouse, and a loop closure in a hall."""

from benchmarks.figures.registry import each, higher, lower, measurement, noted, under
from benchmarks.figures.results import stats_of
from benchmarks.figures.scenes import script


def warehouse_figures(day, out, first_day):
    scores = script("score_warehouse").score(day, out, first_day)
    scores["drivable_objects"] = len(scores["drivable_objects"])
    return (
        each(lower, scores, "ate_m")
        | each(higher, scores, "precision recall box_iou", step=0.03)
        | each(lower, scores, "yaw_error_deg", step=1)
        | each(lower, scores, "drivable_objects", step=0)
        | each(lower, scores, "false_obstacles_m2", step=0.1)
        | {"retired": noted(stats_of(out)["retired_landmarks"])}
    ), scores


@measurement("warehouse", 40)
def warehouse(trial):
    """As a user would: the run gets the class file, and the export gets only the map."""
    first, second = trial.recording("warehouse_day1"), trial.recording("warehouse_day2")
    config = first / "classes.yaml"
    day1 = trial.export_grid(trial.run(first, "day1", config=config))
    day2 = trial.export_grid(trial.run(second, "day2", config=config, saved=day1 / "map.smap"))
    later, scores = warehouse_figures(second, day2, first)
    later["localised_after_s"] = lower(stats_of(day2)["localised_after_s"], 2)
    later["changes_right"] = higher(scores.get("changes_right", 0) / 7)
    later["changes_false"] = lower(scores.get("changes_false", 0), 0)
    return under("day1", warehouse_figures(first, day1, first)[0]) | under("day2", later)


@measurement("fine_warehouse", 60)
def warehouse_in_5_cm_voxels(trial):
    """The building no longer fits into the window."""
    day = trial.recording("warehouse_day1")
    out = trial.run(day, config=day / "classes.yaml", sets=["occupancy.voxel_size_m=0.05"])
    figures = warehouse_figures(day, trial.export_grid(out), day)[0]
    return {name: figures[name] for name in ("drivable_objects", "false_obstacles_m2")}


@measurement("hall", 1, seeded=False)
def loop_closure(trial):
    from benchmarks.static_map import hall

    misplaced = hall.loop_closure()
    return {"before": noted(misplaced["before"]), "after": lower(misplaced["after"])}
