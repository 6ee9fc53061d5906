"""Models with corners and jumps, on which grids converge slowly and irregularly."""

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import zakai
from benchmarks.trust.families.draws import coin, length, log_uniform, orbit, sign
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.families.nonlinear import Autoregression
from benchmarks.trust.records import Array, Problem
from benchmarks.trust.truths.kernels import gaussian_step, log_normal, normal
from benchmarks.trust.truths.panels import Kernel, Span, by_panels


def kinked_sensor(rng: Generator) -> Problem:
    """Laplace or uniform noise in the sensor."""
    signal, scale = Autoregression(rng, length(rng, 3, 25)), log_uniform(rng, 0.15, 1.5)
    h = disguised(rng, np.eye(1))
    if coin(rng):
        y = rng.laplace(signal.states, scale)
        y[rng.integers(len(y))] += coin(rng, 0.3) * sign(rng) * rng.uniform(5, 15) * scale
        law, breaks = stats.laplace(0, scale), y
    else:
        y = signal.states + rng.uniform(-scale, scale, len(signal.states))
        law, breaks = stats.uniform(-scale, 2 * scale), np.r_[y - scale, y + scale]
    sensor = zakai.Sensor(h, law)
    return signal.problem(sensor, lambda y, x: law.logpdf(y - x), y, 5 * scale, breaks, (-13, 13))


def kinked_signal(rng: Generator) -> Problem:
    """Laplace or uniform noise in the signal."""
    slope, scale = 1.0 if coin(rng) else rng.uniform(0.7, 1), log_uniform(rng, 0.3, 2)
    if coin(rng):
        law, corners = stats.laplace(0, scale), [0.0]
    else:
        law, corners = stats.uniform(-scale, 2 * scale), [-scale, scale]
    rows = length(rng, 3, 20)
    states = orbit(rng.normal(), lambda x: slope * x + law.ppf(rng.random()), rows)
    y = rng.normal(states, 1.0)
    model = zakai.Model(
        stats.norm(),
        zakai.Map(disguised(rng, np.array([[slope]])), law),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm()),
    )
    kernel = Kernel(
        lambda new, old: law.pdf(new - slope * old),
        lambda new: [(new - corner) / slope for corner in corners],
    )
    span = Span(y.min() - 9, y.max() + 9, min(1.2 * scale, 0.6))
    kernels = [None] + [kernel] * (rows - 1)
    solve = by_panels(lambda x: normal(x, 1.0), span, kernels, lambda y, x: log_normal(y - x, 1), y)
    return Problem(model, y, solve)


def threshold_map(rng: Generator) -> Problem:
    """A map with two regimes, which meet in a corner or do not meet at all."""
    threshold, step, noise = rng.normal(0, 0.5), log_uniform(rng, 0.15, 0.8), rng.uniform(0.3, 1.2)
    below, above = rng.uniform(-0.9, 0.9, 2)
    jump = 0.0 if coin(rng, 0.4) else -rng.uniform(0.3, 1.5)

    def f(x: Array) -> Array:
        gap = x - threshold
        return threshold + np.where(gap < 0, below * gap - jump / 2, above * gap + jump / 2)

    y = rng.normal(orbit(rng.normal(), lambda x: rng.normal(f(x), step), length(rng, 3, 30)), noise)
    model = zakai.Model(
        stats.norm(),
        zakai.Map(f, stats.norm(0, step)),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise)),
    )
    span = Span(min(y.min(), 0) - 8, max(y.max(), 0) + 8, 2.5 * min(step, noise), (threshold,))
    kernels = [None] + [gaussian_step(f, step)] * (len(y) - 1)
    solve = by_panels(
        lambda x: normal(x, 1.0), span, kernels, lambda y, x: log_normal(y - x, noise), y
    )
    return Problem(model, y, solve)


def censored(rng: Generator) -> Problem:
    """A sensor that saturates, either before its noise is added or after."""
    signal, noise = Autoregression(rng, length(rng, 3, 30)), log_uniform(rng, 0.1, 0.6)
    low, high = rng.uniform(-1.2, -0.2), rng.uniform(0.2, 1.2)
    if coin(rng):
        y = rng.normal(signal.states.clip(low, high), noise)
        sensor = zakai.Sensor(lambda x: np.clip(x, low, high), stats.norm(0, noise))
        return signal.problem(
            sensor, lambda y, x: log_normal(y - x.clip(low, high), noise), y, 3 * noise, (low, high)
        )

    def log_likelihood(y: Array, x: Array) -> Array:
        beyond = special.log_ndtr(np.where(y <= low, low - x, x - high) / noise)
        return np.where((y <= low) | (y >= high), beyond, log_normal(y - x, noise))

    y = rng.normal(signal.states, noise).clip(low, high)
    return signal.problem(zakai.Likelihood(log_likelihood), log_likelihood, y, 3 * noise)


def quantised(rng: Generator) -> Problem:
    """The reading is the state's bin, exactly or with an occasional wrong report."""
    signal, width = Autoregression(rng, length(rng, 3, 30)), log_uniform(rng, 0.2, 2)
    origin, wrong = rng.uniform(0, width), -np.inf if coin(rng) else -rng.uniform(3, 8)
    y = np.floor((signal.states - origin) / width)

    def log_likelihood(y: Array, x: Array) -> Array:
        return np.where(np.floor((x - origin) / width) == y, 0.0, wrong)

    breaks = origin + width * np.r_[y, y + 1]
    return signal.problem(zakai.Likelihood(log_likelihood), log_likelihood, y, 2.0, breaks)
