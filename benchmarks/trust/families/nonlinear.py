"""Smooth nonlinear maps and sensors on one axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import zakai
from benchmarks.trust.families.draws import coin, length, log_uniform, orbit, sign, with_holes
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.records import Array, Problem
from benchmarks.trust.truths.kernels import gaussian_step, log_normal, normal
from benchmarks.trust.truths.panels import Kernel, Span, by_panels


class Autoregression:
    """A stationary Gaussian signal of unit variance, and a path of it, for any sensor to read."""

    def __init__(self, rng: Generator, rows: int, most: float = 0.97) -> None:
        self.slope = slope = rng.uniform(0.6, most)
        self.step = step = np.sqrt(1 - slope**2)
        self.states = orbit(rng.normal(), lambda x: rng.normal(slope * x, step), rows)
        if coin(rng, 0.7):
            self.signal = zakai.Map(disguised(rng, np.array([[slope]])), stats.norm(0, step))
        else:
            drift = disguised(rng, np.log([[slope]]))
            self.signal = zakai.Diffusion(drift, np.sqrt(-2 * np.log(slope)))

    def problem(
        self,
        observation: Any,
        log_likelihood: Callable[[Array, Array], Array],
        y: Array,
        width: float,
        breaks: Any = (),
        reach: tuple[float, float] = (-11.0, 11.0),
    ) -> Problem:
        """`width` is the widest panel that resolves the likelihood."""
        span = Span(*reach, min(width, 3 * self.step), tuple(breaks))
        kernels = [None] + [gaussian_step(lambda x: self.slope * x, self.step)] * (len(y) - 1)
        solve = by_panels(lambda x: normal(x, 1.0), span, kernels, log_likelihood, y)
        return Problem(zakai.Model(stats.norm(), self.signal, observation), y, solve)


def volatility(rng: Generator) -> Problem:
    """Stochastic volatility, up to 300 rows, and half of the time with a crash."""
    signal = Autoregression(rng, length(rng, 10, 300), most=0.985)
    level, size = rng.uniform(-2, 1), rng.uniform(0.4, 1.2)
    sds = np.exp((level + size * signal.states) / 2)
    y = rng.normal(0, sds)
    if coin(rng):
        row = rng.integers(len(y))
        y[row] = sign(rng) * log_uniform(rng, 6, 50) * sds[row]

    def log_likelihood(y: Array, x: Array) -> Array:
        return -(np.log(2 * np.pi) + level + size * x + y**2 * np.exp(-level - size * x)) / 2

    observation, y = zakai.Likelihood(log_likelihood), with_holes(rng, y, 0.05)
    return signal.problem(observation, log_likelihood, y, 0.6, reach=(-11.0, 22.0))


def many_to_one(rng: Generator) -> Problem:
    """A square, a sine or a cubic with three roots as the sensor."""
    signal, offset, pace = Autoregression(rng, length(rng)), rng.normal(0, 0.5), rng.uniform(2, 5)
    h, steepest = [
        (lambda x: (x - offset) ** 2, 7.0),
        (lambda x: np.sin(pace * x + offset), 1.5 * pace),
        (lambda x: x**3 / 3 - x, 9.0),
    ][rng.integers(3)]
    noise = steepest * log_uniform(rng, 0.02, 0.08)
    y = rng.normal(h(signal.states), noise)
    sensor = zakai.Sensor(h, stats.norm(0, noise))
    width, reach = 4 * noise / steepest, (-8.0, 8.0)
    return signal.problem(sensor, lambda y, x: log_normal(y - h(x), noise), y, width, reach=reach)


def map_counts(rng: Generator) -> Problem:
    """Counts whose log-intensity is an autoregression, held over each step."""
    signal, base, size = (
        Autoregression(rng, length(rng)),
        log_uniform(rng, 0.3, 30),
        rng.uniform(0.3, 1),
    )
    y = with_holes(rng, rng.poisson(base * np.exp(size * signal.states)).astype(float))
    model = zakai.Model(
        stats.norm(),
        zakai.Map(disguised(rng, np.array([[signal.slope]])), stats.norm(0, signal.step)),
        zakai.Counts(lambda x: base * np.exp(size * x)),
    )

    def log_likelihood(y: Array, x: Array) -> Array:
        return y * (np.log(base) + size * x) - base * np.exp(size * x) - special.gammaln(y + 1)

    # The prior is stationary, so the step before the first row changes nothing.
    width = min(1.0, 2.5 / (size * np.sqrt(np.nanmax(y) + 1)))
    return Problem(model, y, signal.problem(model.observation, log_likelihood, y, width).solve)


def folding_map(rng: Generator) -> Problem:
    """A chaotic map that lays the line over itself, with little noise."""
    gain, step, noise = rng.uniform(2, 3.5), log_uniform(rng, 0.04, 0.3), log_uniform(rng, 0.2, 2)
    f = [lambda x: gain * np.sin(x), lambda x: gain * (1.5 * np.exp(-(x**2)) - 0.6)][coin(rng)]
    states = orbit(rng.normal(0, 0.6), lambda x: rng.normal(f(x), step), length(rng, 3, 30))
    y = rng.normal(states, noise)
    model = zakai.Model(
        stats.norm(0, 0.6),
        zakai.Map(f, stats.norm(0, step)),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise)),
    )
    reach = max(5.5, gain + 10 * step)
    span = Span(-reach, reach, min(4 * step / gain, 0.5))
    kernels = [None] + [gaussian_step(f, step)] * (len(y) - 1)
    solve = by_panels(
        lambda x: normal(x, 0.6), span, kernels, lambda y, x: log_normal(y - x, noise), y
    )
    return Problem(model, y, solve)


def kitagawa(rng: Generator) -> Problem:
    """The growth model: a folding map that changes with time, read through a square."""
    step, noise, rows = rng.uniform(2, 3.5), rng.uniform(1, 2), length(rng, 3, 12)

    def f(x: Array, t: float) -> Array:
        return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * t)

    states = [rng.normal(0, 2.2)]
    for t in range(1, rows):
        states.append(rng.normal(f(states[-1], t), step))
    y = rng.normal(np.square(states) / 20, noise)
    sensor = zakai.Sensor(lambda x: x**2 / 20, stats.norm(0, noise))
    model = zakai.Model(stats.norm(0, 2.2), zakai.Map(f, stats.norm(0, step)), sensor)
    reaches = np.sqrt(20 * (np.abs(y) + 13 * noise))
    spans = [Span(-reach, reach, 1.2, tuple(np.linspace(-1.5, 1.5, 13))) for reach in reaches]
    kernels = [None] + [gaussian_step(lambda x, t=t: f(x, t), step) for t in range(1, rows)]
    solve = by_panels(
        lambda x: normal(x, 2.2), spans, kernels, lambda y, x: log_normal(y - x**2 / 20, noise), y
    )
    return Problem(model, y, solve)


def varying_noise(rng: Generator) -> Problem:
    """A `Transition` whose spread depends on the state."""
    slope, least, growth = rng.uniform(0.3, 0.95), rng.uniform(0.15, 0.5), rng.uniform(0.1, 0.6)
    noise = log_uniform(rng, 0.3, 1.5)

    def spread(x: Array) -> Array:
        return np.sqrt(least**2 + growth * x**2)

    states = orbit(rng.normal(), lambda x: rng.normal(slope * x, spread(x)), length(rng))
    y = rng.normal(states, noise)
    model = zakai.Model(
        stats.norm(),
        zakai.Transition(
            lambda new, x: log_normal(new - slope * x, spread(x)),
            lambda x, rng: rng.normal(slope * x, spread(x)),
        ),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise)),
    )
    span = Span(
        min(y.min(), 0) - 9 * noise, max(y.max(), 0) + 9 * noise, min(1.5 * least, 3 * noise)
    )
    kernels = [None] + [Kernel(lambda new, x: normal(new - slope * x, spread(x)))] * (len(y) - 1)
    solve = by_panels(
        lambda x: normal(x, 1.0), span, kernels, lambda y, x: log_normal(y - x, noise), y
    )
    return Problem(model, y, solve)
