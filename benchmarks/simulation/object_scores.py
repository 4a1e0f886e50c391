"""How close a trajectory and a map of objects are to the truth."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree

from semantic_mapping.core.geometry import Array, fit_rigid, transform_points


def absolute_error(positions: Array, truth: Array, planar: bool = False) -> tuple[float, Array]:
    """The RMSE of positions after a rigid fit to the truth (ATE), and that truth_T_map."""
    truth_T_map = fit_rigid(positions, truth, planar)
    errors = (transform_points(truth_T_map, positions) - truth)[:, : 2 if planar else 3]
    return float(np.sqrt(np.square(errors).sum(axis=1).mean())), truth_T_map


def relative_error(poses: Array, truth: Array) -> float:
    """The RMSE of the translation from each pose to the next (RPE)."""
    steps, true_steps = (np.linalg.inv(each[:-1]) @ each[1:] for each in (poses, truth))
    return float(np.sqrt(np.square(steps - true_steps)[:, :3, 3].sum(axis=1).mean()))


def chamfer_distance(points: Array, truth: Array) -> float:
    """The mean distance to the other set's nearest point, averaged over both directions."""
    return (
        float(cKDTree(truth).query(points)[0].mean() + cKDTree(points).query(truth)[0].mean()) / 2
    )


def matches(points: Array, truth: Array, within_m: float) -> tuple[Array, Array]:
    """The rows of `points` and of `truth` that pair off one to one, in the plane."""
    distances = np.linalg.norm(points[:, None, :2] - truth[None, :, :2], axis=2)
    rows, columns = linear_sum_assignment(np.minimum(distances, within_m))
    close = distances[rows, columns] < within_m
    return rows[close], columns[close]


def f1_score(points: Array, truth: Array, within_m: float) -> float:
    return 2 * len(matches(points, truth, within_m)[0]) / (len(points) + len(truth))
