"""Robust Gauss-Newton for an object's motion (x, y, z, yaw) between two frames.

The motion turns a point about the pivot: p' = Rz(yaw) (p - pivot) + pivot + (x, y, z). Each cue
adds its rows to `system`, the 4x5 sum of w J^T [J r], and returns its robust cost.
"""

import math

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import bare_kernel, inner_kernel
from semantic_mapping.tracking.shape.shape_kernels import to_view
from semantic_mapping.tracking.vector_kernels import Vector, add, dot, get, rotate, turn

_CAUCHY = 4.0  # the squared residual, in variances, at which a weight halves
_OUTLIER = 25.0  # the squared residual at which the cost saturates
_NORMAL_FLOOR = 0.03**2
_FLOOR_M2 = 0.003**2
_ITERATIONS = 14

Move = tuple[Vector, Vector, float, float]
"""The pivot, where it goes, and the cosine and sine of the yaw."""


@inner_kernel
def _arm(move: Move, point: Vector) -> Vector:
    """From the pivot to an earlier point, once turned."""
    return turn(add(point, -1.0, move[0]), move[2], move[3])


@inner_kernel
def _add_row(system: Array, along: Vector, arm: Vector, residual: float, weight: float) -> None:
    """A residual measured along a direction, at a point that lies `arm` from the pivot."""
    row = (along[0], along[1], along[2], along[1] * arm[0] - along[0] * arm[1], residual)
    for a in range(len(system)):
        for b in range(system.shape[1]):
            system[a, b] += weight * row[a] * row[b]


@inner_kernel
def _cost(squared: float) -> float:
    return _CAUCHY * math.log1p(min(squared, _OUTLIER) / _CAUCHY)


@inner_kernel
def _add_surfels(
    system: Array, move: Move, before: Array, now: Array, ray: Vector, slack_m2: float
) -> tuple[float, float]:
    """Plane to plane: each surfel against the nearest earlier one that faces the same way.

    Also returns the information that noise in the normals would give in any direction.
    """
    pivot, target, cos, sin = move
    ray = turn(ray, cos, -sin)  # the search is among the earlier surfels, where they were
    cost = scatter = 0.0
    for i in range(len(now)):
        place, normal, radius_m = add(get(now, i, 0), -1.0, target), get(now, i, 3), now[i, 7]
        was_at, faced = add(pivot, 1.0, turn(place, cos, -sin)), turn(normal, cos, -sin)
        nearest, least = -1, 2 * radius_m * radius_m + 2 * slack_m2
        for j in range(len(before)):
            offset = add(get(before, j, 0), -1.0, was_at)
            # Along the ray, depth is noisy and surfels seen at a slant lie far apart.
            ahead_m = dot(offset, ray)
            gap = dot(offset, offset) - 0.9 * ahead_m * ahead_m
            if gap < least and dot(get(before, j, 3), faced) > 0.7:
                nearest, least = j, gap
        if nearest < 0:
            cost += _cost(_OUTLIER) / 2
            continue
        arm = _arm(move, get(before, nearest, 0))
        apart = add(turn(get(before, nearest, 3), cos, sin), -1.0, normal)
        along, bend = add(normal, 0.5, apart), dot(apart, apart) / 4
        residual = dot(along, add(arm, -1.0, place))
        variance = now[i, 6] + before[nearest, 6] + bend * radius_m * radius_m + _FLOOR_M2
        variance, squared = variance + slack_m2, residual * residual
        cost += _cost(squared / variance)
        if squared < _OUTLIER * variance:  # else it is another face, which has come into view
            weight = 1 / (variance + squared / _CAUCHY)
            _add_row(system, along, arm, residual, weight)
            scatter += weight * (bend + _NORMAL_FLOOR)
    return cost, scatter


