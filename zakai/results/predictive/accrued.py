"""Predictions of increments and counts, which depend on the whole path across a row.

Given the integral of h or of the rate along a path, the row is Gaussian or Poisson. That law is
averaged over paths simulated from the last posterior; one step of a map needs no simulation.
"""

import numpy as np
from scipy import special

from zakai.errors import ModelError
from zakai.model import Continuous, Model, Series
from zakai.model.travel import intensity, travel
from zakai.results.history import History
from zakai.results.predictive.quadrature import likely_nodes
from zakai.results.predictive.summary import Summary, moments
from zakai_grids.arrays import Array

_PATHS = 4096


def accrued_row(
    model: Model, series: Series, history: History, steps: range, rng: np.random.Generator
) -> list[Summary]:
    """Summaries of the row that `steps` make up."""
    totals, weights = _integrals(model, series, history, steps, rng)
    readings = series.y[steps].sum(axis=0) * np.ones(len(totals))
    span = series.times[steps[-1]] - series.starts[steps[0]]
    summaries = []
    for j, (total, y) in enumerate(zip(totals, readings, strict=True)):
        mean, variance = moments(total, weights)
        if span == 0:
            summaries.append(Summary(0.0, 0.0))
        elif isinstance(model.observation, Continuous):
            noise = span * (model.observation._root(len(totals))[j] ** 2).sum()
            below = special.ndtr((y - total) / np.sqrt(noise)) @ weights
            summaries.append(Summary(mean, variance + noise, below))
        else:
            below = 0.0 if y == 0 else special.pdtr(y - 1, total) @ weights
            at = special.pdtr(y, total) @ weights - below
            summaries.append(Summary(mean, variance + mean, below, at))
    return summaries


def _integrals(
    model: Model, series: Series, history: History, steps: range, rng: np.random.Generator
) -> tuple[Array, Array]:
    blind = [series.step(k)._replace(y=None) for k in steps]
    if model.signal._discrete and len(steps) == 1:
        x, weights = likely_nodes(history.predicted(steps[0]))
        return intensity(model, x, blind[0], blind[0].span) * blind[0].span, weights
    x = history.filtered(steps[0] - 1)._sample(_PATHS, rng)
    x, totals = model._domain.wrap(x[:, model._domain.contains(x)]), np.zeros((1, 1))
    for step in blind:
        x, alive, total = travel(model, x, step, rng, gather=True)
        if not alive.any():
            raise ModelError(f"Every simulated path left the domain by {step.describe()}.")
        x, totals = x[:, alive], (totals + np.asarray(total))[:, alive]
    return totals, np.full(x.shape[1], 1 / x.shape[1])
