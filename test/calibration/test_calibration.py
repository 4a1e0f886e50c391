"""Each kind of fault is measured and mended, and a good robot is left alone."""

import json
import math

import numpy as np
import pytest
from faulty_robots import (
    CAMERA,
    CIRCLE,
    CORNERS,
    LIDAR,
    SCANNER,
    SHARES,
    camera,
    cases,
    field,
    lidar,
    pose,
    scanner,
    with_imu,
    with_labels,
)

from semantic_mapping.calibration.findings import Verdict
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.calibrating import describe_findings, find_calibration
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.offline.inspection import describe_bag
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import load_settings

pytestmark = pytest.mark.slow


def findings_of(path, settings=None):
    settings = settings or load_settings()
    with Bag(path) as bag:
        topics = choose_inputs(bag, settings)
        return find_calibration(bag, topics, with_pose_source(bag, topics, settings)[0])


@pytest.fixture
def check(tmp_path):
    def checked(bag, overrides=None):
        bag.save(tmp_path)
        return findings_of(tmp_path / "bag", load_settings(overrides=overrides))

    return checked


def corrections(findings):
    corrected = (x for x in findings if x.verdict is Verdict.CORRECTED)
    return {key.rpartition(".")[2]: value for x in corrected for key, value in x.settings.items()}


def near(value, tolerance=0.015):
    return pytest.approx(value, abs=tolerance)


FAULTS = {
    "early stamps": (lambda: camera(late_s=-0.15), {"time_offset_s": near(0.15)}),
    "late stamps, abrupt turns": (
        lambda: scanner(delays_s=-0.12, motion=CORNERS),
        {"time_offset_s": near(-0.12)},
    ),
    "late label images": (
        lambda: with_labels(camera(), 0.25),
        {"label_offset_s": near(-0.25, 0.04)},
    ),
    "beams as Ouster orders them": (
        lambda: scanner(delays_s=(0.5 - SHARES) % 1 / 10, stated_s=0.1, motion=CORNERS),
        {"sweep_s": near(-0.1), "sweep_start": 0.5},
    ),
    "deskewed already": (lambda: scanner(stated_s=0.1, motion=CORNERS), {"deskew": False}),
    "a camera that sags, and is late": (
        lambda: camera(CAMERA @ pose(pitch=0.08), late_s=0.15),
        {"mount": near([0.2, 0, 0.8, 0, 0.23, 0]), "time_offset_s": near(-0.15)},
    ),
    "a camera upside down": (
        lambda: camera(CAMERA @ pose(roll=math.pi)),
        {"mount": near([0.2, 0, 0.8, math.pi, 0.15, 0])},
    ),
    "a scanner that looks sideways": (
        lambda: scanner(SCANNER @ pose(yaw=-math.pi / 2)),
        {"mount": near([0.1, 0, 0.17, 0, 0, -math.pi / 2])},
    ),
    "a scanner that leans": (
        lambda: scanner(SCANNER @ pose(roll=0.08)),
        {"mount": near([0.1, 0, 0.17, 0.08, 0, 0])},
    ),
    "a left-handed cloud": (lambda: lidar(LIDAR, lambda p: p * [1, -1, 1]), {"mirrored": True}),
    "TUM's unit": (lambda: camera(change=lambda d: 5 * d), {"depth_units_per_m": 5000}),
    "an IMU upside down": (lambda: with_imu(scanner(), -1), {"imu": ""}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_corrected_and_nothing_else(check, name):
    write, expected = FAULTS[name]
    findings = check(write())
    assert corrections(findings) == expected
    assert not any(x.verdict is Verdict.WRONG for x in findings)


GOOD = {
    "a labelled camera and an IMU": lambda: with_imu(with_labels(camera(), 0.0)),
    "a sweep as stated": lambda: scanner(delays_s=SHARES / 10, stated_s=0.1, motion=CORNERS),
    "skid steering": lambda: scanner(motion=CORNERS, turn_scale=1.6, noise=0.03),
    "one circle": lambda: scanner(motion=CIRCLE, noise=0.03),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_good_robot_draws_no_alarm(check, name):
    findings = check(GOOD[name]())
    assert list(findings) and not findings.warnings


def test_the_checks_end_once_all_is_confirmed(check):
    findings = check(scanner(noise=0.003))
    assert findings.is_complete and {x.verdict for x in findings} == {Verdict.CONFIRMED}


UNSETTLED = {
    "the wheels' radius": lambda: camera(scale=2.0),
    "Or else its data is mirrored": lambda: scanner(
        SCANNER @ pose(yaw=math.pi), motion=cases.STRAIGHT
    ),
    "The odometry turns the other way": lambda: with_imu(scanner(turn_scale=-1.0)),
}


@pytest.mark.parametrize("advice", UNSETTLED)
def test_what_the_data_leaves_open_is_only_named(check, advice):
    findings = check(UNSETTLED[advice]())
    assert not corrections(findings) and advice in " ".join(findings.warnings)


@pytest.mark.parametrize("given", [{"sensor.time_offset_s": 0.05}, {"sensor.calibration": "warn"}])
def test_the_users_word_stands(check, given):
    findings = check(scanner(delays_s=-0.2), given)
    (warning,) = findings.warnings
    assert not corrections(findings) and "To mend it, set sensors.laser.time_offset_s=" in warning
    assert float(warning.rpartition("=")[2][:-1]) == near(-0.2)


def test_the_printed_settings_mend_the_fault(tmp_path):
    scanner(SCANNER @ pose(yaw=math.pi), delays_s=-0.2).save(tmp_path)
    text = describe_bag(tmp_path / "bag", load_settings(), calibrate=True)
    assert "--yaw 3.1416 --frame-id base_link --child-frame-id laser" in text
    lines = [line for line in text.splitlines() if line.startswith("    sensors.")]
    (tmp_path / "robot.yaml").write_text("\n".join(["/**:", "  ros__parameters:", *lines]))
    again = findings_of(tmp_path / "bag", load_settings(tmp_path / "robot.yaml"))
    assert len(lines) == 2 and not again.warnings and "confirmed" in describe_findings(again)[1]


def test_a_run_starts_again_with_the_correction(tmp_path):
    scanner(SCANNER @ pose(roll=math.pi)).save(tmp_path)
    results = run_bag(tmp_path / "bag", tmp_path / "out", load_settings())
    distances_m = cases.distances(results.voxels.centres, field.ROOM[1:]).min(0)
    assert results.stats["frames"] == 80 and np.mean(distances_m < 0.2) > 0.98
    rows = json.loads((tmp_path / "out/stats.json").read_text())["calibration"]
    assert "sensors.laser.mirrored=true" in [row["settings"] for row in rows]
    assert load_settings(tmp_path / "out/settings.yaml").of_sensor("laser").mirrored


def test_one_failed_registration_is_no_offset(drive):
    """The demo starts at full speed behind a car, which the first step takes for the world."""
    assert {row["verdict"] for row in drive.results.stats["calibration"]} == {
        "confirmed",
        "not determined",
    }


def test_a_real_turtlebot_has_late_stamps_and_reversed_beams(shared):
    found = corrections(findings_of(shared / "data/bags/db3_turtlebot4_scan"))
    assert found == {"time_offset_s": near(-0.16), "sweep_s": near(-0.125)}


@pytest.mark.parametrize("name", ["csail", "kitti_0003"])
def test_real_recordings_draw_no_alarm(shared, name):
    assert not findings_of(shared / "data" / name / "bag").warnings
