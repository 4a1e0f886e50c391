"""From a depth image's values to metres along the optical axis of a pinhole."""

import logging
import math
from dataclasses import replace

import numpy as np

from semantic_mapping.core.datatypes import Camera, SensorModel
from semantic_mapping.core.frame_points import back_project
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.camera import Pinhole
from semantic_mapping.ingest.decoding.image_kernels import scale_depth
from semantic_mapping.ingest.decoding.ranges import own_body
from semantic_mapping.ingest.decoding.ranges.edges import FlyingPixels
from semantic_mapping.ingest.decoding.ranges.misses import MissRange
from semantic_mapping.ingest.decoding.ranges.radial import axial_share, flat_shares, sparse_rays
from semantic_mapping.ingest.decoding.ranges.wraps import RangeWraps
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.settings.sensor import SensorSettings

_log = logging.getLogger(__name__)

_CHECK_PERIOD = 30
_FLAT_ENOUGH = 0.5  # images' worth of flat surface that settle whether depth is radial


class DepthDecoder:
    def __init__(self, settings: SensorSettings, problems: InputProblems) -> None:
        self._settings, self._problems = settings, problems
        self._misses, self._body = MissRange(), own_body.OwnBody(settings.body_box, problems)
        self._far_sphere = MissRange()
        self._flying, self._wraps = FlyingPixels(settings), RangeWraps(problems)
        self._is_radial = settings.radial_depth
        self._flat = np.zeros(2)  # flat surface seen, if depth is read as axial and as radial
        self._count = 0
        self.units_per_m = 0.0

    def decode(
        self,
        image: Array,
        pinhole: Pinhole,
        sensor: SensorModel,
        steady_T_sensor: Array,
        base_T_sensor: Array,
    ) -> tuple[Array, SensorModel]:
        """Depth as in `Frame`, and the sensor with the range up to which a miss is free space."""
        camera = pinhole.camera
        depth_m = self._metres(image, sensor)
        if depth_m.shape == (camera.height, camera.width):
            self._wraps.erase(depth_m, camera)
        depth_m.flat[self._flying.find(depth_m)] = 0
        depth_m = pinhole.fit(depth_m)
        step = max(1, round(math.sqrt(depth_m.size / own_body.SAMPLES)))
        sample_m = depth_m[::step, ::step]
        self._misses.see_depths(sample_m[(sample_m > 0) & (sample_m < np.inf)], steady_T_sensor)
        limit_m = self._misses.limit_m
        if limit_m < sensor.max_range_m:
            scale_depth(depth_m.ravel(), 1.0, 0.0, limit_m, 0.0)
        if self._check_radial(depth_m, camera):
            depth_m *= axial_share(camera)
        else:
            self._drop_far_sphere(depth_m, camera, 2 * step)
        scale_depth(depth_m.ravel(), 1.0, float(sensor.min_range_m), float(sensor.max_range_m), 0.0)
        self._body.learn(
            steady_T_sensor,
            base_T_sensor,
            sample_m,
            lambda: back_project(np.minimum(depth_m, sensor.max_range_m), camera, step)[0],
        )
        intrinsics = np.array([camera.fx, camera.fy, camera.cx, camera.cy])
        self._body.erase(depth_m, intrinsics, base_T_sensor)
        self._count += 1
        if sensor.min_range_m < self._misses.limit_m < sensor.max_range_m:
            sensor = replace(sensor, max_range_m=self._misses.limit_m)
        return depth_m, replace(sensor, body_base=self._body.learnt_box)

    def _metres(self, image: Array, sensor: SensorModel) -> Array:
        if image.ndim != 2 or image.itemsize == 1:
            raise Refusal(
                "bad_depth",
                "The depth image has 8 bits or several channels, so it is only a picture of the "
                "depth. Point topics.depth at 16UC1, 32FC1 or /compressedDepth.",
            )
        units_per_m = self._settings.depth_units_per_m or (1 if image.dtype.kind == "f" else 1000)
        self.units_per_m = units_per_m
        with np.errstate(over="ignore"):
            depth_m = image.astype(np.float32, order="C")
        saturated = 65535.0 if image.dtype == np.uint16 else 0.0  # which drivers use for "no data"
        scale_depth(depth_m.ravel(), 1 / units_per_m, 0.0, math.inf, saturated)
        if self._count % _CHECK_PERIOD == 0:
            self._check_scale(depth_m[::4, ::4], units_per_m, sensor)
        return depth_m

    def _drop_far_sphere(self, depth_m: Array, camera: Camera, step: int) -> None:
        """Some cameras give depth along the axis, but limit the range along the ray."""
        rays, lengths = sparse_rays(camera, step)
        range_m = depth_m[::step, ::step].ravel() * lengths
        range_m[range_m == np.inf] = 0
        self._far_sphere.see_ranges(range_m, rays)
        if self._far_sphere.limit_m < math.inf:
            depth_m[depth_m > self._far_sphere.limit_m * axial_share(camera)] = 0

    def _check_scale(self, depth_m: Array, units_per_m: float, sensor: SensorModel) -> None:
        depth_m = depth_m[np.isfinite(depth_m) & (depth_m > 0)]
        median_m = float(np.median(depth_m)) if len(depth_m) else None
        if median_m and not sensor.min_range_m / 2 < median_m < 2 * sensor.max_range_m:
            self._problems.warn(
                "implausible_depth",
                f"The median depth is {median_m:.4g} m at {units_per_m:g} units a metre, far "
                "outside the sensor's range. Set sensor.depth_units_per_m (1000 for millimetres, "
                "5000 for TUM), or sensor.min_range_m and sensor.max_range_m.",
            )

    def _check_radial(self, depth_m: Array, camera: Camera) -> bool:
        """Depth is radial if far more of what was seen so far is flat when read that way."""
        is_due = self._count < _CHECK_PERIOD or self._count % _CHECK_PERIOD == 0
        if is_due and self._flat.max() < _FLAT_ENOUGH:
            self._flat += flat_shares(depth_m, camera)
            was_radial, looks_radial = self._is_radial, self._flat[1] > 4 * self._flat[0] + 0.05
            self._is_radial = self._settings.value_or("radial_depth", looks_radial)
            if self._is_radial and not was_radial:
                _log.info("The depth is measured along each ray (sensor.radial_depth).")
        return self._is_radial
