"""States that meet a wall, or whose noise dies at the edge of their domain."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import zakai
from benchmarks.trust.families import draws
from benchmarks.trust.families.draws import coin, length, log_uniform
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.records import Array, Problem
from benchmarks.trust.truths import conjugate, kernels
from benchmarks.trust.truths.panels import Kernel, Span, by_panels


def _walled(
    rng: Generator,
    drift: Any,
    kernel: Callable[[float, float], Kernel],
    high: float,
    absorbing: bool,
) -> Problem:
    """A diffusion on [0, high] in Gaussian noise; `kernel` takes sigma and a span of time."""
    sigma, noise, start = rng.uniform(0.5, 1.2), log_uniform(rng, 0.2, 1), rng.uniform(0.1, 1.2)
    gaps = rng.choice([0.25, 0.5, 1.0] if coin(rng) else [0.5], length(rng, 3, 20))
    kind = rng.choice(["point", "normal", "uniform"], p=[0.25, 0.5, 0.25])
    if kind == "point":
        prior, density = zakai.Point(start), start
    elif kind == "normal":  # it spills over the walls, and is conditioned on the domain
        prior = stats.norm(start, 0.6)
        density = stats.truncnorm(-start / 0.6, (high - start) / 0.6, start, 0.6).pdf
    else:
        prior = stats.uniform(0, start + 0.3)
        density = prior.pdf
    gaps[0] *= kind == "point" or coin(rng)
    pace = drift if callable(drift) else lambda x: drift
    path = draws.euler_paths(rng, start, pace, lambda x: sigma, gaps, lambda x: min(abs(x), high))
    y = draws.with_holes(rng, rng.normal(path[:, -1], noise), 0.1)
    model = zakai.Model(
        prior,
        zakai.Diffusion(drift, sigma),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise)),
        domain=[zakai.Absorbing(0, high) if absorbing else (0, high)],
    )
    reach = min(high, max(np.nanmax(y), 0) + 16)
    span = Span(0, reach, min(3 * noise, 1.3 * sigma), (start + 0.3,), (True, np.isfinite(high)))
    shared = cache(kernel)
    moves = [shared(sigma, gap) if gap else None for gap in gaps]
    solve = by_panels(density, span, moves, lambda y, x: kernels.log_normal(y - x, noise), y)
    return Problem(model, y, solve, np.cumsum(gaps), 0.0)


def reflecting(rng: Generator) -> Problem:
    """Brownian motion between two reflecting walls."""
    high = rng.uniform(1.6, 5)
    return _walled(
        rng, 0.0, lambda *step: kernels.between_walls(high, 0, *step, False), high, False
    )


def absorbing(rng: Generator) -> Problem:
    """Brownian motion with drift, given that one wall, or two, have not yet stopped it."""
    high, push = rng.uniform(1.6, 5) if coin(rng) else np.inf, rng.uniform(-0.8, 0.5)
    return _walled(
        rng, push, lambda *step: kernels.between_walls(high, push, *step, True), high, True
    )


def half_line(rng: Generator) -> Problem:
    """A constant or a linear drift that presses the state against a wall."""
    rate, stops = rng.uniform(0.2, 1.2), coin(rng, 0.3)
    if coin(rng):
        return _walled(
            rng, -rate, lambda *step: kernels.reflected_with_drift(-rate, *step), np.inf, False
        )
    return _walled(
        rng,
        lambda x: -rate * x,
        lambda *step: kernels.reverting_to_wall(rate, *step, stops),
        np.inf,
        stops,
    )


def leaking_map(rng: Generator) -> Problem:
    """A map that throws part of the mass out of its domain at every step."""
    slope, step, noise = rng.uniform(0.5, 1), log_uniform(rng, 0.15, 0.8), log_uniform(rng, 0.2, 1)
    high = rng.uniform(1.5, 4) if coin(rng) else np.inf
    states = draws.orbit(1.0, lambda x: min(abs(rng.normal(slope * x, step)), high), length(rng))
    y = rng.normal(states, noise)
    model = zakai.Model(
        stats.norm(0.5, 1),
        zakai.Map(disguised(rng, np.array([[slope]])), stats.norm(0, step)),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise)),
        domain=[(0, high)],
    )
    span = Span(0, min(high, y.max() + 10), 2.5 * min(step, noise), (), (True, np.isfinite(high)))
    moves = [None] + [kernels.gaussian_step(lambda x: slope * x, step)] * (len(y) - 1)
    density = stats.truncnorm(-0.5, high - 0.5, 0.5, 1).pdf
    solve = by_panels(density, span, moves, lambda y, x: kernels.log_normal(y - x, noise), y)
    return Problem(model, y, solve)


def square_root(rng: Generator, shapes: tuple[float, float] = (1.1, 8)) -> Problem:
    """The square-root diffusion with Poisson readings; its density starts like x^(shape − 1)."""
    rate, level, shape = rng.uniform(0.3, 2), log_uniform(rng, 0.5, 5), log_uniform(rng, *shapes)
    sigma, exposure = np.sqrt(2 * rate * level / shape), log_uniform(rng, 0.5, 3)
    start = level * rng.uniform(0.2, 2) if coin(rng, 0.25) else None
    times = draws.clock(rng, length(rng, 3, 20), log_uniform(rng, 0.1, 0.8))
    spans, first = draws.spans_of(times), start or rng.gamma(shape, level / shape)

    def drift(x: Array) -> Array:
        return rate * (level - x)

    def spread(x: Array) -> Array:
        return sigma * np.sqrt(x)

    path = draws.euler_paths(rng, first, drift, spread, spans, abs)
    y = draws.with_holes(rng, rng.poisson(exposure * path[:, -1]).astype(float), 0.1)
    model = zakai.Model(
        stats.gamma(shape, scale=level / shape) if start is None else zakai.Point(start),
        zakai.Diffusion(drift, spread),
        zakai.Likelihood(
            lambda y, x: special.xlogy(y, exposure * x) - exposure * x - special.gammaln(y + 1)
        ),
        domain=[(0, np.inf)],
    )
    settings = rate, level, sigma, start, exposure, spans, y
    return Problem(
        model, y, lambda smooth, _: None if smooth else conjugate.square_root(*settings), times, 0.0
    )


def singular_root(rng: Generator) -> Problem:
    """The same, with so much noise that the density is unbounded at zero."""
    return square_root(rng, shapes=(0.3, 0.95))


def wright_fisher(rng: Generator) -> Problem:
    """An allele's frequency with binomial readings, at times with a pole at zero."""
    # A pole at one would hold mass closer to it than doubles can tell apart.
    a, b, trials = log_uniform(rng, 0.4, 5), log_uniform(rng, 1, 5), int(rng.integers(2, 13))
    times = draws.clock(rng, length(rng, 3, 8), log_uniform(rng, 0.03, 0.3))
    spans = draws.spans_of(times)

    def drift(x: Array) -> Array:
        return (a * (1 - x) - b * x) / 2

    def spread(x: Array) -> Array:
        return np.sqrt(x * (1 - x))

    path = draws.euler_paths(rng, rng.beta(a, b), drift, spread, spans, lambda x: min(abs(x), 1))
    y = rng.binomial(trials, path[:, -1]).astype(float)
    readings = zakai.Likelihood(lambda y, x: stats.binom.logpmf(y, trials, x))
    model = zakai.Model(stats.beta(a, b), zakai.Diffusion(drift, spread), readings, [(0, 1)])
    settings = a, b, trials, spans, y
    return Problem(
        model,
        y,
        lambda smooth, _: None if smooth else conjugate.wright_fisher(*settings),
        times,
        0.0,
    )
