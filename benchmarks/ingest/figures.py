"""Small simulated bags, each with one fault of a real robot. Each passes or fails.

A case's log.txt ends with what was measured.
"""

from contextlib import suppress

import cv2

from benchmarks.figures.registry import lower, measurement, noted, passes
from benchmarks.figures.scenes import cached, script, version
from semantic_mapping.errors import UserError

field_cases, check_cases, more_cases = map(script, ("field_cases", "check_cases", "more_cases"))


def mapped(trial, name, write):
    """Writes the bag, and runs and exports it. Gives the command's exit status."""

    def save(folder):
        bag = field_cases.Bag()
        write(bag)
        bag.save(folder)

    scene = cached(name, save)
    config = scene / "settings.yaml" if (scene / "settings.yaml").exists() else None
    try:
        out = trial.run(scene, config=config)
    except UserError as error:
        print(f"error: {error}")
        return 2
    with suppress(UserError):  # a map of landmarks alone has no grid
        trial.export_grid(out, config)
    return 0


def verdict(passed, text):
    print(f"{'pass' if passed else 'FAIL'}: {text}")
    return {"passes": passes(passed)}


def field_case(trial, name):
    status = mapped(trial, f"field-{name}-{version('field_cases')}", field_cases.CASES[name])
    return verdict(*check_cases.judge(name, more_cases.Result(trial.out), status))


def fault_case(trial, name, fault):
    """Without the `fault` it is the control: the same scene, which must draw no alarm."""
    case, kind = more_cases.CASES[name], "fault" if fault else "control"
    status = mapped(trial, f"{kind}-{name}-{version('more_cases')}", lambda x: case.write(x, fault))
    return verdict(*more_cases.judge(case, fault, more_cases.Result(trial.out), status))


for name, checks in check_cases.CHECKS.items():
    if checks:
        measurement(f"field.{name}", 1, name, seeded=False)(field_case)
for name in more_cases.CASES:
    measurement(f"fault.{name}", 3, name, True, seeded=False)(fault_case)
    measurement(f"control.{name}", 3, name, False, seeded=False)(fault_case)


@measurement("turtlebot4", 12, seeded=False)
def turtlebot4(trial):
    """A real scanner with late stamps and reversed beams. Sharper walls take fewer cells."""
    scene, figures = trial.out / "scene", {}
    scene.mkdir()
    (scene / "bag").symlink_to(trial.data("bags/db3_turtlebot4_scan"))
    for mode, kind in (("off", noted), ("correct", lower)):
        out = trial.export_grid(trial.run(scene, mode, sets=[f"sensor.calibration={mode}"]))
        grid = cv2.imread(str(next((out / "nav2").glob("*.pgm"))), cv2.IMREAD_GRAYSCALE)
        figures[f"{mode}.occupied_cells"] = kind((grid == 0).sum())
    return figures
