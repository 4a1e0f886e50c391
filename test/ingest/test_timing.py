"""Waiting, overload, and the account that ingest gives of its inputs."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
from input_messages import (
    CLASSES,
    DEPTH_MM,
    START_NS,
    STREAMS,
    Run,
    assert_clean,
    detections_3d,
    drive,
    friction,
    image,
    make,
    ns,
    tf,
)

from semantic_mapping.core.datatypes import UNLABELLED, Contact, Frame, Observation, Odometry
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings import load_settings

NO_LABELS = dict.fromkeys(("classes", "instances"))


def thinned(keep):
    return {
        role.value: lambda t, role=role: STREAMS[role](t) if keep(round(t * 10)) else None
        for role in (Role.CLASSES, Role.INSTANCES)
    }


def labelled(run):
    return [
        round((x.stamp_ns - START_NS) / 1e8) for x in run.frames if x.class_ids.min() < UNLABELLED
    ]


def test_live_frames_come_out_at_once():
    run = Run(drive(20), live=True)
    assert_clean(run, 20)
    assert max(run.latencies_s[2:]) == 0


@pytest.mark.parametrize("delays", [{"classes": 1.5, "instances": 0.3}, {"depth": 1.5}])
def test_late_labels_and_late_depth_are_paired(delays):
    assert_clean(Run(drive(40, delays)), 40)


@pytest.mark.parametrize("delay_s", [0.25, 1.25])
def test_live_waits_as_long_as_labels_are_late(delay_s):
    run = Run(drive(60, {"classes": delay_s, "instances": delay_s}), live=True)
    assert set(range(20, 60)) <= set(labelled(run))
    assert run.latencies_s[-1] == pytest.approx(delay_s)


@pytest.mark.parametrize("live", [False, True])
def test_frames_between_slower_labels_are_mapped_and_keep_their_objects(live):
    events = drive(
        31, tf=lambda t: tf(t, "odom", "base_link", np.eye(4)), **thinned(lambda i: i % 3 == 0)
    )
    run = Run(events, trial=False, live=live)
    assert [x.stamp_ns for x in run.outputs[Observation]] == [ns(i * 0.3) for i in range(11)]
    assert len(run.frames) >= (29 if live else 31)  # live, until the labels' rhythm is known
    assert not live or max(run.latencies_s[-20:]) == 0
    assert run.frames[-2].instance_ids[20, 30] == run.frames[-1].instance_ids[20, 30] > 0


def test_under_load_a_labelled_frame_is_preferred_to_a_newer_one_between_labels():
    ingest = Ingest(load_settings(), [], live=True)
    for _, role, message in drive(12, **thinned(lambda i: i % 3 == 0)):
        ingest.push(role, message)
    assert [x.stamp_ns for x in ingest.step() if isinstance(x, Frame)] == [ns(0.9)]


def test_a_label_image_pairs_with_one_depth_image_only():
    events = drive(31, **thinned(lambda i: i % 3 == 0))
    assert len(labelled(Run(events, {"ingest.max_skew_s": 0.5}))) == 11


def test_labels_that_stop_do_not_stall_depth():
    run = Run(drive(60, **thinned(lambda i: i < 10)), live=True)
    assert len(run.frames) >= 58 and max(run.latencies_s) <= 0.3
    assert "without classes: none arrive" in run.said


def test_publishers_that_never_send_do_not_stall_depth():
    run = Run(
        drive(50, label_info=None, **NO_LABELS), expect=set(Role) - {Role.ODOMETRY}, live=True
    )
    assert max(run.latencies_s) <= 1 and run.latencies_s[-1] == 0 and len(run.frames) >= 40


def test_labels_that_are_too_late_or_restamped_are_named():
    late = [event for event in drive(80, {"classes": 3}) if event[0] < 8]
    said = Run(late).said
    assert "2.90 s behind" in said and "ingest.max_wait_s" in said
    skewed = drive(40, classes=lambda t: image(t + 0.04, CLASSES, "mono8"))
    assert "ingest.max_skew_s" in Run(skewed, {"ingest.max_skew_s": 0.01}).said


def test_under_load_the_newest_frame_wins_and_nothing_else_is_lost():
    ingest = Ingest(load_settings(), [], live=True)
    for _, role, message in drive(50, friction=friction, detections=detections_3d):
        ingest.push(role, message)
    outputs = ingest.step()
    assert [x.stamp_ns for x in outputs if isinstance(x, Frame)] == [ns(4.9)]
    assert ingest.dropped == {"overload": 49}
    for kind in (Odometry, Contact, Observation):
        assert sum(isinstance(x, kind) for x in outputs) == 50


@pytest.mark.parametrize("absent", ["tf", "depth", "camera_info", "tf_static"])
def test_queues_are_bounded_whatever_is_absent(absent):
    events = drive(300, **{absent: None})
    images = [weakref.ref(x) for _, role, x in events if role in (Role.DEPTH, Role.CLASSES)]
    run = Run(events, live=True, finish=False)
    events.clear()
    gc.collect()
    held = sum(reference() is not None for reference in images)
    assert not run.frames and 0 < held < 100


def test_health_of_each_input():
    run = Run(drive(40, {"depth": 0.25}, instances=None), expect=[Role.COLOUR], finish=False)
    health = {x.role: x for x in run.ingest.health(ns(4.2))}
    depth = health[Role.DEPTH]
    assert (depth.count, depth.drops) == (40, 0) and Role.INSTANCES not in health
    assert (depth.rate_hz, depth.age_s, depth.stamp_offset_s) == pytest.approx((10, 0.05, 0.25))
    assert health[Role.COLOUR].count == 0 and health[Role.COLOUR].age_s is None
    assert run.ingest.culprit(ns(4.2)) is None
    assert run.ingest.health(ns(60))[0].rate_hz == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tf": None}, "odom -> base_link is missing"),
        ({"tf_static": None}, "base_link -> camera is missing"),
        ({"camera_info": None}, "no CameraInfo"),
        ({"depth": None}, "but no depth"),
        ({"depth": lambda t: STREAMS[Role.DEPTH](t) if t < 1 else None}, "depth stopped 3 s ago"),
        ({"depth": lambda t: image(t + 100, DEPTH_MM, "16UC1")}, "s older"),
        ({"depth": lambda t: image(t - 100, DEPTH_MM, "16UC1")}, "s newer"),
        ({"tf": lambda t: STREAMS[Role.TF](t) if t < 1 else None}, "no pose from tf"),
        ({"depth": lambda t: image(t, CLASSES, "mono8")}, "8 bits"),
    ],
)
def test_the_culprit_is_named_within_four_seconds(changes, cause):
    culprit = Run(drive(40, **changes), live=True, finish=False).ingest.culprit(ns(3.9))
    assert cause in culprit and "\n" not in culprit


@pytest.mark.parametrize(("lag_s", "said"), [(13, "13.00 s behind"), (-13, "13.00 s ahead of")])
def test_stamps_far_from_the_clock_are_mapped_with_a_warning(lag_s, said):
    run = Run([(t + lag_s, role, message) for t, role, message in drive(10)], live=True)
    assert_clean(run, 10)
    assert said in run.said and "use_sim_time" in run.said


def test_a_repeated_fault_is_logged_once(caplog):
    run = Run(drive(20, depth=lambda t: image(t, CLASSES, "mono8")), trial=False)
    assert run.dropped == {"bad_depth": 20} and len(caplog.records) == 1


@pytest.mark.parametrize("role", Role)
def test_a_message_of_the_wrong_type_never_raises(role):
    run = Run([(0, role, make("std_msgs/String")), *drive(10)])
    assert len(run.frames) == 10 or role is Role.ODOMETRY
    assert f"topics.{role}" in run.said


def test_a_robot_without_a_camera_imports_neither_opencv_nor_numba():
    script = (
        "import sys; from semantic_mapping.pipeline.front_end import FrontEnd;"
        "from semantic_mapping.settings import Settings;"
        "ingest = FrontEnd(Settings(), ['odometry', 'detections']);"
        "ingest.warm_up(); ingest.finish();"
        "print(sorted({'cv2', 'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
