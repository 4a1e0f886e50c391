"""Several sensors, the sizes and noise that follow from them, and worlds that are not z-up."""

from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from input_messages import (
    BASE_T_CAMERA,
    CLASSES,
    DEPTH_M,
    DEPTH_MM,
    FOCAL,
    HEIGHT,
    WIDTH,
    Run,
    camera_info,
    drive,
    image,
    label_info,
    make,
    ns,
    odometry,
    stamped,
    tf,
    true_pose,
)

from semantic_mapping.core.datatypes import UNLABELLED, Camera, Continuity, Frame, Odometry
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, transform_points
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.ingest.sensors.noise import DepthNoise
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import ACCEPTED_TYPES, Role, unusable_sensors
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.loading import with_values
from semantic_mapping.settings.sizes import VOXEL, WINDOW, saved_sizes, scene_sizes

TRIAL = partial(Ingest, quiet=True)
BASE_T_REAR = planar_pose(-0.2, 0, np.pi, 1.0) @ BODY_T_OPTICAL
BASE_T_LIDAR = planar_pose(0.2, 0, 0, 1.0)
_V, _U = np.nonzero(DEPTH_M)
_RAYS = np.c_[(_U - WIDTH / 2) / FOCAL, (_V - HEIGHT / 2) / FOCAL, np.ones(len(_U))]
POINTS_BASE = transform_points(BASE_T_CAMERA, _RAYS * DEPTH_M[_V, _U, None])


def cloud(time_s, frame, frame_T_base, points_base=POINTS_BASE):
    points = transform_points(frame_T_base, points_base).astype(np.float32)
    fields = [
        make("sensor_msgs/PointField", name=name, offset=4 * i, datatype=7, count=1)
        for i, name in enumerate("xyz")
    ]
    size = {"height": 1, "width": len(points), "point_step": 12, "fields": fields}
    return stamped("sensor_msgs/PointCloud2", time_s, frame, data=points.ravel().view("u1"), **size)


def rear_info(time_s):
    info = camera_info(time_s)
    info.header.frame_id, info.k = "rear", info.k * [2, 1, 1, 1, 2, 1, 1, 1, 1]
    return info


def run_rig(sensors, frames=8, live=False, settings=None, kind=TRIAL):
    """`sensors(t)` gives (delay in s, role, topic, message). Returns the frames by sensor."""
    mounts = {"camera": BASE_T_CAMERA, "rear": BASE_T_REAR, "lidar": BASE_T_LIDAR}
    events = [(-1, Role.TF_STATIC, "", tf(0, "base_link", *mount)) for mount in mounts.items()]
    events.append((-1, Role.LABEL_INFO, "", label_info()))
    for t in np.arange(frames + 2) / 10:
        events.append((t - 0.1, Role.TF, "", tf(t, "odom", "base_link", true_pose(t))))
    for t in np.arange(frames) / 10:
        events += [(t + delay_s, *rest) for delay_s, *rest in sensors(t)]
    ingest = kind(load_settings(None, settings), {role for _, role, *_ in events}, live)
    ingest.frames_per_step, outputs = 10, []
    for _, role, topic, message in sorted(events, key=lambda event: event[0]):
        ingest.push(role, message, topic=topic)
        outputs += ingest.step()
    found = defaultdict(list)
    for frame in (x for x in outputs + ingest.finish() if isinstance(x, Frame)):
        found[frame.sensor.name].append(frame)
    return found, ingest


def front(t):
    yield 0, Role.CAMERA_INFO, "/front/camera_info", camera_info(t)
    yield 0, Role.DEPTH, "/front/depth", image(t, DEPTH_MM, "16UC1")


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("topic", ["/rear/depth", "/front/depth"])
def test_two_cameras_keep_their_own_pose_calibration_and_labels(topic, live):
    def sensors(t):
        yield from front(t)
        yield 0.03, Role.DEPTH, topic, image(t + 0.03, DEPTH_MM, "16UC1", "rear")
        yield 0.04, Role.CAMERA_INFO, "/camera_info", rear_info(t)
        yield 0.15 * (t > 0), Role.CLASSES, "/labels", image(t + 0.03, CLASSES, "mono8", "rear")

    frames, ingest = run_rig(sensors, live=live)
    assert not ingest.dropped and not ingest.problems
    for name, mount, focal in ("camera", BASE_T_CAMERA, FOCAL), ("rear", BASE_T_REAR, 2 * FOCAL):
        assert len(frames[name]) == 8
        for frame in frames[name]:
            pose = true_pose((frame.stamp_ns - ns(0)) / 1e9) @ mount
            np.testing.assert_allclose(frame.odom_T_sensor, pose, atol=1e-3)
            assert frame.camera.fx == focal
            assert (frame.class_ids == (CLASSES if name == "rear" else UNLABELLED)).all()


