"""The hashed search gives what a k-d tree and an eigensolver give."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from semantic_mapping.places.shape.surface import Surface

FAR_M = np.array([-3000.0, 4000.0, -2.0])


@pytest.mark.parametrize("in_cube", [False, True])
@pytest.mark.parametrize("reach_m", [0.06, 0.125, 0.7])
def test_the_nearest_point_is_the_trees(reach_m, in_cube):
    rng = np.random.default_rng(0)
    surface = Surface(FAR_M + rng.uniform(-1, 1, (1500, 3)), 0.1)
    queries = FAR_M + rng.uniform(-2, 2, (2000, 3))
    tree = cKDTree(surface.points)
    rows = tree.query(queries, p=np.inf if in_cube else 2, distance_upper_bound=reach_m)[1]
    assert 0 < (rows < len(surface)).sum() < len(rows)
    expected = np.where(rows < len(surface), rows, -1)
    np.testing.assert_array_equal(surface.neighbours.nearest(queries, reach_m, in_cube), expected)


def test_a_plane_is_that_of_the_twelve_nearest_points():
    rng = np.random.default_rng(0)
    xy = rng.uniform(-1, 1, (3000, 2))
    surface = Surface(FAR_M + np.c_[xy, 0.4 * xy[:, 0] ** 2 + rng.normal(0, 0.003, 3000)], 0.1)
    centres, normals = surface.planes(np.arange(len(surface)))
    neighbours = surface.points[cKDTree(surface.points).query(surface.points, 12)[1]]
    np.testing.assert_allclose(centres, neighbours.mean(1), rtol=0, atol=1e-9)
    expected = np.linalg.svd(neighbours - centres[:, None])[2][:, 2]
    np.testing.assert_allclose(np.abs((normals * expected).sum(1)), 1, atol=1e-6)


def test_a_line_or_a_few_lone_points_make_no_plane():
    line = np.arange(50)[:, None] * np.array([0.1, 0.02, 0.05])
    for points in (line, 10 * np.eye(3)):
        surface = Surface(points, 0.1)
        assert not surface.planes(np.arange(len(surface)))[1].any()
