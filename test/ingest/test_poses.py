"""Pose sources, frames and mounts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_messages import (
    BASE_T_CAMERA,
    DEPTH_MM,
    STREAMS,
    Run,
    assert_clean,
    drive,
    image,
    make,
    ns,
    odometry,
    pose_fields,
    stamped,
    tf,
    true_pose,
)
from scipy.spatial.transform import Rotation, Slerp

from semantic_mapping.core.datatypes import Continuity, Observation, Odometry
from semantic_mapping.core.geometry import invert, make_pose, planar_pose, quaternion_of
from semantic_mapping.core.transforms import (
    TransformBuffer,
    TransformError,
    pose_of,
    sample_from_pose,
)
from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings import load_settings

BODY = planar_pose(0.2, 0, 0, 1.0)
LIFT = planar_pose(0, 0, 0, 0.1)


def once(message):
    return lambda t: None if t else message


def odom(time_s, **names):
    return odometry(time_s, true_pose(time_s), **names)


def pose_stamped(time_s):
    fields = pose_fields(true_pose(time_s), "pose__position", "pose__orientation")
    return stamped("geometry_msgs/PoseStamped", time_s, "world", **fields)


def both(*messages):
    return make("tf2_msgs/TFMessage", transforms=[x.transforms[0] for x in messages])


FOOTPRINT = once(
    both(tf(0, "footprint", "base_link", LIFT), tf(0, "base_link", "camera", BASE_T_CAMERA))
)
FORMS = {
    "odometry": {"tf": None, "odometry": odom},
    "both": {"odometry": odom},
    "PoseStamped": {"tf": None, "odometry": pose_stamped},
    "leading slashes": {
        "tf": lambda t: tf(t, "/odom", "/base_link", true_pose(t)),
        "tf_static": once(tf(0, "/base_link", "/camera", BASE_T_CAMERA)),
    },
    "other frame names": {
        "tf": None,
        "odometry": lambda t: odom(t, frame="r1/odom", child="r1/body"),
        "tf_static": once(tf(0, "r1/body", "camera", BASE_T_CAMERA)),
    },
    "TF through a footprint": {
        "tf": lambda t: tf(t, "odom", "footprint", true_pose(t) @ invert(LIFT)),
        "tf_static": FOOTPRINT,
    },
    "odometry of a footprint": {
        "tf": None,
        "odometry": lambda t: odometry(t, true_pose(t) @ invert(LIFT), child="footprint"),
        "tf_static": FOOTPRINT,
    },
    "moving mount": {
        "tf": lambda t: both(tf(t, "base_link", "camera", BASE_T_CAMERA), STREAMS[Role.TF](t)),
        "tf_static": None,
    },
    "with map to odom": {"tf": lambda t: both(tf(t + 9, "map", "odom", BODY), STREAMS[Role.TF](t))},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("delays", [{}, {"tf": 0.7, "odometry": 0.7}, {"tf_static": 1.2}])
def test_pose_forms(form, delays):
    run = Run(drive(30, delays, **FORMS[form]))
    assert_clean(run, 30)
    assert [x.stamp_ns for x in run.outputs[Odometry]] == [ns(i / 10) for i in range(30)]
    assert not run.said and not run.outputs[Continuity]
    assert "map" not in run.ingest.transforms


def test_poses_are_interpolated():
    sparse = lambda t: STREAMS[Role.TF](t) if t in (0, 0.2) else None  # noqa: E731
    middle = Run(drive(tf=sparse)).frames[1]
    np.testing.assert_allclose(middle.odom_T_sensor, true_pose(0.1) @ BASE_T_CAMERA, atol=0.003)


def test_the_ragged_ends_of_a_recording_are_counted_but_are_no_problem():
    run = Run(drive(9, tf=lambda t: STREAMS[Role.TF](t) if 0.1 < t < 0.8 else None))
    assert (run.dropped, run.said) == ({"before_first_pose": 2, "after_last_pose": 1}, "")
    late = Run(drive(tf=lambda t: STREAMS[Role.TF](t + 0.5)))
    assert not late.frames and "sensor.time_offset_s" in late.said


def test_depth_without_a_frame_asks_for_the_mount():
    events = drive()
    for _, role, message in events:
        if role is Role.DEPTH:
            message.header.frame_id = ""
    assert "no header.frame_id" in Run(events).said
    assert_clean(Run(events, {"sensor.mount": "0.2 0 1 0 0 0"}))


def test_covariances_are_passed_on_unless_unset():
    stream = lambda t: odom(t, pose__covariance=np.eye(6).ravel())  # noqa: E731
    first = Run(drive(odometry=stream)).outputs[Odometry][0]
    assert (first.covariance == np.eye(6)).all() and first.twist_covariance is None


def test_tf_takes_over_from_odometry_that_it_contradicts(caplog):
    events = drive(30, odometry=lambda t: odometry(t, planar_pose(3, 0, 0.5) @ true_pose(t)))
    run = Run(events)
    assert "ingest.pose_source" in caplog.text
    last, continuity = run.outputs[Odometry][-1], run.outputs[Continuity][-1]
    np.testing.assert_allclose(last.odom_T_base, continuity.steady_T_raw @ true_pose(2.9))
    np.testing.assert_allclose(last.odom_T_base, planar_pose(3, 0, 0.5) @ true_pose(2.9), atol=1e-6)
    assert_clean(Run(events, {"ingest.pose_source": "tf"}), 30)
    assert not Run(events, {"ingest.pose_source": "odometry"}).outputs[Continuity]


@pytest.mark.parametrize("stream", [None, lambda t: odom(t) if t < 1 else None])
def test_tf_takes_over_from_silent_odometry(stream):
    run = Run(drive(40, odometry=stream), expect=[Role.ODOMETRY])
    assert len(run.frames) >= 29 and not run.outputs[Continuity]
    np.testing.assert_allclose(run.outputs[Odometry][-1].odom_T_base, true_pose(3.9), atol=1e-9)


def test_a_missed_tf_static_names_the_link_and_the_mount_stands_in():
    events = drive(tf_static=None)
    said = Run(events).said
    assert "base_link -> camera is missing" in said and "odom, base_link" in said
    assert "sensor.mount" in said
    assert_clean(Run(events, {"sensor.mount": [0.2, 0, 1, 0, 0, 0]}))
    frame = Run(events, {"sensor.mount": [0, 0, 1, 0.1, 0.4, 0.7]}).frames[0]
    body = make_pose([0, 0, 1], Rotation.from_euler("xyz", [0.1, 0.4, 0.7]).as_quat())
    np.testing.assert_allclose(frame.odom_T_sensor, true_pose(0) @ body @ BODY_T_OPTICAL, atol=1e-9)


def test_no_odometry_names_the_link():
    run = Run(drive(tf=lambda t: tf(t, "world", "base_link", true_pose(t))))
    assert not run.frames and "odom -> world is missing" in run.said and "frames.odom" in run.said


def test_a_body_frame_where_an_optical_one_is_expected():
    events = drive(tf_static=once(tf(0, "base_link", "camera", BODY)))
    run = Run(events)
    assert_clean(run)
    assert "sensor.axes" in run.said
    assert not Run(events, {"sensor.axes": "body"}).said
    assert Run(events, {"sensor.axes": "optical"}).frames[0].odom_T_sensor[2, 2] == 1


def test_an_optical_frame_that_looks_at_the_sky_draws_a_warning():
    run = Run(
        drive(
            tf_static=once(tf(0, "base_link", "x_optical", BODY)),
            depth=lambda t: image(t, DEPTH_MM, "16UC1", frame="x_optical"),
        )
    )
    assert "at the sky" in run.said and run.frames[0].odom_T_sensor[2, 2] == 1


def test_a_camera_that_never_moves():
    fixed = both(tf(0, "odom", "base_link", BODY), tf(0, "base_link", "camera", BASE_T_CAMERA))
    run = Run(drive(tf=None, tf_static=once(fixed)), trial=False)
    assert len(run.frames) == len(run.outputs[Odometry]) == len(run.outputs[Observation]) == 3


@pytest.mark.parametrize("fault", [{"pose__pose__position__x": np.nan}, {}])
def test_one_bad_pose_is_bridged(fault):
    broken = stamped("nav_msgs/Odometry", 0.5, "odom", **fault)
    run = Run(drive(10, tf=None, odometry=lambda t: broken if t == 0.5 else odom(t)))
    assert len(run.frames) == 10 and run.dropped == {"bad_odometry": 1}


quaternions = st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: np.linalg.norm(q) > 0.1)


@given(quaternions, quaternions, st.floats(0, 1))
def test_buffer_interpolates_as_scipy_does(first, second, share):
    ends = make_pose([0, 0, 0], first), make_pose([2, 4, 6], second)
    np.testing.assert_allclose(pose_of(sample_from_pose(ends[1])), ends[1], atol=1e-9)
    if abs(np.dot(quaternion_of(ends[0]), quaternion_of(ends[1]))) < 1e-3:
        return  # half a turn can go either way
    buffer = TransformBuffer(load_settings())
    for time_s in (1, 0):
        buffer.add_message(tf(time_s, "a", "b", ends[time_s]), static=False)
    rotation = Slerp([0, 1], Rotation.from_quat([first, second]))(share)
    expected = make_pose(np.array([2, 4, 6]) * share, rotation.as_quat())
    np.testing.assert_allclose(buffer.lookup("a", "b", ns(share)), expected, atol=1e-6)


def test_buffer_follows_tf2s_conventions():
    buffer = TransformBuffer(load_settings())
    for time_s in (0, 1, 2):
        buffer.add_message(tf(time_s, "root", "a", planar_pose(time_s, 0, 0)), static=False)
    for time_s in (0, 1):
        buffer.add_message(tf(time_s, "root", "b", planar_pose(0, 5, np.pi / 2)), static=False)
    buffer.add_message(tf(99, "b", "c", planar_pose(1, 0, 0)), static=True)
    assert buffer.lookup("a", "/c", None)[:2, 3] == pytest.approx([-1, 6])  # the latest in common
    assert buffer.lookup("c", "root", ns(0))[:2, 3] == pytest.approx([-6, 0])
    with pytest.raises(TransformError, match=r"root -> b .* 0\.500 s older"):
        buffer.lookup("a", "c", ns(1.5))
    (fault,) = buffer.add_message(tf(0, "c", "root", np.eye(4)), static=True)
    assert "loop" in fault


def test_buffer_is_bounded_and_survives_strays_and_jumps():
    buffer = TransformBuffer(load_settings())

    def add(*times_s):
        for time_s in times_s:
            buffer.add_message(tf(time_s, "a", "b", planar_pose(time_s, 0, 0)), static=False)

    add(*range(100), 5000, 100, 101, 102)
    assert (
        buffer.lookup("a", "b", None)[0, 3] == 102 and buffer.lookup("a", "b", ns(80))[0, 3] == 80
    )
    with pytest.raises(TransformError):
        buffer.lookup("a", "b", ns(60))
    add(0, 1, 2, 3)
    assert buffer.lookup("a", "b", None)[0, 3] == 3


def test_imu_readings_come_on_the_bases_axes():
    upside_down = make_pose((0.1, 0, 0.2), (1, 0, 0, 0))
    events = [(0, Role.TF_STATIC, tf(0, "base_link", "imu", upside_down))]
    for time_s, rate in (0.0, 1.0), (0.1, 2.0), (0.2, np.nan), (0.3, 3.0):
        message = stamped("sensor_msgs/Imu", time_s, "imu")
        message.angular_velocity.z, message.linear_acceleration.z = rate, -9.8
        events.append((time_s, Role.IMU, message))
    readings = Run(events).ingest.poses.imu_since(ns(0))
    assert readings.stamps_ns.tolist() == [ns(0.1), ns(0.3)]
    np.testing.assert_allclose(readings.rates_base_radps, [(0, 0, -2), (0, 0, -3)], atol=1e-9)
    np.testing.assert_allclose(readings.forces_base_mps2[0], (0, 0, 9.8), atol=1e-9)
    assert readings.imu_base.tolist() == [0.1, 0, 0.2]