def test_one_sensor_can_have_settings_of_its_own():
    def sensors(t):
        yield from front(t)
        yield 0, Role.CAMERA_INFO, "/rear/camera_info", rear_info(t)
        yield 0, Role.DEPTH, "/rear/depth", image(t + 0.01, DEPTH_MM * 5, "16UC1", "rear")

    own = {"depth_units_per_m": 5000, "time_offset_s": -0.01, "mount": [0, 0, 2, 0, 0, 0]}
    settings = {"sensor.max_range_m": 12, "sensors": {"Rear": own, "raer": {"noise_m": 1}}}
    frames, ingest = run_rig(sensors, 35, settings=settings)
    for name, mount in ("camera", BASE_T_CAMERA), ("rear", make_pose([0, 0, 2]) @ BODY_T_OPTICAL):
        frame = frames[name][-1]
        assert frame.stamp_ns == ns(3.4) and frame.sensor.max_range_m == 12
        np.testing.assert_allclose(frame.depth_m, DEPTH_M, atol=1e-5)
        np.testing.assert_allclose(frame.odom_T_sensor, true_pose(3.4) @ mount, atol=1e-3)
    (said,) = ingest.problems.values()
    assert "sensors.raer apply to nothing" in said and "camera, rear" in said


def test_a_sensor_that_stops_is_named_and_the_rest_go_on():
    def sensors(t):
        yield from front(t)
        if t < 0.5:
            yield 0, Role.CLOUD, "/points", cloud(t, "lidar", invert(BASE_T_LIDAR))

    frames, ingest = run_rig(sensors, 45, live=True)
    assert (len(frames["camera"]), len(frames["lidar"])) == (45, 5)
    assert "'lidar' on /points stopped" in " ".join(ingest.problems.values())


def test_a_lidar_takes_the_labels_of_a_camera_without_depth():
    def sensors(t):
        yield 0, Role.CAMERA_INFO, "/camera_info", camera_info(t)
        yield 0, Role.CLOUD, "/points", cloud(t, "lidar", invert(BASE_T_LIDAR))
        yield 0.05, Role.CLASSES, "/labels", image(t, CLASSES, "mono8")

    frames, ingest = run_rig(sensors)
    class_ids = frames["lidar"][-1].class_ids
    labelled = class_ids != UNLABELLED
    assert not ingest.problems and labelled.mean() > 0.6 and 3 in class_ids
    assert (class_ids == CLASSES[_V, _U])[labelled].all()


def test_a_cloud_in_the_map_frame_is_placed_by_the_bags_own_transform():
    map_T_odom = planar_pose(5, -3, 0.4)

    def sensors(t):
        yield -0.01, Role.TF, "", tf(t, "map", "odom", map_T_odom)
        yield 0, Role.CLOUD, "/points", cloud(t, "map", map_T_odom @ true_pose(t))

    frame = run_rig(sensors)[0]["map"][-1]
    points_odom = transform_points(frame.odom_T_sensor, frame.points_sensor)
    np.testing.assert_allclose(
        points_odom, transform_points(true_pose(0.7), POINTS_BASE), atol=1e-3
    )


def test_a_bags_sensors_are_told_from_copies_of_one():
    image_type, cloud_type = ACCEPTED_TYPES[Role.DEPTH][0], ACCEPTED_TYPES[Role.CLOUD][0]
    available = dict.fromkeys(["/front/depth", "/rear/depth"], image_type)
    available |= dict.fromkeys(["/front/depth/points", "/ouster/points"], cloud_type)
    chosen = choose_topics(available, load_settings(), True, lambda topic: topic.split("/")[1])
    assert chosen == {Role.DEPTH: "/front/depth, /rear/depth", Role.CLOUD: "/ouster/points"}
    named = load_settings(overrides={"topics.depth": ["/rear/depth", "/front/depth"]})
    assert choose_topics(available, named, True) == {Role.DEPTH: "/rear/depth, /front/depth"}
    assert "/packets" in unusable_sensors(
        available | {"/packets": "velodyne_msgs/msg/VelodyneScan"}
    )
    assert not unusable_sensors(available)


