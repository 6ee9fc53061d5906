"""Diffusions on a line, for which the rival discretises the generator."""

from collections.abc import Callable
from math import ceil

import numpy as np
from scipy import special, stats
from scipy.linalg import expm

import zakai
from benchmarks.loops.rival import (
    Answer,
    Race,
    even_rule,
    forward,
    gaussian,
    log_gaussian,
    path,
    sinc_derivatives,
)
from benchmarks.trust.records import Array
from zakai import Diffusion, Gaussian

READ = zakai.Sensor([[1.0]], Gaussian(0, 0.25))


def well(x: Array) -> Array:
    return x - x**3


def _generator(x: Array, drift: Array, sigma: float) -> Array:
    first, second = sinc_derivatives(len(x), x[1] - x[0])
    return sigma**2 / 2 * second - first * drift


def _walk(drift: Callable[[float, int], float], sigma: float, gaps: Array, seed: int) -> Array:
    """A path by Euler's method, which is near enough to serve as data."""
    rng = np.random.default_rng(seed)

    def move(x: float, k: int) -> float:
        count = ceil(gaps[k] / 0.02)
        for kick in sigma * np.sqrt(gaps[k] / count) * rng.normal(size=count):
            x += drift(x, k) * gaps[k] / count + kick
        return x

    return path(0.0, move, len(gaps))


def _noisy(x: Array) -> Array:
    return x + 0.5 * np.random.default_rng(0).normal(size=len(x))


def _uneven(potential: np.poly1d, sigma: float, reach: float, rows: int, tol: float) -> Race:
    """The rival makes the generator symmetric, and diagonalises it once."""
    drift, gaps = -potential.deriv(), 0.02 + np.random.default_rng(12).exponential(0.4, rows)
    y, cubic = _noisy(_walk(lambda x, _: drift(x), sigma, gaps, 13)), drift.coeffs

    def loop(n: int) -> Answer:
        x, weights = even_rule(-reach, reach, n)
        killing = drift(x) ** 2 / (2 * sigma**2) + drift.deriv()(x) / 2
        rates, modes = np.linalg.eigh(_generator(x, 0 * x, sigma) - np.diag(killing))
        root = np.exp(-potential(x) / sigma**2)
        inward, outward = modes.T / root, modes * root[:, None]
        move = lambda p, k: outward @ (np.exp(rates * gaps[k]) * (inward @ p))  # noqa: E731
        return forward(
            x[None], gaussian(x, 0.3) * weights, move, lambda k: log_gaussian(y[k] - x, 0.5), rows
        )

    signal = Diffusion(lambda x: np.polyval(cubic, x), sigma)
    return Race(zakai.Model(Gaussian(0, 0.09), signal, READ), y, tol, loop, 160, np.cumsum(gaps))


def uneven_double_well(rows: int = 1000) -> Race:
    return _uneven(np.poly1d([0.25, 0, -0.5, 0, 0]), 0.9, 2.9, rows, 1e-5)


def uneven_ornstein_uhlenbeck(rows: int = 2000) -> Race:
    return _uneven(np.poly1d([0.25, 0, 0]), 1.0, 6.0, rows, 1e-6)


def wright_fisher(rows: int = 1000) -> Race:
    """An allele with mutation and selection. The rival's test functions are polynomials."""
    rng, (mutation, selection, gap) = np.random.default_rng(14), (0.4, 1.0, 0.02)

    def drift(x: Array) -> Array:
        return mutation * (1 - 2 * x) + selection * x * (1 - x)

    def log_likelihood(y: Array, x: Array) -> Array:
        return special.xlogy(y, x) + special.xlog1py(30 - y, -x)

    shares = path(0.5, lambda x, _: rng.binomial(50, x + gap * drift(x)) / 50, rows)
    y, power = rng.binomial(30, shares).astype(float), 2 * mutation - 1

    def loop(n: int) -> Answer:
        t, weights = special.roots_jacobi(n, power, power)
        x, apart = (t + 1) / 2, np.subtract.outer(t, t) + np.eye(n)
        products = np.prod(2 * apart, axis=1)
        slope = 2 * products[:, None] / (products * apart)
        slope -= np.diag(slope.sum(axis=1))
        matrix = expm(
            gap * (drift(x)[:, None] * slope + (x * (1 - x) / 2)[:, None] * (slope @ slope))
        ).T
        return forward(
            x[None],
            weights / weights.sum(),
            lambda p, _: matrix @ p,
            lambda k: log_likelihood(y[k], x),
            rows,
        )

    signal = Diffusion(drift, lambda x: np.sqrt(x * (1 - x)))
    model = zakai.Model(
        stats.beta(power + 1, power + 1), signal, zakai.Likelihood(log_likelihood), [(0, 1)]
    )
    return Race(model, y, 1e-5, loop, 100, gap * np.arange(rows))


