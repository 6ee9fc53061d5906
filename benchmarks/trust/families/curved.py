"""Linear systems in z, posed in curved coordinates x, where nothing about them is linear."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import zakai
from benchmarks.trust.families.draws import clock, coin, length, log_uniform, sign
from benchmarks.trust.families.linear import Linear, gaussian, random_cov
from benchmarks.trust.records import Array, Problem, Truth
from benchmarks.trust.truths.blends import Chart, blend, curved_truth


def _posed(system: Linear, model: zakai.Model, y: Array, chart: Chart) -> Problem:
    def solve(smooth: bool, refinement: float) -> Truth:
        return curved_truth(*system.posteriors(y, smooth), chart, refinement)

    return Problem(model, y, solve, system.times, 0.0)


def _line(rng: Generator, rate: float, sigma: float, start: float, spread: float) -> Linear:
    prior, one = blend([1.0], np.array([start]), np.array(spread**2)), np.eye(1)
    times = clock(rng, length(rng, 3, 25), log_uniform(rng, 0.2, 1))
    noise = log_uniform(rng, 0.1, 0.8) ** 2 * one
    return Linear(prior, -rate * one, sigma * one, one, noise, times, discrete=False)


def geometric_brownian(rng: Generator) -> Problem:
    """A price whose logarithm is read, at times with a reading that is up to 15 sd out."""
    growth, sigma, start = rng.normal(0, 0.2), log_uniform(rng, 0.1, 0.8), rng.normal(0, 2)
    spread = 0.0 if coin(rng, 0.25) else rng.uniform(0.2, 0.8)
    system = replace(_line(rng, 0.0, sigma, start, spread), push=np.array([growth - sigma**2 / 2]))
    y, noise = system.simulate(rng), np.sqrt(system.noise[0, 0])
    y[rng.integers(len(y))] += coin(rng, 0.3) * sign(rng) * rng.uniform(5, 15) * noise
    model = zakai.Model(
        stats.lognorm(spread, scale=np.exp(start)) if spread else zakai.Point(np.exp(start)),
        zakai.Diffusion(lambda x: growth * x, lambda x: sigma * x),
        zakai.Sensor(lambda x: np.log(x), stats.norm(0, noise)),
        domain=[(0, np.inf)],
    )
    return _posed(system, model, y, Chart(lambda z: np.exp(z[0]), lambda z: np.exp(z[0])))


def stretched_line(rng: Generator) -> Problem:
    """x = sinh z for a reverting z: noise that grows with the state, and long tails."""
    rate, sigma, spread = rng.uniform(0.2, 1.5), rng.uniform(0.3, 1.2), rng.uniform(0.3, 1)
    start = rng.normal()
    system = _line(rng, rate, sigma, start, spread)
    model = zakai.Model(
        stats.johnsonsu(-start / spread, 1 / spread),
        zakai.Diffusion(
            lambda x: sigma**2 * x / 2 - rate * np.arcsinh(x) * np.hypot(1, x),
            lambda x: sigma * np.hypot(1, x),
        ),
        zakai.Sensor(lambda x: np.arcsinh(x), gaussian(rng, np.zeros(1), system.noise)),
    )
    chart = Chart(lambda z: np.sinh(z[0]), lambda z: np.cosh(z[0]))
    return _posed(system, model, system.simulate(rng), chart)


class Shear:
    """x is z with bend(z[0]) added to its last component. The bend is a parabola or a wave."""

    def __init__(self, rng: Generator) -> None:
        size, pace = sign(rng) * rng.uniform(0.15, 0.5), rng.uniform(0.7, 1.3)
        shapes: list[tuple[Callable[[Array], Any], ...]] = [
            (lambda s: size * s**2 / 2, lambda s: size * s, lambda s: size),
            (
                lambda s: 2 * size * np.sin(pace * s),
                lambda s: 2 * size * pace * np.cos(pace * s),
                lambda s: -2 * size * pace**2 * np.sin(pace * s),
            ),
        ]
        self.bend, self.slope, self.curvature = shapes[coin(rng)]

    def bent(self, z: Array) -> Array:
        return np.vstack([z[:-1], z[-1] + self.bend(z[0])])

    def straight(self, x: Array) -> Array:
        return np.vstack([x[:-1], x[-1] - self.bend(x[0])])

    def problem(self, rng: Generator, system: Linear, signal: Any) -> Problem:
        _, means, covs = (part.astype(float) for part in system.prior)
        prior = _Sheared(stats.multivariate_normal(means[0], covs[0]), self)
        noise = gaussian(rng, np.zeros(len(system.noise)), system.noise)
        sensor = zakai.Sensor(lambda x: system.sensor @ self.straight(x), noise)
        chart = Chart(lambda z: z[-1] + self.bend(z[0]), lambda z: np.ones(z.shape[1]))
        return _posed(system, zakai.Model(prior, signal, sensor), system.simulate(rng), chart)


class _Sheared:
    """A sheared Gaussian, with the methods of a frozen multivariate scipy law."""

    def __init__(self, law: Any, shear: Shear) -> None:
        self.law, self.shear = law, shear

    def logpdf(self, x: Array) -> Array:
        return self.law.logpdf(self.shear.straight(np.atleast_2d(x).T).T)

    def rvs(self, size: int, random_state: Generator) -> Array:
        return self.shear.bent(np.atleast_2d(self.law.rvs(size, random_state)).T).T

    def mean(self) -> Array:
        return np.average(self._cloud[0], axis=1, weights=self._cloud[1])

    def cov(self) -> Array:
        return np.cov(self._cloud[0], aweights=self._cloud[1], bias=True)

    @cached_property
    def _cloud(self) -> tuple[Array, Array]:
        z, masses = blend([1.0], self.law.mean, self.law.cov).cloud(0.7, 8.5)
        return self.shear.bent(z.astype(float)), masses.astype(float)


def _turning(rng: Generator, dim: int) -> Linear:
    """A damped rotation in which each axis drives the next, seen through half as many sensors."""
    coupling = np.diag(rng.uniform(0.5, 1.2, dim - 1), 1)
    matrix = coupling - coupling.T - np.diag(rng.uniform(0.1, 0.6, dim))
    prior = blend([1.0], rng.normal(0, 0.7, dim), random_cov(rng, dim, 0.5, 1))
    root, channels = np.diag(rng.uniform(0.3, 0.8, dim)), (dim + 1) // 2
    sensor, noise = rng.normal(size=(channels, dim)), random_cov(rng, channels, 0.4, 1)
    times = clock(rng, length(rng, 3, 12 if dim == 2 else 6), 0.4)
    return Linear(prior, matrix, root, sensor, noise, times, discrete=False)


def curved_diffusion(rng: Generator, dim: int = 2) -> Problem:
    """Drift, noise and sensor are all nonlinear, by Itô's formula."""
    system, shear = _turning(rng, dim), Shear(rng)

    def drift(x: Array) -> Array:
        rates = system.matrix @ shear.straight(x)
        rates[-1] += shear.slope(x[0]) * rates[0]
        rates[-1] += shear.curvature(x[0]) * system.root[0, 0] ** 2 / 2
        return rates

    def sigma(x: Array) -> Array:
        root = np.repeat(system.root[:, :, None], x.shape[1], axis=2)
        root[-1] += shear.slope(x[0]) * root[0]
        return root

    return shear.problem(rng, system, zakai.Diffusion(drift, sigma))


def curved_map(rng: Generator, dim: int = 2) -> Problem:
    """A nonlinear map with singular noise, which spares the first axis and so stays additive."""
    system, shear = _turning(rng, dim), Shear(rng)
    matrix, root = 0.9 * np.eye(dim) + 0.5 * system.matrix, system.root[:, 1:]
    times = np.arange(len(system.times), dtype=float)
    system = replace(system, matrix=matrix, root=root, times=times, discrete=True)
    noise = zakai.Gaussian(np.zeros(dim), root @ root.T)
    signal = zakai.Map(lambda x: shear.bent(matrix @ shear.straight(x)), noise)
    return shear.problem(rng, system, signal)
