"""The floor under a standing object is not free, although rays may reach it.

A camera at the height of a table's top sees one edge and the legs, and none sees into a barrel.
"""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import groups

_LONGEST_M = 2.0  # a larger instance may be an L-shaped sofa, or two racks with an aisle between
_ANGLES_RAD = np.arange(24) * np.pi / 12
_NORMALS = np.array([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)])


def footprints(points: Array, instance_ids: Array, route: Array, cell_m: float) -> Array:
    """The centres (Nx2) of the cells within the convex hull of each instance's points (Nx2).

    An object that the route passes through, such as a gate, has no footprint.
    """
    found = [np.zeros((0, 2))]
    for _, rows in groups(np.column_stack([instance_ids, 0 * instance_ids])):
        own = points[rows]
        low, high = own.min(0), own.max(0)
        if (high - low).max() > _LONGEST_M:
            continue
        reaches = (own @ _NORMALS).max(0)
        if (reaches[:12] + reaches[12:]).max() > _LONGEST_M:
            continue
        stops = route[((route > low) & (route < high)).all(1)]
        if (stops @ _NORMALS < reaches).all(1).any():
            continue
        (x0, y0), (x1, y1) = np.floor(np.array([low, high]) / cell_m).astype(int)
        cells = (np.mgrid[x0 : x1 + 1, y0 : y1 + 1].reshape(2, -1).T + 0.5) * cell_m
        found.append(cells[(cells @ _NORMALS <= reaches).all(1)])
    return np.vstack(found)
