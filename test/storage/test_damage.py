"""Autosaves that are cut or have a bit flipped: what is recovered, said and kept."""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.storage.site import Site, Window
from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.core.pages import Page, Paged
from semantic_mapping.core.tiles import corrections_state, saved_corrections
from semantic_mapping.errors import MapFileError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.static_map.static_map import StaticMap
from semantic_mapping.storage.autosave import save_sections, saved_states
from semantic_mapping.storage.map_file import MapReader, load_map, save_map
from semantic_mapping.storage.sections import as_section, pack

FORMAT_1 = Path(__file__).with_name("format_1.smap")


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.smap"


def save(path, states, base=None):
    said, sections = [], {name: as_section(state) for name, state in states.items()}
    save_sections(path, "run", sections, base or {}, 1, said.append)
    return " ".join(said)


def resume(path):
    said = []
    return saved_states(path, "run", lambda _: True, {}, 1, said.append), " ".join(said)


def tiles(*numbers):
    return {"voxel_tiles": Paged(Page(np.full(4, n)) for n in numbers)}


def numbers(states):
    return {int(page.rows()[0]) for page in states["x"]["voxel_tiles"].pages}


def flipped(data, index, bit=2):
    return data[:index] + bytes([data[index] ^ 1 << bit]) + data[index + 1 :]


def flip_page(path, name, index):
    offset, length = MapReader(path).journal.table(name)[index][1]
    path.write_bytes(flipped(path.read_bytes(), offset + length - 6))


def kept_files(path):
    """The damaged files that were set aside, which are then deleted."""
    kept = [(x.read_bytes(), x.unlink())[0] for x in sorted(path.parent.glob("map.damaged*"))]
    assert not path.with_name("map.1.smap").exists()
    return kept


@pytest.fixture
def sizes(path):
    """Saves the tiles 1-2, 1-3 and 1-4 in turn. Gives the file's size after each save."""
    sizes = []
    for last in (2, 3, 4):
        save(path, {"x": tiles(*range(1, last + 1)), "y": {"n": np.array(last)}})
        sizes.append(path.stat().st_size)
    return sizes


def test_a_cut_anywhere_goes_back_to_the_last_whole_manifest(path, sizes):
    whole = path.read_bytes()
    for end in [*range(0, len(whole), 83), *sizes[:2], len(whole) - 1]:
        path.write_bytes(whole[:end])
        states, said = resume(path)
        assert f"{path} is damaged" in said and kept_files(path) == [whole[:end]]
        if saves := sum(size <= end for size in sizes):
            assert numbers(states) == {*range(1, saves + 2)} and states["y"]["n"] == saves + 1
            assert "Lost: any save after the last whole manifest of x, y." in said
        elif not states:
            assert "Nothing in it is whole" in said
        assert save(path, {"x": tiles(1, 5)}) == "" and numbers(resume(path)[0]) == {1, 5}


def test_a_flip_anywhere_costs_one_tile_or_one_save_and_is_reported(path, sizes):
    whole, rng, harmed = path.read_bytes(), np.random.default_rng(0), 0
    for index in [*range(0, 32, 3), *range(32, len(whole), 47)]:
        path.write_bytes(damaged := flipped(whole, index, rng.integers(8)))
        states, said = resume(path)
        assert len(numbers(states) & {1, 2, 3, 4}) >= 3 and states["y"]["n"] >= 3
        if numbers(states) != {1, 2, 3, 4} or states["y"]["n"] != 4:
            harmed += 1
            assert f"{path} is damaged" in said and "Lost: " in said
        assert kept_files(path) == [damaged] * bool(said)
        save(path, {"x": tiles(1, 2, 3, 4)})  # must not build on the damaged tile
        assert numbers(resume(path)[0]) == {1, 2, 3, 4}
    assert harmed > 15


def test_a_command_reads_what_is_whole_with_a_warning_and_changes_nothing(path, sizes, caplog):
    whole = path.read_bytes()
    for damaged in whole[:-100], flipped(whole, len(whole) - 100), bytes(32) + whole[32:-100]:
        path.write_bytes(damaged)
        caplog.clear()
        assert {*load_map(path)["x"]["voxel_tiles"]} == {1, 2, 3}
        assert f"{path} is damaged" in caplog.text and "Lost: " in caplog.text
        assert path.read_bytes() == damaged and not kept_files(path)
    path.write_bytes(whole[:100])
    with pytest.raises(MapFileError, match=f"{path} is damaged.*nothing in it is whole"):
        load_map(path)


