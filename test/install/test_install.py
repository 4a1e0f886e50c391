"""The faults that only show on a real ROS distribution, each in a small copy of its cause."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from packaging.version import Version

ROOT = Path(__file__).parents[2]


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_what_becomes_a_program_has_its_run_bit():
    """`colcon build --symlink-install` links to the sources, and sets no permissions."""
    sources = re.findall(r"scripts/[\w.]+", (ROOT / "CMakeLists.txt").read_text())
    assert sources and all(os.access(ROOT / source, os.X_OK) for source in sources)


def test_the_launch_files_start_only_programs_that_are_installed():
    cmake = (ROOT / "CMakeLists.txt").read_text()
    installed = {f"{name}_node" for name in re.search(r"foreach\(node (.*)\)", cmake)[1].split()}
    installed |= set(re.findall(r"PROGRAMS scripts/(\w+)", cmake))
    launch = "".join(path.read_text() for path in ROOT.glob("launch/*.xml"))
    assert set(re.findall(r'pkg="semantic_mapping" exec="(\w+)"', launch)) == installed


def test_the_stand_in_packages_can_be_written(tmp_path):
    runpy.run_path(ROOT / "scripts/complete_wheels.py")["write_missing_packages"](tmp_path)
    assert (tmp_path / "vision_msgs/msg/LabelInfo.msg").is_file()


def test_an_old_setuptools_is_refused_rather_than_installing_nothing(tmp_path):
    (tmp_path / "setuptools.py").write_text("__version__ = '59.6.0'\nsetup = print\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, ROOT / "setup.py"], capture_output=True, text=True, env=environment
    )
    assert result.returncode and "--upgrade pip" in result.stderr


@pytest.mark.parametrize(
    ("library", "first_for_numpy_2"),
    [
        ("matplotlib", "3.8.4"),
        ("numba", "0.60"),
        ("opencv-python-headless", "4.10.0.84"),
        ("pandas", "2.2.2"),
        ("scipy", "1.13"),
    ],
)
def test_no_allowed_library_breaks_beside_numpy_2(library, first_for_numpy_2):
    lowest = re.search(rf'"{library}>=([\d.]+)', (ROOT / "pyproject.toml").read_text())[1]
    assert Version(lowest) >= Version(first_for_numpy_2)


@pytest.mark.slow
def test_pytest_ignores_the_plugins_of_a_sourced_ros(tmp_path):
    info = tmp_path / "launch_testing-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: launch_testing\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[pytest11]\nlaunch_testing = outdated_plugin\n")
    (tmp_path / "outdated_plugin.py").write_text("raise SystemExit(9)")
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}
    command = [sys.executable, "-m", "pytest", __file__, "--collect-only", "-p", "no:cacheprovider"]
    assert subprocess.run(command, capture_output=True, env=environment).returncode == 0


def test_a_new_underlay_gets_a_new_build_and_no_wheels(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    venv, calls, built = tmp_path / "venv", tmp_path / "calls", tmp_path / "build/ros/install"
    program(
        venv / "bin/python",
        f'echo "$*" >> {calls}; case "$*" in *sysconfig*) echo {venv};; '
        '*"pip list"*) printf "numpy==2\\nros-rclpy==9\\nrosbags==1\\n";; esac',
    )
    for name in ("cmake", "g++", "colcon"):
        program(venv / "bin" / name, f"mkdir -p {built}")
    for name in ("Python.h", "pyvenv.cfg"):
        (venv / name).touch()

    def keeps_the_last_build(distribution):
        prefix = tmp_path / distribution if distribution else ""
        if prefix:
            (prefix / "share/rclpy").mkdir(parents=True, exist_ok=True)
        environment = {"PATH": f"{venv}/bin:/usr/bin:/bin", "AMENT_PREFIX_PATH": str(prefix)}
        subprocess.run([tmp_path / "scripts/build_ros.sh", venv], env=environment, check=True)
        was_there = (built / "old").exists()
        (built / "old").touch()
        return was_there

    kept = [keeps_the_last_build(name) for name in ("", "", "jazzy", "jazzy", "humble", "")]
    assert kept == [False, True, False, True, False, False]
    assert re.findall(r"uninstall .*--yes (.*)", calls.read_text()) == ["ros-rclpy"]
    assert calls.read_text().count("ros_wheels.txt") == 2


def test_the_zed_keeps_its_odometry_at_a_loop_closure():
    wrapper = yaml.safe_load((ROOT / "config/zed.yaml").read_text())["/zed/zed_node"]
    assert wrapper["ros__parameters"]["pos_tracking"]["reset_odom_with_loop_closure"] is False