@inner_kernel
def _remove_degenerate(system: Array, scatter: float) -> None:
    """Remove the information that noise in the normals alone explains, along the weakest level
    direction and along z.

    Otherwise a bare side would seem to move with the sensor, whose view the surfels are tied to.
    """
    weak_rad = math.atan2(-2 * system[0, 1], system[1, 1] - system[0, 0]) / 2
    for along in ((math.cos(weak_rad), math.sin(weak_rad), 0.0), (0.0, 0.0, 1.0)):
        ratio = 3 * scatter / (dot(along, rotate(system, along)) + 1e-9)
        share = min(1.0, ratio * ratio)
        for k in range(system.shape[1]):
            part = share * dot(along, (system[0, k], system[1, k], system[2, k]))
            for a in range(3):
                system[a, k] -= part * along[a]
        for k in range(len(system)):
            part = share * dot(along, get(system, k, 0))
            for a in range(3):
                system[k, a] -= part * along[a]


@inner_kernel
def _add_outline(
    system: Array, move: Move, points: Array, view_frame: Array, sides: Array, slack_m2: float
) -> float:
    """The moved points must reach as far left, right and up as the mask does.

    `sides` has rows of the side's number, its reach, and the standard deviation in metres.
    """
    cost = 0.0
    for k in range(len(sides)):
        side, measured, sigma_m = get(sides, k, 0)
        sign, axis = (-1.0 if side == 1 else 1.0), 1 + (side == 2)
        reach, depth_m, outermost = -math.inf, 0.0, move[0]
        for i in range(len(points)):
            arm = _arm(move, get(points, i, 0))
            seen = to_view(view_frame, add(move[1], 1.0, arm))
            if sign * seen[axis] > reach:
                reach, depth_m, outermost = sign * seen[axis], seen[0], arm
        along = add(get(view_frame, axis, 0), -sign * reach, get(view_frame, 0, 0))
        residual = (reach - measured) * depth_m
        variance = sigma_m * sigma_m + slack_m2 / 10  # one edge stands for many surfels
        weight = 1 / (variance + residual * residual / _CAUCHY)
        _add_row(system, along, outermost, sign * residual, weight)
        cost += 2 * _cost(residual * residual / variance)
    return cost


@inner_kernel
def _eliminate(system: Array) -> None:
    """Gauss-Jordan, which leaves a diagonal. The system is positive definite."""
    for k in range(len(system)):
        for row in range(len(system)):
            factor = system[row, k] / system[k, k] * (row != k)
            for column in range(system.shape[1]):
                system[row, column] -= factor * system[k, column]


@bare_kernel
def refine(
    motion: Array,
    information: Array,
    system: Array,
    pivot: Vector,
    slack_m: float,
    prior: tuple[Array, Array],
    surfels: tuple[Array, Array],
    outline: tuple[Array, Array, Array],
) -> float:
    """Improve `motion` in place, fill in the data's `information` about it, and return the cost.

    The prior is (mean, information). `slack_m` inflates the residuals' sigma and is annealed, so
    that a rough start converges.
    """
    mean, prior_information = prior
    cost, size = 0.0, len(motion)
    for iteration in range(_ITERATIONS):
        slack_m2 = slack_m * slack_m * ((slack_m > 0.01) & (iteration < _ITERATIONS - 2))
        for a in range(size):
            for b in range(size + 1):
                system[a, b] = 0
        target = add(pivot, 1.0, (motion[0], motion[1], motion[2]))
        move, ray = (pivot, target, math.cos(motion[3]), math.sin(motion[3])), get(outline[1], 0, 0)
        cost, scatter = _add_surfels(system, move, surfels[0], surfels[1], ray, slack_m2)
        _remove_degenerate(system, scatter)
        cost += _add_outline(system, move, outline[0], outline[1], outline[2], slack_m2)
        for a in range(size):
            for b in range(size):
                pull = prior_information[a, b] * (motion[b] - mean[b])
                information[a, b] = system[a, b]
                system[a, b] += prior_information[a, b]
                system[a, size] += pull
                cost += (motion[a] - mean[a]) * pull
        _eliminate(system)
        step_m2 = 0.0
        for a in range(size):
            step = system[a, size] / system[a, a]
            motion[a], step_m2 = motion[a] - step, step_m2 + step * step * (a < 3)
        if slack_m2 == 0 and step_m2 < 0.003**2:
            break
        slack_m = max(slack_m / 2, min(math.sqrt(step_m2) / 2, slack_m))
    return cost
