"""Both maps under a bound on memory, and over many laps."""

import tracemalloc
from concurrent.futures import wait

import numpy as np
import pytest

from benchmarks.storage.site import Site, class_at
from semantic_mapping.core import pages
from semantic_mapping.core.background import URGENT, background_worker
from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import planar_pose, transform_points
from semantic_mapping.core.tiles import changed_since_ns
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.static_map import checkpoint
from semantic_mapping.storage.sections import opened, pack, pack_baked

BOUND = 200_000
POINTS = np.random.default_rng(0).uniform((0, -5, 0), (190, 5, 0), (300, 3))


def stores(site):
    return [*site.static._stores().values(), *site.friction._grids]


def bounded():
    site = Site(400, seen_m=8)
    for store in stores(site):
        store._memory_bytes = BOUND
    return site


def bytes_in_memory(store):
    return sum(tile.page.nbytes for tile in store.tiles if tile.page.is_in_memory)


def states(site):
    return site.static.state(site.window), site.friction.state()


@pytest.fixture(scope="module")
def unbounded():
    return Site(400, seen_m=8).drive(25)


def test_far_tiles_go_to_the_disk_and_still_follow_a_loop_closure(unbounded):
    site = bounded().drive(25)
    assert max(map(bytes_in_memory, stores(site))) <= BOUND
    assert max(map(bytes_in_memory, stores(unbounded))) > 10 * BOUND
    np.testing.assert_equal(states(site), states(unbounded))
    site.close_loop(shift := planar_pose(300, -200, 2))
    found = site.friction.query(transform_points(shift, POINTS))
    assert found.best_classes() == unbounded.friction.query(POINTS).best_classes()
    assert np.mean(np.array(found.best_classes()) == [f"class_{k}" for k in class_at(POINTS)]) > 0.9
    assert not site.friction.query(POINTS).observed.any()
    near = site.static.scene(site.window, np.array([[295, -205], [305, -195]])).voxels.centres
    assert (np.linalg.norm(near - (300, -200, 0), axis=1) < 3).sum() > 650


def test_without_a_disk_there_is_a_warning_and_nothing_is_lost(
    unbounded, monkeypatch, tmp_path, caplog
):
    monkeypatch.setattr(pages, "_scratch", pages._Scratch())
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    site = bounded().drive(24)
    assert len(caplog.messages) == 1 and "absent" in caplog.text and "TMPDIR" in caplog.text
    (tmp_path / "absent").mkdir()
    assert bytes_in_memory(site.drive(1).friction._vote_grid) <= BOUND
    np.testing.assert_equal(states(site), states(unbounded))


def test_the_scratch_file_is_used_again(monkeypatch):
    monkeypatch.setattr(pages, "_scratch", pages._Scratch())
    for value in range(50):
        page = pages.Page(np.full(1000 + value, value, np.int32))
        assert page.move_to_disk() and (page.rows() == value).all()
    assert pages._scratch._end <= 3 * 8192


def test_squares_leave_no_trace_in_the_baked_map(unbounded, monkeypatch):
    def cells():
        return np.unique(
            unbounded.static.state(unbounded.window)["cells"], axis=0, return_counts=True
        )

    expected = cells()
    monkeypatch.setattr(checkpoint, "_SIDE", 2000)
    np.testing.assert_equal(cells(), expected)


def test_a_point_is_answered_alike_alone_among_few_and_among_many(unbounded):
    points = np.vstack([POINTS[:40] * (1, 2.2, 1), [[8.0 * i, 0, 0] for i in range(10)]])
    single = [unbounded.friction.query(point).class_probabilities[0] for point in points]
    for copies in 1, 200:
        found = unbounded.friction.query(np.tile(points, (copies, 1))).class_probabilities
        np.testing.assert_allclose(found[: len(points)], single, atol=1e-5)


@pytest.mark.slow
def test_laps_pile_up_neither_rows_nor_submaps():
    site, sizes = Site(16, seen_m=8), []
    for laps in 8, 8:
        site.drive(laps * len(site.places_map))
        sizes.append([*map(len, stores(site)), *(len(x.tiles) for x in site.friction._grids)])
    assert (np.array(sizes[1]) <= 1.15 * np.array(sizes[0]) + 3).all()
    for store in site.static._stores().values():
        assert len(store.tiles) <= len(store.squares(20, store.place))


@pytest.mark.slow
def test_loading_and_saving_hold_no_whole_copy_of_the_map(unbounded):
    centres = (np.mgrid[:640, :640, :1].reshape(3, -1).T + 0.5) * 0.4
    votes = np.eye(11, dtype=np.float32)[1 + class_at(centres)]
    data = pack(unbounded.friction.state() | {"seen_centres": centres, "seen_votes": votes})
    friction = FrictionMap(unbounded.settings)
    friction._vote_grid._memory_bytes = BOUND
    tracemalloc.start()
    friction.load(opened("friction", data))
    saved = pack_baked("friction", friction.checkpoint())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.7 * (centres.nbytes + votes.nbytes)
    assert np.asarray(opened("friction", saved)["seen_votes"]).sum(0) == pytest.approx(votes.sum(0))


def test_saving_stands_still_during_a_query(unbounded):
    page = unbounded.friction._vote_grid.tiles[0].page
    with background_worker() as worker:
        with URGENT:
            job = worker.submit(page.rows)
            assert len(page.rows()) and not wait([job], 0.1).done
        assert len(job.result()) == page.count


def test_only_tiles_from_the_first_changed_correction_on_are_placed_again():
    old = Corrections(np.array([10, 20, 30]), np.array([planar_pose(x, 0, 0) for x in range(3)]))
    for rows, stamps_ns in ([0, 1, 0], [10, 20, 30]), ([0, 1], [10, 20]), ([0, 1, 2], [10, 20, 25]):
        assert changed_since_ns(old, Corrections(np.array(stamps_ns), old.map_T_odom[rows])) == 21
    assert changed_since_ns(old, Corrections(old.stamps_ns, old.map_T_odom[[1, 1, 2]])) < -(2**62)
