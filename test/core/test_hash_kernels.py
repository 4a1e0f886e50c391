import numpy as np
import pytest

from semantic_mapping.core.hash_kernels import keys_of, numbered, voxel_numbers
from semantic_mapping.core.voxels import point_keys


@pytest.mark.parametrize("count", [0, 1, 2, 3, 1000])
def test_keys_are_numbered_in_the_order_of_their_first_appearance(count):
    rng = np.random.default_rng(count)
    keys = rng.choice(np.append(rng.integers(-(2**63), 2**63, 300), [0, -1]), count)
    distinct, numbers = numbered(keys)
    assert distinct.tolist() == list(dict.fromkeys(keys.tolist()))
    assert np.array_equal(distinct[numbers], keys)


def test_compiled_keys_are_those_of_numpy_on_both_sides_of_the_origin():
    points = np.random.default_rng(0).normal(0, 50, (500, 3))
    assert np.array_equal(keys_of(points, 0.3), point_keys(points, 0.3))


def test_points_in_one_voxel_share_a_number():
    points = np.array([[0.1, 0.1, 0.1], [-0.1, 0.1, 0.1], [0.4, 0.2, 0.3], [0.1, 0.1, 0.6]])
    assert voxel_numbers(points, 0.5).tolist() == [0, 1, 0, 2]
