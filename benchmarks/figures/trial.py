"""One measurement on one seed: what it is given to work with, and how it is carried out."""

import faulthandler
import json
import logging
import os
import shlex
import shutil
import traceback
from contextlib import contextmanager, redirect_stdout
from dataclasses import astuple, dataclass, field
from pathlib import Path

from benchmarks.figures import scenes
from benchmarks.figures.registry import MEASUREMENTS, Figure, discover
from benchmarks.paths import RECORDINGS

LATER_A_SEED = 0.01  # of a real recording's length
HUNG_S = 1800


class Absent(Exception):
    """A recording is not at hand."""


@dataclass
class Trial:
    seed: int
    out: Path  # empty at first, and kept afterwards
    assignments: tuple[str, ...] = ()

    def data(self, name):
        """A folder of real data, as it is."""
        if not (RECORDINGS / name).is_dir():
            raise Absent(f"no {RECORDINGS / name}; set SEMANTIC_MAPPING_DATA")
        return RECORDINGS / name

    def recording(self, name):
        """A real recording. Each further seed begins it a little later."""
        folder = self.data(name)
        return scenes.span(folder, LATER_A_SEED * self.seed) if self.seed else folder

    def with_odometry(self, name, *options):
        """A recording that has no poses, as add_odometry.py gives it some."""
        return scenes.generated("add_odometry", *options, source=self.recording(name))

    def simulated(self, script, *options):
        return scenes.generated(script, "--seed", self.seed, *options)

    def run(self, scene, name="result", *, config=None, sets=(), saved=None, snapshots=0):
        """`semantic-mapping run` on scene/bag, but for the report. Gives the results' folder."""
        from semantic_mapping.offline.run import run_bag
        from semantic_mapping.settings.loading import load_settings, parse_assignments

        out = self.out / name
        sets = [*sets, *[f"seed={self.seed}"] * bool(self.seed), *self.assignments]
        options = {"--out": out, "--config": config, "--map": saved, "--snapshots": snapshots}
        words = [str(word) for pair in options.items() if pair[1] for word in pair]
        words += [f"--set={each}" for each in sets]
        print("$ semantic-mapping run", shlex.join([str(scene / "bag"), *words]))
        run_bag(
            scene / "bag", out, load_settings(config, parse_assignments(sets)), saved, snapshots
        )
        return out

    def export_grid(self, out, config=None):
        """`semantic-mapping export --format nav2`, into out/nav2."""
        from semantic_mapping.cli import app

        words = ["export", out / "map.smap", "--out", out / "nav2", "--format", "nav2"]
        words += ["--config", config] * bool(config) + [f"--set={x}" for x in self.assignments]
        print("$ semantic-mapping", shlex.join(map(str, words)))
        app([str(word) for word in words], standalone_mode=False)
        return out


@dataclass
class Outcome:
    figures: dict[str, Figure] = field(default_factory=dict)
    cpu_s: float = 0.0  # with the writing of any bag that the cache lacked
    absent: str = ""
    error: str = ""
    assignments: tuple[str, ...] = ()

    def save(self, out):
        figures = {name: astuple(figure) for name, figure in self.figures.items()}
        (out / "figures.json").write_text(json.dumps(vars(self) | {"figures": figures}, indent=1))

    @classmethod
    def load(cls, out):
        saved = json.loads((out / "figures.json").read_text())
        figures = {name: Figure(*figure) for name, figure in saved["figures"].items()}
        return cls(**saved | {"figures": figures, "assignments": tuple(saved["assignments"])})


def carry_out(name, trial):
    """Runs in a worker process. What it prints, and the warnings, go to log.txt."""
    if name not in MEASUREMENTS:
        discover()
    shutil.rmtree(trial.out, ignore_errors=True)
    trial.out.mkdir(parents=True)
    outcome, before_s = Outcome(assignments=trial.assignments), sum(os.times()[:4])
    with _logged(trial.out / "log.txt"):
        try:
            figures = MEASUREMENTS[name].function(trial)
            outcome.figures = {f"{name}.{key}": figure for key, figure in figures.items()}
            outcome.cpu_s = sum(os.times()[:4]) - before_s
            outcome.save(trial.out)
        except Absent as absent:
            outcome.absent = str(absent)
        except (Exception, SystemExit) as error:
            print(traceback.format_exc())
            outcome.error = f"{type(error).__name__}: {error}"
    return outcome


class _Printed(logging.Handler):
    def emit(self, record):
        print(f"{record.levelname.lower()}: {record.getMessage()}")  # as the command does


@contextmanager
def _logged(path):
    logger, handler = logging.getLogger("semantic_mapping"), _Printed(logging.WARNING)
    with path.open("w", buffering=1) as log, redirect_stdout(log):
        logger.addHandler(handler)
        faulthandler.dump_traceback_later(HUNG_S, file=log, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            logger.removeHandler(handler)
