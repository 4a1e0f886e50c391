"""Many Gaussians in 3D at once.

The landmark stage uses NumPy alone: its arrays are small, and Numba would cost its node 65 MB.
"""

import math

import numpy as np

from semantic_mapping.core.geometry import Array


def evaluate(covariances: Array, residuals: Array) -> tuple[Array, Array]:
    """The squared Mahalanobis distances, and the log densities per square metre in x and y.

    Objects tend to stand at one height, so a match in z is no evidence, but a mismatch counts.
    """
    solved = np.linalg.solve(covariances, residuals[..., None])[..., 0]
    distances = (residuals * solved).sum(axis=1)
    areas = covariances[:, 0, 0] * covariances[:, 1, 1] - covariances[:, 1, 0] ** 2
    return distances, -0.5 * (distances + np.log(np.maximum(areas, 1e-24))) - math.log(2 * math.pi)
