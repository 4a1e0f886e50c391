"""The viewpoint-dependent classifier model (Tchuiev et al., eq. 2), and learning it."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from semantic_mapping.classes.catalog import canonical
from semantic_mapping.core.datatypes import Detection, Landmarks
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.textfiles import read_text
from semantic_mapping.errors import InputError, SettingsError, UserError
from semantic_mapping.places.objects import planar
from semantic_mapping.settings import Settings

_FORMAT = "semantic_mapping viewpoint model"
_VERSION = 1
_ANGLES = 36
_SMOOTHING_RAD = 0.2
_MIN_SAMPLES = 30
_SCORE_NOISE = 0.02  # scores that sum to one would otherwise have a singular covariance
_PRIOR_SAMPLES = 1.0  # pseudo-counts that pull a rarely seen side towards the class's mean

_log = logging.getLogger(__name__)


@dataclass
class ClassModel:
    """Scores are N(means[g], spreads[g] * covariance) from the g-th of G angles around an object.

    The angle is the camera's bearing in the object's frame: 0 in front, counter-clockwise.
    """

    means: Array  # GxM
    covariance: Array  # MxM
    spreads: Array  # G

    def log_likelihood(self, scores: Array, angles_rad: Array) -> Array:
        size = len(self.means)
        below, share = np.divmod(angles_rad * size / (2 * np.pi), 1)
        below, above = below.astype(int) % size, (below.astype(int) + 1) % size
        errors = (
            scores - self.means[below] - share[:, None] * (self.means[above] - self.means[below])
        )
        spreads = self.spreads[below] + share * (self.spreads[above] - self.spreads[below])
        log_volume = np.linalg.slogdet(2 * np.pi * self.covariance)[1]
        distances = planar.mahalanobis2(errors, self.covariance) / spreads
        return -0.5 * (distances + log_volume + len(scores) * np.log(spreads))


@dataclass
class ViewpointModel:
    """What the detector's scores look like from each side of each class of object."""

    score_names: tuple[str, ...]  # M
    classes: dict[str, ClassModel]

    def save(self, path: str | Path) -> None:
        classes = {
            name: {key: value.tolist() for key, value in vars(model).items()}
            for name, model in self.classes.items()
        }
        document = {"format": _FORMAT, "version": _VERSION, "score_names": self.score_names}
        path = Path(path).expanduser()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(document | {"classes": classes}) + "\n")
        except OSError as error:
            raise UserError(
                f"Cannot write {path}: {error.strerror}. Choose another path."
            ) from None

    @classmethod
    def load(cls, path: str | Path) -> "ViewpointModel":
        text = read_text(Path(path))
        try:
            document = json.loads(text)
            if document["format"] != _FORMAT:
                raise ValueError("it has another format")
            if document["version"] > _VERSION:
                raise SettingsError(
                    f"{path} is a viewpoint model of version {document['version']}, and this "
                    f"release reads version {_VERSION}. Upgrade semantic_mapping."
                )
            names = tuple(map(canonical, document["score_names"]))
            classes = document["classes"].items()
            return cls(names, {canonical(name): _checked(c, len(names)) for name, c in classes})
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise SettingsError(
                f"{path} is not a viewpoint model: {cause}. "
                "Make one with `semantic-mapping fit-viewpoint`."
            ) from None


def _checked(entry: dict[str, list], scores: int) -> ClassModel:
    model = ClassModel(*(np.array(entry[key], float) for key in ("means", "covariance", "spreads")))
    angles = model.spreads.size
    shapes = (model.means.shape, model.covariance.shape, model.spreads.shape)
    if not angles or shapes != ((angles, scores), (scores, scores), (angles,)):
        raise ValueError("its arrays do not fit together")
    if not all(np.isfinite(array).all() for array in vars(model).values()):
        raise ValueError("it holds a number that is not finite")
    if model.spreads.min() <= 0 or np.linalg.eigvalsh(model.covariance)[0] <= 0:
        raise ValueError("a covariance is not positive")
    return model


