"""Bayes' recursion, forward and backward, on any set of nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.trust.records import Array, Table, Truth


class Stage(NamedTuple):
    """One row: a linear map of density values with its transpose, then a likelihood."""

    points: Array
    weights: Array
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    log_likelihood: Array | float


def unmoved(values: Array) -> Array:
    return values


def sweep(prior: Array, stages: Sequence[Stage], smooth: bool) -> tuple[list[Table], float]:
    density, loglik, tables, likelihoods = prior, 0.0, [], []
    for stage in stages:
        peak = np.max(stage.log_likelihood)
        likelihoods.append(np.exp(stage.log_likelihood - peak))
        density = stage.forward(density) * likelihoods[-1]
        evidence = stage.weights @ density
        density, loglik = density / evidence, loglik + peak + np.log(evidence)
        tables.append(Table(stage.points, stage.weights, density))
    if smooth:
        adjoint = stages[-1].weights
        for k in range(len(stages) - 2, -1, -1):
            adjoint = stages[k + 1].backward(adjoint * likelihoods[k + 1])
            adjoint = adjoint / (adjoint @ tables[k].pdf)
            tables[k] = tables[k]._replace(pdf=tables[k].pdf * adjoint / tables[k].weights)
    return tables, float(loglik)


def table_moments(table: Table, period: float | None = None) -> tuple[Array, Array]:
    """The mean and standard deviation of each axis; circular ones if there is a period."""
    masses = table.weights * table.pdf
    if period is None:
        mean = table.points @ masses
        return mean, np.sqrt((table.points - mean[:, None]) ** 2 @ masses)
    radius = period / (2 * np.pi)
    angles = table.points / radius
    direction = np.angle(np.exp(1j * angles) @ masses)
    shortfall = 2 * np.sin((angles - direction[:, None]) / 2) ** 2 @ masses  # 1 − |R|
    return radius * direction, radius * np.sqrt(-2 * np.log1p(-shortfall))


def tabled_truth(tables: Sequence[Table], loglik: float, period: float | None = None) -> Truth:
    mean, sd = np.array([table_moments(table, period) for table in tables]).transpose(1, 0, 2)
    return Truth(mean, sd, loglik, tables.__getitem__, period, smooths_weakly=True)
