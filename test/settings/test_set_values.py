"""A value that is set fixes that one number, and changes nothing else.

A learnt number varies during a run, so fixing it cannot repeat the run. The tests therefore compare
estimators that were fed the same input, and whole runs only for numbers that stay constant.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.simulation.object_world import ObjectWorld, Robot, circle, feed
from semantic_mapping.core.coverage import Coverage
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.odometry.pose_filter import PoseFilter
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import Settings, load_settings
from semantic_mapping.settings.sizes import range_for, scene_sizes
from semantic_mapping.simulation.demo_drive import Drive

SOURCE = Path(__file__).parents[2] / "semantic_mapping"
NOISES = {"translation_noise": 0.02, "rotation_noise": 0.005, "turn_noise": 0.02}


def subsets(values):
    return st.sets(st.sampled_from(sorted(values))).map(lambda keys: {k: values[k] for k in keys})


def test_no_algorithm_asks_whether_a_value_is_set():
    asks = re.compile(r"\bis_set\b(?!\(\))|model_fields_set")  # a threading.Event has is_set()
    paths = (path for path in SOURCE.rglob("*.py") if path.parent.name != "settings")
    assert not [path for path in paths if asks.search(path.read_text())], "use Section.value_or"


@given(st.floats(1, 100), st.booleans(), st.data())
def test_sizes_that_would_be_derived_change_no_other(extent_m, is_lidar, data):
    sizes = scene_sizes(Settings(), {}, extent_m, is_lidar)
    used = sizes | {"sensor.max_range_m": range_for(extent_m, is_lidar, None)}
    settings = load_settings(overrides=data.draw(subsets(used)))
    assert scene_sizes(settings, {}, extent_m, is_lidar) == sizes


@given(st.integers(0, 99), st.data())
def test_limits_that_would_be_learnt_change_no_other(seed, data):
    def limits(values):
        coverage = Coverage(load_settings(overrides={"detector": values}).detector, np.eye(4))
        coverage.add(np.random.default_rng(seed).normal([6, 2, 0], 1.5, (200, 3)))
        coverage.count_looks(40, 5, 20)
        coverage.fit()
        names = "field_of_view_deg", "min_range_m", "max_range_m", "miss_probability"
        return {name: getattr(coverage, name) for name in names}

    learnt = limits({})
    assert limits(data.draw(subsets(learnt))) == learnt


def stepped(odometry, factors=1.0):
    pose_filter = PoseFilter(load_settings(overrides={"odometry": odometry}).odometry, np.eye(4))
    pose_filter.noise_factors *= factors
    pose_filter.follow(planar_pose(0.5, 0, 0.2), 0.1)
    return pose_filter


@given(subsets(NOISES | {"calibration_error": 0.03, "planar": False}))
def test_scan_matching_predicts_alike_with_its_own_starting_values(odometry):
    assert stepped(odometry).covariance == pytest.approx(stepped({}).covariance, rel=1e-9)


def test_a_set_noise_is_fixed_while_the_others_are_scaled():
    def growth(odometry):
        return stepped(odometry, 4.0).step_variances / stepped(odometry).step_variances

    assert growth(NOISES) == pytest.approx([4, 4, 1, 1, 1, 4])  # tilt and height have no setting
    assert 1.1 < growth({"rotation_noise": 0.005})[2] < 3.9


@pytest.mark.slow
def test_the_landmarks_learn_all_that_is_not_set():
    route, random = circle(8, 0.4, 0.2), np.random.default_rng(0)
    world = ObjectWorld.along(route, 16, 4, 4, random, apart_m=1.5)
    observations = list(world.drive(route, Robot(0.06, 0.02, 0.05, 7, 140, 0.3, 0.2), random))

    def learnt(values):
        slam = ObjectSlam(load_settings(overrides=values))
        feed(slam, observations)
        return slam.learnt()

    unset = learnt({})
    assert len(unset) == 13
    for key, value in unset.items():
        others = learnt({key: value})
        assert others.keys() == unset.keys() - {key}
        noises = [name for name in others if "noise" in name]
        assert [others[x] for x in noises] == pytest.approx([unset[x] for x in noises], rel=0.25)


@pytest.mark.slow
def test_a_run_is_repeated_with_its_constant_values_set(tmp_path):
    Drive(duration_s=2, width=160, height=100).record(tmp_path / "bag")
    constant = {
        "sensor": {"max_range_m": 30, "radial_depth": False, "remove_flying_pixels": False},
        "classes.interpolated": False,
        "occupancy": {"voxel_size_m": 0.2, "window_m": 64, "window_height_m": 25.6},
        "friction": {"voxel_size_m": 0.4, "prior_mean": 0.5, "prior_stddev": 0.3},
        "detector.confident_score": 0,
        "ingest.max_wait_s": 2,
    }
    for name, values in ("unset", {}), ("set", constant):
        run_bag(tmp_path / "bag", tmp_path / name, load_settings(overrides=values))
    for name in "trajectory.tum", "landmarks.csv", "objects.csv", "voxels.ply":
        assert (tmp_path / "set" / name).read_bytes() == (tmp_path / "unset" / name).read_bytes()