def score_vector(scores: dict[str, float], names: tuple[str, ...]) -> Array:
    by_name = {canonical(name): score for name, score in scores.items()}
    return np.array([by_name.get(name, 0.0) for name in names])


def fit_viewpoint(
    frames: Iterable[tuple[Array, list[Detection]]], landmarks: Landmarks, settings: Settings
) -> ViewpointModel:
    """Learn the model from a mapped recording: each frame's map_T_base with its detections."""
    if not len(landmarks.ids):
        raise InputError("The recording gave no landmarks, so there is nothing to learn from.")
    if not np.isfinite(landmarks.yaws_map_rad).any():
        raise InputError(
            "No landmark has an orientation, so viewpoints are unknown. Use a detector that gives "
            "oriented 3D boxes; without one, relocalisation needs no viewpoint model."
        )
    samples = _samples(frames, landmarks, 3 * settings.detector.noise_m + 0.3)
    names = tuple(sorted(set(map(canonical, landmarks.best_classes()))))
    if len(names) == 1:
        given = (name for pairs in samples.values() for _, scores in pairs for name in scores)
        names = tuple(sorted({*names, *map(canonical, given)}))
    classes = {
        name: _fit_class(
            np.array([angle for angle, _ in pairs]),
            np.array([score_vector(scores, names) for _, scores in pairs]),
        )
        for name, pairs in sorted(samples.items())
        if len(pairs) >= _MIN_SAMPLES
    }
    if not classes:
        raise InputError(
            f"No class has {_MIN_SAMPLES} scored detections of oriented landmarks (the most is "
            f"{max(map(len, samples.values()), default=0)}). Record a longer drive around them."
        )
    if few := sorted(set(samples) - set(classes)):
        _log.warning("Too few detections for a viewpoint model of: %s.", ", ".join(few))
    return ViewpointModel(names, classes)


def _samples(
    frames: Iterable[tuple[Array, list[Detection]]], landmarks: Landmarks, gate_m: float
) -> dict[str, list[tuple[float, dict[str, float]]]]:
    """By class, the viewpoint and the scores of each detection of an oriented landmark."""
    tree, classes = cKDTree(landmarks.positions_map), landmarks.best_classes()
    samples = defaultdict(list)
    any_vector = False
    for map_T_base, detections in frames:
        for detection in detections:
            any_vector |= len(detection.scores) > 1
            point_map = transform_points(map_T_base, detection.position_base)
            if len(detection.scores) < 2 or detection.moving:
                continue
            if not np.isfinite([*point_map, *detection.scores.values()]).all():
                continue
            distance_m, row = tree.query(point_map)
            if distance_m < gate_m and np.isfinite(landmarks.yaws_map_rad[row]):
                heading_rad = planar.direction(map_T_base[:3, 3] - point_map)
                angle_rad = heading_rad - landmarks.yaws_map_rad[row]
                samples[canonical(classes[row])].append((angle_rad, detection.scores))
    if not any_vector:
        raise InputError(
            "No detection scores more than one class, so there are no score vectors to learn. Have "
            "the detector publish a result for each class; relocalisation also works without."
        )
    return samples


def _fit_class(angles_rad: Array, scores: Array) -> ClassModel:
    """Kernel regression around the circle. A side that was never seen gets the overall mean."""
    grid = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
    kernel = np.exp((np.cos(grid[:, None] - angles_rad) - 1) / _SMOOTHING_RAD**2)
    support = kernel.sum(1) + _PRIOR_SAMPLES
    means = (kernel @ scores + _PRIOR_SAMPLES * scores.mean(0)) / support[:, None]
    fitted = [np.interp(angles_rad, grid, column, period=2 * np.pi) for column in means.T]
    errors = scores - np.transpose(fitted)
    size = scores.shape[1]
    covariance = errors.T @ errors / len(errors) + _SCORE_NOISE**2 * np.eye(size)
    overall = planar.mahalanobis2(scores - scores.mean(0), covariance).mean()
    spreads = (
        kernel @ planar.mahalanobis2(errors, covariance) + _PRIOR_SAMPLES * overall
    ) / support
    return ClassModel(means, covariance, np.maximum(spreads / size, 1.0))
