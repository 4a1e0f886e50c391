"""Autosaves of tiles: what they cost, what a restart gets back, and what a crash leaves."""

import resource
import shutil
import zipfile

import numpy as np
import pytest

from benchmarks.storage.site import Site, Window
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.core.pages import Page, Paged
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.static_map.static_map import StaticMap
from semantic_mapping.storage.autosave import open_run, save_sections
from semantic_mapping.storage.map_file import load_map
from semantic_mapping.storage.sections import as_section, opened, pack, pack_baked


def save(path, states):
    """Returns the bytes by which the file grew."""
    before = path.stat().st_size if path.exists() else 0
    save_sections(path, "run", {x: as_section(state) for x, state in states.items()}, {}, 1)
    return path.stat().st_size - before


def noise(*seeds, size=10**5):
    """A state with a page for each seed, which cannot be compressed."""
    pages = (np.random.default_rng(seed).integers(256, size=size, dtype="u1") for seed in seeds)
    return {"x": {"rows": Paged(map(Page, pages))}}


def holds(path, states):
    return np.array_equal(load_map(path)["x"]["rows"], states["x"]["rows"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.smap"


@pytest.fixture
def site():
    return Site(400, seen_m=8).drive(30)


def test_an_autosave_writes_what_has_changed_and_a_loop_closure_changes_no_tile(site, path):
    whole = save(path, site.checkpoints())
    site.close_loop(planar_pose(30, -20, 1))
    assert save(path, site.checkpoints()) < 0.06 * whole
    assert save(path, site.drive(1).checkpoints()) < 0.15 * whole


def test_a_copy_of_the_autosave_is_the_whole_map_and_ends_as_format_1(site, path, tmp_path):
    save_sections(path, "run", {"other": pack({"y": np.ones(2)})}, {"old": pack({})}, 1)
    save(path, site.checkpoints())
    site.drive(2).close_loop(planar_pose(3, 2, 0.3))
    save(path, site.checkpoints())
    expected = {"static_map": site.static.state(site.window), "friction": site.friction.state()}
    expected |= {"other": {"y": np.ones(2)}, "old": {}}
    np.testing.assert_equal(load_map(shutil.copy(path, tmp_path / "copy")), expected)
    for name, state in site.checkpoints().items():
        assert not path.read_bytes().startswith(b"PK")
        save_sections(path, "run", {name: pack_baked(name, state)}, {}, 1)
    assert b'"version": 1' in zipfile.ZipFile(path).read("manifest.json")
    np.testing.assert_equal(load_map(path), expected)


def test_a_restart_gets_back_submaps_that_still_follow_loop_closures(site, path):
    whole = save(path, site.checkpoints())
    static, friction = StaticMap(site.settings), FrictionMap(site.settings)
    static.load(open_run(path, "run", 1).state("static_map"))
    friction.load(open_run(path, "run", 1).state("friction"))
    empty = Window(0)
    states = {"static_map": static.checkpoint(empty), "friction": friction.checkpoint()}
    assert save(path, states) < 0.06 * whole
    site.close_loop(planar_pose(30, -20, 1))
    static.correct(site.corrections)
    friction.correct(site.corrections)
    np.testing.assert_equal(friction.state(), site.friction.state())
    found, expected = static.state(empty), site.static.state(site.window)
    for name in "cells", "class_ids", "free_cells", "route":
        np.testing.assert_allclose(found[name], expected[name], atol=0.15)
    assert found["class_names"].tolist() == expected["class_names"].tolist()


def test_a_kill_at_any_point_of_an_append_leaves_the_last_autosave(path):
    save(path, noise(1, 2))
    before = path.read_bytes()
    save(path, noise(1, 3))
    after = path.read_bytes()
    for end in np.linspace(len(before), len(after), 5).astype(int):
        path.write_bytes(before + after[len(before) : end])  # the header is written last
        assert holds(path, noise(1, 2))
        save(path, noise(4, 2))
        assert holds(path, noise(4, 2)) and path.stat().st_size < len(after) + 100


def test_a_full_disk_keeps_the_last_autosave_and_the_next_one_catches_up(path):
    save(path, noise(1))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, limits[1]))
    try:
        with pytest.raises(MapFileError, match=r"Cannot save .* last autosave is untouched"):
            save(path, noise(2, 3, size=6 * 10**6))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert holds(path, noise(1))
    save(path, noise(2, 3))
    assert holds(path, noise(2, 3))


def test_superseded_pages_are_cleared_out(path):
    sizes = []
    for seed in range(1, 20):
        save(path, noise(0, seed, size=10**6))
        sizes.append(path.stat().st_size)
    assert max(sizes) < 9 * 10**6 and holds(path, noise(0, 19, size=10**6))


@pytest.mark.parametrize("order", ["C", "F"])
def test_long_arrays_are_read_in_pages(order):
    rows = np.arange(3 * 10**5).reshape(-1, 3).copy(order)
    found = opened("friction", pack({"rows": rows}))["rows"]
    assert isinstance(found, Paged) == (order == "C")
    np.testing.assert_equal((np.asarray(found), found[30000:70000]), (rows, rows[30000:70000]))
