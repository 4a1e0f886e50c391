"""Bodies in the map file: a row of a fixed size for each landmark, on the axes of its box.

So whatever moves or selects landmarks takes their voxels along.
"""

import numpy as np

from semantic_mapping.core.datatypes import State
from semantic_mapping.core.geometry import Array, invert, transform_points
from semantic_mapping.landmarks.objects.body import IN_MAP, MOST_VOXELS, Body
from semantic_mapping.landmarks.objects.box import Box

_STEPS = 200  # of a voxel's coordinate across the box, so that an int8 reaches a little outside
_SAVED_LOOKS = 5.0


def packed(bodies: list[tuple[Body, Box] | None]) -> State:
    """Each box is in its body's frame. `is_small` is for the caller to add."""
    count = len(bodies)
    voxels, counts = np.zeros((count, MOST_VOXELS, 3), np.int8), np.zeros(count, np.int64)
    sizes_m, viewpoints = np.zeros((2, count)), np.zeros((count, 4, 3), np.float32)
    for row, pair in enumerate(bodies):
        if pair:
            body, box_T_body = pair[0], invert(pair[1].pose())
            steps = np.rint(transform_points(box_T_body, body.own) / pair[1].size_m * _STEPS)
            steps = steps[(np.abs(steps) < 128).all(axis=1)]
            counts[row], sizes_m[:, row] = len(steps), (body.cell_m, body.noise_m)
            voxels[row, : len(steps)] = steps
            eyes = transform_points(box_T_body, body.viewpoints)
            viewpoints[row] = eyes[[*eyes[:, :2].argmin(axis=0), *eyes[:, :2].argmax(axis=0)]]
    return {
        "voxels": voxels,
        "voxel_counts": counts,
        "voxel_sizes": sizes_m[0],
        "voxel_noises": sizes_m[1],
        "viewpoints": viewpoints,
    }


def saved_box(state: State, row: int) -> Box:
    centre, size_m = (state[name][row].astype(float) for name in ("positions", "sizes"))
    return Box(centre, size_m, float(np.nan_to_num(state["yaws"][row])))


def saved_points(state: State, row: int) -> Array:
    """A landmark's voxels in `map`; none if it has no body."""
    if "voxels" not in state:
        return np.zeros((0, 3))
    box, steps = saved_box(state, row), state["voxels"][row, : int(state["voxel_counts"][row])]
    return transform_points(box.pose(), steps * box.size_m / _STEPS)


def saved_body(state: State, row: int) -> Body | None:
    if not len(points := saved_points(state, row)):
        return None
    cell_m, noise_m = float(state["voxel_sizes"][row]), float(state["voxel_noises"][row])
    looks, weights = np.full(len(points), _SAVED_LOOKS), np.full(len(points), 4 / cell_m**2)
    viewpoints = transform_points(
        saved_box(state, row).pose(), state["viewpoints"][row].astype(float)
    )
    return Body(points, looks, looks, weights, cell_m, noise_m, IN_MAP, viewpoints)