def logistic_growth(rows: int = 2000) -> Race:
    """Noise in proportion to the population. The rival works in its logarithm."""
    sigma = 0.3
    log_drift = lambda z, _=0: 0.5 * (1 - np.exp(z)) - sigma**2 / 2  # noqa: E731
    y = np.exp(
        _walk(log_drift, sigma, np.ones(rows), 15)
        + 0.2 * np.random.default_rng(0).normal(size=rows)
    )

    def log_likelihood(y: Array, x: Array) -> Array:
        return log_gaussian(np.log(y / x), 0.2)

    def loop(n: int) -> Answer:
        z, weights = even_rule(-3.4, 2.0, n)
        matrix, x = expm(_generator(z, log_drift(z), sigma)), np.exp(z)
        return forward(
            x[None],
            gaussian(z, 0.2) * weights,
            lambda p, _: matrix @ p,
            lambda k: log_likelihood(y[k], x),
            rows,
        )

    signal = Diffusion(lambda x: 0.5 * x * (1 - x), lambda x: sigma * x)
    model = zakai.Model(stats.lognorm(0.2), signal, zakai.Likelihood(log_likelihood), [(0, np.inf)])
    return Race(model, y, 1e-5, loop, 200)


def switching_wells(rows: int = 2000) -> Race:
    rates, regimes = np.array([[-0.1, 0.1], [0.3, -0.3]]), [(well, 0.5), (np.negative, 1.0)]
    y = _noisy(_walk(lambda x, k: regimes[k % 60 < 15][0](x), 0.7, np.full(rows, 0.5), 16))

    def loop(n: int) -> Answer:
        x, weights = even_rule(-4.5, 4.5, n)
        matrix, both = np.kron(rates.T, np.eye(n)), np.tile(x, 2)
        for i, (drift, sigma) in enumerate(regimes):
            matrix[i * n : (i + 1) * n, i * n : (i + 1) * n] += _generator(x, drift(x), sigma)
        matrix, prior = expm(matrix / 2), np.kron([0.75, 0.25], gaussian(x, 0.5) * weights)
        return forward(
            both[None],
            prior,
            lambda p, _: matrix @ p,
            lambda k: log_gaussian(y[k] - both, 0.5),
            rows,
        )

    signal = zakai.Switching([Diffusion(well, 0.5), Diffusion([[-1.0]], 1.0)], rates)
    return Race(
        zakai.Model(Gaussian(0, 0.25), signal, READ), y, 1e-5, loop, 220, np.arange(rows) / 2
    )


def cox_process(rows: int = 2000) -> Race:
    """Counts of events whose log-rate is a diffusion. The rival has a matrix for each count."""

    def rate(x: Array) -> Array:
        return 2 * np.exp(x)

    y = np.random.default_rng(0).poisson(rate(_walk(lambda x, _: -0.2 * x, 0.3, np.ones(rows), 17)))

    def loop(n: int) -> Answer:
        x, weights = even_rule(-3.4, 3.0, n)
        rungs, events = np.eye(y.max() + 1), np.diag(rate(x))
        ladder = np.kron(rungs, _generator(x, -0.2 * x, 0.3) - events) + np.kron(
            np.eye(len(rungs), k=-1), events
        )
        matrices = expm(ladder)[:, :n].reshape(-1, n, n).copy()
        return forward(
            x[None], gaussian(x, 0.45) * weights, lambda p, k: matrices[y[k]] @ p, None, rows
        )

    model = zakai.Model(Gaussian(0, 0.45**2), Diffusion([[-0.2]], 0.3), zakai.Counts(rate))
    return Race(model, y, 1e-5, loop, 80)