def test_a_loss_is_told_until_its_section_is_saved_again(path, sizes, caplog):
    path.write_bytes(path.read_bytes()[:-100])
    assert "is damaged" in save(path, {"y": {"n": np.array(9)}})  # another node notices first
    assert resume(path)[1].endswith("Lost: any save after the last whole manifest of x.")
    assert load_map(path)["y"]["n"] == 9 and "has been repaired" in caplog.text
    save(path, {"x": tiles(1)})
    assert resume(path)[1] == ""


def test_a_file_that_was_just_compacted_survives_a_cut(path):
    rng, size = np.random.default_rng(0), 0
    save(path, {"y": {"n": np.array(1)}, "x": tiles(1)})
    while path.stat().st_size > size:
        size, noise = path.stat().st_size, rng.integers(256, size=2 * 10**6, dtype="u1")
        save(path, {"x": {"voxel_tiles": Paged([Page(noise)])}})
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    states, said = resume(path)
    assert np.array_equal(states["x"]["voxel_tiles"], noise) and "Nothing is lost" in said
    path.write_bytes(whole[: 10**6])
    states, said = resume(path)
    assert [*states] == ["y"] and "all of x" in said


def test_a_baked_autosave_keeps_its_whole_sections_and_falls_back_on_the_loaded_map(path):
    save(path, {"a": {"n": np.array(1)}, "b": {"n": np.arange(500)}})
    whole, base = path.read_bytes(), {"b": pack({"n": np.array(7)})}
    path.write_bytes(whole[:-100])
    assert resume(path)[0].keys() == {"a", "b"}
    path.write_bytes(flipped(whole, len(whole) - 400))
    assert "Lost: all of b." in save(path, {"c": {}}, base)
    assert [*resume(path)[0]] == ["a", "c"] and load_map(path)["b"]["n"] == 7
    assert len(kept_files(path)) == 2


def test_a_node_resumes_from_a_damaged_file_on_a_full_disk(path, sizes):
    path.write_bytes(damaged := path.read_bytes()[:-100])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        states, said = resume(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert numbers(states) == {1, 2, 3} and "cannot be repaired" in said
    assert path.read_bytes() == damaged


def test_a_damaged_page_of_corrections_costs_only_its_rows(path):
    poses = np.array([planar_pose(n, 0, 0) for n in range(200)])
    save(path, {"x": tiles(1) | corrections_state(Corrections(np.arange(200), poses))})
    flip_page(path, "x", 3)  # after the tile and the stamps, the second page of poses
    left = saved_corrections(resume(path)[0]["x"])
    assert left.stamps_ns.tolist() == [*range(64), *range(128, 200)]
    assert np.array_equal(left.map_T_odom, poses[left.stamps_ns])


@pytest.mark.slow
def test_the_stages_go_on_from_real_tiles_whichever_one_is_damaged(path):
    site = Site(400, seen_m=8).drive(4)
    save(path, site.checkpoints())
    save(path, site.drive(1).checkpoints())
    whole, count = path.read_bytes(), len(load_map(path)["static_map"]["cells"])
    for name in "static_map", "friction":
        pages = len(MapReader(path).journal.table(name))
        for index in {*range(0, pages, 8), *range(pages - 5, pages)}:  # the last are no tiles
            flip_page(path, name, index)
            states, said = resume(path)
            assert name in said.partition("Lost: ")[2]
            static, friction = StaticMap(site.settings), FrictionMap(site.settings)
            static.load(states["static_map"])
            friction.load(states["friction"])
            states = {"static_map": static.checkpoint(Window(0)), "friction": friction.checkpoint()}
            assert save(path, states) == ""
            assert len(load_map(path)["static_map"]["cells"]) > 0.7 * count
            path.write_bytes(whole)


def test_a_tile_that_is_read_late_names_the_file(path, sizes):
    flip_page(path, "x", 0)
    state = MapReader(path).state("x")
    with pytest.raises(MapFileError, match=f"{path} is damaged"):
        state["voxel_tiles"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "array", "words"),
    [
        ("friction", "confusion", ["friction", "{}", "0", "0", "0"]),
        ("static_map", "colours", ["export", "{}", "--out", "out", "--format", "ply"]),
    ],
)
def test_a_command_names_the_file_that_a_stage_refuses(path, section, array, words):
    states = load_map(FORMAT_1)
    del states[section][array]
    save_map(path, states)
    line = [sys.executable, "-m", "semantic_mapping", *(x.format(path) for x in words)]
    done = subprocess.run(line, capture_output=True, text=True, cwd=path.parent)
    assert done.returncode == 2 and f"{path}: " in done.stderr and "damaged" in done.stderr
