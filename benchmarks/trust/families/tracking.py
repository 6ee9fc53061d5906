"""Linear systems in two to four dimensions."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.trust.families.draws import clock, coin, length, log_uniform, sign, with_holes
from benchmarks.trust.families.linear import Linear, random_cov
from benchmarks.trust.families.ordinary import watched
from benchmarks.trust.records import Problem
from benchmarks.trust.truths.blends import Blend, blend


def _rows(rng: Generator, dim: int, least: int = 3) -> int:
    return length(rng, least, {2: 25, 3: 12, 4: 10}[dim])


def _target(rng: Generator, dim: int, rows: int, agility: float) -> Linear:
    """Position with velocity (2-D), and acceleration (3-D), or two such pairs (4-D).

    It is a diffusion, a map with that diffusion's noise, or a map with noise of low rank.
    """
    copies, order = (2, 2) if dim == 4 else (1, dim)
    shift, kind = np.eye(order, k=1), rng.integers(3)
    flow = np.eye(order) + shift + shift @ shift / 2
    matrix, root = shift, np.eye(order)[:, -1:]
    if kind == 1:
        powers = np.arange(order)[::-1]
        cov = np.outer(flow[:, -1], flow[:, -1]) / (powers[:, None] + powers + 1)
        matrix, root = flow, np.linalg.cholesky(cov)
    elif kind == 2:
        matrix, root = flow, np.array([[1 / 6], [1 / 2], [1.0]])[-order:]
    matrix, root, sensor = (np.kron(np.eye(copies), a) for a in (matrix, root, np.eye(order)[:1]))
    spreads = np.tile([rng.uniform(1, 3), 3 * agility, 2 * agility][:order], copies)
    prior = blend([1.0], np.zeros(dim), np.diag(spreads**2))
    times = np.arange(rows, dtype=float)
    return Linear(prior, matrix, agility * root, sensor, np.eye(copies), times, bool(kind))


def _modes(rng: Generator, dim: int, apart: float) -> Blend:
    count = int(rng.integers(2, 4))
    covs = np.array([random_cov(rng, dim, 0.5, 1.2) for _ in range(count)])
    return blend(rng.uniform(0.2, 1, count), rng.normal(0, apart, (count, dim)), covs)


def _rotation(rng: Generator, dim: int, rows: int) -> Linear:
    """A damped rotation with correlated noise, at times singular."""
    spin, channels = rng.normal(size=(dim, dim)), int(rng.integers(1, dim + 1))
    matrix = spin - spin.T - np.diag(rng.uniform(0.1, 0.8, dim))
    prior = blend([1.0], rng.normal(0, 1.5, dim), random_cov(rng, dim, 0.3, 1))
    root = rng.normal(0, 0.5, (dim, dim - coin(rng, 0.3)))
    sensor, noise = rng.normal(size=(channels, dim)), random_cov(rng, channels, 0.5, 1.5)
    return Linear(prior, matrix, root, sensor, noise, clock(rng, rows, 0.4), discrete=False)


def sets_off(rng: Generator, dim: int = 2) -> Problem:
    """A target whose speed (in 3-D, acceleration) jumps by 8 to 30 times its signal noise."""
    rows, agility = _rows(rng, dim, least=8), log_uniform(rng, 0.03, 0.5)
    system = _target(rng, dim, rows, agility)
    y, since = system.simulate(rng), np.maximum(np.arange(rows) - rng.integers(2, rows - 3), 0)
    y[:, 0] += sign(rng) * rng.uniform(8, 30) * agility * (since**2 / 2 if dim == 3 else since)
    return system.problem(rng, y)


def many_modes(rng: Generator, dim: int = 2) -> Problem:
    """A target or a rotation from a mixture prior, at times with an outlier."""
    rows = _rows(rng, dim)
    system = (
        _target(rng, dim, rows, rng.uniform(0.2, 1)) if coin(rng) else _rotation(rng, dim, rows)
    )
    system = replace(system, prior=_modes(rng, dim, 2.5 if dim == 2 else 1.2))
    y = system.simulate(rng)
    y[rng.integers(rows), 0] += coin(rng, 0.3) * sign(rng) * rng.uniform(6, 25)
    return system.problem(rng, y)


def unlike_scales(rng: Generator, dim: int = 2) -> Problem:
    """A target whose axes have units up to 1e10 apart, and which starts far from zero."""
    system = _target(rng, dim, _rows(rng, dim), log_uniform(rng, 0.1, 1))
    units, start = 10 ** rng.uniform(-5, 5, dim), np.eye(dim)[0] * log_uniform(rng, 1, 1000)
    covs = system.prior.covs.astype(float) * np.outer(units, units)
    return replace(
        system,
        prior=blend([1.0], start * units, covs),
        matrix=system.matrix * units[:, None] / units,
        root=system.root * units[:, None],
        sensor=system.sensor / units,
    ).problem(rng)


def rotating(rng: Generator, dim: int = 2) -> Problem:
    """A rotation at uneven times, with missing components or with no readings at all."""
    system = _rotation(rng, dim, _rows(rng, dim))
    y = with_holes(rng, system.simulate(rng), 0.3)
    return system.problem(rng, y * np.nan if coin(rng, 0.2) else y)


def extreme_noise(rng: Generator, dim: int = 2) -> Problem:
    """Signal noise that is far wider, or far narrower, than the posterior."""
    system = _rotation(rng, dim, _rows(rng, dim))
    size = log_uniform(rng, 10, 100) if coin(rng) else log_uniform(rng, 1e-5, 1e-2)
    root = size * np.linalg.cholesky(random_cov(rng, dim, 0.5, 1))
    return replace(system, root=root).problem(rng)


def watched_rotation(rng: Generator, dim: int = 2) -> Problem:
    """A rotation that is watched continuously."""
    system = _rotation(rng, dim, _rows(rng, dim))
    system = replace(system, times=system.times / 3)
    return watched(rng, system, system.signal(rng))
