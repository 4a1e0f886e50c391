import io
import json
import resource
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semantic_mapping.errors import MapFileError
from semantic_mapping.storage.autosave import open_run, save_sections
from semantic_mapping.storage.map_file import (
    PackedMap,
    load_map,
    read_packed,
    save_map,
    write_packed,
)

STATES = {"a": {"x": np.arange(40.0).reshape(4, 10), "names": np.array(["é", ""])}, "b": {}}


def is_whole(states):
    return states.keys() == STATES.keys() and all(
        np.array_equal(states["a"][key], value) for key, value in STATES["a"].items()
    )


@pytest.fixture
def path(tmp_path):
    save_map(tmp_path / "map.smap", STATES)
    return tmp_path / "map.smap"


def test_round_trip(path):
    assert is_whole(load_map(path))


@settings(max_examples=300)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7), st.booleans())
@pytest.mark.slow
def test_damage_is_refused_or_harmless(tmp_path_factory, where, bit, cut):
    path = tmp_path_factory.getbasetemp() / "damaged.smap"
    save_map(path, STATES)
    data = bytearray(path.read_bytes())
    index = int(where * len(data))
    data[index] ^= 1 << bit
    path.write_bytes(data[:index] if cut else data)
    try:
        assert is_whole(load_map(path))
    except MapFileError as error:
        assert "damaged" in str(error)


def test_a_newer_format_is_refused(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "manifest.json", json.dumps({"format": "semantic_mapping.smap", "version": 2})
        )
    with pytest.raises(MapFileError, match=r"format 2.*Upgrade"):
        load_map(path)


def test_a_pickle_is_never_opened(path):
    buffer = io.BytesIO()
    np.savez(buffer, x=np.array([{}], object))
    write_packed(path, PackedMap({"a": buffer.getvalue()}))
    with pytest.raises(MapFileError, match="damaged"):
        load_map(path)


def test_running_out_of_space_keeps_the_last_file(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, limits[1]))
    try:
        with pytest.raises(MapFileError, match="untouched"):
            write_packed(path, PackedMap({"a": bytes(2 * 10**7)}))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert is_whole(load_map(path))
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_in_mid_save_keeps_the_last_file(path):
    program = (
        "import pathlib, sys, time; from semantic_mapping.storage.atomic import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])) as f: f.write(bytes(99999)); time.sleep(60)"
    )
    writer = subprocess.Popen([sys.executable, "-c", program, path])
    while writer.poll() is None and not list(path.parent.glob("*.partial")):
        time.sleep(0.02)
    writer.kill()
    assert writer.wait() == -9
    assert is_whole(load_map(path))
    save_map(path, STATES)
    assert list(path.parent.iterdir()) == [path]


def test_writers_share_one_autosave_over_the_loaded_map(tmp_path):
    path, base = tmp_path / "map.smap", {"0": b"old", "kept": b"old"}
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: save_sections(path, "run", {str(n): b"new"}, base, 2), range(8)))
    assert read_packed(path).sections == {"kept": b"old"} | {str(n): b"new" for n in range(8)}
    assert open_run(path, "another", 2) is None


def test_two_runs_at_once_keep_a_file_each_and_spare_the_older(path):
    for section in "wxyz":
        for run in "ab":
            save_sections(path, run, {section: run.encode()}, {}, keep=2)
    for run in "ab":
        assert read_packed(open_run(path, run, 2).path).sections == dict.fromkeys(
            "wxyz", run.encode()
        )
    assert is_whole(load_map(path.with_name("map.2.smap")))


def test_the_target_of_a_link_is_kept_too(path):
    path.with_name("link.smap").symlink_to(path)
    save_sections(path.with_name("link.smap"), "run", {"x": b"x"}, {}, keep=1)
    assert is_whole(load_map(path.with_name("map.1.smap")))


def test_a_new_run_keeps_earlier_autosaves(tmp_path):
    for run in "aabbccdd":
        save_sections(tmp_path / "map.smap", run, {"x": run.encode()}, {}, keep=2)
    kept = {path.name: read_packed(path).sections["x"] for path in tmp_path.glob("map*.smap")}
    assert kept == {"map.smap": b"d", "map.1.smap": b"c", "map.2.smap": b"b"}
