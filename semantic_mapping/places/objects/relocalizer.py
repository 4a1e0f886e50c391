"""Finds the robot in a saved map, with no initial pose, or says that it cannot."""

import logging
import math

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Detection, Landmarks, Localisation, Observation
from semantic_mapping.core.geometry import Array, invert, planar_pose, transform_points, yaw_of
from semantic_mapping.core.problems import Problems
from semantic_mapping.places.objects import planar
from semantic_mapping.places.objects.hypotheses import Hypotheses
from semantic_mapping.places.objects.known_map import KnownMap
from semantic_mapping.places.objects.local_map import LocalMap
from semantic_mapping.places.objects.places import Places
from semantic_mapping.places.objects.planar_detections import PlanarDetection, level_pose, to_planar
from semantic_mapping.places.objects.recent_views import RecentViews
from semantic_mapping.places.objects.search import MAX_OBJECTS, Search
from semantic_mapping.places.objects.viewpoint import ViewpointModel
from semantic_mapping.settings import Settings

_SEARCH_PERIOD_NS = 1_000_000_000
_MIN_PERIOD_NS = 150_000_000
_MAX_DETECTIONS = 24  # the nearest are used
MIN_MATCHES = 3
_MAX_POSITION_ERROR_M = 1.0
_MAX_YAW_ERROR_RAD = 0.15
_HINT_COVARIANCE_FLOOR = np.diag([0.1, 0.1, 0.03]) ** 2
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])

_log = logging.getLogger(__name__)


