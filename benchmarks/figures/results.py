"""Reading what a run wrote, and laying it on the truth."""

import csv
import json

import numpy as np

from benchmarks.simulation.object_scores import absolute_error
from semantic_mapping.core.geometry import transform_points


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def points_of(rows, columns="xyz"):
    return np.reshape([[float(row[name]) for name in columns] for row in rows], (-1, len(columns)))


def stats_of(out):
    return json.loads((out / "stats.json").read_text())


def paired(path, scene):
    """A trajectory's positions at the truth's stamps, and the true ones."""
    poses, truth = np.loadtxt(path, ndmin=2), np.loadtxt(scene / "truth.tum")
    truth = truth[(truth[:, 0] > poses[0, 0] - 1e-3) & (truth[:, 0] < poses[-1, 0] + 1e-3)]
    positions = [np.interp(truth[:, 0], poses[:, 0], axis) for axis in poses[:, 1:4].T]
    return np.transpose(positions), truth[:, 1:4]


def fitted(path, scene, planar=False):
    """The RMSE after a rigid fit, and that truth_T_map."""
    return absolute_error(*paired(path, scene), planar)


def rmse_under(truth_T_map, path, scene, planar=False):
    """The RMSE under another run's fit."""
    positions, truth = paired(path, scene)
    errors = (transform_points(truth_T_map, positions) - truth)[:, : 2 if planar else 3]
    return np.sqrt(np.square(errors).sum(1).mean())
