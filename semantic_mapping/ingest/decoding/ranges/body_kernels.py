"""Looking points up in a grid of the robot's body."""

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel


@inner_kernel
def _is_inside(x: float, y: float, z: float, to_cells: Array, cells: Array) -> bool:
    i = to_cells[0, 0] * x + to_cells[0, 1] * y + to_cells[0, 2] * z + to_cells[0, 3]
    j = to_cells[1, 0] * x + to_cells[1, 1] * y + to_cells[1, 2] * z + to_cells[1, 3]
    k = to_cells[2, 0] * x + to_cells[2, 1] * y + to_cells[2, 2] * z + to_cells[2, 3]
    if 0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and 0 <= k < cells.shape[2]:
        return cells[int(i), int(j), int(k)]
    return False


@bare_kernel
def in_cells(points: Array, cells_T_sensor: Array, cells: Array, inside: Array) -> None:
    for i in range(len(points)):
        inside[i] = _is_inside(points[i, 0], points[i, 1], points[i, 2], cells_T_sensor, cells)


@bare_kernel
def erase_cells(
    depth_m: Array, pinhole: Array, reach_m: float, cells_T_sensor: Array, cells: Array
) -> None:
    """In place: no data for the pixels that end in a cell. `pinhole` is fx, fy, cx, cy."""
    for row in range(depth_m.shape[0]):
        for column in range(depth_m.shape[1]):
            z = depth_m[row, column]
            if 0 < z < reach_m:
                x, y = (column - pinhole[2]) / pinhole[0] * z, (row - pinhole[3]) / pinhole[1] * z
                if _is_inside(x, y, z, cells_T_sensor, cells):
                    depth_m[row, column] = 0