@pytest.mark.parametrize(
    ("frame", "turn", "settings"),
    [
        ("odom_ned", (1, 0, 0, 0), {}),
        ("odom", (0.5, -0.5, 0.5, 0.5), {"frames.up": [0, -1, 0]}),  # an optical world
    ],
)
def test_a_world_that_is_not_z_up_is_levelled(frame, turn, settings):
    odom_T_level = make_pose((0, 0, 0), turn)
    stream = lambda t: odometry(t, odom_T_level @ true_pose(t), frame)  # noqa: E731
    run = Run(drive(tf=None, odometry=stream), settings)
    last, (continuity,) = run.outputs[Odometry][-1].odom_T_base, run.outputs[Continuity]
    np.testing.assert_allclose(last[2], [0, 0, 1, 0], atol=1e-9)
    np.testing.assert_allclose(
        last, continuity.steady_T_raw @ odom_T_level @ true_pose(0.2), atol=1e-9
    )


@pytest.mark.parametrize("frame", ["camera", "camera_optical"])
@pytest.mark.parametrize("pitch_rad", [0.3, 0.9, 1.3])
def test_body_axes_are_noticed_at_any_pitch(frame, pitch_rad):
    body = make_pose((0, 0, 1), (0, np.sin(pitch_rad / 2), 0, np.cos(pitch_rad / 2)))
    depth = lambda t: image(t, DEPTH_MM, "16UC1", frame)  # noqa: E731
    for mount in body, body @ BODY_T_OPTICAL:
        run = Run(drive(depth=depth, tf_static=lambda t, x=mount: tf(0, "base_link", frame, x)))
        expected = true_pose(0) @ body @ BODY_T_OPTICAL
        np.testing.assert_allclose(run.frames[0].odom_T_sensor, expected, atol=1e-9)
        assert ("sensor.axes" in run.said) == (mount is body)


@pytest.mark.parametrize(
    ("given", "known", "extent_m", "is_lidar", "voxel_m", "window_m"),
    [
        ({}, {}, 4, False, 0.05, 16),
        ({}, {}, 25, False, 0.2, 64),
        ({}, {}, 6, True, 0.1, 32),
        ({}, {VOXEL: 0.2}, 4, False, 0.2, 64),  # a loaded map's
        ({VOXEL: 0.1}, {VOXEL: 0.2}, 25, False, 0.1, 60),
        ({VOXEL: 0.2, WINDOW: 64}, {}, 4, False, 0.2, 64),  # set, though to the old defaults
        ({"sensor.max_range_m": 5}, {}, 25, False, 0.05, 16),
    ],
)
def test_sizes_follow_the_scene_unless_set(given, known, extent_m, is_lidar, voxel_m, window_m):
    settings = load_settings(overrides=given)
    used = with_values(settings, scene_sizes(settings, known, extent_m, is_lidar)).occupancy
    assert (used.voxel_size_m, used.window_m) == (voxel_m, window_m)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("first", ["camera", "lidar"])
def test_sizes_do_not_depend_on_which_sensor_comes_first(first, live):
    all_round = np.r_[POINTS_BASE, POINTS_BASE * [-1, -1, 1]]

    def sensors(t):
        if t > 0.25 or first == "camera":
            yield from front(t)
        if t > 0.25 or first == "lidar":
            yield 0, Role.CLOUD, "/points", cloud(t, "lidar", invert(BASE_T_LIDAR), all_round)

    settings = {"registration.enabled": False}
    frames, front_end = run_rig(sensors, 5, live, settings, FrontEnd)
    assert (front_end.sizes[VOXEL], front_end.sizes[WINDOW]) == (0.1, 32)
    assert {name: x[0].sensor.max_range_m for name, x in frames.items()} == {
        "camera": 15,
        "lidar": 25,
    }
    assert len(frames[first]) == 5


def test_a_map_without_voxels_sets_no_size():
    assert saved_sizes({"static_map": {"voxel_size_m": 0.2, "cells": []}, "friction": {}}) == {}


@pytest.mark.parametrize(("noise_m", "noise_per_m2"), [(0.01, 0.002), (0.02, 0.0), (0.005, 0.005)])
def test_depth_noise_is_learnt(noise_m, noise_per_m2):
    random, learner = np.random.default_rng(0), DepthNoise()
    camera = Camera(80, 60, 60.0, 60.0, 39.5, 29.5)
    ground_m = np.tile(60.0 / np.linspace(8, 67, 60)[:, None], 80)  # a plane, from 7.5 to 0.9 m
    for step in range(20):
        depth_m = random.normal(ground_m, noise_m + noise_per_m2 * ground_m**2)
        pose = make_pose((0.013 * step, 0, 0))
        found = learner.update(Frame(step, pose, None, None, (), camera, depth_m))
    for d in 1, 5:
        assert found[0] + found[1] * d**2 == pytest.approx(noise_m + noise_per_m2 * d**2, rel=0.25)
