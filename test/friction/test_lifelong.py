"""Loop closures, laps, and saving and loading."""

import subprocess
import sys

import numpy as np
import pytest
from friction_ground import Robot, patch

from semantic_mapping.core.datatypes import Contact, Corrections, Surfaces
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.friction_map import FrictionMap

RADIUS_M, STEPS = 20.0, 160
VIEW_BASE = patch(1, -2, length_m=6)


def on_ring(angle):
    return np.array([RADIUS_M * np.sin(angle), RADIUS_M * (1 - np.cos(angle)), 0])


ICE, OIL = on_ring(5.2), on_ring(4.4)  # the oil looks like road


def drive_ring(robot, laps=1, drift_rad=0.0, world_T_start=None, corrected=False):
    """Returns the true corrections. The odometry turns `drift_rad` too far in each lap."""
    stamps_ns, world_T_odom = [], []
    last = planar_pose(0, 0, 0)
    odom_T_base = last if world_T_start is None else invert(world_T_start)
    for angle in 2 * np.pi / STEPS * np.arange(laps * STEPS):
        pose = planar_pose(*on_ring(angle)[:2], angle)
        odom_T_base = odom_T_base @ invert(last) @ pose @ planar_pose(0, 0, drift_rad / STEPS)
        last = pose
        robot.wait(0.1)
        stamps_ns.append(robot.stamp_ns)
        world_T_odom.append(pose @ invert(odom_T_base))
        corrections = Corrections(np.array(stamps_ns), np.array(world_T_odom))
        if corrected and len(stamps_ns) % 10 == 1:
            robot.map.correct(corrections)
        icy = np.linalg.norm(transform_points(pose, VIEW_BASE) - ICE, axis=1) < 1.5
        points = transform_points(odom_T_base, VIEW_BASE)
        robot.map.see(Surfaces(robot.stamp_ns, points, icy.astype("u2"), ("road", "ice")))
        slippery = np.linalg.norm(pose[:3, 3] - [ICE, OIL], axis=1).min() < 1.5
        values = robot.rng.normal([0.1 if slippery else 0.9], 0.02)
        robot.map.touch(Contact(robot.stamp_ns, odom_T_base[:3, 3], values))
    return corrections


def assert_patches_in_place(friction):
    cells, found = friction.layer()
    icy = (np.array(found.best_classes()) == "ice") & (np.linalg.norm(cells - OIL, axis=1) > 3)
    assert np.linalg.norm(cells[icy].mean(0) - ICE) < 0.3
    assert np.linalg.norm(cells[icy] - ICE, axis=1).max() < 2.4
    assert (friction.query([ICE, OIL]).mean < 0.4).all()
    assert friction.query([on_ring(a) for a in (1, 3, 4.8, 5.6)]).mean.min() > 0.8


def test_a_loop_closure_moves_labels_and_contacts_to_where_they_belong():
    robot = Robot()
    corrections = drive_ring(robot, drift_rad=0.3)
    assert (robot.map.query([ICE, OIL]).mean > 0.45).all()
    robot.map.correct(corrections)
    robot.map.correct(Corrections(corrections.stamps_ns, np.nan * corrections.map_T_odom))
    assert_patches_in_place(robot.map)
    assert_patches_in_place(FrictionMap.from_state(robot.map.state()))


@pytest.mark.slow
def test_memory_levels_off_over_laps_and_old_submaps_still_move():
    sizes = []
    for laps in 3, 7:
        robot = Robot()
        corrections = drive_ring(robot, laps, drift_rad=0.1, corrected=True)
        sizes.append(len(robot.map._vote_grid) + len(robot.map._contact_grid))
    assert sizes[1] < 1.3 * sizes[0]
    assert_patches_in_place(robot.map)
    shift = planar_pose(100, 0, 1)
    robot.map.correct(Corrections(corrections.stamps_ns, shift @ corrections.map_T_odom))
    assert robot.map.query(transform_points(shift, ICE)).best_classes() == ["ice"]
    assert not robot.map.query([on_ring(a) for a in range(6)]).observed.any()


