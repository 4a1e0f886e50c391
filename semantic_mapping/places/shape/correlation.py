"""Proposes poses with no initial guess: correlative matching of upright surfaces, seen from above.

For each heading, all translations are scored at once by FFT. Surfaces count only against those
that face the same way. The height is then the one at which most points fall into occupied voxels.
"""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, make_pose, planar_pose, transform_points, yaw_of
from semantic_mapping.core.voxels import find_keys, point_keys
from semantic_mapping.places.shape.query import Query, azimuths, is_upright
from semantic_mapping.places.shape.surface import Surface

_CELL_VOXELS = 2.5
_HEADINGS = 144
_DIRECTIONS = 4
_CELL_BUDGET = 10**6  # cells times headings, above which only the likeliest headings are tried
_BATCH_CELLS = 50_000  # of the headings that are correlated in one call
_FEWEST_HEADINGS = 12
_MOST_CELLS = 1500  # along a side; a larger map gets coarser cells
_FAST_SIZES = np.array([n for n in range(1, 2 * _MOST_CELLS) if 30**12 % n == 0])  # for an FFT
_SLAB = np.array([6.0, 6.0, 1.0])  # in voxels: wide, to find the height from a rough position
_BLUR = 0.0096, 0.2054, 0.57, 0.2054, 0.0096
_SAME_CELLS, _SAME_RAD = 3.0, 0.2


@dataclass
class Window:
    """The poses around a guess that a search is confined to."""

    target_T_base: Array
    radius_m: float
    turn_rad: float

    def holds(self, target_T_base: Array) -> bool:
        guess = self.target_T_base
        turn_rad = yaw_of(target_T_base[:3, :3] @ guess[:3, :3].T)
        is_near = math.dist(target_T_base[:2, 3], guess[:2, 3]) <= self.radius_m
        return is_near and abs(turn_rad) <= self.turn_rad


