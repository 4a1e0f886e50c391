"""Labels come in long runs, so it is enough to decode the first pixel of each."""

from collections.abc import Callable

import numpy as np

from semantic_mapping.core.geometry import Array


def runs_of(labels: Array) -> tuple[Array, Array]:
    """The value and the length of each run, row after row."""
    flat = labels.ravel()
    is_start = np.ones(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=is_start[1:-1])
    starts = is_start.nonzero()[0]
    return flat[starts[:-1]], starts[1:] - starts[:-1]


def map_runs(labels: Array, function: Callable[[Array], Array]) -> Array:
    """function(labels), for a function of each value alone."""
    values, lengths = runs_of(labels)
    return function(values).repeat(lengths).reshape(labels.shape)
