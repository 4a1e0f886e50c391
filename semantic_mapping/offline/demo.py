"""The demo: map a simulated drive, then come back the next day and find the robot in that map."""

import shlex
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from semantic_mapping.offline.report.page import summary, write_report
from semantic_mapping.offline.run import Progress, prepare_folder, run_bag
from semantic_mapping.settings import load_settings
from semantic_mapping.simulation.demo_drive import SETTINGS, Drive

RETURN_VISIT = Drive(duration_s=10.0, start_s=86_400.0, start_rad=3.0, seed=1)
_STORY = (
    "The robot drives a lap and a quarter behind a car, over ice and gravel, with drifting "
    "odometry. It brakes on each surface, and its wheels and IMU measure the friction. One barrel "
    "is taken away after the robot has passed it."
)


def run_demo(out: Path, progress: Progress) -> list[str]:
    """Write both visits' bags and results under `out`, and return some lines about them."""
    settings, second_out = load_settings(overrides=SETTINGS), out / "next_day"
    first_bag = _record(Drive(brakes=True), out, partial(progress, "Simulating a drive"))
    first = run_bag(first_bag, out, settings, progress=progress)
    second_bag = _record(RETURN_VISIT, second_out, partial(progress, "Simulating the next day"))
    second = run_bag(
        second_bag,
        second_out,
        settings,
        out / "map.smap",
        progress=lambda step, *counts: progress("Localising in the saved map", *counts),
    )
    first.bag, second.bag = "the demo drive", "the demo's next day"
    next_day = f"The next day, from an unknown start (next_day/report.html): {summary(second)}"
    write_report(out / "report.html", first, [_STORY, next_day])
    write_report(second_out / "report.html", second)
    launch = "ros2", "launch", "semantic_mapping", "replay.launch.xml", "rviz:=true"
    files = f"bag:={first_bag.resolve()}", f"params_file:={out.resolve() / 'settings.yaml'}"
    watch = f"To watch it live: {shlex.join([*launch, *files])}"
    return [summary(first), first.traction_status, next_day, watch]


def _record(drive: Drive, out: Path, progress: Callable[[int, int], None]) -> Path:
    prepare_folder(out)
    bag = out / "demo_bag"
    if bag.is_dir():
        shutil.rmtree(bag)
    drive.record(bag, progress)
    return bag
