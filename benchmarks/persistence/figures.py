"""The filter alone. Retirements in whole runs are counted with the landmarks and the yard."""

import numpy as np

from benchmarks.figures.registry import lower, measurement, noted, under


@measurement("persistence_paper", 1, quick=True)
def paper_simulation(trial):
    """The mean L1 error of the belief, for a detector that errs once in ten looks."""
    from benchmarks.persistence import paper

    rng, figures = np.random.default_rng(trial.seed), {}
    for period_s in 100, 5:
        uniform, general, empirical = paper.l1_errors(rng, 0.1, 0.1, 1 / period_s)
        row = {"uniform": lower(uniform), "general": lower(general), "empirical": noted(empirical)}
        figures |= under(f"every_{period_s}_s", row)
    return figures