def continuous_double_well(rows: int = 3000) -> Race:
    """The Zakai equation. The rival splits each step, and extrapolates to order four."""
    gap, noise = 0.01, 0.5
    x = _walk(lambda x, _: well(x), 0.8, np.full(rows, gap), 18)
    y = x * gap + noise * np.sqrt(gap) * np.random.default_rng(0).normal(size=rows)

    def loop(n: int) -> Answer:
        x, weights = even_rule(-2.7, 2.7, n)
        half = expm(_generator(x, well(x), 0.8) * gap / 2)
        whole, gain, loss = half @ half, x / (4 * noise**2), x**2 * gap / (8 * noise**2)

        def move(p: Array, k: int) -> Array:
            quarter = np.exp(gain * y[k] - loss)
            twice = quarter * quarter
            return (
                4 * quarter * (half @ (twice * (half @ (quarter * p))))
                - twice * (whole @ (twice * p))
            ) / 3

        return forward(x[None], gaussian(x, 0.3) * weights, move, None, rows)

    model = zakai.Model(Gaussian(0, 0.09), Diffusion(well, 0.8), zakai.Continuous([[1.0]], noise))
    return Race(model, y, 1e-5, loop, 120, gap * (1 + np.arange(rows)))


def steered_diffusion(rows: int = 1000) -> Race:
    """A linear diffusion with an input. The rival knows its Gaussian kernel."""
    pushes, decay = np.random.default_rng(19).normal(size=rows), np.exp(-0.25)
    y, sd = (
        _noisy(_walk(lambda x, k: pushes[k] - 0.5 * x, 0.6, np.full(rows, 0.5), 20)),
        0.6 * np.sqrt(1 - decay**2),
    )

    def loop(n: int) -> Answer:
        x, weights = even_rule(-5.6, 5.6, n)

        def move(p: Array, k: int) -> Array:
            return gaussian(x[:, None] - decay * x - 2 * (1 - decay) * pushes[k], sd) @ p * weights

        return forward(
            x[None], gaussian(x, 0.5) * weights, move, lambda k: log_gaussian(y[k] - x, 0.5), rows
        )

    model = zakai.Model(Gaussian(0, 0.25), Diffusion(lambda x, u: u[0] - 0.5 * x, 0.6), READ)
    return Race(model, y, 1e-6, loop, 150, np.arange(rows) / 2, pushes)


def forced_double_well(rows: int = 600) -> Race:
    """A drift that changes with time. The rival takes Runge–Kutta steps of order four."""
    gap = 0.25

    def drift(x: Array, t: float) -> Array:
        return x - x**3 + 0.4 * np.sin(0.7 * t)

    y = _noisy(_walk(lambda x, k: drift(x, k * gap), 0.7, np.full(rows, gap), 21))

    def loop(n: int) -> Answer:
        x, weights = even_rule(-2.6, 2.6, n)
        first, second = sinc_derivatives(n, x[1] - x[0])
        spread, count = 0.245 * second, ceil(gap * (n * n / 18 + 2.5 * n) / 2)

        def slope(p: Array, t: float) -> Array:
            return spread @ p - first @ (drift(x, t) * p)

        def move(p: Array, k: int) -> Array:
            h = gap / count
            for t in (k - 1) * gap + h * np.arange(count):
                a = slope(p, t)
                b = slope(p + h / 2 * a, t + h / 2)
                c = slope(p + h / 2 * b, t + h / 2)
                p = p + h / 6 * (a + 2 * (b + c) + slope(p + h * c, t + h))
            return p

        return forward(
            x[None], gaussian(x, 0.3) * weights, move, lambda k: log_gaussian(y[k] - x, 0.5), rows
        )

    model = zakai.Model(Gaussian(0, 0.09), Diffusion(drift, 0.7), READ)
    return Race(model, y, 1e-4, loop, 60, gap * np.arange(rows))


RACES = [
    uneven_double_well,
    uneven_ornstein_uhlenbeck,
    wright_fisher,
    logistic_growth,
    switching_wells,
    cox_process,
    continuous_double_well,
    steered_diffusion,
    forced_double_well,
]
