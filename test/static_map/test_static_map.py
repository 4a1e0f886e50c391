import subprocess
import sys

import numpy as np
import pytest
from hall_mapping import Mapper, of_class
from scipy.spatial import KDTree

from benchmarks.simulation.blocks import Block, photograph
from benchmarks.simulation.hall import Laps, off_walls_m
from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import make_pose, planar_pose
from semantic_mapping.errors import MapFileError
from semantic_mapping.static_map.saved import saved_voxels

CAR = Block("car", (3.0, 1.2, 1.3), 4.5, -9.1, instance_id=4)
WIDE = {"occupancy.window_m": 51.2}  # nothing ever leaves this window


@pytest.fixture(scope="module")
def saved():
    return Mapper().feed(Laps().frames(1.2, (CAR,))).state()


@pytest.mark.parametrize("window", [{}, WIDE])
def test_a_loop_closure_leaves_no_doubled_walls(saved, window):
    laps, mapper = Laps(drift=0.1), Mapper(**window)
    mapper.feed(laps.frames(1.4, (CAR,)))
    assert (off_walls_m(of_class(mapper.voxels(), "wall")) > 0.35).mean() > 0.3
    mapper.static.correct(laps.corrections())
    walls, true_walls = of_class(mapper.voxels(), "wall"), of_class(saved_voxels(saved), "wall")
    assert (off_walls_m(walls) > 0.35).mean() < 0.01
    assert len(walls) < 1.25 * len(true_walls)
    assert (KDTree(walls).query(true_walls)[0] < 0.35).mean() > 0.95


@pytest.mark.parametrize("window", [{}, WIDE])
def test_a_car_that_has_left_since_the_last_lap_leaves_nothing(window):
    laps, mapper = Laps(), Mapper(**window)
    assert len(of_class(mapper.feed(laps.frames(0.9, (CAR,))).voxels(), "car")) > 50
    assert len(of_class(mapper.feed(laps.frames(0.7)).voxels(), "car")) == 0


@pytest.mark.parametrize("window", [{}, WIDE])
def test_a_revisit_changes_a_loaded_map_only_where_it_looks(saved, window):
    laps, mapper = Laps(start=planar_pose(3.03, -1.1, 0.5)), Mapper(**window)
    mapper.static.load(saved)
    voxels = mapper.feed(laps.frames(0.4, (Block("crate", (1, 1, 1), 9, -3),)), laps).voxels()
    assert len(of_class(voxels, "car")) == 0
    assert len(of_class(voxels, "crate")) > 20
    walls, old_walls = of_class(voxels, "wall"), of_class(saved_voxels(saved), "wall")
    assert KDTree(walls).query(old_walls)[0].max() < 0.5
    assert KDTree(walls).query(old_walls[old_walls[:, 0] < -5])[0].max() < 1e-6


@pytest.mark.slow
def test_the_size_levels_off_over_days(saved):
    rng, state, sizes = np.random.default_rng(0), saved, []
    for _ in range(6):
        laps, mapper = Laps(start=planar_pose(*rng.uniform(-3, 3, 3))), Mapper()
        mapper.static.load(state)
        error = make_pose(rng.normal(0, (0.08, 0.08, 0.03)))  # of the localisation
        for frame in laps.frames(0.4):
            true = laps.corrections()
            mapper.static.correct(Corrections(true.stamps_ns, error @ true.map_T_odom))
            mapper.feed([frame])
        state = mapper.state()
        sizes.append(len(state["cells"]))
    assert max(sizes[3:]) < 1.05 * max(sizes[:3])
    assert max(sizes) < 1.15 * len(saved["cells"])


def test_a_poorer_look_while_backing_away_loses_nothing():
    mapper, walls = Mapper(), [Block("wall", (80, 1, 2), 0, side * 3.05) for side in (-1, 1)]
    places_m = [*np.arange(0, 24, 0.5), *np.arange(24, 0, -0.5)]
    frames = [
        photograph(1 + i / 5, planar_pose(x, 0, 0), walls, 64, 7) for i, x in enumerate(places_m)
    ]
    before = mapper.feed(frames[:48]).voxels().centres
    after = mapper.feed(frames[48:]).voxels().centres
    assert (KDTree(after).query(before[before[:, 0] < 16])[0] < 0.01).mean() > 0.95


@pytest.mark.slow
def test_laps_do_not_pile_up_in_memory():
    laps, mapper = Laps(drift=0.03), Mapper()
    sizes = [len(mapper.feed(laps.frames(1), laps).static._store) for _ in range(4)]
    assert sizes[3] < 1.15 * sizes[1]


def test_a_saved_map_comes_back_whole_and_classes_are_matched_by_name(saved):
    mapper = Mapper()
    mapper.static.load(saved)
    mapper.static.load(saved)
    assert all(np.array_equal(mapper.state()[key], saved[key]) for key in saved)

    frame = next(Laps(start=make_pose((500, 0, 0))).frames(1))
    frame.class_names = ("", "lawn", "hedge", "wall")
    late = Mapper().feed([frame])
    late.static.load(saved)
    assert late.voxels().class_names[:4] == frame.class_names
    for name in ("wall", "car"):
        assert len(of_class(late.voxels(), name)) == len(of_class(saved_voxels(saved), name))


@pytest.mark.parametrize("size_m", [0.1, 0.15, 0.5])
def test_another_voxel_size_is_converted(saved, size_m):
    mapper = Mapper(**{"occupancy.voxel_size_m": size_m})
    mapper.static.load(saved)
    new, old = mapper.voxels().centres, saved_voxels(saved).centres
    assert KDTree(new).query(old)[0].max() < size_m
    assert KDTree(old).query(new)[0].max() < max(size_m, 0.25)


@pytest.mark.parametrize(
    "damage",
    [
        {"voxel_size_m": np.array(np.nan)},
        {"voxel_size_m": np.array(2.0)},
        {"cells": np.zeros((3, 2), np.int32)},
        {"colours": np.zeros(5, np.uint8)},
        {"class_names": np.array(3)},
    ],
)
def test_unusable_state_is_refused_and_changes_nothing(saved, damage):
    mapper = Mapper()
    mapper.static.load(saved)
    with pytest.raises(MapFileError):
        mapper.static.load(saved | damage)
    assert len(mapper.voxels().centres) == len(saved["cells"])


def test_an_empty_map_is_saved_and_loaded():
    mapper = Mapper()
    mapper.static.load(Mapper().state())
    assert mapper.voxels().centres.shape == (0, 3)


def test_reading_saved_voxels_needs_no_compiler():
    script = "import sys, semantic_mapping.static_map.saved; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_lost_robot_neither_adds_to_the_map_nor_erases_it(saved):
    mapper, laps = Mapper(), Laps(start=planar_pose(3, 2, 0.7))
    mapper.static.load(saved)
    here = np.zeros(1, np.int64), np.eye(4)[None]
    mapper.feed(laps.frames(0.1))
    assert len(mapper.state()["cells"]) != len(saved["cells"])
    mapper.static.correct(Corrections(*here, lost_ns=-1))
    mapper.feed(laps.frames(0.1))
    assert len(mapper.particles.voxels().centres)  # for the local grid
    for lost_ns in (-1, None):
        mapper.static.correct(Corrections(*here, lost_ns=lost_ns))
        assert np.array_equal(mapper.state()["cells"], saved["cells"])
