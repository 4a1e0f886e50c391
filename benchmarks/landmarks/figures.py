"""Object SLAM: paths and landmarks from detections alone, and objects from boxes and masks."""

import numpy as np

from benchmarks.figures.registry import each, higher, lower, measurement, noted, under
from benchmarks.figures.results import fitted, points_of, read_rows, stats_of
from benchmarks.figures.scenes import script
from benchmarks.simulation.object_scores import f1_score, matches
from semantic_mapping.core.geometry import transform_points


def path_and_landmarks(scene, out):
    """In the plane. A landmark is right within 0.5 m, under the path's rigid fit."""
    ate_m, truth_T_map = fitted(out / "trajectory.tum", scene, planar=True)
    points = transform_points(truth_T_map, points_of(read_rows(out / "landmarks.csv")))
    figures = {
        "ate_m": lower(ate_m),
        "online_ate_m": lower(fitted(out / "trajectory_online.tum", scene, planar=True)[0]),
        "landmarks": noted(len(points)),
        "retired": lower(stats_of(out)["retired_landmarks"], 1),
    }
    if (scene / "landmarks.csv").exists():
        truth = points_of(read_rows(scene / "landmarks.csv"))
        figures["f1"] = higher(f1_score(points, truth, 0.5), 1 / len(truth))
    return figures


@measurement("victoria_park", 40, "victoria_park")
@measurement("mrclam.run6_robot2", 10, "mrclam6_robot2")
@measurement("mrclam.run6_robot5", 11, "mrclam6_robot5", quick=True)
@measurement("mrclam.run7_robot5", 11, "mrclam7_robot5")
def detections_alone(trial, name):
    scene = trial.recording(name)
    return path_and_landmarks(scene, trial.run(scene))


def parked_cars_f1(points, boxes):
    """A car or van that ends within 2 m of its start is parked; under ten labels, it is ignored."""
    tracks = {}
    for box in boxes:
        if box["class"] in ("car", "van"):
            tracks.setdefault(box["track"], []).append(box)
    paths = map(points_of, tracks.values())
    parked = [path for path in paths if np.linalg.norm(path[0] - path[-1]) < 2]
    counted = np.array([path.mean(axis=0) for path in parked if len(path) >= 10])
    brief = np.reshape([path.mean(axis=0) for path in parked if len(path) < 10], (-1, 3))
    unmatched = np.setdiff1d(np.arange(len(points)), matches(points, counted, 2)[0])
    left_out = unmatched[matches(points[unmatched], brief, 2)[0]]
    return f1_score(np.delete(points, left_out, axis=0), counted, 2)


@measurement("kitti_0001", 4, quick=True)
def parked_cars_from_3d_boxes(trial):
    scene = trial.recording("kitti_objects_0001")
    out = trial.run(scene)
    points = points_of(read_rows(out / "landmarks.csv"))
    return {
        "landmarks": noted(len(points)),
        "retired": lower(stats_of(out)["retired_landmarks"], 1),
        "f1": higher(parked_cars_f1(points, read_rows(scene / "boxes.csv"))),
    }


@measurement("kitti_0005.with_odometry", 8)
def parked_cars_from_a_lidar_and_2d_boxes(trial):
    scene = trial.recording("kitti_0005")
    out = trial.run(scene)
    truth_T_map = fitted(out / "trajectory.tum", scene, planar=True)[1]
    cars = [row for row in read_rows(out / "landmarks.csv") if row["class"] in ("car", "van")]
    points = transform_points(truth_T_map, points_of(cars))
    f1 = parked_cars_f1(points, read_rows(scene / "boxes.csv"))
    return {"landmarks": noted(len(cars)), "f1": higher(f1, 0.05)}


@measurement("tum_cabinet", 2)
def one_cabinet(trial):
    classes = [
        row["class"]
        for row in read_rows(trial.run(trial.recording("tum_cabinet")) / "landmarks.csv")
    ]
    found = "cabinet" in classes
    return {"landmarks": noted(len(classes)), "f1": higher(2 * found / (len(classes) + 1))}


@measurement("replica.detr", 8, "replica_ground_a")
@measurement("replica.boxes", 8, "replica_ground_a_boxes")
@measurement("replica.labels", 14, "replica_ground_a_labels", quick=True)
def flat(trial, name):
    out = trial.run(trial.with_odometry(name))
    scores = script("score_objects").score(trial.data(name), out)
    return (
        each(noted, scores, "landmarks")
        | each(higher, scores, "f1 precision recall box_iou", step=0.03)
        | each(higher, scores, "voxel_accuracy voxel_miou")
        | each(lower, scores, "ate_m centre_error_m")
    )


SCENARIOS = {
    "figure_eight": "Figure Eight",
    "outdoor_loop": "Outdoor Loop",
    "complex_urban": "Complex Urban",
    "victoria_route": "Victoria Park",
    "city10000": "City10000",
}
RIVALS = {
    "nearest_neighbour": "nearest neighbour",
    "paper_joint": "paper, joint",
    "paper_decoupled": "paper, decoupled",
    "not_deferred": "no deferred matching",
}


@measurement("bpda_paper", 31)
def paper_scenarios(trial):
    """The mean ATE of two worlds. Only the default is held to its baseline."""
    from benchmarks.landmarks import paper

    def ate_m(scenario, method):
        seeds = 2 * trial.seed, 2 * trial.seed + 1
        return np.mean([paper.trial(scenario, method, seed)[0] for seed in seeds])

    figures = {}
    for name, scenario in SCENARIOS.items():
        row = {"odometry": noted(ate_m(scenario, "odometry alone"))}
        row["default"] = lower(ate_m(scenario, "default"))
        if name in ("outdoor_loop", "city10000"):
            row |= {key: noted(ate_m(scenario, method)) for key, method in RIVALS.items()}
        figures |= under(name, row)
    return figures
