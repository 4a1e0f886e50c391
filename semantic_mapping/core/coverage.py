"""Where a detector has detected, and how often it misses at each range."""

import math

import numpy as np

from semantic_mapping.core.datatypes import Observation, State
from semantic_mapping.core.geometry import Array, angle_of, invert, transform_points
from semantic_mapping.core.visibility import in_image, unoccluded
from semantic_mapping.settings.landmarks import DetectorSettings

BINS = 840  # in the five histograms together, which share one array
_RANGES_M = 0.1 * 1.1 ** np.arange(101)  # the edges of the bins; angles have one a degree
_AZIMUTHS, _ELEVATIONS, _RANGES, _LOOKS, _MISSES = np.split(np.arange(BINS), [360, 540, 640, 740])
_STRAY_SHARE = 0.005  # the share of detections that may lie beyond each limit of the view
_RANGE_SHARES = 0.02, 0.95
_MOST_PAD_DEG = 3.0
_PRIOR_LOOKS = 10.0
_MISS_LIMITS = 0.05, 0.95
_SAME_M, _SAME_RAD = 0.1, 0.4  # the most that a detector's mount moves between two frames
_MOST_DETECTORS = 8
_SAVED_COUNT = 500.0  # caps a saved histogram, so that the next run can outweigh it


class Coverage:
    """One detector's view. What the settings give is used as given, and the rest is learnt.

    Directions are in axes fixed to the detector, which matched the base's at its first frame.
    """

    def __init__(self, detector: DetectorSettings, base_T_detector: Array) -> None:
        self._detector, self.base_T_detector = detector, base_T_detector
        self.detector_R_axes = base_T_detector[:3, :3].T.copy()
        self.counts = np.zeros(BINS)
        self._added = self._fitted = 0
        self.fit()

    def add(self, points_base: Array) -> None:
        """Count the detections of one frame."""
        azimuths, elevations, ranges_m = self._polar(points_base, self.base_T_detector)
        np.add.at(self.counts, (azimuths % 360).astype(int) % 360, 1)
        np.add.at(self.counts, _ELEVATIONS[(elevations + 90).astype(int).clip(0, 179)], 1)
        np.add.at(self.counts, _RANGES[_bins(ranges_m)], 1)
        self._added += len(points_base)
        if self._added > self._fitted + min(self._fitted / 10, 200):
            self.fit()

    def count_looks(self, range_bin: int, misses: int, hits: int) -> None:
        self.counts[_LOOKS[range_bin]] += misses + hits
        self.counts[_MISSES[range_bin]] += misses

    def range_bins(self, points_base: Array) -> Array:
        """Indices into `miss_probabilities`."""
        return _bins(np.linalg.norm(points_base - self.base_T_detector[:3, 3], axis=1))

    def visible(
        self,
        points_base: Array,
        observation: Observation,
        sizes_m: Array | None = None,
        margins_m: Array | float = 0.0,
    ) -> Array:
        """Which of N objects (centres Nx3) the detector should have seen in that observation.

        `sizes_m` (Nx3) keeps an object's own surface from counting as an occluder. A centre must
        lie `margins_m` inside every limit, so pass its uncertainty to be sure.
        """
        azimuths, elevations, ranges_m = self._polar(points_base, mount_of(observation))
        margins_m, view = np.broadcast_to(margins_m, len(points_base)), observation.view
        # Margins are capped, so that the middle half of even a small view counts as visible.
        inset_m = np.minimum(margins_m, (self.max_range_m - self.min_range_m) / 4)
        seen = (ranges_m >= self.min_range_m + inset_m) & (ranges_m <= self.max_range_m - inset_m)
        if view is not None and observation.base_T_detector is None:
            seen &= in_image(points_base, view, margins_m)
        else:
            # No margin in elevation: objects on the ground fill a band too thin for one.
            seen &= (elevations >= self._lowest_deg) & (elevations <= self._highest_deg)
            if self.field_of_view_deg < 360:
                off_axis = np.abs((azimuths - self._heading_deg + 180) % 360 - 180)
                half_deg = self.field_of_view_deg / 2
                inset_deg = np.minimum(np.degrees(margins_m / ranges_m.clip(1e-6)), half_deg / 2)
                seen &= off_axis < half_deg - inset_deg
        return seen if view is None else unoccluded(seen, points_base, view, sizes_m, margins_m)

    def fit(self) -> None:
        given, counts, self._fitted = self._detector, self.counts, self._added
        self.detections = float(counts[_RANGES].sum())
        self._heading_deg, sector_deg = _sector(counts[_AZIMUTHS])
        self.field_of_view_deg: float = given.value_or("field_of_view_deg", sector_deg)
        if self.field_of_view_deg != sector_deg:  # the middle of another sector does not apply
            self._heading_deg = self._axis_deg()
        lowest, highest = _quantiles(counts[_ELEVATIONS], _STRAY_SHARE, 1 - _STRAY_SHARE)
        self._lowest_deg, self._highest_deg = lowest - 91, highest - 88
        near, usual, far = _quantiles(counts[_RANGES], _RANGE_SHARES[0], 0.5, _RANGE_SHARES[1])
        self.usual_range_m = float(_RANGES_M[usual])
        near_m, far_m = _RANGES_M[[max(near - 1, 0), far + 1]].tolist()
        if not self.detections:
            self._lowest_deg, self._highest_deg = -90, 90
            near_m, far_m = given.min_range_m, given.max_range_m
        self.min_range_m: float = given.value_or("min_range_m", near_m)
        self.max_range_m: float = given.value_or("max_range_m", far_m)
        self._fit_misses()

    def _fit_misses(self) -> None:
        """The rate in each bin and its neighbours, shrunk towards the rate at all ranges."""
        given, looks, misses = self._detector, self.counts[_LOOKS], self.counts[_MISSES]
        usual = _shrunk(misses.sum(), looks.sum(), given.miss_probability)
        looks, misses = (np.convolve(each, [0.5, 1, 1, 1, 0.5], "same") for each in (looks, misses))
        by_range = given.value_or("miss_probability", _shrunk(misses, looks, usual))
        self.miss_probability = float(given.value_or("miss_probability", usual))
        self.miss_probabilities = np.full(len(_RANGES), by_range)

    def _axis_deg(self) -> float:
        """The azimuth of the detector frame's axis that points most at the detections."""
        heading = math.radians(self._heading_deg)
        axes = np.vstack([self.detector_R_axes, -self.detector_R_axes])[:, :2]
        if self.field_of_view_deg > 180 or not self.detections:
            return 0.0 if not self.detections else self._heading_deg
        x, y = axes[(axes @ [math.cos(heading), math.sin(heading)]).argmax()]
        return math.degrees(math.atan2(y, x))

    def _polar(self, points_base: Array, base_T_detector: Array) -> tuple[Array, Array, Array]:
        points = transform_points(invert(base_T_detector), points_base)
        x, y, z = (points @ self.detector_R_axes).T
        level_m = np.hypot(x, y)
        return (
            np.degrees(np.arctan2(y, x)),
            np.degrees(np.arctan2(z, level_m)),
            np.hypot(level_m, z),
        )


