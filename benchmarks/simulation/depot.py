"""A depot of look-alike objects that changes between visits, as a 3D detector sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semantic_mapping.core.datatypes import Detection, Landmarks, Observation
from semantic_mapping.core.geometry import Array, invert, planar_pose, transform_points, yaw_of
from semantic_mapping.settings import Settings

CLASSES = ("bin", "bollard", "trolley")
PERIOD_NS = 200_000_000
_SPACING_M = 1.5
_HEIGHT_M = 0.5
_FALSE_DETECTIONS = 0.1  # per frame


@dataclass(frozen=True)
class Depot:
    positions: Array  # Nx3
    classes: Array  # indices into CLASSES
    yaws_rad: Array

    @classmethod
    def scattered(cls, random: np.random.Generator, count: int, width_m: float) -> "Depot":
        """Objects anywhere in a square around the origin."""
        empty = cls(np.zeros((0, 3)), np.zeros(0, int), np.zeros(0))
        return empty.changed(random, 0, count, width_m)

    @classmethod
    def lattice(cls, rows: int, spacing_m: float) -> "Depot":
        """Equal objects on a square grid, all facing along x."""
        xy = (np.mgrid[:rows, :rows].reshape(2, -1).T - (rows - 1) / 2) * spacing_m
        positions = np.column_stack([xy, np.full(len(xy), _HEIGHT_M)])
        return cls(positions, np.zeros(len(xy), int), np.zeros(len(xy)))

    @classmethod
    def street(cls, random: np.random.Generator, count: int, jitter_m: float) -> "Depot":
        """Equal objects along both sides of the x axis, about 4 m apart."""
        x_m = np.cumsum(random.normal(4, jitter_m, (2, count // 2)), axis=1).ravel()
        y_m = random.normal(np.repeat([-3, 3], count // 2), 0.1)
        positions = np.column_stack([x_m, y_m, np.full(len(x_m), _HEIGHT_M)])
        return cls(positions, np.zeros(len(x_m), int), np.zeros(len(x_m)))

    def changed(
        self, random: np.random.Generator, removed: int, added: int, width_m: float
    ) -> "Depot":
        """Without the first objects, and with new ones where none stood."""
        positions = self.positions
        while len(positions) < len(self.positions) + added:
            position = np.r_[random.uniform(-width_m / 2, width_m / 2, 2), _HEIGHT_M]
            if (np.linalg.norm(positions - position, axis=1) > _SPACING_M).all():
                positions = np.vstack([positions, position])
        return Depot(
            positions[removed:],
            np.r_[self.classes, random.integers(len(CLASSES), size=added)][removed:],
            np.r_[self.yaws_rad, random.uniform(-np.pi, np.pi, added)][removed:],
        )

    def bent(self, drift_m: float) -> "Depot":
        """As a map with smooth drift would have it."""
        drift = drift_m * np.sin(self.positions[:, [1, 0, 2]] / 12) * (1, 1, 0)
        return replace(self, positions=self.positions + drift)

    def landmarks(self, route: Sequence[Array] = ()) -> Landmarks:
        """As a map would hold them that was made along those poses."""
        count = len(self.positions)
        covariances = np.tile(0.01 * np.eye(3), (count, 1, 1))
        probabilities = np.eye(len(CLASSES))[self.classes]
        return Landmarks(
            np.arange(count),
            self.positions,
            covariances,
            probabilities,
            CLASSES,
            np.full((count, 3), 0.6),
            self.yaws_rad,
            np.reshape([(*pose[:2, 3], yaw_of(pose)) for pose in route], (-1, 3)),
        )


def circuit(radius_m: float, start_rad: float, looks: int, step_m: float = 0.25) -> list[Array]:
    """world_T_base along a circle around the origin, turning left."""
    angles = start_rad + np.arange(looks) * step_m / radius_m
    return [planar_pose(radius_m * np.cos(a), radius_m * np.sin(a), a + np.pi / 2) for a in angles]


def drive(
    depot: Depot,
    route: list[Array],
    settings: Settings,
    random: np.random.Generator,
    start_ns: int = 0,
    oriented: bool = False,
) -> Iterator[Observation]:
    """An observation at each pose, with the settings' noise and odometry that starts at zero.

    An `oriented` detector gives yaws, and scores for all classes that depend on the viewpoint.
    """
    odom_T_base, odometry = np.eye(4), settings.odometry
    for index, world_T_base in enumerate(route):
        step = invert(route[max(index - 1, 0)]) @ world_T_base
        sigmas = np.array([odometry.translation_noise] * 2 + [odometry.rotation_noise])
        slip = random.normal(0, sigmas * np.linalg.norm(step[:3, 3]) ** 0.5)
        odom_T_base = odom_T_base @ step @ planar_pose(*slip)
        detections = _detect(depot, world_T_base, settings, random, oriented)
        yield Observation(start_ns + index * PERIOD_NS, odom_T_base, detections)


def mean_scores(class_index: int, viewpoint_rad: float) -> Array:
    """The detector is sure of an object from the front, and less so from behind."""
    doubt = 0.4 * np.sin(viewpoint_rad / 2) ** 2
    return np.roll([0.9 - doubt, 0.05 + doubt, 0.05], class_index)


def _detect(
    depot: Depot,
    world_T_base: Array,
    settings: Settings,
    random: np.random.Generator,
    oriented: bool,
) -> list[Detection]:
    detector, detections = settings.detector, []
    points_base = transform_points(invert(world_T_base), depot.positions)
    ranges_m = np.linalg.norm(points_base, axis=1)
    off_axis_deg = np.degrees(np.abs(np.arctan2(points_base[:, 1], points_base[:, 0])))
    in_range = (ranges_m >= detector.min_range_m) & (ranges_m <= detector.max_range_m)
    for index in np.flatnonzero(in_range & (off_axis_deg <= detector.field_of_view_deg / 2)):
        if random.random() < detector.miss_probability:
            continue
        wrong = random.random() < detector.wrong_class_probability
        name = CLASSES[(depot.classes[index] + wrong * random.integers(1, 3)) % len(CLASSES)]
        detection = Detection(random.normal(points_base[index], detector.noise_m), {name: 0.8})
        if oriented:
            yaw_rad = depot.yaws_rad[index] - yaw_of(world_T_base)
            viewpoint_rad = np.arctan2(-points_base[index, 1], -points_base[index, 0]) - yaw_rad
            scores = random.normal(mean_scores(depot.classes[index], viewpoint_rad), 0.03)
            detection.scores = dict(zip(CLASSES, scores.clip(0, 1).tolist(), strict=True))
            detection.yaw_base_rad = random.normal(yaw_rad, 0.1)
        detections.append(detection)
    if random.random() < _FALSE_DETECTIONS:
        ahead_m = random.uniform(0.2, 0.8) * detector.max_range_m
        position = np.array([ahead_m, ahead_m * random.uniform(-0.5, 0.5), _HEIGHT_M])
        detections.append(Detection(position, {CLASSES[random.integers(len(CLASSES))]: 0.6}))
    return detections
