"""Diffusions on the circle, and nonlinear ones on the line with every kind of observation."""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import zakai
from benchmarks.trust.families import draws
from benchmarks.trust.families.draws import coin, length, log_uniform
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.records import Array, Problem
from benchmarks.trust.truths.collocation import Collocation
from benchmarks.trust.truths.kernels import log_normal, normal, wrapped_normal
from benchmarks.trust.truths.panels import Kernel, Span, by_panels


def circle(rng: Generator) -> Problem:
    """A phase, free or pulled towards zero, from a uniform start with von Mises readings."""
    pace, pull, sigma = rng.normal(), coin(rng) * rng.uniform(0.3, 1.5), rng.uniform(0.5, 1)
    sharpness, times = log_uniform(rng, 0.5, 6), draws.clock(rng, length(rng, 3, 20), 0.4)
    spans = draws.spans_of(times)

    def drift(x: Array) -> Array:
        return pace - pull * np.sin(x)

    def log_likelihood(y: float, x: Array) -> Array:
        return sharpness * np.cos(y - x) - np.log(2 * np.pi * special.i0(sharpness))

    path = draws.euler_paths(rng, rng.uniform(-np.pi, np.pi), drift, lambda x: sigma, spans)
    y = draws.with_holes(rng, rng.vonmises(path[:, -1], sharpness), 0.1)
    sensor = zakai.Sensor(disguised(rng, np.eye(1)), stats.vonmises(sharpness), period=2 * np.pi)
    model = zakai.Model(
        stats.uniform(-np.pi, 2 * np.pi),
        zakai.Diffusion(drift if pull else pace, sigma),
        sensor if coin(rng) else zakai.Likelihood(log_likelihood),
        domain=[zakai.Periodic(-np.pi, np.pi)],
    )
    signal = (lambda x: 0 * x + 1 / (2 * np.pi)), drift, (lambda x: sigma)
    solve = Collocation(-np.pi, np.pi, 0.07, *signal, spans, y, True, log_likelihood)
    return Problem(model, y, solve, times, 0.0)


def heading(rng: Generator) -> Problem:
    """A well-known angle in degrees that crosses north, at times with a reading from behind."""
    pace, sigma, noise = rng.normal(0, 15), log_uniform(rng, 4, 30), log_uniform(rng, 6, 30)
    start, rows = rng.normal(0, 15) % 360, length(rng, 3, 25)
    y = rng.normal(draws.orbit(start, lambda x: rng.normal(x + pace, sigma), rows), noise)
    y[rng.integers(1, rows)] += coin(rng, 0.4) * rng.uniform(90, 270)
    step = zakai.Map(lambda x: x + pace, stats.norm(0, sigma))
    model = zakai.Model(
        stats.norm(start, 12),
        step if coin(rng) else zakai.Diffusion(pace, sigma),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm(0, noise), period=360),
        domain=[zakai.Periodic(0, 360)],
    )
    kernel = Kernel(lambda new, old: wrapped_normal(new - old - pace, sigma, 360))
    solve = by_panels(
        lambda x: wrapped_normal(x - start, 12, 360),
        Span(0, 360, 2.2 * min(sigma, noise, 12), walls=(True, True)),
        [None] + [kernel] * (rows - 1),
        lambda y, x: np.log(wrapped_normal(y - x, noise, 360)),
        y,
        period=360,
    )
    return Problem(model, y % 360, solve)


def double_well(rng: Generator) -> Problem:
    """A cubic drift with two resting places, sampled or watched continuously."""
    depth, sigma, noise = rng.uniform(0.5, 1.5), rng.uniform(0.6, 1), rng.uniform(0.5, 1.2)
    times = draws.clock(rng, length(rng, 3, 12), log_uniform(rng, 0.08, 0.3))
    spans, start = draws.spans_of(times), rng.normal(0, 0.3)

    def drift(x: Array) -> Array:
        return depth * (x - x**3)

    path = draws.euler_paths(rng, rng.normal(start, 0.4), drift, lambda x: sigma, spans)
    signal = (lambda x: normal(x - start, 0.4)), drift, (lambda x: sigma)
    truth, h = partial(Collocation, -4.2, 4.2, 0.055, *signal, spans), disguised(rng, np.eye(1))
    if coin(rng):
        y, observation = rng.normal(path[:, -1], noise), zakai.Sensor(h, stats.norm(0, noise))
        solve = truth(y, log_likelihood=lambda y, x: log_normal(y - x, noise))
    else:
        y = rng.normal(path.mean(axis=1) * spans, noise * np.sqrt(spans))
        observation = zakai.Continuous(h, noise)
        solve = truth(y, potential=lambda slope, x: x * (slope - x / 2) / noise**2)
    model = zakai.Model(stats.norm(start, 0.4), zakai.Diffusion(drift, sigma), observation)
    return Problem(model, y, solve, times, 0.0)


def cox_process(rng: Generator) -> Problem:
    """Counts over intervals in which the intensity, a function of a diffusion, keeps moving."""
    pull, base, size = rng.uniform(0.3, 1.5), log_uniform(rng, 1, 6), rng.uniform(0.2, 0.45)
    sigma, times = np.sqrt(2 * pull), draws.clock(rng, length(rng, 3, 12), rng.uniform(0.2, 0.6))
    spans = draws.spans_of(times)
    rate = [lambda x: base * np.exp(size * x), lambda x: base * (0.3 + size * x**2)][coin(rng, 0.3)]
    signal = (lambda x: normal(x, 1.0)), (lambda x: -pull * x), (lambda x: sigma)
    path = draws.euler_paths(rng, rng.normal(), *signal[1:], spans)
    y = draws.with_holes(rng, rng.poisson(rate(path).mean(axis=1) * spans).astype(float), 0.1)
    diffusion = zakai.Diffusion(disguised(rng, np.array([[-pull]])), sigma)
    model = zakai.Model(stats.norm(), diffusion, zakai.Counts(rate))
    return Problem(model, y, Collocation(-9.5, 9.5, 0.18, *signal, spans, y, rate=rate), times)
