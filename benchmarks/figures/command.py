"""Measure the accuracy figures, and compare them with benchmarks/baseline.txt.

The exit status is 1 if a figure is worse by more than its tolerance, or its run failed.
docs/benchmarks.md has the method, and says how to add a measurement.
"""

import argparse
import os
from collections import Counter
from pathlib import Path

from benchmarks.figures import baseline, docs, workers
from benchmarks.figures.registry import choose, discover
from benchmarks.figures.trial import Outcome, Trial, carry_out
from benchmarks.paths import ROOT

BAD = "WORSE", "FAILED", "MISSING"


def parser():
    parser = argparse.ArgumentParser("python -m benchmarks.figures", description=__doc__)
    add = parser.add_argument
    add("patterns", nargs="*", metavar="NAME", help="a measurement, its prefix, a glob or a stage")
    add("--quick", action="store_true", help="the subset for the inner loop, besides any NAME")
    add("--list", action="store_true", help="name the measurements and their cost, and run none")
    add("--accept", action="store_true", help="write what was measured to the baseline and docs")
    add("--reuse", action="store_true", help="take the last results in --out, where there are any")
    add("--seeds", type=int, default=1, metavar="N", help="with --accept, sets the tolerances")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="for each run of a bag")
    add("--changes", action="store_true", help="leave out the figures that are the same")
    add("--jobs", type=int, default=1, metavar="N", help="processes at once")
    add("--out", type=Path, default=ROOT / "out/figures/runs", metavar="DIR")
    add("--docs", action="store_true", help="only write the baseline's figures into the docs")
    return parser


def measured(chosen, args):
    """Each measurement with its outcomes by seed, as soon as it has them all."""
    done = {m.name: [None] * (args.seeds if m.seeded else 1) for m in chosen}
    by_name, tasks = {m.name: m for m in chosen}, []
    # The costliest go first, so that the workers finish together.
    for each in sorted(chosen, key=lambda m: -m.cpu_s) if args.jobs > 1 else chosen:
        for seed in range(len(done[each.name])):
            trial = Trial(seed, args.out.resolve() / each.name / f"seed{seed}", tuple(args.set))
            is_kept = args.reuse and (trial.out / "figures.json").exists()
            if is_kept and (kept := Outcome.load(trial.out)).assignments == trial.assignments:
                done[each.name][seed] = kept
            else:
                tasks.append((each.name, trial))
        if all(done[each.name]):
            yield each, done[each.name]
    for (name, trial), outcome in workers.outcomes(carry_out, tasks, args.jobs):
        done[name][trial.seed] = outcome
        if all(done[name]):
            yield by_name[name], done[name]


def compared(measurement, outcomes, entries):
    """A verdict and a line for each figure. Seed 0 is judged; the others are shown."""
    if absent := next((each.absent for each in outcomes if each.absent), ""):
        return [("skipped", f"{measurement.name}: {absent}")]
    if errors := [f"seed {seed}: {x.error}" for seed, x in enumerate(outcomes) if x.error]:
        return [("FAILED", f"{measurement.name}, {error}") for error in errors]
    rows, figures = [], outcomes[0].figures
    for name, figure in figures.items():
        old, line = entries.get(name), f"{name:54} {figure.value:<9g}"
        if old:
            line += f" baseline {old.value:<9g}"
            line += f" ±{old.tolerance:<7g} {old.better}" * (old.better != "neither")
        if others := [f"{x.figures[name].value:g}" for x in outcomes[1:] if name in x.figures]:
            line += f"  other seeds: {' '.join(others)}"
        rows.append((old.verdict(figure.value) if old else "new", line))
    return rows + [("MISSING", x) for x in entries if measurement.owns(x) and x not in figures]


def accept(measurement, outcomes, path):
    """Rewrite this measurement's lines, and no others."""
    entries = baseline.read(path)
    kept = {name: entry for name, entry in entries.items() if not measurement.owns(name)}
    for name in outcomes[0].figures:
        figures = [each.figures[name] for each in outcomes if name in each.figures]
        figures = figures[:1] if name.endswith(".passes") else figures  # never any tolerance
        kept[name] = baseline.accepted(figures, entries.get(name))
    baseline.write(kept, path)


def check(results, args, path=baseline.PATH):
    """Print the comparison, accept it if asked, and give the exit status."""
    entries, counts, moved, cpu_s = baseline.read(path), Counter(), [], 0.0
    for measurement, outcomes in results:
        rows, own_s = compared(measurement, outcomes, entries), sum(x.cpu_s for x in outcomes)
        counts.update(verdict for verdict, _ in rows)
        moved += [row for row in rows if row[0] in (*BAD, "better")]
        cpu_s += own_s
        print(f"{measurement.name} ({own_s:.0f} CPU s)")
        _print([row for row in rows if not (args.changes and row[0] == "same")])
        if args.accept and all(each.figures for each in outcomes):
            accept(measurement, outcomes, path)
    if moved:
        print("\nBeyond the tolerance:")
        _print(sorted(moved))
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())))
    print(f"{cpu_s:.0f} CPU s. Each run's files and log.txt are in {args.out}/NAME/seedN.")
    return int(any(counts[verdict] for verdict in (["FAILED"] if args.accept else BAD)))


def _print(rows):
    for verdict, line in rows:
        print(f"  {verdict:8}{line}".rstrip(), flush=True)


def main(arguments=None):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":  # the workers inherit them
        os.environ.setdefault(name, "1")
    args = parser().parse_intermixed_args(arguments)
    try:
        if args.accept and args.set:
            raise ValueError("The baseline holds the defaults: give --accept or --set, not both.")
        if min(args.seeds, args.jobs) < 1:
            raise ValueError("--seeds and --jobs must be 1 or more.")
        status = 0 if args.docs else _measure(args)
        if args.accept or args.docs:
            docs.rewrite(baseline.read())
    except ValueError as error:
        parser().exit(2, f"error: {error}\n")
    return status


def _measure(args):
    known = list(discover().values())
    chosen = choose(known, args.patterns, args.quick)
    if not args.list:
        return check(measured(chosen, args), args)
    chosen = chosen if args.patterns or args.quick else known
    for each in chosen:
        when = "quick" if each.quick else "only by name" if each.by_name else ""
        print(f"{each.name:42} {each.stage:12} {each.cpu_s:4g} CPU s  {when}".rstrip())
    print(f"{sum(each.cpu_s for each in chosen):.0f} CPU s in all")
    return 0