class Correlator:
    def __init__(self, target: Surface) -> None:
        self._target, heights_m = target, target.points[:, 2]
        low_m, high_m = (heights_m.min(), heights_m.max()) if len(target) else (0, 0)
        self._heights_m = np.arange(low_m, high_m + 1e-6, target.size_m)
        self._slabs = np.unique(point_keys(target.points / _SLAB, target.size_m))
        rows = np.unique(point_keys(target.points, 2 * target.size_m), return_index=True)[1]
        normals = target.planes(rows)[1]
        upright = is_upright(normals)
        self._points, self._azimuths = target.points[rows[upright], :2], azimuths(normals[upright])

    def propose(self, query: Query, count: int, window: Window | None = None) -> list[Array]:
        """Distinct target_T_base, the best first."""
        level_T_base = query.odom_T_base.copy()
        level_T_base[:3, 3] = 0
        normals = query.normals @ level_T_base[:3, :3].T
        upright = is_upright(normals)
        points, angles = transform_points(level_T_base, query.points[upright]), azimuths(normals)
        if not upright.any():
            return []
        centre = (points.min(0) + points.max(0)) / 2 * (1, 1, 0)
        centred_T_base, points = make_pose(-centre) @ level_T_base, points - centre
        reach_m = float(np.hypot(points[:, 0], points[:, 1]).max())
        near = np.ones(len(self._points), bool)
        if window is not None:
            apart_m = np.linalg.norm(self._points - window.target_T_base[:2, 3], axis=1)
            near = apart_m < window.radius_m + reach_m + np.linalg.norm(centre)
        if not near.any():
            return []
        low, cell_m, spectra, shape = self._spectra(near, reach_m)
        yaws_rad = self._headings(angles[upright], near, math.prod(shape), window, query)
        peaks: list[tuple[float, Array, float]] = []
        batch = max(_BATCH_CELLS // math.prod(shape), 1)
        for yaws in (yaws_rad[k : k + batch] for k in range(0, len(yaws_rad), batch)):
            turns = np.exp(1j * yaws)[:, None]  # points in the plane are complex numbers here
            places = turns * (points[:, 0] + 1j * points[:, 1]) / cell_m
            cells = [np.rint(places.real) % shape[0], np.rint(places.imag) % shape[1]]
            images = _images(np.array(cells, int), angles[upright] + yaws[:, None], shape)
            scores = np.fft.irfft2((np.fft.rfft2(np.sqrt(images)).conj() * spectra).sum(1), shape)
            if window is not None:
                # From the guess to the base, for the first cell.
                first = turns * complex(*centred_T_base[:2, 3])
                first += complex(*(low - window.target_T_base[:2, 3]))
                x, y = (np.arange(size) * cell_m for size in shape)
                scores[
                    np.abs(first[..., None] + x[:, None] + 1j * y) > window.radius_m + cell_m
                ] = 0
            peaks += [
                (score, low + cell * cell_m, yaws[k]) for score, k, cell in _peaks(scores, count)
            ]
        poses = [
            planar_pose(xy[0], xy[1], yaw_rad) @ centred_T_base
            for xy, yaw_rad in _distinct(peaks, count, cell_m)
        ]
        return [self._at_height(query, pose) for pose in poses]

    def _spectra(self, near: Array, reach_m: float) -> tuple[Array, float, Array, tuple[int, ...]]:
        """The first cell's position, a cell's size, each direction's spectrum, and the shape."""
        points = self._points[near]
        low, extents_m = points.min(0) - reach_m / 2, np.ptp(points, axis=0) + 1.5 * reach_m
        cell_m = max(_CELL_VOXELS * self._target.size_m, extents_m.max() / _MOST_CELLS)
        shape = tuple(_FAST_SIZES[np.searchsorted(_FAST_SIZES, extents_m // cell_m + 2)].tolist())
        cells = np.rint((points - low) / cell_m).astype(int).T
        image = _images(cells[:, None], self._azimuths[None, near], shape)[0]
        image = np.minimum(_blurred(image), 1)
        return low, cell_m, np.fft.rfft2(image), shape

    def _headings(
        self, angles: Array, near: Array, cells: int, window: Window | None, query: Query
    ) -> Array:
        """The headings at which the histograms of the normals' directions agree best."""
        yaws_rad = np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS
        own, other = (
            np.fft.rfft(np.histogram(each, _HEADINGS // 2, (0, np.pi))[0] ** 0.5)
            for each in (angles, self._azimuths[near])
        )
        agreement = np.tile(np.fft.irfft(own.conj() * other), 2)
        is_peak = agreement >= np.max([np.roll(agreement, step) for step in range(-2, 3)], axis=0)
        order = np.lexsort((-agreement, ~is_peak))
        if window is not None:
            guess_rad = yaw_of(window.target_T_base[:3, :3] @ query.odom_T_base[:3, :3].T)
            turns_rad = (yaws_rad[order] - guess_rad + np.pi) % (2 * np.pi) - np.pi
            order = order[np.abs(turns_rad) <= window.turn_rad + np.pi / _HEADINGS]
        return yaws_rad[order[: max(_FEWEST_HEADINGS, _CELL_BUDGET // cells)]]

    def _at_height(self, query: Query, pose: Array) -> Array:
        target, points = self._target, transform_points(pose, query.points[::4])
        heights_m = self._heights_m - np.median(points[:, 2])
        lifted = (points + heights_m[:, None, None] * (0, 0, 1)).reshape(-1, 3)
        hits = find_keys(self._slabs, point_keys(lifted / _SLAB, target.size_m))[0]
        return planar_pose(0, 0, 0, heights_m[hits.reshape(-1, len(points)).sum(1).argmax()]) @ pose


def _images(cells: Array, angles: Array, shape: tuple[int, ...]) -> Array:
    """Counts for each heading, direction and cell, given 2xHxN cells and HxN angles.

    A point is shared between the two nearest directions.
    """
    images = np.zeros((len(angles), _DIRECTIONS, *shape), np.float32)
    place = angles / np.pi * _DIRECTIONS
    below, headings = np.floor(place), np.arange(len(angles))[:, None]
    for step, share in enumerate((1 - (place - below), place - below)):
        directions = (below.astype(int) + step) % _DIRECTIONS
        flat = np.ravel_multi_index((headings, directions, *cells), images.shape)
        np.add.at(images.reshape(-1), flat.ravel(), share.astype(np.float32).ravel())
    return images


def _blurred(image: Array) -> Array:
    """The images, blurred by a Gaussian with a sigma of 0.7 cells."""
    for axis in (1, 2):
        image = sum(
            (share * np.roll(image, step - 2, axis) for step, share in enumerate(_BLUR)), 0 * image
        )
    return image


def _peaks(scores: Array, count: int) -> list[tuple[float, int, Array]]:
    """The score, heading and cell of each heading's highest peaks."""
    found = []
    for heading, image in enumerate(scores):
        for _ in range(count):
            x, y = divmod(int(image.argmax()), image.shape[1])
            if image[x, y] > 0:
                found.append((float(image[x, y]), heading, np.array([x, y])))
            image[max(x - 3, 0) : x + 4, max(y - 3, 0) : y + 4] = 0
    return found


def _distinct(
    peaks: list[tuple[float, Array, float]], count: int, cell_m: float
) -> list[tuple[Array, float]]:
    kept: list[tuple[Array, float]] = []
    for _, xy, yaw_rad in sorted(peaks, key=lambda peak: -peak[0]):
        if len(kept) == count:
            break
        if not any(
            math.dist(xy, other) < _SAME_CELLS * cell_m
            and abs(math.remainder(yaw_rad - other_rad, math.tau)) < _SAME_RAD
            for other, other_rad in kept
        ):
            kept.append((xy, yaw_rad))
    return kept
