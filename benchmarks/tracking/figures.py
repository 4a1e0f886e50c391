"""Real rooms with a real detector's boxes, and real things that move."""

import numpy as np

from benchmarks.figures.registry import each, higher, lower, measurement, noted
from benchmarks.figures.results import points_of, read_rows
from benchmarks.figures.scenes import script
from benchmarks.paths import CONFIG
from benchmarks.tracking.room import score_landmarks

VELOCITY = "vx", "vy", "vz"


@measurement("lounge.exact", 15, "hololens_lounge", False)
@measurement("lounge.drifting", 15, "hololens_lounge", True, quick=True)
@measurement("desk.exact", 14, "tum_rpy", False)
def room(trial, name, drifts):
    scene = trial.with_odometry(name, *["--drift", trial.seed + 1] * drifts)
    out = trial.export_grid(trial.run(scene))
    scores = script("score_room").score(scene, out)
    figures = (
        each(noted, scores, "odometry_ate_m")
        | each(lower, scores, "ate_m online_ate_m moving floor_as_object")
        | each(lower, scores, "tilt_deg", step=0.2)
        | each(higher, scores, "posed surface_f1 open_floor_free things_blocked")
    )
    if name == "hololens_lounge":
        scores = score_landmarks(scene, out)
        figures |= each(noted, scores, "landmarks")
        figures |= each(higher, scores, "precision recall f1", step=0.04)
    return figures


@measurement("kitti_0003", 4, quick=True)
def overtaking_cars(trial):
    """Of the objects within 2.5 m of each car: the median error of their speed, and their ids."""
    scene = trial.recording("kitti_0003")
    seen = read_rows(trial.run(scene, config=CONFIG / "kitti.yaml") / "objects.csv")
    stamps_s, figures = points_of(seen, ["stamp"]), {}
    for car in "01":
        boxes = [row for row in read_rows(scene / "boxes.csv") if row["track"] == car]
        speeds = np.linalg.norm(np.gradient(points_of(boxes), 0.1, axis=0), axis=1)
        is_near = np.linalg.norm(points_of(seen)[:, None] - points_of(boxes), axis=2) < 2.5
        rows, labels = np.nonzero(
            is_near & (np.abs(stamps_s - points_of(boxes, ["stamp"]).T) < 0.05)
        )
        errors = np.linalg.norm(points_of(seen, VELOCITY)[rows], axis=1) - speeds[labels]
        figures[f"car{car}.speed_error_mps"] = lower(np.median(np.abs(errors)), 0.05)
        figures[f"car{car}.tracked"] = higher(len(set(labels)) / len(boxes), 0.03)
        figures[f"car{car}.ids"] = lower(len({seen[row]["instance"] for row in rows}), 0)
    return figures


@measurement("crowd.exact", 9, "exact")
@measurement("crowd.boxes", 10, "boxes")
@measurement("crowd.depth", 6, "depth")
def crowd_before_a_fixed_camera(trial, given):
    """With its true pose as odometry, with the boxes and no odometry, or with depth alone."""
    name = "ist_confusao"
    scene = trial.with_odometry(name) if given == "exact" else trial.recording(name)
    out = trial.run(scene, sets=["topics.detections="] * (given == "depth"))
    scores, path = (
        script("score_objects").score(trial.data(name), out),
        np.loadtxt(out / "trajectory.tum"),
    )
    figures = each(lower, scores, "ate_m") | each(lower, scores, "ghosts", step=20)
    figures["dragged_m"] = lower(np.linalg.norm(path[:, 1:4] - path[0, 1:4], axis=1).max())
    if given != "depth":
        figures |= each(lower, scores, "person_ids", step=1)
        figures |= each(lower, scores, "others_moving", step=0.01)
    return figures


def street_tracks(out, seed):
    """From objects.csv. Each row belongs to the nearest true body of its class."""
    street, lives = script("street"), {}
    bodies = street.make_world(np.random.default_rng(seed), 140)[0]
    for row in read_rows(out / "objects.csv"):
        time_s, xy = float(row["stamp"]) - street.START_NS / 1e9, points_of([row], "xy")[0]
        own = [index for index, body in enumerate(bodies) if body.name == row["class"]]
        nearest = min(own, key=lambda index: np.linalg.norm(bodies[index].pose(time_s)[:2, 3] - xy))
        lives.setdefault(nearest, []).append((time_s, row))
    errors, waits, false_movers = [], [], 0
    for index, life in lives.items():
        body, moving = bodies[index], [time_s for time_s, row in life if row["moving"] == "1"]
        if not body.speed:
            false_movers += bool(moving)
            continue
        for time_s, row in life[1:]:
            true = (body.pose(time_s + 1e-3) - body.pose(time_s))[:3, 3] * 1e3
            errors.append(np.linalg.norm(points_of([row], VELOCITY)[0] - true))
        waits += [round(10 * (moving[0] - life[0][0])) + 1] if moving else []
    extra_ids = sum(len({row["instance"] for _, row in life}) - 1 for life in lives.values())
    return {
        "velocity_error_mps": lower(np.median(errors)),
        "moving_by_frame": lower(np.median(waits), 0.5),
        "false_movers": lower(false_movers, 0),
        "extra_ids": lower(extra_ids, 1),
    }
