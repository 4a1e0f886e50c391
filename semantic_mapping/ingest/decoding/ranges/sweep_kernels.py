"""The compiled loop of deskewing."""

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel


@bare_kernel
def move_points(points: Array, times_s: Array, poses: Array, first_s: float, step_s: float) -> None:
    """Transform each point in place by the pose at its time, interpolated over `step_s`."""
    for i in range(len(points)):
        steps = (times_s[i] - first_s) / step_s
        k = min(max(int(steps), 0), len(poses) - 2)
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for axis in range(3):
            moved = 0.0
            for end in range(2):
                at = k + end
                value = poses[at, axis, 0] * x + poses[at, axis, 1] * y + poses[at, axis, 2] * z
                moved += (value + poses[at, axis, 3]) * (steps - k if end else 1 + k - steps)
            points[i, axis] = moved
