"""Each fault of a depth camera gives the true surfaces, and a sound camera is left alone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from decoding_scenes import Sensor, off_surfaces_m, pinhole, rays_of, still_view, view

from benchmarks.scenes.field_cases import CAMERA, FLOOR, OPTICAL, ROOM, Box, drive, pose

SIZES = [pinhole(80, 60), pinhole(424, 240)]
SMALL = SIZES[0]


@pytest.mark.parametrize(("camera", "lost"), [(SIZES[0], 0.01), (SIZES[1], 0)])
def test_a_sound_camera_is_left_alone(camera, lost):
    """In the small image most edges have a face of a pixel or two, as flying pixels would be."""
    sensor = Sensor()
    for t in (0, 0.1, 0.2, 0.3, 0.4):
        depth_m = view(camera, drive(t) @ CAMERA)[0]
        decoded = sensor.images(camera, depth_m, drive(t)).frame.depth_m
    assert np.mean(decoded != depth_m) <= lost and not sensor.said


@pytest.mark.parametrize("camera", SIZES)
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("width_px", [1, 2])
def test_flying_pixels(camera, axis, width_px):
    depth_m = still_view(camera)[0]
    mixed, beside = depth_m.copy(), np.roll(depth_m, -1, axis)
    is_edge = (np.abs(beside - depth_m) > 1) & (beside > 0) & (depth_m > 0)
    is_edge.swapaxes(0, axis)[[0, 1, -1]] = False
    shares = np.random.default_rng(0).uniform(0.25, 0.75, depth_m.shape)
    for k in range(width_px):
        blend = depth_m + (beside - depth_m) * shares / (k + 1)
        mixed = np.where(np.roll(is_edge, -k, axis), np.roll(blend, -k, axis), mixed)

    def strays(settings):
        return np.sum(off_surfaces_m(Sensor(settings).images(camera, mixed).frame) > 0.2)

    assert strays({}) < 0.1 * width_px * strays({"sensor.remove_flying_pixels": False})


@pytest.mark.parametrize("width_px", [1, 2])
def test_flying_pixels_at_corners(width_px):
    camera, rng = SIZES[1], np.random.default_rng(0)
    depth_m = mixed = still_view(camera)[0]
    for axis, k in product((0, 1), range(width_px, 0, -1)):
        beside = depth_m.take(np.arange(depth_m.shape[axis]) + k, axis, mode="clip")
        blend = depth_m + (beside - depth_m) * (rng.random(beside.shape) + width_px - k) / width_px
        mixed = np.where((np.abs(beside - depth_m) > 0.5) & (beside * depth_m > 0), blend, mixed)
    frame = Sensor().images(camera, mixed).frame
    assert np.sum(off_surfaces_m(frame) > 0.2) <= 0.005 * np.sum(mixed != depth_m)
    assert np.sum(frame.depth_m != depth_m) < 1.3 * np.sum(mixed != depth_m)


def test_a_floor_at_a_grazing_angle_and_a_thin_pole_do_not_fly():
    floor = FLOOR._replace(low=(-50, -50, -1), high=(50, 50, 0))
    pole = Box("wall", (3, 0, 0), (3.05, 0.05, 2))
    depth_m = view(SMALL, pose(z=0.3), [floor, pole])[0]
    sensor = Sensor({"sensor.max_range_m": 100, "sensor.remove_flying_pixels": True})
    decoded = sensor.images(SMALL, depth_m).frame.depth_m
    assert (depth_m == 3).any() and np.array_equal(decoded, depth_m)


@pytest.mark.parametrize("camera", SIZES)
@pytest.mark.parametrize("noise", [0, 0.003])
def test_depth_along_the_ray(camera, noise):
    radial_m = still_view(camera)[0] * np.linalg.norm(rays_of(camera), axis=2)
    radial_m *= np.random.default_rng(0).normal(1, noise, radial_m.shape)
    assert off_surfaces_m(Sensor().images(camera, radial_m).frame).max() < 0.1
    as_given = Sensor({"sensor.radial_depth": False}).images(camera, radial_m).frame
    assert off_surfaces_m(as_given).max() > 0.5


def test_radial_depth_can_be_stated_where_nothing_is_flat():
    sphere_m = np.full((60, 80), 2.0)
    sensor = Sensor({"sensor.radial_depth": True}, pose(z=1) @ OPTICAL)  # level: no sign of misses
    frame = sensor.images(SMALL, sphere_m).frame
    np.testing.assert_allclose(frame.depth_m * np.linalg.norm(rays_of(SMALL), axis=2), 2, 1e-5)


def for_size(camera, x, y):
    cx, cy = (camera.cx + 0.5) * x - 0.5, (camera.cy + 0.5) * y - 0.5
    return replace(camera, fx=camera.fx * x, fy=camera.fy * y, cx=cx, cy=cy)


@pytest.mark.parametrize("camera", SIZES)
@pytest.mark.parametrize("scale", [0.25, 0.5, 2 / 3, 0.8, 1.25, 1.5, 2])
def test_intrinsics_for_another_size(camera, scale):
    sensor = Sensor()
    frame = sensor.images(for_size(camera, scale, scale), still_view(camera)[0]).frame
    assert off_surfaces_m(frame).max() < 0.01 and "sensor.calibrated_size" in sensor.said


def test_intrinsics_for_another_shape_need_the_setting():
    stale, depth_m, sensor = for_size(SMALL, 2, 1.5), still_view(SMALL)[0], Sensor()
    assert sensor.images(stale, depth_m).frame.camera == stale and "[160, 90]" in sensor.said
    told = Sensor({"sensor.calibrated_size": [160, 90]})
    assert off_surfaces_m(told.images(stale, depth_m).frame).max() < 0.01 and not told.said


def test_intrinsics_for_a_wider_image_are_named():
    stale, sensor = replace(SMALL, cx=52.5), Sensor()  # as for 848x480 on 640x480
    assert sensor.images(stale, still_view(SMALL)[0]).frame.camera == stale
    assert "[106, 60]" in sensor.said


def test_an_image_cropped_at_the_top_keeps_its_intrinsics():
    cropped, sensor = replace(SMALL, cy=8.0), Sensor()
    assert sensor.images(cropped, view(cropped)[0]).frame.camera == cropped and not sensor.said


@pytest.mark.parametrize(("mount", "times_s"), [(CAMERA, [0]), (pose(z=0.8), [0, 0.1, 0.2])])
def test_misses_at_a_clipping_distance_clear_space_only_that_far(mount, times_s):
    """A level camera must move to tell them from a wall."""
    sensor = Sensor(mount=mount @ OPTICAL)
    for t in times_s:
        depth_m = view(SMALL, drive(t) @ mount)[0]
        is_miss = (depth_m == 0) | (depth_m > 5)
        frame = sensor.images(SMALL, np.where(is_miss, 5, depth_m), drive(t)).frame
    assert off_surfaces_m(frame).max() < 0.01 and np.isinf(frame.depth_m[is_miss]).all()
    assert frame.sensor.max_range_m == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("camera", SIZES)
def test_misses_at_a_range_along_the_ray(camera):
    depth_m, limit_m = still_view(camera)[0], 5.5 / np.linalg.norm(rays_of(camera), axis=2)
    sensor = Sensor({"sensor.remove_flying_pixels": False})
    frame = sensor.images(camera, np.minimum(depth_m, limit_m).round(3)).frame
    assert off_surfaces_m(frame).max() < 0.01
    assert frame.depth_m[(depth_m > 0) & (depth_m < 0.99 * limit_m)].all()


def test_a_wall_straight_ahead_is_no_clipping_distance():
    level = pose(z=1)
    sensor = Sensor(mount=level @ OPTICAL)
    for base in (pose(), pose(), pose(y=0.2), pose(x=0.2), pose(x=0.1)):
        depth_m = view(SMALL, base @ level)[0]
        assert np.isfinite(sensor.images(SMALL, depth_m, base).frame.depth_m).all()


def test_a_bumper_in_view_is_learnt_and_the_floor_is_kept():
    mount = pose(z=0.5, pitch=0.5)
    sensor = Sensor(mount=mount @ OPTICAL)
    for x in np.arange(7) * 0.15 + 2:
        bumper = Box("background", (x + 0.1, -0.15, 0.1), (x + 0.3, 0.15, 0.28))
        depth_m, classes, _ = view(SMALL, pose(x) @ mount, [*ROOM, bumper])
        frame = sensor.images(SMALL, depth_m, pose(x)).frame
    assert (classes == 0).sum() > 100 and not frame.depth_m[classes == 0].any()
    assert np.mean(frame.depth_m[classes == 1] > 0) > 0.99 and "sensor.body_box" in sensor.said
