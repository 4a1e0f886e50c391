import numpy as np
import pytest

from semantic_mapping.core.range_image import RangeImage, SphericalGrid

GRID = SphericalGrid(np.radians(2), 0.5)


def image_of(rays):
    return RangeImage(GRID, *GRID.bins(rays.T))


def wall(x_m, half_m):
    y, z = np.mgrid[-half_m:half_m:100j, -half_m:half_m:100j].reshape(2, -1)
    return np.column_stack([np.full(len(y), x_m), y, z])


def test_only_the_space_before_a_surface_is_seen_through():
    before, within_margin, behind, unseen = [2, 0, 0], [3.95, 0, 0], [5, 0, 0], [0, 2, 0]
    rays = np.array([before, within_margin, behind, unseen]).T
    image = image_of(wall(4, 2))
    assert image.sees_through(rays, 0.1).tolist() == [True, False, False, False]
    assert not image.sees_through(rays, 0.1, factor=2).any()


def test_a_ray_that_passes_just_beside_an_object_proves_nothing():
    image = image_of(np.vstack([wall(4, 2), [[2, 0, 0]]]))
    rays = np.array([[2, 0.07, 0], [2, 0, 0.07], [2, 0.3, 0]]).T
    assert image.sees_through(rays, 0.1).tolist() == [False, False, True]


def test_bracketing_needs_rays_above_and_below():
    one_beam = wall(4, 2) * (1, 1, 0)
    ray = np.array([[2.0, 0, 0]]).T
    assert image_of(one_beam).sees_through(ray, 0.1)
    assert not image_of(one_beam).sees_through(ray, 0.1, bracketed=True)
    assert image_of(wall(4, 2)).sees_through(ray, 0.1, bracketed=True)


@pytest.mark.parametrize("grid", [GRID, SphericalGrid(np.pi / 64), SphericalGrid(0.0436, 0.001)])
def test_the_poles_and_the_seam_lie_inside_the_grid(grid):
    rays = np.array([[0, 0, 1], [0, 0, -1], [-1, 0.0, 0], [-1, -0.0, 0], [0, 0, 0]]).T
    for indices, size in zip(grid.project(rays)[:2], grid.shape, strict=True):
        assert indices.min() >= 0
        assert indices.max() < size