def test_two_cameras_share_a_submap():
    robot = Robot()
    for _ in range(50):
        robot.see(patch(20), "road", frames=1)
        robot.see(patch(-20), "ice", frames=1)
    assert len(robot.map._vote_grid) <= 10 * len(robot.map.cells())
    assert robot.map.query([[21, 1, 0], [-19, 1, 0]]).best_classes() == ["road", "ice"]


@pytest.mark.slow
def test_the_saved_map_levels_off_over_days():
    state, sizes = None, []
    for day in range(8):
        robot = Robot()
        robot.wait(day * 86400)
        drive_ring(robot, 1, 0.1, planar_pose(day, -day, day), corrected=True)
        if state:
            robot.map.load(state)
        state = robot.map.state()
        sizes.append(sum(array.nbytes for array in state.values()))
    assert sizes[-1] < 1.1 * sizes[3]
    assert_patches_in_place(FrictionMap.from_state(state))


@pytest.fixture
def saved():
    robot = Robot(max_height_m=0.5, prior_mean=0.4, wrong_label_probability=0.2)
    robot.see(patch(0), "slate")
    robot.see(patch(8), "Wet Road")
    robot.touch(patch(0)[:50], 0.9)
    robot.touch(patch(16)[:20], 0.2)
    return robot.map


def test_a_saved_map_answers_alike_without_its_settings(saved):
    points = np.random.default_rng(0).uniform((-2, -2, -1), (22, 6, 1), (500, 3))
    expected, found = saved.query(points), FrictionMap.from_state(saved.state()).query(points)
    assert found.class_names == expected.class_names
    for name in "mean", "stddev", "lower", "class_probabilities", "observed":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-4)


@pytest.mark.slow
def test_one_query_of_a_saved_map_does_not_load_numba(saved, tmp_path):
    np.savez(tmp_path / "state.npz", **saved.state())
    script = (
        "import sys, numpy; from semantic_mapping.friction.friction_map import FrictionMap;"
        "found = FrictionMap.from_state(dict(numpy.load(sys.argv[1]))).query([1, 1, 0]);"
        "print(found.mean[0, 0], int('numba' in sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "state.npz"])
    assert list(map(float, output.split())) == pytest.approx([saved.query([1, 1, 0]).mean[0, 0], 0])


@pytest.mark.parametrize("load_first", [True, False])
@pytest.mark.parametrize("later_s", [86400, -86400, 10**9])
def test_a_run_goes_on_over_a_loaded_map(saved, load_first, later_s):
    robot = Robot()
    robot.wait(later_s)
    if load_first:
        robot.map.load(saved.state())
    robot.see(patch(8), "ice", frames=40)
    robot.see(patch(30), "slate")
    robot.touch(patch(8)[:5], 0.1)
    if not load_first:
        robot.map.load(saved.state())
    found = robot.map.query([[1, 3, 0], [9, 3, 0], [17, 0.2, 0], [31, 1, 0]])
    assert found.best_classes() == ["slate", "ice", "unknown", "slate"]
    assert found.mean[:, 0] == pytest.approx([0.9, 0.12, 0.2, 0.9], abs=0.08)


def test_loading_twice_is_loading_once(saved):
    friction = Robot().map
    friction.load(saved.state())
    once = friction.state()
    friction.load(saved.state())
    np.testing.assert_equal(friction.state(), once)


@pytest.mark.parametrize("own", [{"voxel_size_m": 0.2}, {"properties": ["front", "rear"]}])
def test_a_map_with_other_settings_is_refused_unless_it_is_empty(saved, own):
    friction = Robot(**own).map
    with pytest.raises(MapFileError, match=f"friction.{next(iter(own))}"):
        friction.load(saved.state())
    friction.load(Robot().map.state())
    assert not FrictionMap.from_state(friction.state()).query([0, 0, 0]).observed[0]


def test_any_damaged_array_is_refused(saved):
    state = saved.state()
    for name, array in state.items():
        missing = {key: value for key, value in state.items() if key != name}
        changes = np.full(array.shape, np.nan), array[None], np.full(array.shape, b"x")
        for damaged in missing, *(state | {name: change} for change in changes):
            with pytest.raises(MapFileError, match="friction section"):
                FrictionMap.from_state(damaged)