class Coverages:
    """The detectors whose observations share one stream, told apart by their mounts."""

    def __init__(self, detector: DetectorSettings) -> None:
        self._detector = detector
        self.all: list[Coverage] = []

    def of(self, observation: Observation) -> Coverage:
        mount = mount_of(observation)
        changes = (invert(each.base_T_detector) @ mount for each in self.all)
        gaps = [max(math.hypot(*c[:3, 3]) / _SAME_M, angle_of(c) / _SAME_RAD) for c in changes]
        if min(gaps, default=1.0) < 1:
            coverage = self.all.pop(gaps.index(min(gaps)))
        else:
            coverage = Coverage(self._detector, mount)
        coverage.base_T_detector = mount
        self.all = [*self.all[1 - _MOST_DETECTORS :], coverage]
        return coverage

    def state(self) -> State:
        counts = np.reshape([each.counts for each in self.all], (-1, BINS))
        counts *= _SAVED_COUNT / counts[:, _RANGES].sum(axis=1, keepdims=True).clip(_SAVED_COUNT)
        return {
            "detector_mounts": np.reshape([each.base_T_detector for each in self.all], (-1, 4, 4)),
            "detector_axes": np.reshape([each.detector_R_axes for each in self.all], (-1, 3, 3)),
            "detector_counts": counts,
        }

    def load(self, state: State) -> None:
        """From a landmarks section; an older one holds nothing of this."""
        self.all = []
        for row, mount in enumerate(state.get("detector_mounts", ())):
            coverage = Coverage(self._detector, mount.astype(float))
            coverage.detector_R_axes = state["detector_axes"][row].astype(float)
            coverage.counts = state["detector_counts"][row].astype(float)
            coverage.fit()
            self.all.append(coverage)


def mount_of(observation: Observation) -> Array:
    """base_T_detector: the frame of a 3D detector, else of the camera, else the base."""
    if observation.base_T_detector is not None:
        return observation.base_T_detector
    return np.eye(4) if observation.view is None else observation.view.base_T_sensor


def _bins(ranges_m: Array) -> Array:
    return np.searchsorted(_RANGES_M[1:-1], ranges_m)


def _quantiles(counts: Array, *shares: float) -> list[int]:
    return np.searchsorted(counts.cumsum(), np.multiply(shares, counts.sum())).tolist()


def _shrunk(misses: float | Array, looks: float | Array, prior: float | Array) -> Array:
    return np.clip((misses + _PRIOR_LOOKS * prior) / (looks + _PRIOR_LOOKS), *_MISS_LIMITS)


def _sector(counts: Array) -> tuple[float, float]:
    """The middle and the width of the narrowest sector that holds all but stray detections."""
    if not counts.any():
        return 0.0, 0.0
    totals = np.r_[0, np.tile(counts, 2).cumsum()]
    widths = np.searchsorted(totals, totals[:360] + (1 - 2 * _STRAY_SHARE) * counts.sum())
    widths = widths - np.arange(360)
    first, width = int(widths.argmin()), int(widths.min())
    # n directions leave a gap of about 1 / (n - 1) of their span at either end.
    pad_deg = min(width / max(int(np.count_nonzero(counts)) - 1, 1), _MOST_PAD_DEG)
    padded = width + 2 * pad_deg
    return first + width / 2, padded if padded < 360 * (1 - 10 * _STRAY_SHARE) else 360.0