class Relocalizer:
    """Takes observations; `update` returns the pose whenever one place dominates."""

    def __init__(
        self, settings: Settings, landmarks: Landmarks, coverages: Coverages | None = None
    ) -> None:
        """`coverages` are the detectors' views as the mapping run learnt them."""
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._settings = settings
        self._catalog = ClassCatalog(settings.classes)
        map_noise_m = settings.relocalization.map_noise_m or settings.detector.noise_m / 2
        self._known = KnownMap.from_landmarks(landmarks, map_noise_m)
        self._search = (
            Search(settings, self._known, self._load_model()) if len(self._known) else None
        )
        self._local_map = LocalMap(settings.detector.wrong_class_probability)
        self._views = RecentViews(coverages or Coverages(settings.detector))
        self._places = Places.none()
        self._hint: Hypotheses | None = None
        self._odom_T_base: Array | None = None
        # The last search's stamp and confirmation count.
        self._searched: tuple[int, int] | None = None
        self._expects_scores = bool(settings.relocalization.viewpoint_model)
        self._new_detections = False  # something was detected since the last search
        if len(self._known) < MIN_MATCHES:
            _log.warning(
                "The saved map has %d landmarks. It takes %d to find the robot without an initial "
                "pose, and one with it.",
                len(self._known),
                MIN_MATCHES,
            )

    def update(self, observation: Observation) -> Localisation | None:
        if not np.isfinite(observation.odom_T_base).all():
            self._problems.drop(
                "non_finite_pose", "An observation's pose is not finite; it is ignored."
            )
            return None
        if self._search is None:
            return None
        self._track(observation)
        if self._search_is_due(observation.stamp_ns):
            self._run_search(self._search, observation.odom_T_base[2, 3])
        return self._localisation(observation) if self._localised() else None

    def hint(self, map_T_base: Array, covariance: Array) -> None:
        """Suggest where the robot is now, with a 6x6 covariance or a 3x3 over x, y and yaw.

        The hint is a prior, not a certainty: the objects must still agree with it.
        """
        covariance = np.asarray(covariance, float)
        covariance = covariance.reshape(6, 6)[_PLANAR] if covariance.size == 36 else covariance
        finite = np.isfinite(map_T_base).all() and np.isfinite(covariance).all()
        if covariance.shape != (3, 3) or not finite or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            self._problems.drop(
                "bad_hint", "An initial pose is not finite, or its covariance is invalid."
            )
            return
        covariance = (covariance + covariance.T) / 2 + _HINT_COVARIANCE_FLOOR
        self._hint = Hypotheses.from_poses(np.zeros(1), _xy_yaw(map_T_base)[None], covariance[None])
        self._searched, self._new_detections = None, True

    def hypotheses(self) -> tuple[Array, Array, Array]:
        """Weights, map_T_base and covariances over x, y and yaw, the likeliest first.

        One minus the weights' sum is the probability of a place outside the map.
        """
        places = self._places
        poses = [self._map_T_base(index) for index in range(len(places.weights))]
        return places.weights.copy(), np.reshape(poses, (-1, 4, 4)), places.covariances.copy()

    @property
    def status(self) -> str:
        places, weights = self._places, self._places.weights
        objects = sum(track.confirmed for track in self._local_map.tracks)
        if self._localised():
            return f"localised: {places.matches[0]} objects match the map"
        if not len(self._known):
            return "not localised: the saved map has no landmarks"
        if not objects:
            return "not localised: no objects seen yet"
        if not any(track.class_name in self._known.class_names for track in self._local_map.tracks):
            return "not localised: the map has no objects of the classes seen"
        if objects < min(MIN_MATCHES, len(self._known)):
            return f"not localised: too few objects seen ({objects}); move or turn the robot"
        if weights.sum() < 0.5:
            return f"not localised: the {objects} objects seen match no place in the map"
        if (rivals := int((weights > weights[0] / 100).sum())) > 1:
            return f"not localised: {rivals} places look alike; drive on or give an initial pose"
        return f"not localised: one place is {weights[0]:.1%} likely; more objects are needed"

    def _track(self, observation: Observation) -> None:
        """Propagate the local map, the places and the hint by odometry; add the detections."""
        odom_T_base = observation.odom_T_base
        now = _xy_yaw(odom_T_base)
        before = now if self._odom_T_base is None else _xy_yaw(self._odom_T_base)
        self._odom_T_base = odom_T_base
        step = np.r_[planar.relative(before, now[None, :2])[0], planar.wrap(now[2] - before[2])]
        noise = self._odometry_noise(step)
        level_T_base = level_pose(odom_T_base)
        detections = self._planar_detections(observation.detections, level_T_base)
        self._new_detections |= bool(detections)
        if detections and self._expects_scores:
            self._expects_scores = False
            if all(len(detection.scores) == 1 for detection in detections):
                _log.warning("Detections score one class each; the viewpoint model needs all.")
        step = self._local_map.update(step, noise, detections)
        local_T_base = planar_pose(*self._local_map.pose) @ level_T_base
        points_level = np.reshape([(*each.position, each.height_m) for each in detections], (-1, 3))
        points_base = transform_points(invert(level_T_base), points_level)
        self._views.add(self._local_map.frames, local_T_base, observation, points_base)
        self._views.forget_before(self._local_map.complete_since)
        planar.propagate(self._places.poses, self._places.covariances, step, noise)
        if self._hint is not None:
            planar.propagate(self._hint.means, self._hint.covariances, step, noise)

    def _search_is_due(self, stamp_ns: int) -> bool:
        if not self._new_detections:
            return False
        if self._searched is not None:
            # Search sooner after a new object, while objects are few or a decision is near.
            close = (
                self._local_map.confirmations < MAX_OBJECTS or self._places.weights[:1].sum() > 0.01
            )
            urgent = close and self._local_map.confirmations > self._searched[1]
            if stamp_ns - self._searched[0] < (_MIN_PERIOD_NS if urgent else _SEARCH_PERIOD_NS):
                return False
        self._searched, self._new_detections = (stamp_ns, self._local_map.confirmations), False
        return True

    def _run_search(self, search: Search, height_m: float) -> None:
        was_localised = self._localised()
        inputs = (self._local_map, self._views, height_m, self._hint)
        self._places, exhaustive = search.run(*inputs, self._places)
        if self._localised() and not was_localised and not exhaustive:
            # The budgeted search may have missed another place that looks the same.
            self._places, _ = search.run(*inputs, self._places, exhaustive=True)

    def _localised(self) -> bool:
        places = self._places
        if not len(places.weights):
            return False
        needed = MIN_MATCHES if self._hint is None else min(MIN_MATCHES, len(self._known))
        variances = places.covariances[0].diagonal()
        precise = (
            variances[:2].max() < _MAX_POSITION_ERROR_M**2 and variances[2] < _MAX_YAW_ERROR_RAD**2
        )
        return bool(
            places.weights[0] >= self._settings.relocalization.confidence
            and places.matches[0] >= needed
            and (precise or needed < MIN_MATCHES)
        )

    def _localisation(self, observation: Observation) -> Localisation:
        covariance = np.diag([0, 0, 0.2, 0.02, 0.02, 0]) ** 2
        covariance[_PLANAR] = self._places.covariances[0]
        map_T_base = self._map_T_base(0)
        return Localisation(observation.stamp_ns, map_T_base, observation.odom_T_base, covariance)

    def _map_T_base(self, index: int) -> Array:
        assert self._odom_T_base is not None
        x_m, y_m, yaw_rad = self._places.poses[index]
        map_T_level = planar_pose(x_m, y_m, yaw_rad, self._places.z_offsets_m[index])
        return map_T_level @ level_pose(self._odom_T_base)

    def _odometry_noise(self, step: Array) -> Array:
        odometry, distance_m = self._settings.odometry, math.hypot(step[0], step[1])
        slide, turn = odometry.drift(distance_m, abs(step[2]))
        # A calibration error grows linearly with travel. Model it as a random walk with the same
        # variance after one detector range and one radian.
        steady = odometry.calibration_error**2
        ahead = slide + steady * distance_m * self._settings.detector.max_range_m
        return np.diag([ahead, slide, turn + steady * abs(step[2])])

    def _planar_detections(
        self, detections: list[Detection], level_T_base: Array
    ) -> list[PlanarDetection]:
        """The detections that may be landmarks, in the level frame."""
        usable = []
        for detection in detections:
            flat = to_planar(detection, level_T_base, self._settings.detector)
            if flat is None:
                self._problems.drop(
                    "bad_detection", "A detection has no class, or invalid numbers."
                )
            elif not detection.moving and self._catalog[flat.class_name].landmark:
                usable.append(flat)
        return sorted(usable, key=lambda flat: math.hypot(*flat.position))[:_MAX_DETECTIONS]

    def _load_model(self) -> ViewpointModel | None:
        path = self._settings.relocalization.viewpoint_model
        if not path:
            return None
        model = ViewpointModel.load(path)
        if not set(model.classes) & set(self._known.class_names):
            _log.warning("The viewpoint model %s knows none of the saved map's classes.", path)
        elif not np.isfinite(self._known.poses[:, 2]).any():
            _log.warning("The saved landmarks have no orientation, which %s needs.", path)
        return model


def _xy_yaw(a_T_base: Array) -> Array:
    return np.array([a_T_base[0, 3], a_T_base[1, 3], yaw_of(a_T_base)])
