"""2-D diffusions that are linear only in curved coordinates, where their truth is known."""

from functools import partial

import numpy as np

import zakai
from benchmarks import tables
from benchmarks.measure import best_time
from benchmarks.trust.families.curved import curved_diffusion
from benchmarks.trust.scoring import true_errors

_TOL = 1e-5


def curved(quick: bool) -> None:
    title = "2-D diffusion in curved coordinates; the worst error of mean, density and loglik"
    tables.heading(title, "seconds", "true error", "estimate")
    trials = []
    for seed in range(1 if quick else 2):
        problem = curved_diffusion(np.random.default_rng(seed))
        seconds, result = best_time(partial(zakai.GridFilter(_TOL).run, *problem.arguments))
        truth = problem.truth()
        assert truth is not None
        error = max(true_errors(result, truth))
        label = f"GridFilter(tol={_TOL:g}), draw {seed}, {len(problem.y)} steps"
        tables.row(label, seconds, error, tables.claim(result))
        trials.append((seconds, error))
    slowest, worst = np.max(trials, axis=0)
    tables.at_most("our worst error", worst, _TOL)
    tables.at_most("our longest time in seconds", slowest, 10)
