"""Following a movable object: register each look, filter the poses, and ask for evidence."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from semantic_mapping.core.geometry import Array, angle_of
from semantic_mapping.settings import Settings
from semantic_mapping.tracking.motion import registration
from semantic_mapping.tracking.motion.free_space import Look, PastLook, has_moved
from semantic_mapping.tracking.motion.speed import Motion, Spread

_HANDOVER_NS = 250_000_000  # how long a sensor may miss an object before another takes over
_LOOK_NS = 500_000_000  # the spacing of the looks that free space is compared with
_REST_NS = 250_000_000  # how often an object that stands still is registered
_SHARED_DEPTH_ERROR = 0.15  # the part of the depth noise that a whole object has in common
_PRIOR_WIDENING = 4.0  # a weak prior, as the Kalman filter fuses the prediction again


class _Keyframe(NamedTuple):
    """The sighting that new ones are registered to. While it is kept, no drift accumulates."""

    sighting: registration.Sighting
    pose: Array
    shared_error: Array


class _Viewpoint(NamedTuple):
    """A look without its images."""

    stamp_ns: int
    sensor: str
    odom_T_sensor: Array
    drift: Array | None

    @classmethod
    def of(cls, look: Look | PastLook) -> "_Viewpoint":
        return cls(look.stamp_ns, look.scan.name, look.scan.odom_T_sensor, look.scan.drift)


class Follower:
    """Measures one object's motion. One sensor at a time does so, as two see different sides."""

    def __init__(self, first: Look, settings: Settings) -> None:
        self._odometry = settings.odometry
        shared, threshold_mps = _shared_error(first), settings.tracking.moving_speed_mps
        self.motion = Motion(first.segment.centroid, shared[:3, :3], threshold_mps)
        self.pose = self.motion.pose  # at the last look, of any sensor
        self._last = _Viewpoint.of(first)  # of the last look that was registered
        self._seen_ns = first.stamp_ns  # when the measuring sensor last saw it
        self._keyframe: _Keyframe | None = None
        self._looks: deque[tuple[PastLook, Array]] = deque(maxlen=2)  # with their registered poses
        self._measure(first)

    def see(self, now: Look) -> Array | None:
        """The object's rigid motion since the last look; None unless it counts as moving."""
        motion = self.motion
        if now.scan.name == self._last.sensor:
            self._seen_ns = now.stamp_ns
            if not (motion.settled and now.stamp_ns - self._last.stamp_ns < _REST_NS):
                self._measure(now)
        elif now.stamp_ns - self._seen_ns > _HANDOVER_NS:
            motion.hand_over(self.elapsed_s(now.stamp_ns), now.segment.centroid)
            self._keyframe, self._seen_ns = None, now.stamp_ns
            self._looks.clear()
            self._measure(now)
        before, self.pose = self.pose, motion.pose + motion.rates * self.elapsed_s(now.stamp_ns)
        return registration.motion_matrix(self.pose - before, before) if motion.moving else None

    def elapsed_s(self, stamp_ns: int) -> float:
        """The time since the filter's last update."""
        return (stamp_ns - self._last.stamp_ns) * 1e-9

    def forget(self, before_ns: int) -> None:
        """Let go of old looks, each of which holds a depth image."""
        while self._looks and self._looks[0][0].stamp_ns < before_ns:
            self._looks.popleft()

    def _measure(self, now: Look) -> None:
        """Register a look to the keyframe, and make it the keyframe if the view has changed."""
        sighting = registration.make_sighting(now.segment)
        shared = _shared_error(now)
        if not (self._keyframe and self._register(self._keyframe, now, sighting, shared)):
            self._keyframe = _Keyframe(sighting, self.motion.measured, shared)
        self._last = _Viewpoint.of(now)
        if not self._looks or now.stamp_ns - self._looks[-1][0].stamp_ns >= _LOOK_NS:
            past = PastLook(now.stamp_ns, now.scan.without_labels(), now.segment)
            self._looks.append((past, self.motion.measured))

    def _register(
        self, key: _Keyframe, now: Look, sighting: registration.Sighting, shared: Array
    ) -> bool:
        """Update the filter; return whether the keyframe still serves."""
        elapsed_s, drift = max(self.elapsed_s(now.stamp_ns), 1e-4), self._drift(self._last, now)
        state, covariance = self.motion.predict(elapsed_s)
        prior_covariance = _PRIOR_WIDENING * (covariance[:4, :4] + shared)
        prior_covariance[:2, :2] += (drift[:2], drift[1:])
        fit = registration.register(
            key.sighting, sighting, now.scan, key.pose[:3], state[:4] - key.pose, prior_covariance
        )
        pose, noise = key.pose + fit.motion, fit.covariance + shared + key.shared_error
        self.motion.update(elapsed_s, pose, noise, drift, lambda: self._has_moved(now, pose))
        return fit.keyframe_holds

    def _has_moved(self, now: Look, pose: Array) -> bool:
        for then, before in self._looks:
            xx, _, yy = self._drift(_Viewpoint.of(then), now)
            if has_moved(then, now, (pose - before)[:3], math.sqrt(xx + yy)):
                return True
        return False

    def _drift(self, then: _Viewpoint, now: Look) -> Spread:
        """The covariance of the apparent motion from pose error between two looks."""
        if then.drift is None or now.scan.drift is None:
            step = now.scan.sensor_T_odom.dot(then.odom_T_sensor)
            distance_m = math.hypot(*step[:3, 3].tolist())
            shift_m2, heading = self._odometry.drift(distance_m, angle_of(step))
        else:
            shift_m2, heading = np.maximum(now.scan.drift - then.drift, 0).tolist()
        x_m, y_m, _ = (now.segment.range_m * now.segment.view_frame[1]).tolist()  # the lever
        return shift_m2 + heading * x_m**2, heading * x_m * y_m, shift_m2 + heading * y_m**2


def _shared_error(look: Look) -> Array:
    """The covariance of the errors in a pose that no number of points averages out."""
    segment = look.segment
    along_m = segment.noise_m * (1.5 if segment.at_limit else _SHARED_DEPTH_ERROR)
    across_m = 0.2 * look.scan.pixel_rad * segment.range_m
    x, y, z = (along_m * each for each in segment.ray)
    errors = [across_m, 0, 0, 0, 0, across_m, 0, 0, 0, 0, across_m, 0, 0, 0, 0, 1e-3, x, y, z, 0]
    rows = np.array(errors).reshape(5, 4)
    return rows.T.dot(rows)
