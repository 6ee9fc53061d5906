"""Positions between walls, on a line and in the plane."""

from collections.abc import Callable

import numpy as np
from scipy import stats

import zakai
from benchmarks.loops.rival import (
    Answer,
    Race,
    even_rule,
    forward,
    gauss_rule,
    gaussian,
    log_gaussian,
    path,
)
from benchmarks.trust.records import Array
from zakai import Gaussian

_SIDE, _STEP = 150.0, 2.5


def _place_cells(dim: int, cells: int, rows: int) -> tuple[Array, Callable[[Array, Array], Array]]:
    """Spikes from an animal that wanders over the whole of a box, and their likelihood."""
    rng = np.random.default_rng(22)
    centres = rng.uniform(0, _SIDE, (dim, cells, 1))

    def expected(x: Array) -> Array:
        return 0.001 + 0.1 * np.exp(
            -((x[:, None] - centres) ** 2).sum(axis=0) / (2 * (9.0 * dim) ** 2)
        )

    def log_likelihood(y: Array, x: Array) -> Array:
        means = expected(x)
        return y @ np.log(means) - means.sum(axis=0)

    walk = _SIDE / 2 + np.cumsum(_STEP * rng.normal(size=(dim, rows)), axis=1)
    inside = np.abs((walk + _SIDE) % (2 * _SIDE) - _SIDE)
    return rng.poisson(expected(inside)).T.astype(float), log_likelihood


def _reflecting(n: int) -> tuple[Array, Array, Array]:
    x, weights = gauss_rule(0, _SIDE, n)
    images = sum(gaussian(x[:, None] - image, _STEP) for image in (x, -x, 2 * _SIDE - x))
    return x, weights, images * weights[:, None]


def track(rows: int = 3000) -> Race:
    y, log_likelihood = _place_cells(1, 40, rows)

    def loop(n: int) -> Answer:
        x, weights, matrix = _reflecting(n)
        return forward(
            x[None],
            weights / _SIDE,
            lambda p, _: matrix @ p,
            lambda k: log_likelihood(y[k], x[None]),
            rows,
        )

    model = zakai.Model(
        stats.uniform(0, _SIDE),
        zakai.Diffusion(0, _STEP),
        zakai.Likelihood(log_likelihood),
        [(0, _SIDE)],
    )
    return Race(model, y, 1e-4, loop, 300)


def track_with_leaps(rows: int = 3000) -> Race:
    """In a second regime the position is drawn afresh."""
    (y, log_likelihood), chances = _place_cells(1, 40, rows), np.array([[0.99, 0.01], [0.1, 0.9]])

    def loop(n: int) -> Answer:
        x, weights = gauss_rule(0, _SIDE, n)
        blocks = [
            gaussian(x[:, None] - x, _STEP) * weights[:, None],
            np.outer(weights, np.ones(n)) / _SIDE,
        ]
        matrix = np.block([[chances[i, j] * blocks[j] for i in (0, 1)] for j in (0, 1)])
        prior = np.kron([10 / 11, 1 / 11], weights / _SIDE)
        return forward(
            np.tile(x, 2)[None],
            prior,
            lambda p, _: matrix @ p,
            lambda k: np.tile(log_likelihood(y[k], x[None]), 2),
            rows,
        )

    anywhere = zakai.Transition(lambda new, x: -np.log(_SIDE))
    signal = zakai.Switching([zakai.Map([[1.0]], Gaussian(0, _STEP**2)), anywhere], chances)
    model = zakai.Model(
        stats.uniform(0, _SIDE), signal, zakai.Likelihood(log_likelihood), [(0, _SIDE)]
    )
    return Race(model, y, 1e-4, loop, 300)


def _plane(
    x: Array, prior: Array, blurs: list[Array], logs: Callable[[int, Array], Array], rows: int
) -> Answer:
    nodes, n = np.reshape(np.meshgrid(x, x, indexing="ij"), (2, -1)), len(x)
    move = lambda p, _: (blurs[0] @ p.reshape(n, n) @ blurs[1].T).ravel()  # noqa: E731
    return forward(nodes, np.outer(prior, prior).ravel(), move, lambda k: logs(k, nodes), rows)


def arena(rows: int = 300) -> Race:
    y, log_likelihood = _place_cells(2, 50, rows)

    def loop(n: int) -> Answer:
        x, weights, blur = _reflecting(n)
        return _plane(
            x, weights / _SIDE, [blur, blur], lambda k, nodes: log_likelihood(y[k], nodes), rows
        )

    prior, signal = [stats.uniform(0, _SIDE)] * 2, zakai.Diffusion([0, 0], _STEP)
    return Race(
        zakai.Model(prior, signal, zakai.Likelihood(log_likelihood), [(0, _SIDE)] * 2),
        y,
        1e-3,
        loop,
        130,
    )


def two_beacons(rows: int = 600) -> Race:
    """Independent autoregressions, whose distances from two points are read."""
    rng, keeps = np.random.default_rng(23), np.array([0.9, 0.8])
    beacons = np.array([[9.0, 1.0], [-2.0, 8.0]])[..., None]

    def ranges(x: Array) -> Array:
        return np.sqrt(((x - beacons) ** 2).sum(axis=1))

    y = ranges(path(np.zeros(2), lambda x, _: keeps * x + 0.4 * rng.normal(size=2), rows).T).T
    y += 0.6 * rng.normal(size=y.shape)

    def loop(n: int) -> Answer:
        x, weights = even_rule(-4.6, 4.6, n)
        blurs = [gaussian(x[:, None] - keep * x, 0.4) * weights[0] for keep in keeps]
        logs = lambda k, nodes: log_gaussian(y[k, :, None] - ranges(nodes), 0.6).sum(axis=0)  # noqa: E731
        return _plane(x, gaussian(x, 0.6) * weights, blurs, logs, rows)

    signal = zakai.Map(np.diag(keeps), Gaussian([0, 0], 0.16))
    model = zakai.Model(
        Gaussian([0, 0], 0.36), signal, zakai.Sensor(ranges, Gaussian([0, 0], 0.36))
    )
    return Race(model, y, 1e-4, loop, 70)


def two_volatilities(rows: int = 1000) -> Race:
    """A slow and a quick factor, of which only the sum is seen."""
    rng, keeps, sds = np.random.default_rng(24), np.array([0.98, 0.7]), np.array([0.12, 0.4])
    factors = path(np.zeros(2), lambda x, _: keeps * x + sds * rng.normal(size=2), rows)
    y = np.exp(factors.sum(axis=1) / 2) * rng.normal(size=rows)

    def log_likelihood(y: Array, x: Array) -> Array:
        level = x[0] + x[1]
        return -0.5 * (np.log(2 * np.pi) + level + y**2 * np.exp(-level))

    def loop(n: int) -> Answer:
        x, weights = even_rule(-3.4, 3.4, n)
        blurs = [
            gaussian(x[:, None] - a * x, s) * weights[0] for a, s in zip(keeps, sds, strict=True)
        ]
        return _plane(
            x, gaussian(x, 0.5) * weights, blurs, lambda k, nodes: log_likelihood(y[k], nodes), rows
        )

    signal = zakai.Map(lambda x: keeps[:, None] * x, Gaussian([0, 0], sds**2))
    return Race(
        zakai.Model(Gaussian([0, 0], 0.25), signal, zakai.Likelihood(log_likelihood)),
        y,
        1e-4,
        loop,
        100,
    )


RACES = [track, track_with_leaps, arena, two_beacons, two_volatilities]
