"""Kernels are compiled once, also for a user who cannot write to the install."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

TINY = """
from semantic_mapping.core.jit import kernel

@kernel
def double(x):
    return 2 * x
"""
RUN = """
from tiny import double
assert double(21) == 42
print(sum(double.stats.cache_hits.values()), double.stats.cache_path)
"""


@pytest.mark.parametrize("writable", ["home", "tmp"])
def test_a_kernel_is_cached_away_from_a_read_only_install(tmp_path, writable):
    (tmp_path / "tiny.py").write_text(TINY)
    # A file in a folder's place stops root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    home = tmp_path / "home"
    home.mkdir() if writable == "home" else home.touch()
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp")}

    for expected_hits in ("0", "1"):
        printed = subprocess.check_output([sys.executable, "-c", RUN], cwd=tmp_path, env=env)
        hits, folder = printed.decode().strip().split(maxsplit=1)
        assert hits == expected_hits
        assert Path(folder).is_relative_to(tmp_path / writable)


def test_an_edit_to_a_callee_in_another_folder_recompiles_the_caller(tmp_path):
    files = {
        "shared/constants.py": "FACTOR = 2",
        "shared/callee.py": "from robot.shared.constants import FACTOR\n"
        + TINY.replace("2 *", "FACTOR *"),
        "stage/unrelated.py": "",
        "stage/caller.py": "from robot.shared import callee\n"
        + TINY.replace("2 * x", "callee.double(x)"),
    }
    for name, text in files.items():
        path = tmp_path / "robot" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.with_name("__init__.py").touch()

    def result_and_cache_hits():
        program = "from robot.stage.caller import double as f; print(f(7), len(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()

    assert result_and_cache_hits() == [b"14", b"0"]
    (tmp_path / "robot/stage/unrelated.py").write_text("edited = True")
    assert result_and_cache_hits() == [b"14", b"1"]
    (tmp_path / "robot/shared/constants.py").write_text("FACTOR = 30")
    assert result_and_cache_hits() == [b"210", b"0"]


def test_a_cached_kernel_loads_without_numbas_compiler_and_scipy(tmp_path):
    (tmp_path / "tiny.py").write_text(TINY)
    program = (
        "import sys, numpy, tiny; print(tiny.double(numpy.ones(2)), 'scipy.linalg' in sys.modules)"
    )
    run = [sys.executable, "-c", program]
    printed = [subprocess.check_output(run, cwd=tmp_path).strip() for _ in range(2)]
    assert printed == [b"[2. 2.] True", b"[2. 2.] False"]


EACH_KIND = """
from semantic_mapping.core.jit import bare_kernel, inline_kernel, inner_kernel, kernel

@inner_kernel
def element(values, i):
    return values[i]

@inline_kernel
def first(values):
    return values[0]

@bare_kernel
def bare(values, i):
    return element(values, i) + first(values)

@kernel
def ordinary(values, i):
    return bare(2 * values, i)
"""
# Numba itself needs these names, so they are missing only while the kernels are declared.
WITHOUT_PRIVATE_NAMES = """
import numpy
from numba.core import cpu, runtime

names = cpu.CPUTargetOptions, runtime.rtsys
del cpu.CPUTargetOptions, runtime.rtsys
import tiny
cpu.CPUTargetOptions, runtime.rtsys = names

assert not {"_nrt", "no_cfunc_wrapper"} & tiny.bare.targetoptions.keys()
assert "load_overload" not in vars(tiny.bare._cache)
print(tiny.ordinary(numpy.arange(1.0, 4.0), 2))
"""


def test_each_kind_of_kernel_runs_on_a_numba_without_the_private_names(tmp_path):
    (tmp_path / "tiny.py").write_text(EACH_KIND)
    run = [sys.executable, "-c", WITHOUT_PRIVATE_NAMES]
    assert subprocess.check_output(run, cwd=tmp_path).strip() == b"8.0"


def test_numbas_bounds_checks_reach_each_kind_of_kernel(tmp_path):
    """Otherwise `make test-bounds` would pass without checking anything."""
    (tmp_path / "tiny.py").write_text(EACH_KIND)
    program = """
import numpy, pytest, tiny
for function in tiny.ordinary, tiny.bare:
    for size, i in (3, 3), (3, -4):
        with pytest.raises(IndexError):
            function(numpy.ones(size), i)
with pytest.raises(IndexError):
    tiny.first(numpy.ones(0))
"""
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=env, check=True)
