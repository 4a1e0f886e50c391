"""The pose from scan matching: rooms and streets without odometry, and buildings by a 2D laser."""

import numpy as np

from benchmarks.figures.registry import each, higher, lower, measurement, noted
from benchmarks.figures.results import fitted
from benchmarks.figures.scenes import script, span


def path_figures(scene, out):
    """Errors are 3D RMSE after a rigid fit."""
    room, truth = script("score_room"), np.loadtxt(scene / "truth.tum")
    path, online = (np.loadtxt(out / f"trajectory{end}.tum") for end in ("", "_online"))
    figures = {
        "ate_m": lower(room.fit(path, truth)[1]),
        "online_ate_m": lower(room.fit(online, truth)[1]),
        "tilt_deg": lower(room.fit_poses(path, truth)[1], 0.2),
        "posed": higher(room.within(truth[:, :1], path[:, :1], 0.11).mean()),
    }
    if (scene / "odometry.tum").exists():
        figures["odometry_ate_m"] = noted(room.fit(np.loadtxt(scene / "odometry.tum"), truth)[1])
    return figures


@measurement("lounge.alone", 12, "hololens_lounge")
@measurement("desk.alone", 13, "tum_rpy")
@measurement("iphone.alone", 18, "iphone_room_1")
@measurement("semantickitti.alone", 2, "semantickitti_08", "topics.tf=", quick=True)
@measurement("kitti_0005.alone", 8, "kitti_0005", "topics.tf=")
def without_odometry(trial, name, *sets):
    scene = trial.recording(name)
    return path_figures(scene, trial.run(scene, sets=sets))


@measurement("kitti_queue", 2)
def in_queuing_traffic(trial):
    """The recording has no truth. In its first second KISS-ICP goes 1.9 m."""
    path = np.loadtxt(trial.run(trial.recording("kitti_queue")) / "trajectory.tum")
    after = path[np.abs(path[:, 0] - path[0, 0] - 1).argmin()]
    return {"first_second_m": higher(np.linalg.norm(after[1:4] - path[0, 1:4]), 0.2)}


@measurement("building.intel", 80, "intel")
@measurement("building.csail", 20, "csail")
@measurement("building.fr101", 12, "fr101", quick=True)
def building(trial, name):
    scene = trial.recording(name)
    scores = script("score_building").score(scene, trial.export_grid(trial.run(scene)))
    figures = {"ate_m": lower(scores["ate"]["rmse_m"]), "tilt_deg": lower(scores["tilt_deg"], 0.2)}
    if relations := scores.get("relations"):
        figures["relations_m"] = lower(relations.get("translation_m"))
        figures["relations_deg"] = lower(relations.get("rotation_deg"))
    return figures | each(higher, scores, "walls_blocked floor_free")


@measurement("building.intel_halves", 150, by_name=True)
def second_half_in_the_map_of_the_first(trial):
    from benchmarks.places.figures import return_figures

    first, second = (span(trial.recording("intel"), *part) for part in ((0, 0.5), (0.5, 1)))
    mapped = trial.run(first, "first")
    truth_T_map = fitted(mapped / "trajectory.tum", first, planar=True)[1]
    return return_figures(
        second, trial.run(second, "second", saved=mapped / "map.smap"), truth_T_map
    )


@measurement("nees.lounge", 6, lambda trial: trial.recording("hololens_lounge"))
@measurement("nees.fr101", 3, lambda trial: trial.recording("fr101"))
@measurement("nees.office", 10, lambda trial: trial.simulated("office") / "day1")
def honesty_of_the_drift(trial, scene_of):
    from benchmarks.odometry.nees import nees

    position, heading = nees(scene_of(trial))
    return {"position": noted(position), "heading": noted(heading)}
