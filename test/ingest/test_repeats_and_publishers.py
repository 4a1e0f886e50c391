"""Input that is not new, or not alone."""

import numpy as np
import pytest
from input_messages import BASE_T_CAMERA, DEPTH_MM, Run, drive, image, odometry, tf, true_pose

from semantic_mapping.core.datatypes import Odometry
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.ingest.topics import Role


def noisy_depth(time_s, seen_s):
    noise = np.random.default_rng(round(seen_s * 10)).integers(0, 20, DEPTH_MM.shape)
    return image(time_s, (DEPTH_MM + noise).astype(np.uint16), "16UC1")


def test_a_frozen_image_is_left_out_until_the_driver_recovers():
    run = Run(drive(20, depth=lambda t: noisy_depth(t, 0.4 if 0.4 < t < 1.45 else t)))
    assert (len(run.frames), run.dropped["frozen"]) == (10, 10)
    assert "repeated one message" in run.said


def test_frames_that_come_twice_draw_no_warning():
    run = Run(drive(20, depth=lambda t: noisy_depth(t, round(t * 10) // 2)))
    assert len(run.frames) == 11 and not run.said


def test_a_sensor_without_noise_keeps_its_repeats():
    def pose(t):
        return tf(t, "odom", "base_link", planar_pose(max(t - 0.6, 0) / 2, 0, 0))

    run = Run(drive(20, tf=pose, depth=lambda t: noisy_depth(t, np.clip(t, 0.6, 1.0))))
    assert len(run.frames) == 20 and not run.said


@pytest.mark.parametrize(
    ("parent", "child", "shift_m", "said"),
    [
        ("base_link", "camera", 0.2, "two values for base_link -> camera"),
        ("mast", "camera", 0.0, "two parents for 'camera'"),
        ("base_link", "camera", 0.0, ""),
        ("base_link", "bumper", 0.2, ""),
    ],
)
def test_a_second_static_transform_is_named_if_a_sensor_hangs_on_it(parent, child, shift_m, said):
    others = [tf(0, "base_link", name, np.eye(4)) for name in ("mast", "bumper")]
    second = tf(0, parent, child, planar_pose(shift_m, 0, 0) @ BASE_T_CAMERA)
    events = drive()
    events[1:1] = [(0, Role.TF_STATIC, message) for message in (*others, second)]
    run = Run(events)
    assert said in run.said and bool(run.said) == bool(said)


def slow_pose(time_s):
    return true_pose(time_s / 8)


@pytest.mark.parametrize("role", [Role.TF, Role.ODOMETRY])
def test_of_two_odometries_the_more_frequent_is_followed(role):
    def event(t, pose):
        return t, role, tf(t, "odom", "base_link", pose) if role is Role.TF else odometry(t, pose)

    first = [event(t, slow_pose(t)) for t in np.arange(80) / 20]
    second = [event(t, slow_pose(t) @ planar_pose(0, 0.2, 0)) for t in np.arange(0.013, 4, 1 / 13)]
    run = Run(sorted(first + second, key=lambda x: x[0]))
    assert "Two publishers" in run.said
    positions = np.array([x.odom_T_base[:3, 3] for x in run.outputs[Odometry][-40:]])
    assert np.linalg.norm(np.diff(positions, axis=0), axis=1) == pytest.approx(0.025, abs=1e-3)


@pytest.mark.parametrize("fault", ["noise", "sent twice", "bursts"])
def test_one_rough_odometry_is_not_taken_for_two(fault):
    random = np.random.default_rng(0)
    poses = {
        "noise": lambda i: slow_pose(i / 20) @ planar_pose(*random.normal(0, 0.05, 3)),
        "sent twice": lambda i: true_pose(i // 2 / 10),
        "bursts": lambda i: true_pose(i / 20 + 0.04 * (i % 2)),
    }
    run = Run([(i / 20, Role.ODOMETRY, odometry(i / 20, poses[fault](i))) for i in range(400)])
    assert "Two publishers" not in run.said
