"""Downstream, stamps never go back and odom never jumps."""

import numpy as np
import pytest
from input_messages import (
    BASE_T_CAMERA,
    START_NS,
    Run,
    assert_clean,
    drive,
    friction,
    ns,
    odometry,
    tf,
    true_pose,
)

from semantic_mapping.core.datatypes import Contact, Continuity, Observation, Odometry
from semantic_mapping.core.geometry import invert, planar_pose
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.settings import load_settings

CAMERA = {Role.DEPTH, Role.CLASSES, Role.INSTANCES, Role.CAMERA_INFO}
ZERO_S = -START_NS / 1e9


def restamp(events, shift_s, when, roles=tuple(Role)):
    """Shift the stamps of the messages whose true time passes the test."""
    for _, role, message in events:
        header = getattr(message, "transforms", [message])[0].header
        stamp_ns = header.stamp.sec * 10**9 + header.stamp.nanosec
        if role in roles and when((stamp_ns - START_NS) / 1e9):
            header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns + round(shift_s * 1e9), 10**9)
    return events


def poses_only(times_s, poses, settings=None):
    events = [(t, Role.ODOMETRY, odometry(t, pose)) for t, pose in zip(times_s, poses, strict=True)]
    run = Run(events, settings)
    return np.array([x.odom_T_base for x in run.outputs[Odometry]]), run


@pytest.mark.parametrize("shift_s", [-3, -4260, 10**8])
@pytest.mark.parametrize("delays", [{}, {"tf": 0.35}, {"classes": 0.45, "depth": 0.15}])
def test_a_jump_of_the_whole_clock_is_hidden(shift_s, delays):
    sparse = lambda t: friction(t) if t in (0.5, 3.5) else None  # noqa: E731
    run = Run(restamp(drive(50, delays, friction=sparse), shift_s, lambda t: t >= 3))
    assert_clean(run, 50)
    assert [x.stamp_offset_ns for x in run.outputs[Continuity]] == [-shift_s * 10**9]
    assert [x.stamp_ns for x in run.outputs[Contact]] == [ns(0.5), ns(3.5)]
    assert "jumped" in run.said and not run.dropped


@pytest.mark.parametrize("shift_s", [-4260, 4260])
@pytest.mark.parametrize("delays", [{}, {"depth": 0.2, "classes": 0.4}])
def test_a_jump_of_the_camera_clock_alone_is_hidden(shift_s, delays):
    run = Run(restamp(drive(50, delays), shift_s, lambda t: t >= 2, CAMERA))
    assert_clean(run, 50)
    assert not run.outputs[Continuity]


def test_a_looped_bag_goes_on_from_where_it_ended():
    run = Run([(lap * 3 + t, role, x) for lap in range(3) for t, role, x in drive(30)])
    assert_clean(run, 90)
    last = run.outputs[Continuity][-1]
    assert last.stamp_offset_ns == 6 * 10**9
    np.testing.assert_allclose(last.steady_T_raw @ true_pose(2.9), true_pose(8.9), atol=1e-6)


def test_poses_stay_rigid_over_many_laps():
    lap = [invert(true_pose(0)) @ true_pose(i / 5) for i in range(10)]
    run = Run([(0, Role.ODOMETRY, odometry(i / 5, pose)) for i, pose in enumerate(lap)] * 60)
    expected = invert(true_pose(0)) @ true_pose(599 / 5)
    np.testing.assert_allclose(run.outputs[Odometry][-1].odom_T_base, expected, atol=1e-6)


@pytest.mark.parametrize("shift_s", [ZERO_S, -50, 0.8, 50, 10**8])
@pytest.mark.parametrize("time_s", [0, 1.5, 2.9])
@pytest.mark.parametrize("role", [Role.TF, Role.DEPTH, Role.CLASSES])
def test_one_stray_stamp_costs_little(shift_s, time_s, role):
    run = Run(restamp(drive(30), shift_s, lambda t: t == time_s, [role]))
    exact = [
        frame
        for frame in run.frames
        if np.allclose(
            frame.odom_T_sensor,
            true_pose((frame.stamp_ns - START_NS) / 1e9) @ BASE_T_CAMERA,
            atol=0.01,
        )
    ]
    # The very first pose has none before it to show that it is a little ahead.
    lost = 9 if (role, time_s, shift_s) == (Role.TF, 0, 0.8) else 2
    assert len(exact) >= 30 - lost and not run.outputs[Continuity]


def test_two_publishers_on_different_clocks_do_not_wreck_the_stream():
    rival = restamp([x for x in drive(30) if x[1] is Role.TF and x[0] > 0.5], 9000, lambda t: True)
    run = Run(sorted(drive(30) + rival, key=lambda event: event[0]))
    assert_clean(run, 30)
    assert "one publisher" in run.said


def test_a_gap_in_the_recording_stays_a_gap():
    events = [x for x in drive(250) if not 1 <= x[0] < 24]
    run = Run(events)
    assert len(run.frames) == 20 and not run.said and not run.outputs[Continuity]
    np.testing.assert_allclose(run.outputs[Odometry][-1].odom_T_base, true_pose(24.9), atol=1e-9)


def test_frames_in_a_long_gap_of_the_poses_are_not_guessed():
    run = Run([x for x in drive(80) if x[1] is not Role.TF or not 1 <= x[0] < 6])
    assert len(run.frames) == 30 and run.dropped == {"no_pose": 50}


