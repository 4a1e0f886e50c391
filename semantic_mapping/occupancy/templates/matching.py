"""Finding the template, and its pose, that best explains a newly seen object."""

import numpy as np

from semantic_mapping.core.geometry import Array, planar_pose, transform_points
from semantic_mapping.core.hash_kernels import keys_of, numbered
from semantic_mapping.core.jit import plain
from semantic_mapping.occupancy.sensor.scan import RangeScan
from semantic_mapping.occupancy.sensor.sensor_kernels import depth_noise
from semantic_mapping.occupancy.templates import template_kernels
from semantic_mapping.occupancy.templates.library import Template

MIN_SCORE = 0.5
_CELLS_ALONG = 16  # the longest template spans at most this many cells of the evidence
_SAMPLES = 160
_REFINEMENTS = np.array([1.0, 0.7, 0.4, 0.2])  # steps, in cells
_SAMPLES_PER_REFINEMENT = 48
_NEARBY = np.pad(np.mgrid[-0.8:0.8:5j, -0.8:0.8:5j, -0.8:0.8:5j].reshape(3, -1).T, ((0, 0), (0, 1)))
_WELL_SCORED = 50  # of these 125 poses


class MatchGrid:
    """The h of eq. 24 around an object: 1 where it was measured, -1 in free space, otherwise 0.

    The paper's box holds the measurements only. This one leaves room for the whole template,
    since the parts that stick out into free space are what rules a wrong pose out.
    """

    def __init__(self, scan: RangeScan, points_grid: Array, size: Array) -> None:
        self.edge = max(1.0, size.max() / _CELLS_ALONG)
        half = np.array([size[0], size[0], size[2]]) / self.edge + 2
        middle = np.sort(points_grid.T)[:, len(points_grid) // 2]
        self.corner = np.floor(middle / self.edge - half) * self.edge
        self.h = np.zeros(2 * np.ceil(half).astype(int) + 1, np.int8)
        self._mark_free(scan)
        self.points = (points_grid - self.corner) / self.edge
        self.h[self._cells(self.points)[1]] = 1
        self.measured_cells = len(numbered(keys_of(self.points, 1.0))[0])

    def unseen(self, points_grid: Array) -> Array:
        inside, cells = self._cells((points_grid - self.corner) / self.edge)
        unseen = np.ones(len(points_grid), bool)
        unseen[inside] = self.h[cells] == 0
        return unseen

    def _mark_free(self, scan: RangeScan) -> None:
        centres = np.empty((3, *self.h.shape), np.float32)
        for axis, count in enumerate(self.h.shape):
            along = self.corner[axis] + np.arange(0.5, count) * self.edge
            centres[axis] = along.astype(np.float32).reshape(-1, *[1] * (2 - axis))
        projected, in_view, surfaces = scan.look_at(centres.reshape(3, -1), 0, self.h.size)
        ranges = projected[2].take(in_view)
        free = surfaces > ranges + float(self.edge) + 2 * depth_noise(scan.sensor, ranges)
        self.h.ravel()[in_view] = -free.view(np.int8)

    def _cells(self, points: Array) -> tuple[Array, tuple[Array, ...]]:
        x, y, z = cells = np.floor(points.T).astype(int, order="C")
        nx, ny, nz = self.h.shape
        inside = np.flatnonzero((cells.min(axis=0) >= 0) & (x < nx) & (y < ny) & (z < nz))
        return inside, tuple(cells.take(inside, axis=1))


def match(
    templates: list[Template], scan: RangeScan, points_grid: Array, rng: np.random.Generator
) -> Array | None:
    """The unseen points, in grid, of the best template; None if none scores `MIN_SCORE`."""
    scale = float(scan.sensor.voxels_per_m)
    size = np.max([template.size_m for template in templates], axis=0) * scale
    evidence = MatchGrid(scan, points_grid, size)
    shapes = [template.coarse(scale / evidence.edge) for template in templates]
    score, guesses = Scorer(evidence.h), _Guesses(evidence.points, rng)
    fits = [_fit(*shape, score, guesses) for shape in shapes]
    best = int(np.argmax([most for most, _ in fits]))
    most, pose = fits[best]
    if most < MIN_SCORE * evidence.measured_cells:
        return None
    # The score is flat within a cell, so take the middle of the nearby poses that score well.
    scores = score(*shapes[best], pose + _NEARBY)
    x, y, z, yaw = pose + _NEARBY[scores >= np.sort(scores)[-_WELL_SCORED]].mean(0)
    lowest = evidence.points[:, 2].min()
    z = lowest if 0 < lowest - z < 1 else z  # or its bottom would sink where no ray can correct it
    pose = planar_pose(x * evidence.edge, y * evidence.edge, yaw, z * evidence.edge)
    points = transform_points(pose, templates[best].points_m * scale) + evidence.corner
    return points[evidence.unseen(points)]


class Scorer:
    """Eq. 24 against a grid of h."""

    def __init__(self, h: Array) -> None:
        self._shape, self._h = h.shape, np.append(h, np.int8(0)).astype(np.float32)
        self._filled = np.zeros_like(self._h)

    def __call__(self, points: Array, weights: Array, poses: Array) -> Array:
        """The score of each pose (x, y, z, yaw) of float32 points (3xN), in cells."""
        scores, cells = np.empty(len(poses), np.float32), np.empty(len(weights), np.uint32)
        template_kernels.score(
            points, weights, plain(poses, float), self._shape, self._h, cells, self._filled, scores
        )
        return scores


class _Guesses:
    """The random draws of one match, which every template is tried with."""

    def __init__(self, measured: Array, rng: np.random.Generator) -> None:
        dx, dy, _ = np.subtract(*measured[rng.integers(len(measured), size=(2, _SAMPLES))]).T
        self._yaws = np.arctan2(dy, dx) + rng.integers(4, size=_SAMPLES) * np.pi / 2
        self._cos, self._sin = c, s = np.cos(self._yaws), np.sin(self._yaws)
        x, y, z = measured[rng.integers(len(measured), size=32)].T[:, :, None]
        turned = np.array([c * x + s * y, c * y - s * x, z + 0 * c])
        self._share = rng.integers(3, size=(3, _SAMPLES)) / 2
        self._anchors = (1 - self._share) * turned.min(axis=1) + self._share * turned.max(axis=1)
        shape = len(_REFINEMENTS), 1 + _SAMPLES_PER_REFINEMENT, 4
        self.steps = rng.normal(size=shape) * (rng.random(shape) < 0.5)
        self.steps *= _REFINEMENTS[:, None, None]
        self.steps[:, 0] = 0

    def poses(self, low: Array, high: Array) -> Array:
        """Lay a side along a pair of measured points, then bring the bounding boxes together.

        On each axis their low ends, their middles or their high ends meet.
        """
        a, b, up = self._anchors - low[:, None] - self._share * (high - low)[:, None]
        c, s = self._cos, self._sin
        return np.column_stack([c * a - s * b, s * a + c * b, up, self._yaws])


def _fit(points: Array, weights: Array, score: Scorer, guesses: _Guesses) -> tuple[float, Array]:
    """RANSAC over position and yaw, then a search around the best pose in shrinking steps."""
    low, high = points.min(axis=1), points.max(axis=1)
    poses, radius = guesses.poses(low, high), max(*-low[:2], *high[:2], 1.0)
    scores = score(points, weights, poses)
    for steps in guesses.steps * [1, 1, 0.5, 1 / radius]:
        poses = poses[scores.argmax()] + steps
        scores = score(points, weights, poses)
    return float(scores.max()), poses[scores.argmax()]
