"""The particle map on the simulated street. The same runs score the tracker and friction."""

import numpy as np

from benchmarks.figures.registry import each, higher, lower, measurement, under
from benchmarks.figures.scenes import script
from benchmarks.friction.figures import street_friction
from benchmarks.paths import CONFIG
from benchmarks.tracking.figures import street_tracks


@measurement("street.clean", 12, "street.yaml")
@measurement("street.noisy", 14, "street_noisy.yaml", "--noisy")
def street(trial, config, *options):
    """In the window of 51.2 m in which the authors' C++ was run."""
    scene = trial.simulated("street", *options)
    out = trial.run(scene, config=CONFIG / config, sets=["occupancy.window_m=51.2"], snapshots=10)
    frames = [
        script("score_street").score_frame(np.load(path), np.load(out / "snapshots" / path.name))
        for path in sorted((scene / "truth").glob("*.npz"))
    ]
    scores = {name: np.nanmean([frame[name] for frame in frames]) for name in frames[0]}
    return (
        each(lower, scores, "adm_m trail ahd_m")
        | each(higher, scores, "miou_movable instance_f1 f1 miou_static")
        | street_tracks(out, trial.seed)
        | street_friction(scene, out)
    )


@measurement("templates", 2)
def response_with_a_template(trial):
    """Means of three trials, in the second frame that shows the car."""
    from benchmarks.occupancy import template_response

    seeds = range(3 * trial.seed, 3 * trial.seed + 3)
    scores = np.mean([template_response.trial(np.random.default_rng(s)) for s in seeds], axis=0)
    figures = {}
    for settings, by_memory in zip(("defaults", "paper"), scores[..., 1], strict=True):
        for memory, (seen, whole) in zip(("without", "with"), by_memory, strict=True):
            row = {"seen_f1": higher(seen), "whole_f1": higher(whole)}
            figures |= under(f"{settings}_{memory}", row)
    return figures