def test_poses_that_work_off_a_backlog_are_no_clock_jump():
    events = [x for x in drive(120) if x[1] is Role.TF or not 1 <= x[0] < 9]
    # After a stall the poses of eight seconds come one by one, among the newest images.
    late = [
        (max(t, 9 + t / 20) if role is Role.TF and t >= 1 else t, role, x) for t, role, x in events
    ]
    run = Run(sorted(late, key=lambda event: event[0]))
    assert len(run.frames) == 40 and "jumped" not in run.said


def test_a_camera_on_its_own_clock_is_named_and_can_be_shifted():
    events = restamp(drive(30), -100, lambda t: True, CAMERA)
    run = Run(events)
    assert not run.frames and "sensor.time_offset_s" in run.said
    assert_clean(Run(events, {"sensor.time_offset_s": 100}), 30)


@pytest.mark.parametrize("new_T_old", [invert(true_pose(2)), planar_pose(30, -7, 2.0, 1.0)])
@pytest.mark.parametrize("source", ["tf", "odometry", "both"])
def test_an_odometry_reset_is_hidden(new_T_old, source):
    def pose(time_s):
        return new_T_old @ true_pose(time_s) if time_s >= 2 else true_pose(time_s)

    streams = {
        "tf": lambda t: tf(t, "odom", "base_link", pose(t)),
        "odometry": lambda t: odometry(t, pose(t)),
    }
    run = Run(drive(40, **{x: streams[x] if source in (x, "both") else None for x in streams}))
    assert_clean(run, 40)
    (continuity,) = run.outputs[Continuity]
    np.testing.assert_allclose(continuity.steady_T_raw, invert(new_T_old), atol=1e-6)
    assert "ingest.reset_jump_m" in run.said


def test_a_restart_at_the_origin_is_noticed_from_the_start():
    raw = [planar_pose(0.8 * (i % 4) + 9 * (i < 4), 0, 0) for i in range(8)]
    steady, _ = poses_only(np.arange(8) / 10, raw)
    np.testing.assert_allclose(steady[:, 0, 3], 9 + 0.8 * np.arange(8))


def test_a_restart_at_the_origin_after_a_pause_is_a_reset():
    times_s = [*np.arange(20) / 10, *np.arange(70, 80) / 10]
    raw = [planar_pose(min(t, 1.5) if t < 7 else 0, 0, 0) for t in times_s]
    assert poses_only(times_s, raw)[0][-1, 0, 3] == pytest.approx(1.5)
    assert poses_only(times_s, raw, {"ingest.reset_jump_m": 0})[0][-1, 0, 3] == 0


def test_one_wild_pose_is_dropped():
    times_s = np.arange(20) / 10
    steady, run = poses_only(times_s, [np.eye(4) if t == 1 else true_pose(t) for t in times_s])
    np.testing.assert_allclose(steady, [true_pose(t) for t in times_s if t != 1], atol=1e-9)
    assert run.dropped == {"stray_pose": 1}


T = np.arange(200) / 50
JITTERY = np.sort(T + np.random.default_rng(0).uniform(0, 0.06, 200))


@pytest.mark.parametrize(
    ("times_s", "x_m", "yaw"),
    [
        (T * 5, 60 * T * 5, 0 * T),
        (T * 5, 30 * np.maximum(T * 5 - 2, 0), 0 * T),
        (T * 50, 30 * T * 50, T * 50),
        (JITTERY, 30 * T, 0 * T),
        (T, 20 * np.floor(T * 5) / 5, 0 * T),
        (T * 5, 10 * (T * 5 - 2), 0 * T),
        (T, 0 * T, 9 * T),
        (T * 5, 0 * T, np.pi * T * 10),
    ],
    ids=[
        "fast",
        "instant start",
        "1 Hz",
        "jitter",
        "stairs",
        "through origin",
        "spin",
        "slow spin",
    ],
)
def test_real_motion_is_never_a_reset(times_s, x_m, yaw):
    raw = [planar_pose(x, 0, angle) for x, angle in zip(x_m, yaw, strict=True)]
    steady, run = poses_only(times_s, raw)
    assert not run.said
    np.testing.assert_allclose(steady, raw, atol=1e-6)


@pytest.mark.parametrize("name", ["kitti_objects_0001", "mrclam6_robot2"])
def test_real_recordings_have_no_jumps_or_drops(shared, name):
    roles = {"/odom": Role.ODOMETRY, "/tf": Role.TF, "/tf_static": Role.TF_STATIC}
    roles["/detections"] = Role.DETECTIONS
    with Bag(shared / "data" / name / "bag") as bag:
        run = Run([((t - START_NS) / 1e9, roles[x], m) for x, t, m in bag.messages(roles)])
    assert not run.said and not run.outputs[Continuity]
    assert len(run.outputs[Observation]) == bag.counts["/detections"]


@pytest.mark.parametrize("after", [0, 4])
def test_a_restarted_ingest_adopts_the_offsets(after):
    ingest, outputs = Ingest(load_settings(), [Role.ODOMETRY]), []
    for i in range(10):
        if i == after:
            ingest.adopt(Continuity(60 * 10**9, planar_pose(0, 100, 0)))
        ingest.push(Role.ODOMETRY, odometry(i / 10, true_pose(i / 10)))
        outputs += ingest.step()
    assert outputs[-1].stamp_ns == ns(60.9) and not ingest.problems
    np.testing.assert_allclose(outputs[-1].odom_T_base, planar_pose(0, 100, 0) @ true_pose(0.9))
