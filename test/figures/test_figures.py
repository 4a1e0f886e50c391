"""The tool that holds the accuracy figures to their baseline."""

import math
import os

import pytest

from benchmarks.figures import baseline, command, docs, registry, scenes, workers
from benchmarks.figures.baseline import Entry
from benchmarks.figures.registry import Measurement, higher, lower, noted, passes
from benchmarks.figures.trial import Trial, carry_out


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Runs functions as measurements, against a baseline of its own. Gives the exit status."""

    def run(functions, *flags):
        args, results = command.parser().parse_args(flags), []
        for name, function in functions.items():
            each = Measurement(name, function, "stage", 1, quick=False, by_name=False, seeded=True)
            monkeypatch.setitem(registry.MEASUREMENTS, name, each)
            trials = [Trial(seed, tmp_path / name / str(seed)) for seed in range(args.seeds)]
            results.append((each, [carry_out(name, trial) for trial in trials]))
        return command.check(results, args, run.path)

    run.path = tmp_path / "baseline.txt"
    monkeypatch.setattr("faulthandler.dump_traceback_later", lambda *_, **__: None)  # pytest's own
    return run


def giving(**figures):
    return lambda trial: figures


@pytest.mark.parametrize(
    ("error_m", "f1", "status"),
    [(1, 0.9, 0), (1.1, 0.89, 0), (0.1, 1, 0), (1.11, 0.9, 1), (1, 0.88, 1), (None, 0.9, 1)],
)
def test_only_a_loss_beyond_the_tolerance_fails(check, error_m, f1, status):
    check({"a": giving(error_m=lower(1), f1=higher(0.9), count=noted(3))}, "--accept")
    assert check({"a": giving(error_m=lower(error_m), f1=higher(f1), count=noted(9))}) == status


def test_a_figure_that_is_no_longer_measured_fails(check, capsys):
    check({"a": giving(x=lower(1), y=lower(1))}, "--accept")
    assert check({"a": giving(x=lower(1))}) == 1
    assert "MISSING a.y" in capsys.readouterr().out


def test_a_crash_fails_and_is_not_accepted_while_the_others_are(check, capsys):
    check({"a": giving(x=lower(1))}, "--accept")
    assert check({"a": lambda trial: 1 / 0, "b": giving(x=lower(2))}, "--accept") == 1
    assert "FAILED  a, seed 0: ZeroDivisionError" in capsys.readouterr().out
    assert {name: e.value for name, e in baseline.read(check.path).items()} == {"a.x": 1, "b.x": 2}


def test_an_absent_recording_is_skipped_with_a_word(check, capsys):
    check({"a": giving(x=lower(1))}, "--accept")
    assert check({"a": lambda trial: trial.recording("nowhere")}, "--accept") == 0
    assert "nowhere; set SEMANTIC_MAPPING_DATA" in capsys.readouterr().out
    assert list(baseline.read(check.path)) == ["a.x"]


def test_accepting_rewrites_only_its_own_lines(check):
    check({name: giving(x=lower(1 / 3)) for name in ("c", "a", "ab")}, "--accept")
    before = check.path.read_text().splitlines()
    check({"a": giving(x=lower(5))}, "--accept")
    after = check.path.read_text().splitlines()
    assert [new.split()[:2] for old, new in zip(before, after, strict=True) if old != new] == [
        ["a.x", "5"]
    ]


def test_the_tolerance_comes_from_the_seeds_and_shrinks_with_the_error(check):
    def spread(trial):
        return {"x": lower(3 + trial.seed), "passes": passes(trial.seed != 1)}

    check({"a": spread}, "--accept", "--seeds", "3")
    assert baseline.read(check.path)["a.x"] == Entry(3, "lower", 3, 3)
    assert baseline.read(check.path)["a.passes"].tolerance == 0
    check({"a": giving(x=lower(0.05))}, "--accept")
    assert baseline.read(check.path) == {"a.x": Entry(0.05, "lower", 0.05, 3)}


def test_no_value_is_worse_than_any():
    never = Entry(math.nan, "lower", 2, 1)
    assert (never.verdict(math.nan), never.verdict(1e6)) == ("same", "better")


def test_a_merge_conflict_in_the_baseline_names_its_line(tmp_path):
    (tmp_path / "b").write_text("a.x 1 lower 0.1 1\n=======\n")
    with pytest.raises(ValueError, match="b:2"):
        baseline.read(tmp_path / "b")


@pytest.mark.slow
def test_a_worker_that_dies_is_replaced():
    results = dict(workers.outcomes(os._exit, [(1,), (2,)], 1))
    assert len(results) == 2 and all("died" in each.error for each in results.values())


def test_a_scene_that_was_not_finished_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(scenes, "CACHE", tmp_path)
    with pytest.raises(ZeroDivisionError):
        scenes.cached("a", lambda folder: (folder.mkdir(), 1 / 0))
    assert not list(tmp_path.iterdir())
    assert scenes.cached("a", lambda folder: folder.mkdir()) == scenes.cached("a", None)


def test_figures_are_written_into_sentences_and_tables():
    entries = {"a.x": Entry(0.04123, "lower", 0, 1), "b.x": Entry(12.34, "lower", 0, 1)}
    head = "<!-- figures -->\n| | `x` | peer |\n|---|---|---|\n"
    text = f"Off by 9.1<!--a.x--> m.\n\n{head}| `a` | 7 | 0.5 |\n| `b`, too |\n| theirs | 3 | |\n"
    rows = "| `a` | 0.041 | 0.5 |\n| `b`, too | 12.3 | |\n| theirs | 3 | |\n"
    assert docs.filled(text, entries) == f"Off by 0.041<!--a.x--> m.\n\n{head}{rows}"
    for stale in "1<!--c.x-->", f"{head}| `a` |\n| `c` | 1 |\n":
        with pytest.raises(ValueError, match="no figure"):
            docs.filled(stale, entries)


def test_checks_are_listed_by_their_result():
    entries = {f"g.{x}.passes": Entry(float(x != "b"), "higher", 0, 1) for x in "abc"}
    text = docs.filled("| g | `b`<!--passing g--> | <!--failing g--> |", entries)
    assert text == "| g | `a`, `c`<!--passing g--> | `b`<!--failing g--> |"


def test_the_docs_are_current():
    entries = baseline.read()
    for page in docs.pages():
        assert page.read_text() == docs.filled(page.read_text(), entries), f"{page}: `make docs`"


@pytest.mark.slow
def test_each_figure_of_the_baseline_has_its_measurement():
    known = list(registry.discover().values())
    assert [name for name in baseline.read() if not any(m.owns(name) for m in known)] == []
    assert {m.name for m in registry.choose(known, ["lounge.[de]*", "yard"], False)} == {
        "lounge.drifting",
        "lounge.exact",
        "yard",
    }
    with pytest.raises(ValueError, match="loung"):
        registry.choose(known, ["loung"], False)
