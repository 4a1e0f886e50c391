"""Splits a large map into rectangles, each of which fits into memory."""

from collections.abc import Iterator

import numpy as np

from semantic_mapping.core.geometry import Array

_MOST_SQUARES = 12


def parts(squares: Array) -> Iterator[Array]:
    """Rectangles that do not overlap, and cover the squares (Nx2x2: low and high corners)."""
    low, high = squares[:, 0].min(0), squares[:, 1].max(0)
    if len(squares) <= _MOST_SQUARES:
        yield np.array([low, high])
        return
    starts = squares[:, 0, (high - low).argmax()]
    is_before = starts < starts.mean()
    yield from parts(squares[is_before])
    yield from parts(squares[~is_before])


def route_into(route: Array, box: Array) -> Array:
    """The route, changed to end in or near the rectangle: the ground search starts at its end.

    The new end is the route point closest to the robot's height, so that it is on the same storey.
    """
    inside = ((route[:, :2] >= box[0]) & (route[:, :2] < box[1])).all(1)
    if not len(route) or inside[-1]:
        return route
    stops = route[inside] if inside.any() else route[:-1]
    if not len(stops):
        return stops
    return np.vstack([route[:-1], stops[np.abs(stops[:, 2] - route[-1, 2]).argmin()]])
