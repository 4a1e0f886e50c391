import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from semantic_mapping.core.assignment import best_pairs


def test_the_total_gain_is_that_of_scipy():
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape = rng.integers(1, 12, 2)
        gains = rng.integers(1, 9, shape) * (rng.random(shape) < rng.random())  # with many ties
        pairs = best_pairs((i, j, float(gains[i, j])) for i, j in np.argwhere(gains).tolist())
        assert len({i for i, _ in pairs}) == len({j for _, j in pairs}) == len(pairs)
        assert all(gains[pair] for pair in pairs)
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert sum(gains[pair] for pair in pairs) == pytest.approx(best)
